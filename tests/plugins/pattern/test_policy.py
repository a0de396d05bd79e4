"""The pattern policy, on a scripted network with hourly snapshots."""

import json
import random
from collections import defaultdict
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from cellnap.engine import Reason
from cellnap.model import Hours
from cellnap_plugins.pattern import FollowPattern
from tests.support.bench import ANY_SPEED, ASLEEP, ON, QUIET, START, Bench, cell, pair

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
HOUR_S = 3600


@pytest.fixture
def following(tmp_path):
    def policy(*off, timezone="UTC", saving_w=None, name="capacity", **options):
        cells = {name: {"off": off, "saving_w": saving_w}}
        content = {"version": 1, "timezone": timezone, "slot_s": HOUR_S, "cells": cells}
        (tmp_path / "pattern.json").write_text(json.dumps(content))
        return FollowPattern(file=str(tmp_path / "pattern.json"), **options)

    return policy


def at_midnight(policy, midnight=START, cells=None, **settings):
    """After some busy hours, so that the guard knows the cells."""
    cells = cells or [cell("coverage"), cell("capacity", "coverage")]
    net = Bench(cells, policy, start=midnight - 6 * HOUR_S, snapshot_s=HOUR_S, **settings)
    net.offer("capacity", load=0.6)
    net.run(5).offer("capacity", load=QUIET)
    return net.step()


def hours_asleep(net, busy=(), hours=24):
    """In `busy` hours the two cells' traffic does not fit into one."""
    asleep = []
    for hour in range(hours):
        asleep += [hour] * net.asleep("capacity")
        for name in "coverage", "capacity":
            net.offer(name, load=0.46 if hour in busy else QUIET)
        net.step()
    return asleep


def test_it_follows_a_file_day_after_day(following):
    net = at_midnight(following("22:00-03:00", "12:00-14:00"))
    assert hours_asleep(net) == hours_asleep(net) == [0, 1, 2, 12, 13, 22, 23]
    assert net.wanted("capacity") == (ASLEEP, "pattern-off")
    assert net.run(3).wanted("capacity") == (ON, "pattern-on")


@pytest.mark.parametrize(("date", "hours"), [((2026, 3, 29), 23), ((2026, 10, 25), 25)])
def test_the_pattern_keeps_to_the_wall_clock_when_it_changes(following, date, hours):
    midnight = datetime(*date, tzinfo=ZoneInfo("Europe/Rome")).timestamp()
    net = at_midnight(following("01:00-06:00", timezone="Europe/Rome"), midnight)
    assert hours_asleep(net, hours=hours) == list(range(1, 6 + hours - 24))
    assert hours_asleep(net) == [1, 2, 3, 4, 5]


def test_overload_overrides_the_pattern(following):
    net = at_midnight(following("00:00-12:00", overload=0.7, plan_load=0.6))
    net.run(2).offer("coverage", load=0.7)
    assert net.step().wanted("capacity") == (ON, "area-overloaded")
    net.offer("coverage", load=0.6)
    assert net.run(3).wanted("capacity") == (ON, "hosts-cannot-cope")
    net.offer("coverage", load=QUIET)
    assert net.step().asleep("capacity")


def test_a_cell_falls_asleep_only_once_it_is_underloaded(following):
    net = at_midnight(following("01:00-12:00", underload=0.2), limits=ANY_SPEED)
    net.offer("capacity", load=0.3)
    assert net.run(2).wanted("capacity") == (ON, "not-underloaded")
    net.offer("capacity", load=0.1)
    assert net.step().asleep("capacity")
    net.offer("capacity", load=0.3)
    assert net.step().asleep("capacity")


def test_after_an_unplanned_wake_the_last_switch_on_goes_to_the_best_sleep(following):
    saving_w = [10] * 8 + [None] * 6 + [100] * 2 + [None] * 8
    net = at_midnight(following("00:00-08:00", "14:00-16:00", saving_w=saving_w, switch_ons=2))
    assert hours_asleep(net, busy=[1]) == [0, 1, 14, 15]
    assert hours_asleep(net) == [*range(8), 14, 15]


def test_a_sleep_that_an_urgent_report_cuts_short_is_counted(following):
    net = at_midnight(following("00:00-08:00", switch_ons=1))
    assert net.asleep("capacity")
    net.urgent("coverage", prb_used=99)
    assert hours_asleep(net) == []


def test_a_smaller_budget_keeps_the_longest_sleep(following):
    net = at_midnight(following("01:00-03:00", "10:00-15:00", switch_ons=1))
    assert hours_asleep(net) == [10, 11, 12, 13, 14]


def test_a_file_for_another_network_is_an_error(following):
    with pytest.raises(ValueError, match="names no cell of this network"):
        at_midnight(following("01:00-03:00", name="elsewhere"))


def test_with_no_file_it_reacts_on_the_first_day_and_foresees_on_the_second():
    net, busy = at_midnight(FollowPattern(switch_ons=1)), [*range(3, 6), *range(8, 22)]
    assert hours_asleep(net, busy) == [0, 1, 2, 3, 23]
    assert hours_asleep(net, busy) == [0, 1, 2, 23]


def test_it_learns_to_spend_its_switch_on_within_sleep_hours():
    capacity = cell("capacity", "coverage", sleep_hours=Hours.parse("01:00-04:00"))
    net = at_midnight(FollowPattern(switch_ons=1), cells=[cell("coverage"), capacity])
    hours_asleep(net, busy=range(5, 8))
    assert hours_asleep(net, busy=range(5, 8)) == [1, 2, 3]


def test_overload_wakes_a_whole_area():
    cells = [cell("a"), cell("b"), cell("a1", "a", area="x"), cell("b1", "b", area="x")]
    policy = FollowPattern(overload=0.7, plan_load=0.6)
    net = Bench([*cells, cell("b2", "b")], policy, limits=ANY_SPEED).run(8)
    assert net.sleepers() == {"a1", "b1", "b2"}
    net.offer("a", load=0.7)
    assert net.step().sleepers() == {"b2"}


def test_it_copes_with_short_snapshots_a_silent_cover_and_a_lone_cell():
    net = pair(FollowPattern(), snapshot_s=10, grace_s=3)
    net.run_until_asleep("capacity")
    net.silence("coverage")
    assert not net.run(10).asleep("capacity")
    for lone in cell("lone"), cell("lone", may_sleep=True):
        assert not Bench([lone], FollowPattern()).run(10).sleepers()


def test_thresholds_that_would_flap_are_refused():
    with pytest.raises(ValueError, match="less than overload"):
        FollowPattern(plan_load=0.9, overload=0.8)


@pytest.mark.slow
@pytest.mark.parametrize("timezone", ["UTC", "Asia/Kolkata"])
@pytest.mark.parametrize("learns", [False, True])
def test_only_overload_or_the_guard_takes_a_day_past_its_budget(following, timezone, learns):
    """In Kolkata, midnight falls inside an hourly snapshot."""
    windows = "03:00-08:00", "12:00-15:00", "19:00-24:00"
    policy = FollowPattern(switch_ons=3) if learns else following(*windows, timezone=timezone)
    net = pair(policy, snapshot_s=HOUR_S, timezone=timezone).step()
    chance, wakes = random.Random(1), defaultdict(list)
    for _ in range(24 * 12):
        was_asleep, busy = net.asleep("capacity"), chance.random() < 0.15
        for name in "coverage", "capacity":
            net.offer(name, load=0.46 if busy else QUIET)
        if not net.step().asleep("capacity") and was_asleep:
            wakes[net.view.local_time.date()].append(net.wanted("capacity")[1])
    assert any(len(day) >= 3 for day in wakes.values())
    assert {why for day in wakes.values() for why in day[3:]} <= {"area-overloaded", *Reason}
