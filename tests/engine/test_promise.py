"""The promise on users' speed, against a policy that would sleep everything."""

import math

import numpy as np
import pytest

from cellnap.engine import Limits, Reason
from cellnap.engine.guard import account
from cellnap.engine.guard.account import FLOOR
from cellnap.model import CellState, Overrides, Pin, Sample
from cellnap.sdk import Policy, wake
from cellnap_lab.experiments import compare
from cellnap_plugins.always_on import AlwaysOn
from tests.support.bench import ANY_SPEED, ON, Bench, SleepEverything, cell, pair
from tests.support.sampled import users

FULL_BPS = 1e8
HOURLY = {"snapshot_s": 3600.0}


def offer(net, load, names=None, full_bps=FULL_BPS):
    for name in names or net.inventory.names:
        net.offer(name, load=load, throughput_bps=round(load * full_bps, -5))
    return net


def town(pairs, **settings):
    cells = [(cell(f"macro{i}"), cell(f"micro{i}", f"macro{i}")) for i in range(pairs)]
    return Bench([each for both in cells for each in both], **settings)


def slowdown_pct(lived):
    """From pairs of loads, as they were and with all awake. The twin has no hand in either."""
    waited = sum((load / (1 - load)).sum() for load, _ in lived)
    return 100 * (1 - sum((own / (1 - own)).sum() for _, own in lived) / waited)


# What is measured


@pytest.mark.parametrize("counts_volume", [True, False])
def test_the_speeds_of_short_reports_fold_as_volume_over_waiting(counts_volume):
    net = pair()
    for third, (load, speed_bps) in enumerate([(0.1, 4e7), (0.3, 1e7), (0.0, None)]):
        net.offer("coverage", load=load, **{"throughput_bps": load * 1e7} if counts_volume else {})
        net.claim("coverage", user_throughput_bps=speed_bps)
        for report in net.reports(net.time + 300 * third, 300):
            net.send(report)
    assert net.close()
    folded_bps = (1e6 + 3e6) / (1e6 / 4e7 + 3e6 / 1e7)
    assert net.decision.user_throughput_bps == pytest.approx([folded_bps, np.nan], nan_ok=True)


def test_with_nothing_asleep_slow_users_are_not_put_down_to_sleep():
    net = offer(Bench([cell("a"), cell("b")]), 0.2)
    net.claim("a", user_throughput_bps=1e6, unserved_bps=1e5)
    decision = net.run(3).decision
    assert decision.waiting_s == decision.baseline_waiting_s >= 900 * 20
    assert decision.day == (3 * 900, 0, 0, 0, 0)


def says_its_traffic(load):
    return {"user_throughput_bps": round(load * FULL_BPS, -5)}


def says_kilobits(load):
    return {"user_throughput_bps": (1 - load) * FULL_BPS / 1000}


def says_a_thousand_times_too_much(load):
    return {"user_throughput_bps": (1 - load) * FULL_BPS * 1000}


@pytest.mark.parametrize("says", [says_its_traffic, says_kilobits, says_a_thousand_times_too_much])
def test_a_speed_that_cannot_be_true_counts_as_none(says):
    plain, misled = (offer(town(3), 0.2) for _ in range(2))
    for _ in range(12):
        for i in range(3):
            asleep = misled.decisions and misled.asleep(f"micro{i}")
            misled.claim(f"macro{i}", **says(0.4 if asleep else 0.2))
        plain.step()
        misled.step()
    assert misled.sleepers() == plain.sleepers()
    assert misled.decision.day == pytest.approx(plain.decision.day)
    assert misled.view.allowance == pytest.approx(plain.view.allowance)


def test_one_wild_speed_does_not_buy_a_day_of_sleep():
    net = offer(town(3), 0.2).run(4)
    net.claim("macro0", user_throughput_bps=10.0)
    net.step().claim("macro0")
    assert net.run(8).view.allowance.waiting == FLOOR.waiting
    assert not net.sleepers()


# Refusals


def test_a_nearly_idle_pair_sleeps_by_the_floor():
    net = pair(**HOURLY).run(30)
    assert [switch.reason for switch in net.switches if switch.cell == "capacity"] == ["asked"]
    assert net.decision.day.slowdown_pct > 5
    assert net.decision.day.allowance_used < 1
    assert net.view.allowance.waiting == FLOOR.waiting


def test_a_sleep_that_would_add_too_much_waiting_is_refused():
    net = offer(pair(), 0.2).run(8)
    assert net.wanted("capacity") == (ON, Reason.SLOWDOWN)
    figures = net.verdict("capacity").figures
    assert figures["added_waiting"] == pytest.approx(0.45 / 0.55 - 2 * 0.2 / 0.8, rel=0.2)
    assert 0 < figures["limit"] <= FLOOR.waiting
    assert figures["day_slowdown_pct"] == 0


def test_a_sleep_that_would_put_users_below_the_least_speed_is_refused():
    """The typical user gets 7 Mb/s, and would get under 4. Over half of 6 Mb/s turns slow."""
    net = offer(pair(limits=Limits(max_slowdown=None)), 0.3, full_bps=1e7).run(8)
    assert net.wanted("capacity") == (ON, Reason.TOO_SLOW)
    figures = net.verdict("capacity").figures
    assert figures["added_slow_mbps"] == pytest.approx(3.3, rel=0.2)
    assert 0 < figures["limit"] <= FLOOR.slow_bps / 1e6
    assert figures["day_added_slow_pct"] == 0


def test_the_floor_of_slow_traffic_keeps_a_margin_since_no_node_counts_it():
    net = offer(pair(limits=Limits(max_slowdown=None)), 0.12, full_bps=1e7).run(8)
    assert net.wanted("capacity") == (ON, Reason.TOO_SLOW)
    assert net.verdict("capacity").figures["added_slow_mbps"] < 0.7 * FLOOR.slow_bps / 1e6


def test_a_sleep_that_would_lose_traffic_is_refused_with_both_flags_off():
    """Its users probably fit into the band beneath, but only positions say so."""
    low = cell("coverage", frequency_mhz=800, prbs=50, x_m=0.0, y_m=0.0)
    high = cell("capacity", frequency_mhz=2600, may_sleep=True, x_m=0.0, y_m=0.0)
    net = offer(Bench([low, high], limits=ANY_SPEED), 0.03, ["coverage"], FULL_BPS / 2)
    offer(net, 0.48, ["capacity"]).run(4)
    assert net.wanted("capacity") == (ON, Reason.UNSERVED)
    figures = net.verdict("capacity").figures
    assert figures["added_unserved_mbps"] > figures["limit"] > 0
    assert figures["day_added_unserved_pct"] == 0


def test_sleeps_that_each_fit_the_pace_are_counted_together():
    net = offer(town(4, limits=Limits(max_sleep_share=1.0)), 0.1).run(4)
    assert net.sleepers() == {"micro0"}
    assert net.wanted("micro3") == (ON, Reason.SLOWDOWN)


def test_with_both_flags_off_a_busy_pair_sleeps_and_the_slowdown_is_still_shown():
    net = offer(pair(limits=ANY_SPEED), 0.3, full_bps=1e7).run(20)
    assert net.asleep("capacity")
    assert net.view.allowance[:2] == (math.inf, math.inf)
    assert net.decision.day.slowdown_pct > 30
    assert net.decision.day.allowance_used < 1


# The account


def after_a_busy_day(snapshot_s=3600.0):
    return offer(town(4, snapshot_s=snapshot_s), 0.6).run(round(14 * 3600 / snapshot_s))


def test_what_a_busy_day_earns_is_spent_at_night():
    assert len(offer(town(4, **HOURLY), 0.2).run(17).sleepers()) <= 1
    net = after_a_busy_day()
    assert not net.sleepers()
    assert len(offer(net, 0.2).run(4).sleepers()) >= 3
    assert 0 < net.run(6).decision.day.slowdown_pct <= 5


@pytest.mark.slow
def test_a_quiet_day_is_foreseen_from_last_weeks():
    net, lived = town(12, **HOURLY), []
    for hour in range(13 * 24):
        peak = 0.3 if hour // 24 % 7 == 5 else 0.6
        own = np.full(24, peak * (0.6 - 0.4 * math.cos(2 * math.pi * (hour - 4) / 24)))
        own *= 1 + 0.01 * math.sin(hour)
        for name, load in zip(net.inventory.names, own, strict=True):
            offer(net, load, [name])
        lived.append((net.step().decision.load, own))
    assert 2 < slowdown_pct(lived[12 * 24 :]) <= 5 < slowdown_pct(lived[5 * 24 : 6 * 24])
    assert len(net.save()["control_state"]["guard"]["account"]["ago_s"]) <= 7 * 24 + 2


def test_a_cell_that_was_measured_to_harm_users_is_not_tried_again_at_once():
    net = offer(pair(), 0.05).step()
    for _ in range(96):
        net.claim("coverage", user_throughput_bps=2e6 if net.sleepers() else 9e7)
        net.step()
    wakes = [switch.reason for switch in net.switches if switch.state == ON]
    assert wakes == [Reason.SLOWDOWN] * len(wakes)
    assert 1 <= len(wakes) <= 2


def test_a_sleep_that_its_receivers_load_showed_to_be_mispriced_is_not_tried_again_at_once():
    net = offer(pair(AlwaysOn()), 0.05).run(24)
    net.policy = SleepEverything()
    net.run_until_asleep("capacity")
    net.claim("coverage", prb_used=42.0)
    net.step().claim("coverage")
    assert [net.step().wanted("capacity") for _ in range(5)] == [(ON, Reason.SLOWDOWN)] * 5
    assert net.run(3).asleep("capacity")


@pytest.mark.parametrize("seed", range(3))
def test_sleeping_everything_stays_within_the_limit_for_days_without_flapping(seed):
    rng, net, lived = np.random.default_rng(seed), town(12, **HOURLY), []
    peaks = rng.uniform(0.3, 0.6, 24)
    for hour in range(72):
        own = peaks * (0.6 - 0.4 * math.cos(2 * math.pi * (hour - 4) / 24))
        own *= rng.normal(1, 0.03, 24)
        for name, load in zip(net.inventory.names, own, strict=True):
            offer(net, load, [name])
        lived.append((net.step().decision.load, own))
    for start in 24, 48:
        assert 1.5 < slowdown_pct(lived[start : start + 24]) <= 5
    assert max(each.day.slowdown_pct for each in net.decisions[24:]) <= 5
    assert sum(switch.state == ON for switch in net.switches) <= 3 * 3 * 12


@pytest.mark.slow
def test_the_limit_holds_on_a_quiet_day_when_a_quarter_of_the_city_sleeps_on(shared_data):
    shapes = shared_data / "milan/activity.csv"
    days = {"duration": "2d", "warm_up": "1d"}
    row = compare("overload", network="city", shapes=shapes, seed=603, **days).results[-1]
    assert row["saving_pct"] > 10
    assert row["slowdown_pct"] <= 5


@pytest.mark.parametrize("again", [Bench.restart, Bench.reload])
@pytest.mark.parametrize("snapshot_s", [3600.0, 900.0])
def test_the_account_outlasts_a_restart_a_reload_and_a_new_snapshot_length(again, snapshot_s):
    net = offer(after_a_busy_day(), 0.2).run(4)
    before, sleepers = net.decision.day, net.sleepers()
    again(net, snapshot_s=snapshot_s)
    day = net.step().decision.day
    assert day.seen_s == before.seen_s + snapshot_s
    assert 0 < before.slowdown_pct < day.slowdown_pct < 5
    assert net.sleepers() & sleepers, "A new account could not afford any."


@pytest.mark.parametrize("snapshot_s", [3600.0, 1800.0])
def test_lost_traffic_counts_as_a_spell_at_full_load_where_nobody_measures_waiting(snapshot_s):
    net = offer(after_a_busy_day(snapshot_s), 0.2).run(4)
    assert len(net.sleepers()) >= 3
    receiver = min(net.sleepers()).replace("micro", "macro")
    net.claim(receiver, unserved_bps=5e6 * 3600 / snapshot_s)
    net.step().claim(receiver)
    assert not net.run(3).sleepers()


def test_a_spell_at_full_load_while_a_cell_wakes_is_paid_for():
    def spent(unserved_bps):
        net = offer(pair(**HOURLY), 0.1)
        net.run_until_asleep("capacity")
        net.stick("capacity", ON)
        net.claim("capacity", awake_s=3300.0)
        net.claim("coverage", unserved_bps=unserved_bps)
        return net.step().decision.day.slowdown_pct

    assert spent(0.0) < 5 < spent(2e5)


@pytest.mark.parametrize("timed", [False, True])
def test_a_spell_at_full_load_that_only_an_urgent_report_shows_is_paid_for(timed):
    net = pair()
    net.offer("coverage", users=100)
    if timed:
        net.offer("coverage", throughput_bps=0.05 * FULL_BPS)
        net.claim("coverage", user_throughput_bps=0.9 * FULL_BPS)
    net.run(8).urgent("coverage", prb_used=100.0)
    assert not net.asleep("capacity")
    assert (net.step().decision.day.allowance_used > 0.5) != timed


def test_a_debt_is_not_paid_off_at_the_floor():
    net = offer(pair(**HOURLY), 0.1)
    net.run_until_asleep("capacity")
    offer(net, 0.4).step()
    offer(net, 0.1)
    assert net.run(6).wanted("capacity") == (ON, Reason.SLOWDOWN)
    assert net.run(24).asleep("capacity")


def test_an_urgent_load_that_would_spend_the_balance_wakes_visitors_short_of_an_overload():
    def is_woken(limits):
        net = pair(limits=limits)
        net.offer("capacity", users=10)
        net.claim("capacity", samples=(Sample(1e6, {"capacity": -70.0, "coverage": -80.0}),) * 50)
        net.run(12).claim("capacity")
        assert net.step().asleep("capacity")
        net.urgent("coverage", prb_used=92.0)
        return not net.asleep("capacity")

    assert is_woken(Limits())
    assert not is_woken(ANY_SPEED)


def test_a_small_network_sets_aside_one_sleepers_error_and_does_not_show_it_as_spent():
    net = offer(pair(**HOURLY), 0.07).run(30)
    shown = net.decision.day.allowance_used * FLOOR.waiting
    assert shown == pytest.approx((0.14 / 0.86 - 2 * 0.07 / 0.93), abs=0.02)
    assert net.view.spent.waiting > shown + 0.02


def set_aside(net):
    """Of the last day's allowance of waiting."""
    day = net.decisions[-24:]
    added = np.mean([each.waiting_s - each.baseline_waiting_s for each in day]) / 3600
    return (net.view.spent.waiting - added) / net.view.allowance.waiting


def quiet_town(pairs, busy_load):
    """Its covers are nearly idle, so no one sleep is dear. One cell apart earns the allowance."""
    micros = [cell(f"micro{i}", f"macro{i}") for i in range(pairs)]
    cells = [cell("busy"), *micros, *(cell(f"macro{i}") for i in range(pairs))]
    net = offer(Bench(cells, **HOURLY, limits=Limits(max_sleep_share=1.0)), 0.01)
    return offer(offer(net, 0.05, [each.name for each in micros]), busy_load, ["busy"])


def test_the_longer_cells_sleep_the_more_of_their_unseen_waiting_is_set_aside():
    net = quiet_town(12, busy_load=0.8)
    early, late = set_aside(net.run(12)), set_aside(net.run(42))
    assert len(net.sleepers()) == 12
    assert 0 < early < late / 2


def test_doubt_alone_does_not_keep_a_quiet_network_awake():
    net = quiet_town(12, busy_load=0.01).run(54)
    assert len(net.sleepers()) == 12
    assert net.view.spent.waiting < net.view.allowance.waiting
    assert set_aside(net) > 0.1


def test_a_silent_cell_earns_no_allowance():
    net = offer(Bench([cell("a"), cell("b")]), 0.5).run(4)
    both_s = net.decision.baseline_waiting_s
    net.silence("a")
    assert net.run(3).decision.baseline_waiting_s == pytest.approx(both_s / 2, rel=0.05)


def test_a_cell_that_only_looked_empty_is_found_out_by_its_receiver():
    net = offer(pair(), 0.2).run(24)
    net.claim("capacity", prb_used=0.0, throughput_bps=0.0)
    net.run_until_asleep("capacity")
    net.claim("capacity")
    assert net.step().wanted("capacity") == (ON, Reason.SLOWDOWN)


def test_no_sleep_goes_by_the_mean_load_of_a_cover_that_has_just_come_back():
    net = offer(pair(limits=Limits(min_awake=1)), 0.3).run(6)
    net.stick("coverage", CellState.LOCKED)
    net.run(2).unstick("coverage")
    offer(net, 0.03)
    assert net.step().wanted("capacity") == (ON, Reason.AWAITING_REPORT)
    assert net.step().asleep("capacity")


def test_a_day_later_the_account_has_forgotten():
    net = offer(after_a_busy_day(), 0.2).run(50)
    assert net.decision.day.seen_s == 24 * 3600
    assert net.view.allowance.waiting < 0.15


def test_checkpoints_from_before_the_promise_open_with_an_empty_account():
    net = pair().run(8)
    checkpoint = net.save()
    del checkpoint["control_state"]["guard"]["account"], checkpoint["model_state"]["twin"]["speed"]
    net.restart(checkpoint)
    assert net.step().asleep("capacity")
    assert net.decision.day.seen_s == 900


# Wakes


def three_asleep():
    net = offer(town(3), 0.05)
    for i in range(3):
        net.claim(f"macro{i}", user_throughput_bps=0.9 * FULL_BPS, unserved_bps=0)
    assert len(net.run(12).sleepers()) == 3
    net.switches.clear()
    return net


@pytest.mark.parametrize(
    ("measured", "reason"),
    [
        ({"user_throughput_bps": 0.09 * FULL_BPS}, Reason.SLOWDOWN),
        ({"unserved_bps": 8e4, "user_throughput_bps": 0.9 * FULL_BPS}, Reason.UNSERVED),
    ],
)
def test_measurements_that_break_the_promise_wake_the_sleeper_to_blame(measured, reason):
    net = three_asleep()
    net.claim("macro1", **measured)
    while len(net.decisions) < 24 and not net.switches:
        net.step()
    assert [(each.cell, each.state, each.reason) for each in net.switches] == [
        ("micro1", ON, reason)
    ]


def test_one_bad_snapshot_that_the_account_can_bear_wakes_nobody():
    net = three_asleep()
    net.claim("macro1", user_throughput_bps=0.3 * FULL_BPS)
    net.step().claim("macro1", user_throughput_bps=0.9 * FULL_BPS)
    assert net.run(3).switches == []


def test_rising_load_wakes_the_sleeper_that_costs_users_most():
    net = three_asleep()
    offer(net, 0.5, ["macro2"]).step()
    assert [(each.cell, each.reason) for each in net.switches] == [("micro2", Reason.SLOWDOWN)]


def test_of_two_sleeps_that_cost_alike_the_longer_ends_first():
    net = offer(town(2, **HOURLY, limits=Limits(max_sleep_share=1.0)), 0.02)
    net.run(24).apply_overrides(Overrides(pins=(Pin(id="1", cell="micro0"),)))
    net.run(2).apply_overrides(Overrides())
    assert len(net.run(4).sleepers()) == 2
    net.switches.clear()
    for load in np.arange(0.025, 0.3, 0.005):
        if offer(net, load).step().switches:
            break
    assert [(each.cell, each.reason) for each in net.switches] == [("micro1", Reason.SLOWDOWN)]


def test_a_rise_is_met_before_it_comes(monkeypatch):
    def pace():
        net = after_a_busy_day()
        for load in 0.3, 0.4, 0.5:
            offer(net, load).step()
        return net.engine._guard._ctx.balance.pace[0]

    foreseeing = pace()
    monkeypatch.setattr(account, "_rise", lambda *_: np.ones(3))
    assert 0 < foreseeing < 0.99 * pace()


def test_a_policy_that_wakes_the_same_cell_gives_its_own_reason():
    class Watchful(Policy):
        def decide(self, view):
            return [wake("capacity", "crowd")]

    net = pair().run(8)
    net.policy = Watchful()
    net.offer("coverage", load=0.6)
    assert net.step().wanted("capacity") == (ON, "crowd")


def test_a_rush_that_came_yesterday_is_met_awake_whatever_the_policy():
    net = pair(**HOURLY)
    asleep_before_rush = []
    for _ in range(3):
        offer(net, 0.05).run(12)
        asleep_before_rush.append(net.asleep(net.inventory.names[1]))
        offer(net, 0.55).run(12)
    assert asleep_before_rush == [True, False, False]


@pytest.mark.parametrize(
    ("loads", "wakes"),
    [
        ([0.7] * 3, True),
        ([0.1] * 3, False),
        ([0.05, 0.5, 0.05], False),
        ([0.1] * 21 + [0.7] * 3, False),
    ],
    ids=["dear", "as foreseen", "a burst", "left to the decision"],
)
def test_a_long_snapshot_is_not_waited_out_while_its_reports_show_an_overspend(loads, wakes):
    net = pair(snapshot_s=7200.0)
    net.run_until_asleep("capacity")
    for number, load in enumerate(loads):
        net.claim("coverage", prb_used=load * net.inventory["coverage"].prbs)
        net.send(net.report("coverage", net.time + 300 * number, 300))
    assert net.wanted("capacity") == (
        (ON, Reason.SLOWDOWN) if wakes else (CellState.ASLEEP, "asked")
    )


def test_one_odd_sample_does_not_make_a_sleep_seem_to_clear_the_air():
    cells = [cell("macro", frequency_mhz=800), cell("beside"), cell("micro", "macro")]
    net = offer(Bench(cells, limits=ANY_SPEED), 0.1)
    net.claim("beside", samples=users(20, beside=-95, micro=-70))
    net.offer("beside", load=0.3)
    assert net.run(12).asleep("micro")
    most_waiting = 2 * 0.1 / 0.9 + 0.5 / 0.5
    assert 0.3 / 0.7 < net.decision.baseline_waiting_s / 900 < most_waiting + 0.05


def test_less_is_spent_where_many_devices_are_never_sampled():
    def allowance(present):
        net = offer(Bench([cell("a", node="mast"), cell("b", node="mast")]), 0.5, full_bps=1e9)
        net.claim("a", samples=users(20, a=-80), users=present)
        net.claim("b", samples=users(30, b=-80), users=100)
        return net.run(20).view.allowance.slow_bps

    assert FLOOR.slow_bps < allowance(present=60) < 0.7 * allowance(present=20)


def test_less_is_spent_where_a_declared_cover_is_all_that_is_known():
    def allowance(samples):
        net = offer(pair(), 0.5, full_bps=1e9)
        net.claim("capacity", samples=samples)
        return net.run(20).view.allowance.slow_bps

    sampled = allowance(users(30, capacity=-70, coverage=-80))
    assert FLOOR.slow_bps < allowance(()) < 0.9 * sampled
