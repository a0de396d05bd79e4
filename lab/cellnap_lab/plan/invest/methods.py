"""The stochastic program and the four baselines of the paper's section V-E."""

import math
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np

from cellnap.model import UserError
from cellnap_lab.plan.invest.linear import InfeasibleError
from cellnap_lab.plan.invest.problem import Accounts, Plan, Problem, accounts_of
from cellnap_lab.plan.invest.program import Goal, Settled
from cellnap_lab.plan.invest.solving import Effort, Solution, solve, unmet


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcome:
    accounts: Accounts | None = None
    """None if the method has no solution."""
    plan: Plan | None = None
    """None also if each scenario has a plan of its own."""
    bound: float = -math.inf
    """No plan of the method's kind costs less."""
    gap: float = 0.0
    """The share of its cost that a longer search might still save, in the method's own problem."""
    unmet: str | None = None
    """The constraint that it cannot meet."""


def stochastic(problem: Problem, effort: Effort) -> Outcome:
    """SIP: one plan, with the best expected profit over all scenarios."""
    began = time.monotonic()
    try:
        return _outcome(problem, solve(problem, effort))
    except InfeasibleError:
        return Outcome(unmet=unmet(problem, effort.left_since(began)))


def no_offload(problem: Problem, effort: Effort) -> Outcome:
    """NoOff: the same with no partner."""
    return stochastic(_alone(problem), effort)


def two_step(problem: Problem, effort: Effort) -> Outcome:
    """2-step: the cheapest cells that can carry every scenario, then how best to run them."""
    began, steps = time.monotonic(), effort.shared(2)
    try:
        built = solve(_alone(problem), next(steps), goal=Goal.BUILDING).plan.built
    except InfeasibleError:
        return Outcome(unmet=unmet(_alone(problem), effort.left_since(began)))
    return _outcome(problem, solve(problem, next(steps), Settled(built=built)))


def expected_value(problem: Problem, effort: Effort) -> Outcome:
    """EVF: the best plan for mean demand and prices, which then meets the real ones.

    If that takes it past the offload limit, it is priced as if there were none.
    """
    on_average = stochastic(problem.averaged(), effort)
    if on_average.plan is None:
        return on_average
    settled = Settled(built=on_average.plan.built, subchannels=on_average.plan.subchannels)
    try:
        plan, broken = solve(problem, Effort(), settled).plan, None
    except InfeasibleError:
        plan = solve(replace(problem, offload_limit_mbps=math.inf), Effort(), settled).plan
        broken = unmet(problem, Effort(), settled)
    return Outcome(accounts=accounts_of(problem, plan), plan=plan, gap=on_average.gap, unmet=broken)


def perfect_foresight(problem: Problem, effort: Effort) -> Outcome:
    """DE: the mean over scenarios of the best plan for each. No real plan can beat it."""
    began, each, bounds = time.monotonic(), [], []
    for scenario, share in enumerate(effort.shared(len(problem.demand_mbps))):
        known = problem.averaged(slice(scenario, scenario + 1))
        try:
            solution = solve(known, share)
        except InfeasibleError:
            return Outcome(unmet=unmet(known, effort.left_since(began)))
        each.append(astuple(accounts_of(known, solution.plan)))
        bounds.append(solution.bound)
    accounts = Accounts(*np.mean(each, axis=0).tolist())
    return Outcome(accounts=accounts, gap=_gap(accounts.cost, float(np.mean(bounds))))


METHODS: dict[str, Callable[[Problem, Effort], Outcome]] = {
    "SIP": stochastic,
    "NoOff": no_offload,
    "2-step": two_step,
    "EVF": expected_value,
    "DE": perfect_foresight,
}


def compare_methods(
    problem: Problem, effort: Effort, *, baselines: bool = True
) -> tuple[Plan, dict[str, Outcome]]:
    """SIP's plan, and each method's outcome. Each method gets the whole time limit."""
    names = list(METHODS) if baselines else ["SIP"]
    best = stochastic(problem, effort.part(0, len(names)))
    if best.plan is None:
        raise UserError(
            f"No plan meets the demand: {best.unmet}. Raise --offload-mbps, or add capacity there."
        )
    others = enumerate(names[1:], 1)
    outcomes = {name: METHODS[name](problem, effort.part(i, len(names))) for i, name in others}
    # A baseline may come on a plan that SIP's search stopped short of.
    plans = [best.plan, *(each.plan for each in outcomes.values() if each.plan and not each.unmet)]
    plan = min(plans, key=lambda plan: accounts_of(problem, plan).cost)
    return plan, {"SIP": _outcome(problem, Solution(plan, best.bound)), **outcomes}


def _alone(problem: Problem) -> Problem:
    return replace(problem, offload_limit_mbps=0.0)


def _outcome(problem: Problem, solution: Solution) -> Outcome:
    accounts = accounts_of(problem, solution.plan)
    gap = _gap(accounts.cost, solution.bound)
    return Outcome(accounts=accounts, plan=solution.plan, bound=solution.bound, gap=gap)


def _gap(cost: float, bound: float) -> float:
    # At negative prices a cost can be near zero, so the larger of the two is the yardstick.
    return max(cost - bound, 0.0) / max(abs(cost), abs(bound), 1e-6)
