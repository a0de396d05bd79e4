"""What holds for any small network, under any directives."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellnap.engine import Limits
from cellnap.model import Cell, CellState
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.hindsight import hindsight
from cellnap_emulator.replay import always_on
from cellnap_lab.compare.study import promise_of
from tests.support.emulated import flat, order, snapshot

NAMES = "abcd"


def cell(name):
    others = st.sampled_from(NAMES.replace(name, ""))
    return st.builds(
        Cell,
        name=st.just(name),
        node=st.sampled_from(["north", "south"]),
        may_sleep=st.booleans(),
        covered_by=st.lists(st.tuples(others) | st.tuples(others, others), max_size=2).map(tuple),
        provides=st.sampled_from([frozenset(), frozenset({"nb-iot"})]),
        x_m=st.sampled_from([None, 0.0, 300.0, 50_000.0]),
        y_m=st.just(0.0),
        azimuth_deg=st.sampled_from([None, 350.0]),
        height_m=st.sampled_from([0.0, 30.0]),
        frequency_mhz=st.sampled_from([700.0, 28_000.0]),
        tx_dbm=st.sampled_from([0.0, 46.0]),
        max_users=st.sampled_from([None, 1.0]),
        wake_s=st.sampled_from([0.0, 30.0, 1000.0]),
        radio=st.sampled_from([None, "shared"]),
    )


scenarios = st.builds(
    flat,
    st.tuples(*map(cell, NAMES)),
    st.tuples(*[st.sampled_from([0, 5, 60, 100, math.nan])] * len(NAMES)),
    snapshots=st.just(5),
)


@pytest.mark.slow
@given(scenarios, st.sets(st.sampled_from(NAMES)))
def test_traffic_is_conserved_and_every_cell_wakes_after_its_lease(scenario, asleep):
    emulator = Emulator(scenario, seed=1)
    order(emulator, asleep)
    while not emulator.done:
        for report in snapshot(emulator).values():
            assert report.prb_used is None or 0 <= report.prb_used <= report.prb_total
    totals, baseline = emulator.ledger.totals(), always_on(scenario, seed=1).totals()
    assert totals.offered_bits == pytest.approx(baseline.offered_bits)
    assert 0 <= totals.uncovered_pct <= totals.unserved_pct + 1e-9
    assert baseline.uncovered_pct == 0
    assert set(emulator.states.values()) == {CellState.ON}


@pytest.mark.slow
@settings(max_examples=25)
@given(scenarios)
def test_hindsight_keeps_its_limits(scenario):
    promise = promise_of(Limits())
    best = hindsight(scenario, promise, seed=1).totals()
    assert best.uncovered_pct == 0
    assert all(map(promise.kept, best.days, always_on(scenario, seed=1).totals().days))
