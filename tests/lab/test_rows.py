from dataclasses import replace

import pytest

from cellnap.engine import Advice, Reason
from cellnap.model import HOUR_S, CellState
from cellnap.policies import PolicySpec
from cellnap.sdk import sleep, wake
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import city
from cellnap_lab.compare.rows import AlwaysOn, Hindsight, Live
from cellnap_lab.compare.study import Course, Tally, promise_of
from cellnap_lab.loop import close_loop
from cellnap_plugins import overload
from tests.support.commands import policy_file

pytestmark = pytest.mark.slow

NIGHT = Course(scenario=city(sites=1, duration_s=5 * HOUR_S))


def run(policy, course=NIGHT):
    return Live(PolicySpec.parse(str(policy))).run(course, 1, lambda _: None)


def test_a_shipped_policy_does_the_same_with_or_without_a_worker():
    direct = run("overload")
    assert direct.tally.allowed_sleeps > 0
    assert run(overload.__file__) == direct


def test_a_shipped_policy_that_raises_gets_a_second_start_in_a_worker(monkeypatch):
    sound = run("overload")
    monkeypatch.setattr(overload.Overload, "decide", lambda *_: 1 / 0)
    assert run("overload") == sound


def test_hindsight_keeps_the_promise_in_a_final_24_hours_that_overlap_the_day_before():
    scenario = replace(NIGHT.scenario, duration_s=48 * HOUR_S)
    course = Course(scenario=scenario, snapshot_s=HOUR_S, warm_up_s=12 * HOUR_S)
    best, all_on = (row.run(course, 1, lambda _: None).totals for row in (Hindsight(), AlwaysOn()))
    assert 0.5 < max(map(promise_of(course.limits).used, best.days, all_on.days)) <= 1
    assert best.energy_kwh < 0.95 * all_on.energy_kwh


def test_the_warm_up_counts_in_no_total():
    whole = run("overload")
    start = run("overload", Course(scenario=replace(NIGHT.scenario, duration_s=2 * HOUR_S)))
    rest = run("overload", replace(NIGHT, warm_up_s=2 * HOUR_S))
    assert (start.totals.snapshots, rest.totals.snapshots) == (8, 12)
    assert start.totals.energy_kwh + rest.totals.energy_kwh == pytest.approx(
        whole.totals.energy_kwh
    )
    assert start.tally.allowed_sleeps > 0
    assert start.tally.allowed_sleeps + rest.tally.allowed_sleeps == whole.tally.allowed_sleeps


@pytest.mark.parametrize(
    ("body", "fault", "timeout_s"), [("1 / 0", "raised", 60), ("while True: pass", "hung", 1)]
)
def test_a_policy_that_fails_is_set_aside_and_saves_nothing(tmp_path, body, fault, timeout_s):
    scenario = replace(NIGHT.scenario, duration_s=HOUR_S / 2)
    course = Course(scenario=scenario, policy_timeout_s=timeout_s)
    result = run(policy_file(tmp_path / "bad.py", body), course)
    assert [failure.fault for failure in result.failures] == [fault]
    baseline = AlwaysOn().run(course, 1, lambda _: None)
    assert result.totals.energy_kwh == pytest.approx(baseline.totals.energy_kwh)


@pytest.mark.parametrize(("woken_by", "forced"), [("policy", 0), ("emergency call", 1)])
def test_only_a_wake_that_the_policy_did_not_choose_is_forced(woken_by, forced):
    emulator, cell = Emulator(NIGHT.scenario, seed=1), "enb01-2600-1"
    tally, previous, has_slept = Tally(), None, False

    def ask(view):
        wakes = has_slept and woken_by == "policy"
        return [Advice("mine", (wake(cell, Reason.OVERLOAD.value) if wakes else sleep(cell, "x"),))]

    for decision in close_loop(emulator, ask):
        tally.add(decision, previous)
        previous = decision
        if emulator.states[cell] is CellState.ASLEEP:
            has_slept = True
            if woken_by == "emergency call":
                emulator.keep_awake(cell, woken_by)
    assert emulator.ledger.totals().switch_ons == 1
    assert tally.forced_wakes == forced
