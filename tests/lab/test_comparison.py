"""From results to the JSON document, and from that to the table."""

from collections import Counter
from dataclasses import replace
from functools import partial

import pytest
from matplotlib.figure import Figure
from rich.cells import cell_len

from cellnap.engine import Limits
from cellnap.model import DAY_S, HOUR_S
from cellnap.policies import Failure, Fault
from cellnap_emulator.accounting import Ledger, Service
from cellnap_emulator.replay import always_on
from cellnap_emulator.sources import city
from cellnap_lab.compare.comparison import document
from cellnap_lab.compare.output import as_text, draw_trade_off
from cellnap_lab.compare.study import Course, Result, Study, Tally, Variant
from cellnap_lab.output import save_plot
from cellnap_lab.stats import interval_95

NINE_MAY_SLEEP = city(sites=1, duration_s=2 * DAY_S)


def result(tally=None, failures=(), **totals):
    return Result(replace(Ledger().totals(), snapshots=192, **totals), tally, failures)


def day(*, slowdown=0.0, slow_pct=2.0, unserved_pct=1.0, hours=24):
    """Of a network that is offered 1 Gbit/s, and has a user throughput of 20 Mbit/s all awake."""
    offered = 1e9 * hours * 3600
    carried = offered * (1 - unserved_pct / 100)
    return Service(
        span_s=hours * 3600,
        offered_bits=offered,
        carried_bits=carried,
        uncovered_bits=0,
        slow_bits=carried * slow_pct / 100,
        waiting_s=carried / 20e6 / (1 - slowdown),
    )


def compared(results, limits=None, **study):
    seeds = range(5, 5 + len(results["always-on"]))
    course = Course(scenario=NINE_MAY_SLEEP, limits=limits or Limits())
    return document(Study(course=course, rows={}, seeds=seeds, **study), results)


def two_seeds(name="mine", failures=()):
    return compared(
        {
            "always-on": [
                result(energy_kwh=100, unserved_pct=1, user_throughput_bps=20e6, slow_pct=2),
                result(energy_kwh=200, user_throughput_bps=10e6),
            ],
            name: [
                result(
                    Tally(90, Counter({"no-cover": 10}), 3, [0.1, -0.3], 100, 97),
                    failures,
                    energy_kwh=80,
                    user_throughput_bps=19.1e6,
                    slow_pct=2.5,
                    unserved_pct=1.5,
                    switch_ons=18,
                    max_switch_ons_per_cell_day=2,
                    handovers=123_456,
                ),
                result(
                    Tally(70, Counter({"no-headroom": 30}), 5, [-0.1], 200, 190),
                    energy_kwh=160,
                    user_throughput_bps=9.55e6,
                    slow_pct=0.5,
                    unserved_pct=0.3,
                    switch_ons=54,
                    max_switch_ons_per_cell_day=7,
                ),
            ],
        }
    )


def test_each_seed_is_held_against_its_own_baseline():
    row = two_seeds()["results"][1]
    assert row["energy_kwh"] == 120
    assert row["saving_ci95_pct"] == pytest.approx([20, 20])
    assert row["added_unserved_pct"] == pytest.approx(0.4)
    assert row["added_unserved_ci95_pct"] == pytest.approx([0.4 - 1.2706, 0.4 + 1.2706], abs=1e-3)
    assert [each["seed"] for each in row["by_seed"]] == [5, 6]


def test_a_row_has_the_true_slowdown_and_the_one_that_the_controller_showed():
    baseline, row = two_seeds()["results"]
    assert row["slowdown_ci95_pct"] == pytest.approx([4.5, 4.5])
    assert row["added_slow_ci95_pct"] == pytest.approx([0.5, 0.5])
    assert (baseline["shown_slowdown_pct"], row["shown_slowdown_pct"]) == (None, pytest.approx(4))


def judged(*seeds, limits=None, **totals):
    """Each seed is a list of days."""
    all_on = [result(days=[day(hours=each.span_s / 3600) for each in days]) for days in seeds]
    mine = [result(days=days, **totals) for days in seeds]
    return compared({"always-on": all_on, "mine": mine}, limits)["results"][1]


@pytest.mark.parametrize(
    ("key", "within", "beyond", "worst"),
    [
        ("max_day_slowdown_pct", {"slowdown": 0.05}, {"slowdown": 0.051}, 5.1),
        ("max_day_added_slow_pct", {"slow_pct": 3}, {"slow_pct": 3.1}, 1.1),
        ("max_day_added_unserved_pct", {"unserved_pct": 1.05}, {"unserved_pct": 1.06}, 0.06),
    ],
)
def test_one_bad_day_of_one_seed_breaks_the_promise(key, within, beyond, worst):
    assert judged([day(), day()], [day(**within), day()])["promise_kept"] is True
    row = judged([day(), day()], [day(**beyond), day()])
    assert (row["promise_kept"], row[key]) == (False, pytest.approx(worst))
    assert [each["promise_kept"] for each in row["by_seed"]] == [True, False]


def test_limits_that_are_off_bind_nobody_but_lost_coverage_always_does():
    off = Limits(max_slowdown=None, min_speed_bps=None)
    assert judged([day(slowdown=0.5, slow_pct=50)], limits=off)["promise_kept"]
    assert not judged([day()], limits=off, uncovered_pct=1e-6)["promise_kept"]


@pytest.mark.parametrize(
    ("hours", "slow_hours", "worst_pct"),
    [
        (46, range(24, 46), 100 * 22 / 46),
        (30, [29], 4),  # The day before has earned it.
        (30, [23, 24], 100 * 2 / 26),
        (48, [23, 24], 4),  # Whole days are judged apart.
        (6, [5], 100 / 7),
    ],
)
def test_hours_after_the_last_whole_day_are_judged_in_the_final_24(hours, slow_hours, worst_pct):
    scenario = replace(NINE_MAY_SLEEP, duration_s=HOUR_S)
    [hour] = always_on(scenario, seed=1, snapshot_s=HOUR_S).entries

    def run(slow):
        """After two hours of warm-up. Users wait twice as long in a slow hour."""
        entries = [
            replace(hour, start=n * HOUR_S, waiting_s=hour.waiting_s * (1 + (n in slow)))
            for n in range(-2, hours)
        ]
        return [Result(Course(scenario=scenario, warm_up_s=2 * HOUR_S).totals(Ledger(entries)))]

    row = compared({"always-on": run(()), "mine": run(slow_hours)})["results"][1]
    assert row["max_day_slowdown_pct"] == pytest.approx(worst_pct)
    assert row["promise_kept"] == (worst_pct < 5)


def test_switch_ons_are_a_mean_but_the_worst_cell_is_the_worst_of_any_seed():
    row = two_seeds()["results"][1]
    assert (row["switch_ons"], row["mean_switch_ons_per_cell_day"]) == (36, 2)
    assert row["max_switch_ons_per_cell_day"] == 7


def test_the_guard_and_the_twin_are_accounted_for_in_live_rows_only():
    baseline, row = two_seeds()["results"]
    assert baseline["guard"] is baseline["prediction_error"] is None
    assert row["guard"] == {
        "proposed_sleeps": 100,
        "refused_pct": 20,
        "refusals": {"no-headroom": 15, "no-cover": 5},
        "forced_wakes": 4,
    }
    assert row["prediction_error"] == pytest.approx(
        {"mean_absolute": 0.5 / 3, "bias": -0.1, "count": 3}
    )


def test_one_seed_has_whole_counts_and_no_interval():
    (row,) = compared({"always-on": [result()]})["results"]
    assert type(row["switch_ons"]) is int
    assert row["saving_ci95_pct"] is None


@pytest.mark.parametrize(("count", "t"), [(2, 12.706), (3, 4.303), (10, 2.262), (1000, 1.962)])
def test_intervals_match_the_tables_of_students_t(count, t):
    standard_error_of_one = [count, *[0] * (count - 1)]
    assert interval_95(standard_error_of_one) == pytest.approx([1 - t, 1 + t], abs=1e-3)


@pytest.mark.parametrize("width", [100, 80, 60])
@pytest.mark.parametrize("name", ["lookahead", "夜の省エネ.py", "overload:" + "key=1," * 30])
def test_the_table_fits_and_keeps_the_saving_and_its_cost(name, width):
    text = as_text(two_seeds(name), width)
    assert max(map(cell_len, text.splitlines())) <= width
    assert {"20.0", "4.5", "0.400", "±1.271", "Uncovered", "5th"} <= set(text.split())
    assert ("61,728" in text) == (width == 100)


def test_a_failed_policy_is_marked_and_its_words_stay_text():
    text = as_text(two_seeds(failures=(Failure("mine", Fault.RAISED, "[red]\x1b[2Joops"),)))
    assert "mine*" in text
    assert "set aside" in text
    assert r"[red]\x1b[2Joops" in text


def test_a_trace_of_lost_coverage_does_not_read_as_none():
    assert "<0.001" in as_text(compared({"always-on": [result(uncovered_pct=0.0003)]}))


def swept(**study):
    """Two seeds, on which always-on uses 100 kWh and leaves 1% unserved."""

    def runs(kwh, slowdown, added=0.0, failures=()):
        served = day(slowdown=slowdown, unserved_pct=1 + added)
        totals = {"unserved_pct": 1 + added, "user_throughput_bps": served.user_throughput_bps}
        return [result(None, failures, energy_kwh=each, days=[served], **totals) for each in kwh]

    results = {
        "always-on": runs([100, 100], 0),
        "rule:x=1": runs([90, 80], 0.01),
        "rule:x=2": runs([80, 70], 0.03, 0.05),
        "rule:x=3": runs([50, 50], 0.04, 0.2),
        "rule:x=4": runs([40, 40], 0, failures=(Failure("rule", Fault.RAISED, "oops"),)),
        "reckless": runs([30, 30], 0.3),
        r"_$\mine$.py": runs([78, 68], 0.02, 0.02),
    }
    policies = {"rule": [Variant(f"rule:x={x}", {"x": x}) for x in "1234"]}
    policies |= {name: [Variant(name, {})] for name in list(results)[-2:]}
    return compared(results, policies=policies, **study)


def test_policies_are_ranked_by_their_best_sound_row_within_the_promise():
    first, second, last = swept()["equal_harm"]["policies"]
    assert (first["best"], first["saving_pct"]) == (r"_$\mine$.py", 27)
    assert (second["policy"], second["best"]) == ("rule", "rule:x=2")
    assert second["behind_ci95_pct"] == pytest.approx([2, 2]), (
        "paired, so the seeds' spread cancels"
    )
    assert (last["policy"], last["best"], last["saving_pct"]) == ("reckless", None, None)


def test_other_limits_give_another_ranking():
    assert swept(limits=Limits(max_slowdown=0.3))["equal_harm"]["policies"][0]["best"] == "reckless"
    assert swept(harm_limit_pct=0.3)["equal_harm"]["policies"][0]["best"] == "rule:x=3"
    assert "every row: reckless; _" in as_text(swept(harm_limit_pct=0), ranked=True)
    assert "reckless broke the promise. Its worst days had a slowdown of 30.0%" in as_text(swept())


@pytest.mark.parametrize("width", [100, 60])
def test_the_ranking_follows_the_table_when_asked_for(width):
    table, text = as_text(swept(), width), as_text(swept(), width, ranked=True)
    ranking = text.removeprefix(table)
    assert max(map(cell_len, text.splitlines())) <= width
    assert "rule:x=2" in ranking
    assert "rule:x=3" not in ranking


def test_the_plot_joins_a_swept_policys_rows_and_takes_any_name(tmp_path):
    draw_trade_off(swept(), canvas := Figure())
    (line,) = (line for line in canvas.axes[0].lines if len(line.get_xdata()) > 2)
    assert list(line.get_xdata()) == pytest.approx([1, 3, 4, 0])
    assert list(line.get_ydata()) == pytest.approx([15, 25, 50, 60])
    assert len(canvas.legends[0].texts) == 5
    assert canvas.axes[0].collections[0].get_offsets()[:, 1].tolist() == [50, 70], "the broken"
    save_plot(tmp_path / "plot.svg", partial(draw_trade_off, swept()))
    assert "mine" in (tmp_path / "plot.svg").read_text()
