"""The deterministic equivalent of the stochastic program (eq. 22 to 29), as costs to minimise.

`Linear` is a mixed-integer program that is written an array at a time, and minimised by HiGHS.
`Program` writes the paper's equations into one, and `solve` works within a time limit. Revenue is
left out: all demand is met, so no decision changes it.
"""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from enum import Enum, auto
from threading import Event

import highspy
import numpy as np
from numpy.typing import ArrayLike

from cellnap.model import Bools, Floats, Ints
from cellnap_lab.plan.invest.problem import (
    GB_PER_MBPS_HOUR,
    Plan,
    Problem,
    accounts_of,
    carried_mbps,
)

_TICK_S = 0.1
_TOLERANCE = 1e-6
_Status = highspy.HighsModelStatus
# Every variable is bounded, so "unbounded or infeasible" is the second.
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)


class InfeasibleError(Exception):
    """No values meet every constraint."""


@dataclass(frozen=True, slots=True)
class Answer:
    values: Floats | None
    """None if time ran out before any were found."""
    bound: float
    """No values cost less than this."""


class Linear:
    """Variables and constraints are known by arrays of their numbers."""

    def __init__(self) -> None:
        self._variables = np.empty((4, 0))  # low, high, cost, whether whole
        self._limits = np.empty(0)
        self._terms: list[Floats] = []  # each has rows: constraint, variable, factor
        self._start: dict[int, float] = {}

    def variables(
        self, low: ArrayLike, high: ArrayLike, cost: ArrayLike, *, whole: bool = False
    ) -> Ints:
        block = np.array(np.broadcast_arrays(low, high, cost, whole), dtype=float)
        numbers: Ints = self._variables.shape[1] + np.arange(block[0].size).reshape(block[0].shape)
        self._variables = np.hstack([self._variables, block.reshape(4, -1)])
        return numbers

    def at_most(self, limit: ArrayLike, *terms: tuple[ArrayLike, Ints]) -> Ints:
        """Constraints that the sum of `terms`, each (factor, variables), is at most `limit`."""
        shape = np.broadcast_shapes(np.shape(limit), *(v.shape for _, v in terms))
        limits = np.broadcast_to(limit, shape)
        numbers = len(self._limits) + np.arange(limits.size).reshape(shape)
        self._limits = np.append(self._limits, limits)
        for factor, variables in terms:
            self.add(numbers, factor, variables)
        return numbers

    def add(self, constraints: Ints, factor: ArrayLike, variables: Ints) -> None:
        """One more term in each of `constraints`. A constraint may be named many times."""
        block = np.array(np.broadcast_arrays(constraints, variables, factor), dtype=float)
        self._terms.append(block.reshape(3, -1))

    def start_from(self, variables: Ints, values: Ints | Bools) -> None:
        """A guess for the search to improve on. The solver works out the other variables."""
        self._start.update(zip(variables.ravel().tolist(), values.ravel().tolist(), strict=True))

    def minimise(self, time_limit_s: float, gap: float, on_tick: Callable[[], None]) -> Answer:
        """Stops when within the share `gap` of the best that is possible."""
        low, high, cost, _ = self._variables
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("time_limit", max(time_limit_s, 0.0))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.passModel(self._model())
        if self._start:
            highs.setSolution(
                len(self._start),
                np.array(list(self._start), dtype=np.int32),
                np.array(list(self._start.values()), dtype=float),
            )
        _run(highs, on_tick)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in _INFEASIBLE:
            raise InfeasibleError
        if status not in (_Status.kOptimal, _Status.kTimeLimit):
            raise RuntimeError(f"HiGHS failed: {highs.modelStatusToString(status)}")
        bound = float(np.minimum(cost * low, cost * high).sum())
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Answer(None, bound)
        values = np.clip(highs.getSolution().col_value, low, high)
        return Answer(values, max(bound, info.mip_dual_bound))

    def _model(self) -> highspy.HighsLp:
        terms = np.hstack(self._terms)
        constraint, variable, factor = terms[:, np.argsort(terms[0], kind="stable")]
        model = highspy.HighsLp()
        model.num_col_, model.num_row_ = self._variables.shape[1], len(self._limits)
        model.col_lower_, model.col_upper_, model.col_cost_, whole = self._variables
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[int(flag)] for flag in whole]
        model.row_lower_, model.row_upper_ = np.full(len(self._limits), -np.inf), self._limits
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_ = constraint.searchsorted(np.arange(len(self._limits) + 1)).tolist()
        matrix.index_, matrix.value_ = variable.astype(int).tolist(), factor.tolist()
        return model


def _run(highs: highspy.Highs, on_tick: Callable[[], None]) -> None:
    """In a thread, as HiGHS would otherwise hold up progress and swallow Ctrl-C."""
    abandoned = Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(abandoned.is_set()))
    with ThreadPoolExecutor(1) as thread:
        try:
            solving = thread.submit(highs.run)
            while wait([solving], _TICK_S).not_done:
                on_tick()
            solving.result()
        finally:
            abandoned.set()


class Goal(Enum):
    COST = auto()
    BUILDING = auto()
    """Only what the new cells cost."""
    SHORTFALL = auto()
    """Only the traffic beyond the partner's limit, which may then be exceeded."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Settled:
    """Decisions that are taken already."""

    built: Bools | None = None
    cells_built: int | None = None
    subchannels: Ints | None = None


class Program:
    def __init__(self, problem: Problem, settled: Settled, goal: Goal) -> None:
        self.linear = Linear()
        self._problem, self._network, self._goal = problem, problem.network, goal
        self._settled = settled
        self._counted_hours = problem.hours[:, None] * (goal is Goal.COST)
        self._chances = problem.chances[:, None, None]
        self._per_w = problem.expected(problem.price_per_mwh)[:, None] * self._counted_hours / 1e6
        self._built = self._deploy()
        self._awake, self._subchannels = self._operate()
        self._share_radios()
        if self._network.split_band:
            self._split_band()
        self._offloaded = self._meet_demand()
        if np.isfinite(problem.offload_limit_mbps):
            self._limit_partner()

    def start_from(self, subchannels: Ints) -> None:
        """With the cells built that these use, unless that is settled."""
        used = subchannels.any(axis=0) | ~self._network.is_candidate
        built = used if self._settled.built is None else self._settled.built
        self.linear.start_from(self._built, built)
        self.linear.start_from(self._awake, subchannels * built > 0)
        self.linear.start_from(self._subchannels, subchannels * built)

    def plan(self, values: Floats) -> Plan:
        plan = Plan(
            built=values[self._built] > 0.5,
            subchannels=values[self._subchannels].round().astype(int),
            offload_mbps=values[self._offloaded],
        )
        if not self._network.by_load or self._settled.subchannels is not None:
            return plan
        # Spare subchannels are free, so the solver gives any number.
        peak = carried_mbps(self._problem, plan).max(axis=0) / self._network.mbps_per_subchannel
        needed = np.ceil(peak - _TOLERANCE).astype(int).clip(1, plan.subchannels)
        return replace(plan, subchannels=needed * plan.awake)

    def _deploy(self) -> Ints:
        network, linear, settled = self._network, self.linear, self._settled
        # What is spent already would only loosen the solver's relative gap.
        counts = settled.built is None and self._goal is not Goal.SHORTFALL
        cost = np.nan_to_num(network.build_cost) * counts
        low, high = (~network.is_candidate, 1) if settled.built is None else (settled.built,) * 2
        built = linear.variables(low, high, cost + self._per_w.sum() * network.sleep_w, whole=True)
        if settled.cells_built is not None:
            for sign in (1, -1):
                count = linear.at_most(sign * settled.cells_built)
                linear.add(count, sign, built[network.is_candidate])
        return built

    def _operate(self) -> tuple[Ints, Ints]:
        network, linear, per_w, settled = self._network, self.linear, self._per_w, self._settled
        surely = self._problem.must_wake & ~network.is_candidate
        awake = linear.variables(surely, 1, per_w * (network.idle_w - network.sleep_w), whole=True)
        given = settled.subchannels
        low, high = (0, network.subchannels) if given is None else (given, given)
        load_w = network.max_w - network.idle_w
        subchannel_w = 0 if network.by_load else load_w / network.subchannels
        subchannels = linear.variables(low, high, per_w * subchannel_w, whole=True)
        linear.at_most(0, (1, awake), (-1, self._built))  # eq. 10
        linear.at_most(0, (1, subchannels), (-network.subchannels, awake))  # eq. 12
        linear.at_most(0, (1, awake), (-1, subchannels))  # eq. 13
        stage, cell = np.nonzero(self._problem.must_wake & ~surely)
        linear.at_most(0, (1, self._built[cell]), (-1, awake[stage, cell]))
        if settled.built is None and settled.cells_built is None:
            new = network.is_candidate
            linear.add(linear.at_most(0, (1, self._built[new])), -1, awake[:, new])  # eq. 11
        return awake, subchannels

    def _share_radios(self) -> None:
        network, linear = self._network, self.linear
        cells = np.flatnonzero(network.radio_w[network.radio_of])
        radios, radio_of = np.unique(network.radio_of[cells], return_inverse=True)
        lit = linear.variables(0, 1, self._per_w * network.radio_w[radios])
        linear.at_most(0, (1, self._awake[:, cells]), (-1, lit[:, radio_of]))
        # At a negative price, a radio would otherwise earn by staying on alone.
        linear.add(linear.at_most(0, (1, lit))[:, radio_of], -1, self._awake[:, cells])

    def _split_band(self) -> None:
        network, linear, given = self._network, self.linear, self._subchannels
        macro = network.macro_of
        small = np.flatnonzero(macro != np.arange(len(macro)))
        band = network.subchannels[macro[small]]
        linear.at_most(band, (1, given[:, small]), (1, given[:, macro[small]]))  # eq. 14
        macros, area = np.unique(macro, return_inverse=True)
        all_used = linear.at_most(np.tile(-network.subchannels[macros], (len(given), 1)))  # eq. 15
        linear.add(all_used[:, area], -1, given)

    def _meet_demand(self) -> Ints:
        problem, network, linear = self._problem, self._network, self.linear
        demand, rate = problem.demand_mbps, network.mbps_per_subchannel
        per_mbps = problem.offload_per_gb * GB_PER_MBPS_HOUR * self._counted_hours * self._chances
        to_carry, to_hand = self._costs_of_load()
        offloaded = linear.variables(0, demand, per_mbps - to_carry)
        is_visitor = np.isin(np.arange(len(rate)), network.visitor)
        handed = linear.variables(0, demand * is_visitor, to_hand - to_carry)
        if network.by_load:
            linear.variables(1, 1, (demand * to_carry).sum())
            # Or it would move traffic that is not there, or that has room, to a thriftier cell.
            linear.at_most(demand, (1, offloaded), (1, handed))
            linear.at_most(demand, (1, handed), (demand.clip(max=network.full_mbps), self._awake))
        away = (-1, offloaded), (-1, handed)
        visitors = handed[..., network.visitor]

        # Eq. 24 and 25. As printed, visitors would add to a macro cell's capacity, not its load.
        carried = linear.at_most(-demand, (-rate, self._subchannels), *away)
        linear.add(carried[..., network.receiver], network.burden, visitors)
        # Whole numbers imply this; stating it spares the solver most of its search.
        linear.at_most(-demand, (-demand, self._awake), *away)

        receivers, receiver = np.unique(network.receiver, return_inverse=True)
        none = np.zeros_like(demand[..., receivers])
        room = linear.at_most(none, (-rate[receivers], self._subchannels[:, receivers]))  # eq. 26
        linear.add(room[..., receiver], network.burden, visitors)
        if network.max_load is not None:
            spare = (network.max_load * rate * network.subchannels - demand).clip(0)
            linear.add(
                linear.at_most(spare[..., receivers])[..., receiver], network.burden, visitors
            )
        return offloaded

    def _costs_of_load(self) -> tuple[Floats, Floats]:
        """(scenario, stage, cell): the expected electricity for a Mb/s, kept and handed over."""
        network = self._network
        own_w = network.by_load * (network.max_w - network.idle_w) / network.full_mbps
        away_w = np.bincount(network.visitor, network.burden * own_w[network.receiver], len(own_w))
        per_w = self._per_w * self._chances
        return per_w * own_w, per_w * away_w

    def _limit_partner(self) -> None:
        problem, linear = self._problem, self.linear
        macros, area = np.unique(self._network.macro_of, return_inverse=True)
        shape = (*problem.price_per_mwh.shape, len(macros))
        limit = linear.at_most(np.full(shape, problem.offload_limit_mbps))  # eq. 27
        linear.add(limit[..., area], 1, self._offloaded)
        if self._goal is Goal.SHORTFALL:
            linear.add(limit, -1, linear.variables(np.zeros(shape), problem.demand_mbps.sum(), 1))


_NOTHING = Settled()
_ROUGH_GAP = 0.01
_FALLBACK_GAP = 0.05


@dataclass(frozen=True, slots=True, kw_only=True)
class Effort:
    """The search ends at the time limit, or when within the share `gap` of the least cost."""

    time_limit_s: float = math.inf
    gap: float = 0.0
    on_progress: Callable[[float], None] = lambda _: None

    def shared(self, parts: int) -> Iterator["Effort"]:
        """An effort for each of several searches in turn. Time that one leaves goes to the rest."""
        began = time.monotonic()
        for part in range(parts):
            left_s = self.left_since(began).time_limit_s
            yield replace(self.part(part, parts), time_limit_s=left_s / (parts - part))

    def left_since(self, began: float) -> "Effort":
        """With only the time that is left. `began` is from `time.monotonic`."""
        return replace(self, time_limit_s=max(began + self.time_limit_s - time.monotonic(), 0.0))

    def part(self, part: int, parts: int) -> "Effort":
        """With the whole time limit, but only a part of the progress."""
        return replace(self, on_progress=lambda done: self.on_progress((part + done) / parts))


@dataclass(frozen=True, slots=True)
class Solution:
    plan: Plan
    bound: float
    """No plan does better than this by the goal."""


def solve(
    problem: Problem, effort: Effort, settled: Settled = _NOTHING, goal: Goal = Goal.COST
) -> Solution:
    """Raises `InfeasibleError`."""
    network = problem.network
    if settled.built is not None or not network.is_candidate.any():
        return _solve_by_stage(problem, effort, settled, goal)
    if network.split_band or goal is not Goal.COST:
        return _solve_whole(problem, effort, settled, goal, _for_own_peaks(problem, settled))
    # A large search finds good plans late, so it starts from the best use of every candidate.
    steps = effort.shared(2)
    rough = replace(next(steps), gap=max(effort.gap, _ROUGH_GAP))
    start = _solve_by_stage(problem, rough, Settled(built=np.ones_like(network.is_candidate)), goal)
    return _solve_whole(problem, next(steps), settled, goal, start.plan.subchannels)


def _solve_by_stage(problem: Problem, effort: Effort, settled: Settled, goal: Goal) -> Solution:
    """Only what to build ties the stages together, and apart they are far easier."""
    parts = []
    for number, share in enumerate(effort.shared(len(problem.stages))):
        stage, given = problem.stage(number), settled.subchannels
        there = settled if given is None else replace(settled, subchannels=given[[number]])
        parts.append(_solve_whole(stage, share, there, goal, _for_own_peaks(stage, there)))
    plan = Plan(
        built=parts[0].plan.built,
        subchannels=np.concatenate([part.plan.subchannels for part in parts]),
        offload_mbps=np.concatenate([part.plan.offload_mbps for part in parts], axis=1),
    )
    return Solution(plan, accounts_of(problem, plan).building + sum(part.bound for part in parts))


def unmet(problem: Problem, effort: Effort, settled: Settled = _NOTHING) -> str:
    """Where an infeasible problem falls furthest short."""
    network = problem.network
    shortfall = solve(_ablest(problem, settled), effort, settled, Goal.SHORTFALL)
    offload_mbps = shortfall.plan.offload_mbps
    by_area = np.zeros_like(offload_mbps)
    np.add.at(by_area.T, network.macro_of, offload_mbps.T)
    _, stage, macro = np.unravel_index(by_area.argmax(), by_area.shape)
    return (
        f"in stage {problem.stages[stage]}, the area of {network.names[macro]!r} has up to "
        f"{by_area.max():.1f} Mb/s more demand than its cells can carry, and the offload limit is "
        f"{problem.offload_limit_mbps:g} Mb/s"
    )


def _solve_whole(
    problem: Problem, effort: Effort, settled: Settled, goal: Goal, start: Ints | None
) -> Solution:
    began = time.monotonic()

    def tick() -> None:
        effort.on_progress(min((time.monotonic() - began) / max(effort.time_limit_s, 1e-9), 1))

    program = Program(problem, settled, goal)
    if start is not None:
        program.start_from(start)
    answer = program.linear.minimise(effort.left_since(began).time_limit_s, effort.gap, tick)
    values = answer.values
    if values is None:
        # Time ran out before any plan was found. With every cell awake, one is quick to find.
        program = Program(_ablest(problem, settled), settled, goal)
        values = program.linear.minimise(math.inf, _FALLBACK_GAP, tick).values
    if values is None:
        raise InfeasibleError
    effort.on_progress(1.0)
    return Solution(program.plan(values), answer.bound)


def _for_own_peaks(problem: Problem, settled: Settled) -> Ints | None:
    """Subchannels with which every cell carries its own demand: a safe plan to start from."""
    network = problem.network
    if settled.subchannels is not None or network.split_band:
        return None
    needed = np.ceil(problem.demand_mbps.max(axis=0) / network.mbps_per_subchannel)
    subchannels: Ints = needed.clip(1, network.subchannels).astype(int)
    return subchannels


def _ablest(problem: Problem, settled: Settled) -> Problem:
    """With every cell awake, unless that could rule out a plan that meets more demand."""
    if settled.subchannels is not None or problem.network.split_band:
        return problem
    return replace(problem, must_wake=np.ones_like(problem.must_wake))
