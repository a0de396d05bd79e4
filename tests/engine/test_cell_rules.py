"""What keeps a cell awake whatever its load, against a policy that would sleep everything."""

from datetime import datetime

import pytest

from cellnap.engine import Clock, Limits, Reason
from cellnap.model import CellState, Hours, Overrides
from tests.support import bench
from tests.support.bench import ASLEEP, ON, Bench, cell


def test_a_quiet_cell_sleeps_once_it_has_been_seen_awake_long_enough(pair):
    assert pair.run(3).wanted("capacity") == (ON, Reason.LEARNING)
    assert pair.step().wanted("capacity") == (ASLEEP, "asked")


def test_a_woken_cell_has_to_settle_again(sleeping):
    sleeping.urgent("coverage", prb_used=99)
    assert sleeping.step().wanted("capacity") == (ON, Reason.WOKE_RECENTLY)
    assert sleeping.step().asleep("capacity")


def test_nothing_sleeps_unless_its_owner_says_so():
    net = Bench([cell("coverage"), cell("capacity", "coverage", may_sleep=False)])
    assert net.run(8).wanted("capacity") == (ON, Reason.MAY_NOT_SLEEP)
    assert net.decision.refusals == {"may-not-sleep": 2}


def test_a_locked_cell_is_left_alone_and_raises_no_alert(pair):
    pair.stick("capacity", CellState.LOCKED)
    assert pair.run(8).wanted("capacity") == (ON, Reason.LOCKED)
    assert not any(each.batch.switches or each.overdue_wakes for each in pair.decisions)


def test_an_emergency_call_wakes_the_cell_and_keeps_it_awake(sleeping):
    sleeping.claim("capacity", keep_awake="emergency call")
    assert sleeping.step().wanted("capacity") == (ON, Reason.KEEP_AWAKE)
    assert sleeping.run(8).verdict("capacity").figures == {"why": "emergency call"}
    sleeping.claim("capacity")
    sleeping.run_until_asleep("capacity")


def test_a_call_that_ended_within_the_snapshot_still_stops_the_sleep(pair):
    pair.run(3).claim("capacity", keep_awake="emergency call")
    pair.send(pair.report("capacity", duration_s=300))
    pair.claim("capacity")
    pair.send(pair.report("capacity", pair.time + 300, 600))
    pair.silence("capacity")
    assert pair.step().wanted("capacity") == (ON, Reason.KEEP_AWAKE)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda net: net.silence("capacity"), Reason.STALE),
        (lambda net: net.claim("capacity", prb_used=-1), Reason.IMPLAUSIBLE),
        (lambda net: net.stick("capacity", CellState.FAULTY), Reason.FAULTY),
    ],
)
def test_a_sleeping_cell_that_cannot_be_counted_on_is_told_to_wake(sleeping, spoil, reason):
    spoil(sleeping)
    assert sleeping.step().wanted("capacity") == (ON, reason)


def test_a_cell_that_reports_no_load_never_sleeps(pair):
    pair.claim("capacity", prb_used=None)
    assert pair.run(8).wanted("capacity") == (ON, Reason.STALE)


def test_a_flapping_cell_spends_its_budget_and_gets_it_back_a_day_later():
    net = bench.pair(snapshot_s=3600, limits=Limits(max_switch_ons=2))
    for _ in range(2):
        net.run_until_asleep("capacity")
        net.step().urgent("coverage", prb_used=99)
    first_wake = 5
    assert net.run(first_wake + 24 - len(net.decisions)).wanted("capacity") == (
        ON,
        Reason.BUDGET_SPENT,
    )
    assert net.step().asleep("capacity")


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("late", [0, 1, 5])
def test_the_budgets_day_runs_from_when_the_cell_really_came_up(late, restarts):
    net = bench.pair(snapshot_s=3600, limits=Limits(max_switch_ons=1))
    net.run_until_asleep("capacity")
    net.stick("capacity", ASLEEP)
    net.step().urgent("coverage", prb_used=99)
    if restarts:
        net.restart()
    net.run(late).unstick("capacity")
    assert net.run(24).wanted("capacity") == (ON, Reason.BUDGET_SPENT)
    assert net.step().asleep("capacity")


def test_a_wake_after_a_snapshots_end_is_not_dated_within_it_by_a_report_that_spans_both():
    net = bench.pair(snapshot_s=3600, limits=Limits(max_switch_ons=1))
    net.run_until_asleep("capacity")
    net.step().apply_overrides(Overrides(paused=True))
    net.apply_overrides(Overrides())
    net.send(net.report("capacity", duration_s=4320))
    net.silence("capacity")
    net.step().silence()
    assert net.run(24).wanted("capacity") == (ON, Reason.BUDGET_SPENT)
    assert net.step().asleep("capacity")


@pytest.mark.parametrize("late", [1, 5])
def test_a_slow_wake_is_dated_so_too_if_a_crash_left_its_sleep_unrecorded(late):
    net = bench.pair(snapshot_s=3600, limits=Limits(max_switch_ons=1))
    checkpoint = net.run(3).save()
    assert net.step().asleep("capacity")
    net.stick("capacity", ASLEEP)
    net.overrides = Overrides(paused=True)
    net.restart(checkpoint)
    net.run(late).unstick("capacity")
    net.apply_overrides(Overrides())
    assert net.run(24).wanted("capacity") == (ON, Reason.BUDGET_SPENT)
    assert net.step().asleep("capacity")


@pytest.mark.parametrize("clock", Clock)
def test_a_pause_that_ends_an_unrecorded_sleep_dates_it_however_long_the_crash_lasted(clock):
    net = bench.pair(snapshot_s=3600, clock=clock, limits=Limits(max_switch_ons=1))
    checkpoint = net.run(3).save()
    assert net.step().asleep("capacity")
    net.time = net.now = net.time + 7200
    net.overrides = Overrides(paused=True)
    net.restart(checkpoint)
    net.apply_overrides(Overrides())
    assert net.run(24).wanted("capacity") == (ON, Reason.BUDGET_SPENT)
    assert net.step().asleep("capacity")


def test_a_quarter_of_the_cells_fall_asleep_at_once_and_all_within_eight_snapshots():
    net = Bench([cell("macro"), *(cell(f"micro{i}", "macro", prbs=25) for i in range(11))])
    assert len(net.run(4).sleepers()) == 3
    assert net.wanted("micro3") == (ON, Reason.TOO_MANY_AT_ONCE)
    assert len(net.run(4).sleepers()) == 11


def at_night(hours, start):
    cells = [cell("coverage"), cell("capacity", "coverage", sleep_hours=Hours.parse(hours))]
    return Bench(cells, start=datetime.fromisoformat(start).timestamp(), timezone="Europe/Rome")


@pytest.mark.parametrize(
    ("evening", "hours_asleep"),
    [("2026-03-27T21:00+01:00", 7), ("2026-03-28T21:00+01:00", 6), ("2026-10-24T21:00+02:00", 8)],
)
def test_sleep_hours_follow_the_local_clock_when_it_changes(evening, hours_asleep):
    net = at_night("23:00-06:00", evening)
    asleep_from = [net.view.local_time for _ in range(44) if net.step().asleep("capacity")]
    assert len(asleep_from) == 4 * hours_asleep
    assert f"{asleep_from[0]:%H:%M} {asleep_from[-1]:%H:%M}" == "23:00 05:45"
    assert net.wanted("capacity") == (ON, Reason.OUTSIDE_HOURS)


def test_a_cell_wakes_for_a_snapshot_of_which_a_few_minutes_are_outside_its_hours():
    net = at_night("03:05-03:02", "2026-03-02T01:00+01:00")
    assert net.run(7).asleep("capacity")
    assert net.step().wanted("capacity") == (ON, Reason.OUTSIDE_HOURS)
