"""The radio network with positions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from cellnap.model import DAY_S, HOUR_S, Cause, Cell, CellState
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.replay import always_on
from cellnap_emulator.scenario import Conditions, Shapes
from cellnap_emulator.sources import city
from tests.support.emulated import START, by_cell, directive, flat, order, pair, snapshot


def village(hours=1, **conditions):
    return city(sites=2, duration_s=hours * HOUR_S, conditions=Conditions(**conditions))


def capacity_cells(emulator):
    return {cell.name for cell in emulator.inventory if cell.may_sleep}


def offered(scenario):
    return np.array([entry.offered_bits for entry in always_on(scenario, seed=1).entries])


def test_the_layout_depends_on_name_and_size_alone():
    assert len(city().inventory) == 111
    assert pickle.loads(pickle.dumps(city())).inventory.cells == city().inventory.cells
    assert city("other").inventory.cells != city().inventory.cells


@pytest.mark.slow
def test_the_busy_hour_is_busy_and_the_night_is_quiet():
    emulator = Emulator(city(duration_s=DAY_S), seed=1, snapshot_s=HOUR_S)
    load = np.array(
        [[c.prb_used / c.prb_total for c in snapshot(emulator).values()] for _ in range(24)]
    )
    busiest = load[load.mean(axis=1).argmax()]
    assert 0.35 < busiest.mean() < 0.45
    assert 0.65 < np.percentile(busiest, 98) < 0.9
    assert load[4].mean() < 0.08


def test_two_policies_meet_the_same_users():
    emulator = Emulator(village(), seed=1)
    while not emulator.done:
        order(emulator, capacity_cells(emulator))
        snapshot(emulator)
    assert [entry.offered_bits for entry in emulator.ledger.entries] == pytest.approx(
        offered(village())
    )
    assert emulator.ledger.totals().energy_kwh < always_on(village(), seed=1).totals().energy_kwh


def test_the_cheap_baseline_is_a_run_with_no_directives():
    emulator = Emulator(village(), seed=3)
    while not emulator.done:
        emulator.advance()
    assert emulator.ledger.totals() == always_on(village(), seed=3).totals()
    assert emulator.ledger.totals() != always_on(village(), seed=4).totals()


def test_neither_the_order_of_directives_nor_pauses_change_a_run():
    plain, shuffled = Emulator(village(), seed=1), Emulator(village(), seed=1)
    order(plain, capacity_cells(plain))
    for node in reversed(shuffled.inventory.nodes):
        shuffled.obey(directive(shuffled, node, capacity_cells(shuffled)))
    assert shuffled.advance(until=START + 1) == shuffled.advance(until=START + 17) == []
    assert snapshot(plain) == snapshot(shuffled)


def test_users_come_back_to_a_woken_cell():
    always, napping = Emulator(village(), seed=1), Emulator(village(), seed=1)
    for asleep in (capacity_cells(napping), (), ()):
        order(napping, asleep)
        expected, found = snapshot(always), snapshot(napping)
    assert [c.users for c in found.values()] == pytest.approx([c.users for c in expected.values()])


def test_a_sleeping_cell_stops_interfering():
    masts = [Cell(name=name, node=name, x_m=x_m, y_m=0) for name, x_m in [("a", 0), ("b", 600)]]
    emulator = Emulator(flat(masts, [40, 0]), seed=1)
    order(emulator, {"b"})
    assert 20 < snapshot(emulator)["a"].prb_used < 39.9


def test_samples_list_the_server_and_only_awake_cells():
    emulator = Emulator(village(), seed=1)
    asleep = {name for name in emulator.inventory.names if name.startswith("micro")}
    order(emulator, asleep)
    for name, cell in snapshot(emulator).items():
        assert len(cell.samples) == (0 if name in asleep else 8)
        for _, rsrp_dbm in cell.samples:
            assert rsrp_dbm[name] >= -120
            assert len(rsrp_dbm) <= 8
            assert not asleep & rsrp_dbm.keys()
            assert all(level == round(level) >= -126 for level in rsrp_dbm.values())


def levels(**conditions):
    cells = snapshot(Emulator(village(**conditions), seed=1)).values()
    return np.array([s.rsrp_dbm[cell.cell] for cell in cells for s in cell.samples])


def test_conditions_thin_blur_and_weaken_the_samples():
    usual = levels()
    assert len(levels(sample_share=0)) == 0
    assert 0 < len(levels(sample_share=1 / 3)) < len(usual)
    assert (levels(sample_noise_db=2) - usual).std() == pytest.approx(2, rel=0.2)
    assert levels(path_loss_offset_db=-10).mean() > usual.mean() + 4
    assert levels(path_loss_slope_db=15).mean() < usual.mean() - 2


def test_a_basement_blocks_the_drain_or_strands_those_who_come_later():
    emulator = Emulator(village(hours=12, basement=True), seed=1)
    micros = {name for name in emulator.inventory.names if name.startswith("micro")}
    causes, failures = set(), 0
    while not emulator.done:
        order(
            emulator, micros - {c for c, state in emulator.states.items() if state is CellState.ON}
        )
        order(emulator, micros)
        cells = snapshot(emulator).values()
        causes |= {(cell.cell, cell.cause) for cell in cells if cell.cause}
        failures = max(failures, *(cell.setup_failures for cell in cells))
    assert [cause for _, cause in causes] == [Cause.DRAIN_TIMEOUT]
    assert 0 < emulator.ledger.totals().uncovered_pct < 1
    assert failures > 10


def test_crowds_come_only_at_night():
    ratio = offered(village(hours=12, night_crowds=True)) / offered(village(hours=12))
    assert 4 <= (ratio > 1.01).sum() <= 16
    assert ratio[24:] == pytest.approx(1)


def test_a_city_follows_the_shapes_it_is_given():
    activity = np.repeat([[10.0, 500], [1, 50]], 12, axis=0)
    shapes = Shapes(start=START, interval_s=600, activity=activity)
    bits = offered(city(sites=2, shapes=shapes, duration_s=4 * HOUR_S))
    assert bits[8:].sum() / bits[:8].sum() == pytest.approx(0.1, rel=0.2)


def test_cells_with_and_without_positions_cover_each_other():
    coverage, capacity = pair()
    for cells in (
        [replace(coverage, x_m=0, y_m=0), capacity],
        [coverage, replace(capacity, x_m=0, y_m=0)],
    ):
        emulator = Emulator(flat(cells, [10, 10]), seed=1)
        order(emulator, {"capacity"})
        found = by_cell(emulator.advance())
        assert found["capacity"].state is CellState.ASLEEP
        assert found["coverage"].prb_used > 12
