"""Sets up a problem from files, and solves it by each method of the paper's section V-E."""

import math
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np
import structlog

from cellnap.model import DAY_S, HOUR_S, Bools, Floats, Inventory, Traffic, UserError
from cellnap.tables import ReadOptions, read_cells, read_prices, read_traffic
from cellnap.tables.cells.columns import read_cell_list
from cellnap.tables.headings import letters
from cellnap.tables.values import Range, read_numbers
from cellnap_lab.plan.invest.problem import (
    Accounts,
    Day,
    Network,
    Plan,
    Problem,
    accounts_of,
    demand_scenarios,
    price_scenarios,
    two_tiers,
)
from cellnap_lab.plan.invest.program import (
    Effort,
    Goal,
    InfeasibleError,
    Settled,
    Solution,
    solve,
    unmet,
)
from cellnap_plugins.pattern.policy import Areas

MAX_DEMANDS = 500_000
"""Scenarios times stages times cells."""
_BUILD_COST = "build_cost"
_USUAL_LOAD = 0.3
"""Sets the interference for a cell whose load is not given."""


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
    network, plan = problem.network, on_average.plan
    # Where spare subchannels cost nothing, nobody would hold them back from a busy day.
    given = plan.awake * network.subchannels.astype(int) if network.by_load else plan.subchannels
    settled = Settled(built=plan.built, subchannels=given)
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
    accounts = Accounts(*problem.expected(np.array(each)).tolist())
    return Outcome(accounts=accounts, gap=_gap(accounts.cost, float(problem.chances @ bounds)))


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


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    cells: Path
    traffic: Path
    prices: Path | float
    day: Day
    scenarios: int
    horizon_s: float
    growth: float
    max_load: float
    revenue_per_gb: float
    offload_per_gb: float
    offload_limit_mbps: float
    reading: ReadOptions | None = None
    price_reading: ReadOptions | None = None


def set_up(request: Request) -> Problem:
    day = request.day
    inventory = read_cells(request.cells, request.reading)
    if request.scenarios * len(day.stages) * len(inventory) > MAX_DEMANDS:
        raise UserError(
            f"Scenarios times stages times cells is over {MAX_DEMANDS:,}. Lower --scenarios, "
            "lengthen --stage, or plan a part of the network."
        )
    traffic = read_traffic(
        request.traffic, inventory, timezone=day.timezone, options=request.reading
    )
    build_cost = _build_costs(request.cells, inventory, request.reading)
    network = two_tiers(inventory, _mean_load(traffic), build_cost, request.max_load)
    network = _at_measured_rates(network, traffic)

    mbps = _demand_mbps(network, traffic) * request.growth
    rows = np.flatnonzero(~np.isnan(mbps).all(axis=1))
    by_stage = day.rows_by_stage("traffic", traffic.start, traffic.interval_s, rows)
    demand_mbps, chances = demand_scenarios(mbps, by_stage, request.scenarios)
    unknown = np.isnan(demand_mbps[0])
    if len(blind := np.flatnonzero(unknown.all(axis=0) & network.is_candidate)):
        raise UserError(
            f"{request.traffic} has no traffic for {network.names[blind[0]]!r}, which has a "
            f"{_BUILD_COST}. Add the traffic that you expect it to carry."
        )
    if isinstance(request.prices, Path):
        prices = read_prices(request.prices, timezone=day.timezone, options=request.price_reading)
        price_per_mwh = price_scenarios(prices, day, chances)
    else:
        price_per_mwh = np.full(demand_mbps.shape[:2], request.prices)
    if not len(network.visitor):
        structlog.get_logger().warning(
            "No cell can hand its users over. Set may_sleep, and positions or covered_by."
        )
    return Problem(
        network=network,
        stages=tuple(map(str, day.stages)),
        hours=np.full(len(day.stages), day.stage_s / HOUR_S * request.horizon_s / DAY_S),
        must_wake=_must_wake(inventory, network, day, unknown),
        demand_mbps=np.nan_to_num(demand_mbps),
        price_per_mwh=price_per_mwh,
        revenue_per_gb=request.revenue_per_gb,
        offload_per_gb=request.offload_per_gb,
        offload_limit_mbps=request.offload_limit_mbps,
        weights=chances,
    )


def _build_costs(path: Path, inventory: Inventory, reading: ReadOptions | None) -> Floats:
    headings = {heading for cell in inventory for heading in cell.extra}
    if letters(_BUILD_COST) not in map(letters, headings):
        return np.full(len(inventory), np.nan)
    if not path.is_file():
        raise UserError(f"{path} has a {_BUILD_COST}, so it is read twice. Save it as a file.")
    # The inventory keeps the column as text. Only the table knows the file's decimal mark.
    table = read_cell_list(path, reading).table
    column = table.column([*map(letters, table.headings)].index(letters(_BUILD_COST)))
    return read_numbers(column, Range(0, 1e12), range(len(table.headings)))[:, 0]


def _mean_load(traffic: Traffic) -> Floats:
    if traffic.prb_pct is None:
        return np.full(len(traffic.cells), _USUAL_LOAD)
    known = np.isfinite(traffic.prb_pct).sum(axis=0)
    return np.where(known, np.nansum(traffic.prb_pct, axis=0) / 100 / known.clip(1), _USUAL_LOAD)


def _at_measured_rates(network: Network, traffic: Traffic) -> Network:
    """Where the file has both load and throughput, their ratio replaces the twin's guess."""
    if traffic.prb_pct is None or traffic.throughput_mbps is None:
        return network
    both = (traffic.prb_pct > 0) & (traffic.throughput_mbps > 0)
    used = traffic.prb_pct.sum(axis=0, where=both) / 100 * network.subchannels
    carried_mbps, guessed = traffic.throughput_mbps.sum(0, where=both), network.mbps_per_subchannel
    rate = np.divide(carried_mbps, used, out=guessed.copy(), where=used > 0)
    # A visitor's load weighs on its receiver as before.
    scale = rate / guessed
    burden = network.burden * scale[network.receiver] / scale[network.visitor]
    return replace(network, mbps_per_subchannel=rate, burden=burden)


def _demand_mbps(network: Network, traffic: Traffic) -> Floats:
    """(interval, cell). Load comes first, as it is what fills a cell."""
    if traffic.prb_pct is None:
        assert traffic.throughput_mbps is not None
        return traffic.throughput_mbps
    mbps: Floats = traffic.prb_pct / 100 * network.subchannels * network.mbps_per_subchannel
    if traffic.throughput_mbps is None:
        return mbps
    return np.where(np.isnan(mbps), traffic.throughput_mbps, mbps)


def _must_wake(inventory: Inventory, network: Network, day: Day, unknown: Bools) -> Bools:
    """Macro cells, those that may not sleep then, and those with no load or receiver's load."""
    free = inventory.may_sleep & np.isin(np.arange(len(inventory)), network.visitor) & ~unknown
    np.logical_and.at(free.T, network.visitor, ~unknown.T[network.receiver])
    sleepable = Areas(inventory, each_alone=True)
    free[:, list(sleepable.of_cell)] &= sleepable.within_hours(day.stage_s, least_days=7).T
    must_wake: Bools = ~free
    return must_wake
