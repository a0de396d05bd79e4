"""What meters and sleep counters tell of the network as it is run today."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from cellnap.model import Cell, Inventory, Traffic, UserError
from cellnap.tables import ReadOptions, read_cells, read_traffic, write_cells
from cellnap.tables.sleeps import with_sleeps_settled
from cellnap_emulator.radio.users import EFFICIENCY
from cellnap_emulator.scenario import Scenario
from cellnap_emulator.sources import from_files
from cellnap_lab.compare.rows import AlwaysOn
from cellnap_lab.compare.study import Course
from cellnap_lab.estimate.baseline import survey
from cellnap_lab.operated import SLEEP_W_FROM, AsOperated, claimable, fitted, unlikely_idle_w
from tests.support.commands import finished

PAIR = Inventory(
    [
        Cell(name="low", node="a", sleep_w=40),
        Cell(name="high", node="a", sleep_w=40, may_sleep=True, covered_by=(("low",),)),
    ]
)
LOAD = np.random.default_rng(1).uniform(0.05, 0.7, (96, 2))
NIGHTS = np.outer(np.arange(96) % 24 < 5, [0, 1])


def traffic(load=LOAD, **measures):
    hourly = Traffic(start=0, interval_s=3600, cells=PAIR.names, prb_pct=100 * load, **measures)
    return claimable(with_sleeps_settled(hourly))


def watts(cell):
    return cell.idle_w, cell.max_w, cell.sleep_w


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_ignores_one_wild_reading_in_ten(seed):
    rng = np.random.default_rng(seed)
    idle_w, slope_w = rng.uniform(40, 900), rng.uniform(0.4, 1.5)
    power_w = idle_w * (1 + slope_w * LOAD) * rng.normal(1, 0.01, LOAD.shape)
    power_w *= rng.choice([1, 0, 0.1, 3, 1000], LOAD.shape, p=[0.9, 0.03, 0.02, 0.03, 0.02])
    for cell in fitted(PAIR, traffic(power_w=power_w)):
        assert watts(cell)[:2] == pytest.approx((idle_w, idle_w * (1 + slope_w)), rel=0.03)


def test_a_meter_shows_sleep_that_no_counter_does_and_what_it_draws():
    load = LOAD * (1 - NIGHTS)
    metered = traffic(load, power_w=np.where(NIGHTS, 90.0, 300 + 200 * load))
    assert (metered.asleep_pct == 100 * NIGHTS).all()
    assert watts(fitted(PAIR, metered)["high"]) == pytest.approx((300, 500, 90), rel=0.01)


def test_kilowatts_taken_for_watts_are_noticed():
    power_w = 300 + 200 * LOAD
    assert unlikely_idle_w(fitted(PAIR, traffic(power_w=power_w))) is None
    assert unlikely_idle_w(fitted(PAIR, traffic(power_w=power_w / 1000))) == pytest.approx(0.3)


def test_a_nodes_fixed_power_is_not_taken_to_sleep():
    node_w = 1000 + (170 + 160 * LOAD).sum(axis=1, keepdims=True)
    cells = fitted(PAIR, traffic(metered_nodes=("a",), node_power_w=node_w))
    assert watts(cells["high"]) == pytest.approx((670, 830, 540), rel=0.01)


def test_a_load_that_never_varies_sets_the_level_but_not_the_slope():
    steady = traffic(np.full(LOAD.shape, 0.5), power_w=np.full(LOAD.shape, 500.0))
    assert watts(fitted(PAIR, steady)["low"]) == pytest.approx((340, 660, 80))


@pytest.mark.parametrize(
    "power_w",
    [
        0 * LOAD,
        np.where(LOAD > 0.68, 300, np.nan),
        np.random.default_rng(2).lognormal(5, 2, (96, 2)),
    ],
)
def test_a_dead_sparse_or_senseless_meter_changes_nothing(power_w):
    assert fitted(PAIR, traffic(power_w=power_w)).cells == PAIR.cells


def test_a_blank_row_is_no_traffic_while_asleep_and_an_outage_is_a_gap():
    down = np.outer(np.arange(96) == 12, [100, 0]) + 100 * NIGHTS
    load = np.where(NIGHTS, np.nan, LOAD)
    settled = traffic(load, asleep_pct=100.0 * NIGHTS, unavailable_pct=down)
    assert np.argwhere(np.isnan(settled.prb_pct)).tolist() == [[12, 0]]
    assert traffic(asleep_pct=0.0 * NIGHTS).asleep_pct is None


def a_day_of(demand, cells=PAIR):
    return Course(scenario=Scenario(inventory=cells, start=0, duration_s=86_400, demand=demand))


def test_as_operated_saves_what_the_sleeping_cells_did_not_draw():
    flat = Inventory(replace(cell, max_w=cell.idle_w) for cell in PAIR)
    asleep_pct = 100.0 * NIGHTS
    asleep_pct[5, 1] = 40
    course = a_day_of(traffic(LOAD * (1 - NIGHTS), asleep_pct=asleep_pct), flat)
    for warm_up_h, hours in (0, 5.4), (2, 3.4):
        warmed = replace(course, warm_up_s=3600 * warm_up_h)
        base, today = (row.run(warmed, 1, print).totals for row in (AlwaysOn(), AsOperated()))
        assert base.energy_kwh - today.energy_kwh == pytest.approx(hours * 0.130)
        assert (today.switch_ons, today.uncovered_pct) == (1, 0)


def test_as_operated_has_the_recorded_loads_and_always_on_gives_the_sleeper_its_users_back():
    load = np.where(NIGHTS.any(axis=1, keepdims=True), [0.4, 0], [0.1, 0.2])
    course = replace(a_day_of(traffic(load, asleep_pct=100.0 * NIGHTS)), snapshot_s=3600)
    all_awake, today = survey(course, 1, print)
    assert today.load == pytest.approx(load[:24], abs=1e-3)
    low, high = all_awake.load[:5].T
    assert high / low == pytest.approx(2, rel=0.01)
    assert low == pytest.approx(0.4 / (1 + 2 / EFFICIENCY), rel=0.05)
    base, today = (row.run(course, 1, print).totals for row in (AlwaysOn(), AsOperated()))
    assert today.carried_bits == pytest.approx(base.carried_bits)
    assert today.user_throughput_bps < 0.9 * base.user_throughput_bps


def test_as_operated_keeps_the_recorded_volume_where_there_is_no_load():
    mbps = np.where(NIGHTS.any(axis=1, keepdims=True), [6.0, 0], [2.0, 4])
    demand = Traffic(
        start=0, interval_s=3600, cells=PAIR.names, throughput_mbps=mbps, asleep_pct=100.0 * NIGHTS
    )
    base, today = (row.run(a_day_of(demand), 1, print).totals for row in (AlwaysOn(), AsOperated()))
    assert base.carried_bits == pytest.approx(6e6 * 86_400, rel=0.01)
    assert today.carried_bits == pytest.approx(base.carried_bits)
    assert today.user_throughput_bps < base.user_throughput_bps


def test_a_sleeper_with_no_known_cover_strands_nobody():
    alone = Inventory(replace(cell, covered_by=()) for cell in PAIR)
    course = a_day_of(traffic(LOAD * (1 - NIGHTS), asleep_pct=100.0 * NIGHTS), alone)
    assert AsOperated().run(course, 1, print).totals.uncovered_pct == 0


@pytest.mark.slow
def test_the_fit_finds_what_itus_stations_draw_asleep(shared_data, tmp_path):
    for name in ("CLdata.csv", "ECdata.csv"):
        shutil.copyfile(shared_data / "itu" / name, tmp_path / name)
    listed = read_cells(shared_data / "itu/BSinfo.csv")
    # Far from what is to be found.
    cells = Inventory(replace(cell, sleep_w=0.1 * cell.idle_w) for cell in listed)
    metered = claimable(read_traffic(tmp_path, cells, options=ReadOptions(energy_unit="wh")))
    # Each meter is fitted by itself, and most are of stations that never sleep.
    sleepy = {cells.cells[i].node for i in np.flatnonzero((metered.asleep_pct > 0).any(axis=0))}
    node_power_w = np.where([n in sleepy for n in metered.metered_nodes], metered.node_power_w, 0)
    ratios = [
        cell.sleep_w / cell.idle_w
        for cell in fitted(cells, replace(metered, node_power_w=node_power_w))
        if SLEEP_W_FROM in cell.extra and len(cells.nodes[cell.node]) == 1
    ]
    assert len(ratios) > 100
    assert np.median(ratios) == pytest.approx(0.51, abs=0.04)


def exported(tmp_path, rows):
    write_cells(PAIR, tmp_path / "cells.csv")
    lines = [f"{1772409600 + 3600 * hour},{cell},{load}\n" for hour, cell, load in rows]
    (tmp_path / "export.csv").write_text("time,cell,prb_pct\n" + "".join(lines))
    return tmp_path / "cells.csv", tmp_path / "export.csv"


@pytest.mark.parametrize("hours", [range(0, 96, 24), range(0, 96, 12), [19, 44, 67, 93]])
def test_days_half_days_and_busy_hours_are_refused(tmp_path, hours):
    cells, export = exported(tmp_path, [(hour, cell, 20) for hour in hours for cell in PAIR.names])
    with pytest.raises(UserError, match="Export it by the hour"):
        from_files(cells, export, reading=ReadOptions(interval_s=None if hours[0] == 0 else 3600))


@pytest.mark.slow
def test_unclear_hours_claim_nothing_and_the_terminal_and_the_report_say_so(tmp_path):
    # The last night is awake, and must not stand in for the others in the year.
    night = [0] * 6 + [70] * 18
    loads = {"low": ([5] * 6 + [70] * 18) * 3, "high": night * 2 + [2] * 6 + night[6:]}
    cells, export = exported(tmp_path, [(h, c, loads[c][h]) for h in range(72) for c in loads])
    report = tmp_path / "report.html"
    flags = "--policy", "overload", "--snapshot", "1h", "--report", report, "--json"
    done = finished("compare", "--cells", cells, "--traffic", export, *flags)
    said = "Nothing is claimed for 12 cell-hours"
    assert said in done.stderr
    assert said in report.read_text()
    found = json.loads(done.stdout)["estimate"]
    assert 0 < found["period"]["kwh"] < 6 * 0.130
    assert found["year"]["kwh"] == pytest.approx(found["period"]["kwh"] * 365 / 3, rel=0.05)
