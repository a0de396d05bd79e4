"""The judge of a trial, on made-up exports whose truth is known."""

import itertools
import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.proof import CASES, START, Case, measure, simulate
from cellnap.model import DAY_S, HOUR_S, Block, Cell, Hours, Inventory, Traffic
from cellnap.trial.effect import is_running, judge
from cellnap.trial.readings import of_export

ARMS = "10010110100101"


def judged(schedule, traffic, inventory, max_slowdown=0.05):
    readings = list(of_export(traffic, inventory))
    return judge(schedule, readings, timezone="UTC", max_slowdown=max_slowdown)


class Quiet:
    """Two cells to an area and no noise. With saving on, area `a` saves 20% and any other 5%."""

    def __init__(self, slowdown=0.0, **arms):
        self.inventory = Inventory(
            Cell(name=f"{area}{i}", node=area, area=area) for area in arms for i in (0, 1)
        )
        self.schedule = [
            Block(START + day * DAY_S, START + (day + 1) * DAY_S, area, arm == "1")
            for area in arms
            for day, arm in enumerate(arms[area])
        ]
        on = np.array([[arm == "1" for arm in arms[cell.area]] for cell in self.inventory])
        self.on = np.repeat(on.T, 24, axis=0)
        is_a = np.array([cell.area == "a" for cell in self.inventory])
        self.night = np.arange(len(self.on)) % 24 < 6
        usual_w = np.where(self.night, 100, 300)[:, None] * np.where(is_a, 3, 1)
        self.power_w = usual_w * (1 - self.on * np.where(is_a, 0.2, 0.05))
        self.traffic = Traffic(
            start=START,
            interval_s=HOUR_S,
            cells=self.inventory.names,
            throughput_mbps=np.full(self.on.shape, 10.0),
            user_throughput_mbps=30 * (1 - slowdown * self.on),
            power_w=self.power_w,
        )

    def judged(self, max_slowdown=0.05, **changes):
        return judged(self.schedule, replace(self.traffic, **changes), self.inventory, max_slowdown)

    def heat(self, spread):
        days = np.random.default_rng(1).normal(1, spread, len(self.on) // 24)
        self.power_w *= np.repeat(days, 24)[:, None]


@pytest.mark.slow
@pytest.mark.parametrize("has_effect", [True, False])
def test_intervals_hold_the_truth_about_19_times_in_20(has_effect):
    """`python -m benchmarks.proof` is the long version."""
    held = [measure(CASES[name], has_effect, 40)[0] for name in ("One area", "Four areas")]
    assert 0.9 <= np.mean(held) < 1


@pytest.mark.slow
@pytest.mark.parametrize("slowdown", [0.0, 0.04])
def test_however_waiting_is_spread_at_most_3_of_the_128_schedules_miss_on_either_side(slowdown):
    waiting = np.array([1, 2.5, 1.8, 0.5, 0.5, 0.9, 6, 1.1, 1.2, 1, 0.4, 0.6, 1.1, 3])
    proofs = []
    for pairs in itertools.product(["01", "10"], repeat=7):
        trial = Quiet(a="".join(pairs), slowdown=slowdown)
        proofs.append(
            trial.judged(
                interval_s=DAY_S,
                power_w=None,
                throughput_mbps=trial.traffic.throughput_mbps[::24],
                user_throughput_mbps=trial.traffic.user_throughput_mbps[::24] / waiting[:, None],
            )
        )
    effects = [proof.slowdown_pct for proof in proofs if proof.slowdown_pct]
    assert len(effects) > 100
    assert 0 < sum(effect.low > 100 * slowdown for effect in effects) <= 3
    assert 0 < sum(effect.high < 100 * slowdown for effect in effects) <= 3
    assert sum(proof.promise == "broken" for proof in proofs) <= 3


def test_five_pairs_are_too_few_for_any_verdict_however_clear_they_look():
    five, six = (Quiet(a=ARMS[:days], slowdown=0.5).judged() for days in (10, 12))
    assert (five.saving_pct, five.promise, five.more_days) == (None, "undecided", 2)
    assert six.promise == "broken"


def test_however_many_areas_there_are_a_first_interval_takes_three_pairs():
    trial = Quiet(a="1001", b="1010", c="0101", d="0110")
    readings = list(of_export(trial.traffic, trial.inventory))
    assert trial.judged().saving_pct is None
    assert judge(trial.schedule, readings[:24], timezone="UTC", max_slowdown=None).more_days == 5


def test_areas_with_mirrored_schedules_count_as_one_toss():
    assert Quiet(a="10010110", b="01101001").judged().saving_pct is None
    assert Quiet(a="10010110", b="01011001").judged().saving_pct


def test_bursts_of_failed_calls_count_in_full_and_days_with_none_count_too():
    trial = Quiet(a=ARMS + ARMS)
    failed = np.tile([1.0, 1, 1, 1, 1, 1, 0, 0, 1, 1, 1, 1, 1, 1], 2).repeat(24)[:, None] + [0, 0]
    failed[trial.on] *= np.tile([1, 10, 1, 1, 1, 10, 1], 2).repeat(48)
    change = trial.judged(failed_calls_per_s=failed).failed_calls_change_pct
    assert change.low < 300 < change.high
    assert change.value > 200, "The typical day's rise is only 115%."


@pytest.mark.parametrize("other", ["01101001011010", ARMS, "11000101001110"])
def test_the_saving_is_a_ratio_of_totals_however_the_areas_schedules_relate(other):
    saving = Quiet(a=ARMS, b=other).judged().saving_pct
    assert saving == pytest.approx([(3 * 20 + 5) / 4] * 3, abs=0.01)


def test_a_hot_day_that_areas_share_does_not_widen_the_interval():
    one, two = Quiet(a=ARMS), Quiet(a=ARMS, b="11000101001110")
    one.heat(0.05), two.heat(0.05)
    alone, shared = one.judged().saving_pct, two.judged().saving_pct
    assert shared.high - shared.low < (alone.high - alone.low) / 10
    assert two.judged().more_days is None
    assert one.judged().more_days > 7


@pytest.mark.parametrize("reading", [np.nan, 0.0])
def test_gaps_and_outages_that_hit_one_arms_nights_bias_nothing(reading):
    trial = Quiet(a=ARMS)
    trial.power_w[np.flatnonzero(trial.night & trial.on[:, 0])[:30], 0] = reading
    trial.power_w[24:60, 1] = reading
    proof = trial.judged()
    assert proof.saving_pct == pytest.approx([20] * 3, abs=0.01)
    assert "Gaps" in proof.notes[0]


@pytest.mark.parametrize("watts", [0.0, 20.0])
def test_a_sleep_that_shows_only_as_no_power_or_as_downtime_is_no_gap(watts):
    trial = Quiet(a=ARMS)
    asleep = trial.on & trial.night[:, None] & [False, True]
    proof = trial.judged(
        power_w=np.where(asleep, watts, 100),
        throughput_mbps=10.0 * ~asleep,
        unavailable_pct=100.0 * asleep if watts else None,
    )
    assert proof.saving_pct.value == pytest.approx((100 - watts) / 8, abs=0.01)
    assert proof.notes == []


class DarkSite:
    """Two cells of 100 W on one node, which are empty in Rome's nights and weekends."""

    HOURS = Hours.parse("Mon-Fri 19:00-07:00|Sat-Sun 00:00-24:00")

    def __init__(self, column):
        self.schedule = Quiet(a=ARMS * 2).schedule
        columns = {column: self.HOURS} if column else {}
        self.inventory = Inventory(Cell(name=n, node="a", area="a", **columns) for n in "xy")
        self.on = Quiet(a=ARMS * 2).on
        hours = START + HOUR_S * np.arange(len(self.on))
        rome = ZoneInfo("Europe/Rome")
        self.empty = np.array([[datetime.fromtimestamp(t, rome) in self.HOURS] * 2 for t in hours])
        self.dark = self.on & self.empty

    def judged(self, off, shown_by):
        power_w = np.where(off, 0.0, 100.0)
        shown = {
            "cells' meters": {"power_w": power_w},
            "the node's meter": {"metered_nodes": ("a",), "node_power_w": 2 * power_w[:, :1]},
            "downtime": {"power_w": power_w + 1e-3, "unavailable_pct": 100.0 * off},
        }
        given = shown[shown_by] | {"prb_pct": 20.0 * ~(self.empty | off)}
        traffic = Traffic(start=START, interval_s=HOUR_S, cells=self.inventory.names, **given)
        readings = list(of_export(traffic, self.inventory, "Europe/Rome"))
        return judge(self.schedule, readings, timezone="Europe/Rome", max_slowdown=None)


@pytest.mark.parametrize("column", ["dark_hours", "sleep_hours"])
@pytest.mark.parametrize("shown_by", ["cells' meters", "the node's meter", "downtime"])
def test_a_weekend_in_the_dark_is_no_outage(column, shown_by):
    site = DarkSite(column)
    proof = site.judged(site.dark, shown_by)
    assert proof.notes == []
    on_w = np.mean([block["power_w"] for block in proof.blocks if block["arm"] == "on"])
    assert on_w == pytest.approx(200 * (1 - site.empty[site.on].mean()), abs=0.1)
    assert proof.saving_pct.low < 100 * site.empty.mean() < proof.saving_pct.high


@pytest.mark.parametrize("shown_by", ["cells' meters", "the node's meter", "downtime"])
def test_a_long_outage_is_no_sleep_though_it_spans_dark_hours(shown_by):
    site = DarkSite("dark_hours")
    off = np.zeros_like(site.dark)
    off[3 * 24 : 12 * 24] = True
    assert site.judged(off, shown_by).saving_pct.value == pytest.approx(0, abs=0.01)


def test_dark_weekends_that_nothing_explains_are_owned_up_to():
    site = DarkSite(None)
    assert "dark_hours" in site.judged(site.dark, "the node's meter").notes[-1]


def test_sleepers_that_give_no_reading_are_owned_up_to():
    trial = Quiet(a=ARMS)
    trial.power_w[trial.night & trial.on[:, 0], 1] = np.nan
    assert "88% of the time when on, but 100% when off" in trial.judged().notes[-1]


def test_a_nodes_meter_stands_for_its_cells_and_cells_with_none_are_owned_up_to():
    trial = Quiet(a=ARMS, b=ARMS)
    node_w = trial.power_w[:, :2].sum(axis=1, keepdims=True)
    proof = trial.judged(power_w=None, metered_nodes=("a",), node_power_w=node_w)
    assert proof.saving_pct.value == pytest.approx(20, abs=0.01)
    assert "Only 2 of 4 cells" in proof.notes[0]


def test_without_meters_there_is_no_energy_figure():
    proof = Quiet(a=ARMS, slowdown=0.02).judged(power_w=None)
    assert (proof.has_meters, proof.saving_pct, proof.more_days) == (False, None, None)
    assert proof.slowdown_pct.value == pytest.approx(2, abs=0.01)


def test_lost_traffic_is_shown_and_not_adjusted_away():
    trial = Quiet(a=ARMS)
    proof = trial.judged(throughput_mbps=10.0 - trial.on, failed_calls_per_s=0.01 + 0.01 * trial.on)
    assert proof.saving_pct.value == pytest.approx(20, abs=0.01)
    assert proof.traffic_change_pct.value == pytest.approx(-10, abs=0.01)
    assert proof.failed_calls_change_pct.value == pytest.approx(100, abs=0.01)


def test_the_promise_is_judged_by_the_interval():
    assert Quiet(a=ARMS, slowdown=0.04).judged().promise == "kept"
    trial = Quiet(a=ARMS, slowdown=0.06)
    assert trial.judged().promise == "broken"
    assert trial.judged(max_slowdown=None).promise == "none"
    assert trial.judged(user_throughput_mbps=None).promise == "unmeasured"
    days = np.repeat(np.random.default_rng(1).normal(1, 0.05, 14), 24)[:, None]
    noisy = trial.judged(user_throughput_mbps=trial.traffic.user_throughput_mbps * days)
    assert (noisy.promise, noisy.promise_more_days > 0, noisy.more_days) == (
        "undecided",
        True,
        None,
    )


def test_the_rest_of_the_present_block_is_no_gap():
    trial = Quiet(a=ARMS)
    readings = list(of_export(trial.traffic, trial.inventory))[: 9 * 24 + 12]
    assert judge(trial.schedule, readings, timezone="UTC", max_slowdown=0.05).notes == []


def test_a_before_and_after_is_called_one():
    assert "before and after" in Quiet(a="00000001111111").judged().notes[0]


def watched(schedule, readings):
    running = is_running(schedule, readings)
    return judge(schedule, readings, timezone="UTC", max_slowdown=0.05, running=running)


def test_someone_who_watches_a_trial_of_no_effect_is_not_shown_the_fluke_on_the_way():
    inventory, schedule, traffic, _ = simulate(Case((2, 2)), False, 8)
    readings = list(of_export(traffic, inventory))
    days = [[each for each in readings if each.end <= block.end] for block in schedule[:14]]
    assert judge(schedule, days[10], timezone="UTC", max_slowdown=0.05).saving_pct.low > 0
    *looks, result = (watched(schedule, so_far) for so_far in days)
    for proof in looks:
        shown = {key for key, value in proof.as_json().items() if value} - {"notes"}
        assert shown == {"promise", "max_slowdown_pct", "has_meters", "blocks"}
        assert proof.promise == "undecided"
        assert not any(block["power_w"] for block in proof.blocks)
    assert result.finished
    assert result.saving_pct.low < 0 < result.saving_pct.high


@pytest.mark.parametrize(("days", "is_too_short"), [(10, True), (12, False)])
def test_a_trial_that_is_too_short_says_so_while_it_can_be_made_longer(days, is_too_short):
    notes = watched(Quiet(a=ARMS[:days]).schedule, []).notes
    assert any("longer --trial" in note for note in notes) == is_too_short


@pytest.mark.parametrize("case", [Case((2,)), Case((2, 2)), Case((2,), block_s=5 * HOUR_S)])
def test_a_trial_can_be_judged_however_early_its_readings_stop(case):
    inventory, schedule, traffic, _ = simulate(case, True, 1)
    readings = list(of_export(traffic, inventory))
    for hours in range(0, len(readings), 19):
        proof = judge(schedule, readings[:hours], timezone="Europe/Berlin", max_slowdown=0.05)
        json.dumps(proof.as_json(), allow_nan=False)
        assert proof.has_meters
        assert proof.saving_pct or proof.more_days
        assert hours > 72 or proof.saving_pct is None
    assert proof.saving_pct
