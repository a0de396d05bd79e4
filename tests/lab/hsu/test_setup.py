"""From a user's files to a problem, and what its plan then respects."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from cellnap.model import DAY_S, UserError
from cellnap.tables.prices import Prices
from cellnap_lab.plan.invest.methods import METHODS, Request, compare_methods, set_up
from cellnap_lab.plan.invest.problem import Day, demand_scenarios, price_scenarios
from cellnap_lab.plan.invest.program import Effort

PAIR = "cell,may_sleep,covered_by\nmacro,no,\nsmall,yes,macro\n"
QUIET = [10, 10, 10, 10]
ON, OFF = True, False
MIDNIGHT = datetime(2026, 1, 5, tzinfo=UTC)


@pytest.fixture
def problem_of(tmp_path):
    """Loads are for stages of six hours, from midnight UTC on."""

    def problem(
        cells=PAIR,
        macro=QUIET,
        small=QUIET,
        measure="prb_pct",
        zone="UTC",
        price=100.0,
        scenarios=5,
    ):
        rows = [
            f"{MIDNIGHT + timedelta(hours=6 * stage):%Y-%m-%d %H:%MZ},{cell},{load}"
            for cell, loads in (("macro", macro), ("small", small))
            for stage, load in enumerate(loads)
        ]
        (tmp_path / "cells.csv").write_text(cells)
        (tmp_path / "traffic.csv").write_text("\n".join([f"time,cell,{measure}", *rows]))
        request = Request(
            cells=tmp_path / "cells.csv",
            traffic=tmp_path / "traffic.csv",
            prices=price,
            day=Day(6 * 3600, zone),
            scenarios=scenarios,
            horizon_s=365 * DAY_S,
            growth=1.0,
            max_load=0.8,
            revenue_per_gb=1.0,
            offload_per_gb=1.0,
            offload_limit_mbps=0.0,
        )
        return set_up(request)

    return problem


def small_cells_day(problem):
    return compare_methods(problem, Effort(), baselines=False)[0].awake[:, 1].tolist()


@pytest.mark.parametrize(
    ("facts", "day"),
    [
        ({"macro": [10, 10, 75, 10]}, [OFF, OFF, ON, OFF]),
        ({"macro": [10, 10, 75, 10], "zone": "Asia/Dhaka"}, [OFF, OFF, OFF, ON]),
        ({"small": [1, 1, 30, 1], "measure": "throughput_mbps", "macro": [5] * 4}, [0, 0, 1, 0]),
        ({"small": [10, "", 10, 10]}, [OFF, ON, OFF, OFF]),
        ({"macro": [10, 10, 10, ""]}, [OFF, OFF, OFF, ON]),
        ({"price": -50.0}, [ON] * 4),
        ({"cells": "cell,may_sleep\nmacro,yes\nsmall,yes\n"}, [ON] * 4),
        (
            {"cells": "cell,may_sleep,covered_by,sleep_hours\nmacro\nsmall,yes,macro,23:00-11:00"},
            [OFF, ON, ON, ON],
        ),
    ],
    ids=[
        "busy macro",
        "local time",
        "throughput alone",
        "its load unknown",
        "its receiver's load unknown",
        "paid to consume",
        "no cover",
        "sleep hours",
    ],
)
def test_a_small_cell_is_awake_just_when_it_has_reason_to_be(problem_of, facts, day):
    assert small_cells_day(problem_of(**facts)) == day


def test_a_candidate_is_built_only_if_needed_and_sleeps_only_if_it_may(problem_of):
    cells = "cell;covered_by;Build cost\nmacro;;\nsmall;macro;1.200,50\n"
    assert problem_of(cells).network.build_cost[1] == 1200.5
    assert small_cells_day(problem_of(cells)) == [OFF] * 4
    assert small_cells_day(problem_of(cells, small=[10, 10, 90, 10])) == [ON] * 4
    with pytest.raises(UserError, match="no traffic for 'small'"):
        problem_of(cells, small=[])


def test_measured_throughput_sets_what_a_load_is_worth(problem_of):
    problem = problem_of(macro=["10,7"] * 4, small=["10,2"] * 4, measure="prb_pct,throughput_mbps")
    assert problem.demand_mbps[0, 0] == pytest.approx([7, 2])
    assert problem.network.burden == pytest.approx(problem_of().network.burden * 7 / 2)


@pytest.mark.parametrize(
    ("loads", "scenarios"),
    [
        ([0] * 20 + [90] + [0] * 19, 5),
        ([0] * 20 + [90] + [0] * 19, 1),
        ([1, 1, "", 1, 90, "", 1, 1] * 5, 12),
    ],
    ids=["one spike", "one scenario asked for", "gaps"],
)
def test_a_spiky_cell_earns_and_draws_by_its_mean_and_is_planned_for_its_peak(
    problem_of, loads, scenarios
):
    def planned(loads):
        cells = "cell,covered_by,idle_w,max_w\nmacro,,100,300\nsmall,macro,10,30"
        by_stage = np.repeat(np.array(loads, dtype=object), 4)
        problem = problem_of(cells, macro=[10] * 160, small=by_stage, scenarios=scenarios)
        plan, outcomes = compare_methods(problem, Effort())
        return plan, outcomes["SIP"], outcomes["DE"]

    plan, spiky, foreseen = planned(loads)
    _, steady, _ = planned([np.mean([load for load in loads if load != ""])] * 40)
    assert plan.subchannels[:, 1].tolist() == [90] * 4
    assert spiky.accounts.revenue == pytest.approx(steady.accounts.revenue)
    assert foreseen.accounts.revenue == pytest.approx(steady.accounts.revenue)
    assert spiky.accounts.energy_kwh == pytest.approx(steady.accounts.energy_kwh)
    assert spiky.bound == pytest.approx(spiky.accounts.cost)


def test_half_a_day_of_traffic_is_refused(problem_of):
    with pytest.raises(UserError, match="nothing for 12:00-18:00"):
        problem_of(macro=[10, 10], small=[10, 10])


@pytest.mark.parametrize("most", [1, 3, 4])
def test_thinned_scenarios_keep_each_cells_peak_and_its_mean(most):
    mbps = np.array([[30.0, 1, 0], [90, 1, 0], [10, 1, 0], [40, 1, 0], [50, 2, 0], [20, 1, 0]])
    stages = [np.arange(6), np.arange(3), np.array([4])]
    kept, chances = demand_scenarios(mbps, stages, most)
    for number, rows in enumerate(stages):
        assert kept[0, number].tolist() == mbps[rows].max(axis=0).tolist()
        assert (kept[:, number] <= kept[0, number]).all()
        assert chances @ kept[:, number] == pytest.approx(mbps[rows].mean(axis=0))


def test_energy_follows_the_load_and_not_the_room_that_is_kept_for_a_peak(problem_of):
    cells = "cell,covered_by,idle_w,max_w\nmacro,,100,300\nsmall,macro,10,30"
    one_day = problem_of(cells, macro=[90] * 4, small=[50] * 4)
    problem = replace(
        one_day,
        demand_mbps=one_day.demand_mbps * [[[1]], [[0]]],
        price_per_mwh=np.tile(one_day.price_per_mwh, (2, 1)),
        weights=None,
    )
    plan, outcomes = compare_methods(problem, Effort(), baselines=False)
    assert outcomes["SIP"].accounts.energy_kwh == pytest.approx((190 + 15) * 8.76)
    assert outcomes["SIP"].bound == pytest.approx(outcomes["SIP"].accounts.cost)
    assert plan.subchannels.tolist() == [[90, 50]] * 4
    assert METHODS["EVF"](problem, Effort()).accounts.offloading == 0


def test_price_scenarios_keep_each_stages_mean():
    prices = Prices(0, DAY_S / 2, np.array([-30, 50, 900, np.nan, 30, 70]))
    chances = np.array([0.1, 0.45, 0.45])
    scenarios = price_scenarios(prices, Day(12 * 3600, "UTC"), chances)
    assert chances @ scenarios == pytest.approx([300, 60])
    assert [scenarios[:, 1].min(), scenarios[:, 1].max()] == pytest.approx([50, 70])
