"""The stochastic program against brute force, which shares nothing with it but the problem."""

import math
import time
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from cellnap.model import UserError
from cellnap_lab.plan.invest.methods import METHODS, compare_methods, stochastic
from cellnap_lab.plan.invest.problem import Network, Problem
from cellnap_lab.plan.invest.program import Effort, Linear

BAND = 3


def small_case(seed):
    """A macro cell and two small ones, over two stages and three scenarios."""
    random = np.random.default_rng(seed)
    split_band = seed % 2 == 0
    network = Network(
        names=("macro", "a", "b"),
        macro_of=np.zeros(3, int),
        visitor=np.array([1, 2]),
        receiver=np.zeros(2, int),
        burden=np.full(2, random.uniform(1, 1.5)),
        subchannels=np.full(3, float(BAND)),
        mbps_per_subchannel=random.uniform(3, 6, 3),
        sleep_w=random.uniform(5, 30, 3),
        idle_w=random.uniform(50, 90, 3),
        max_w=random.uniform(100, 200, 3),
        radio_of=np.array([0, 1, 1]),
        radio_w=np.array([10.0, 60.0]),
        build_cost=np.array([np.nan, random.uniform(0, 4), random.choice([np.nan, 2.0])]),
        split_band=split_band,
        max_load=None if split_band else 0.7,
    )
    return Problem(
        network=network,
        stages=("day", "night"),
        hours=np.array([100.0, 60.0]),
        must_wake=random.random((2, 3)) < 0.2,
        demand_mbps=random.uniform(0, 9, (3, 2, 3)),
        price_per_mwh=random.uniform(-250, 400, (3, 2)),
        revenue_per_gb=1.0,
        offload_per_gb=random.uniform(0.005, 0.05),
        offload_limit_mbps=random.choice([0.0, 3.0, 50.0]),
        weights=random.uniform(0.1, 1, 3),
    )


def stage_cost(problem, stage, built, given):
    network, awake = problem.network, given > 0
    if (awake & ~built).any() or (problem.must_wake[stage] & built & ~awake).any():
        return math.inf
    if network.split_band and not given[0] + given[1:].max() <= BAND <= given.sum():
        return math.inf
    watts = (network.idle_w + (network.max_w - network.idle_w) * given / BAND)[awake].sum()
    watts += network.sleep_w[built & ~awake].sum() + network.radio_w @ [awake[0], awake[1:].any()]
    demand = problem.demand_mbps[:, stage]
    excess = demand - given * network.mbps_per_subchannel
    room = -excess[:, 0]
    if network.max_load:
        room = np.minimum(room, 0.7 * BAND * network.mbps_per_subchannel[0] - demand[:, 0])
    spilt = excess[:, 1:].clip(0).sum(axis=1)
    bought = excess[:, 0].clip(0) + (spilt - room.clip(0) / network.burden[0]).clip(0)
    if bought.max() > problem.offload_limit_mbps:
        return math.inf
    per_hour = (
        watts / 1e6 * problem.price_per_mwh[:, stage] + problem.offload_per_gb * bought * 0.45
    )
    return np.average(per_hour, weights=problem.weights) * problem.hours[stage]


def least_cost(problem):
    new, best = problem.network.is_candidate, math.inf
    allocations = np.array(list(product(range(BAND + 1), repeat=3)))
    for built in np.array(list(product(*([False, True] if n else [True] for n in new)))):
        day, night = ([stage_cost(problem, t, built, n) for n in allocations] for t in (0, 1))
        ever_awake = (allocations[:, None] + allocations) > 0
        no_idle_build = (ever_awake | ~(built & new)).all(axis=2)
        running = np.add.outer(day, night)[no_idle_build].min()
        best = min(best, running + problem.network.build_cost[built & new].sum())
    return best


@pytest.mark.parametrize("seed", range(24))
def test_the_program_equals_brute_force(seed):
    problem = small_case(seed)
    outcome = stochastic(problem, Effort())
    cost = outcome.accounts.cost if outcome.accounts else math.inf
    assert cost == pytest.approx(least_cost(problem), abs=1e-4)
    assert outcome.gap < 1e-4
    assert bool(outcome.unmet) == (cost == math.inf)


def test_foresight_equals_brute_force_on_each_scenario():
    problem = replace(small_case(3), offload_limit_mbps=50.0)
    each = [least_cost(problem.averaged(slice(i, i + 1))) for i in range(3)]
    mean = np.average(each, weights=problem.weights)
    assert METHODS["DE"](problem, Effort()).accounts.cost == pytest.approx(mean)


def lone_peak(peak_mbps, **changes):
    """A macro cell of 9 Mb/s, and a candidate whose traffic it cannot carry in one scenario."""
    problem = small_case(1)
    network = replace(
        problem.network,
        burden=np.ones(2),
        mbps_per_subchannel=np.full(3, 3.0),
        build_cost=np.array([np.nan, 100, 1e6]),
        max_load=None,
    )
    demand_mbps = np.tile([3.0, 3.0, 0.0], (3, 2, 1))
    demand_mbps[0, 1, 1] = peak_mbps
    facts = {"offload_per_gb": 1.0, "offload_limit_mbps": 2.0, "price_per_mwh": np.ones((3, 2))}
    return replace(
        problem, network=network, demand_mbps=demand_mbps, weights=None, **facts | changes
    )


def test_a_rare_peak_is_bought_from_the_partner_rather_than_built_for():
    plan, outcomes = compare_methods(lone_peak(7), Effort())
    assert not plan.built[1]
    assert outcomes["SIP"].accounts.offloading == pytest.approx(1 * 0.45 * 60 / 3)
    assert outcomes["NoOff"].accounts.building == outcomes["2-step"].accounts.building == 100


def test_the_plan_for_mean_demand_is_said_to_break_the_offload_limit():
    plan, outcomes = compare_methods(lone_peak(10), Effort())
    assert plan.built[1]
    assert outcomes["EVF"].accounts.cost < outcomes["SIP"].accounts.cost
    assert "up to 4.0 Mb/s more demand" in outcomes["EVF"].unmet


def test_an_infeasible_problem_names_the_stage_the_area_and_the_limit():
    with pytest.raises(UserError, match=r"night, the area of 'macro' .* 5\.0 Mb/s.*limit is 2"):
        compare_methods(lone_peak(20), Effort())


def test_with_no_time_there_is_still_a_plan_and_its_gap_covers_the_best():
    problem = replace(small_case(5), offload_limit_mbps=50.0)
    hurried = stochastic(problem, Effort(time_limit_s=0))
    assert hurried.bound <= least_cost(problem) < hurried.accounts.cost
    assert hurried.gap > 0


@pytest.mark.parametrize("peak_mbps", [7, 40], ids=["feasible", "infeasible"])
@pytest.mark.parametrize("method", METHODS)
def test_no_search_is_given_time_that_its_method_has_spent(monkeypatch, method, peak_mbps):
    now_s, ends_s = [0.0], []
    build, minimise = Linear.__init__, Linear.minimise

    def slow_build(linear):
        now_s[0] += 1
        build(linear)

    def slow_search(linear, time_limit_s, *rest):
        ends_s.append(now_s[0] + time_limit_s)
        now_s[0] += 1
        return minimise(linear, time_limit_s, *rest)

    monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
    monkeypatch.setattr(Linear, "__init__", slow_build)
    monkeypatch.setattr(Linear, "minimise", slow_search)
    METHODS[method](lone_peak(peak_mbps), Effort(time_limit_s=1000))
    # Pricing a plan that is settled is no search, and has no limit.
    assert max(filter(math.isfinite, ends_s)) <= 1000
