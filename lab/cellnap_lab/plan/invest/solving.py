"""Solves one program within a time limit, and says why when it has no solution."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cellnap.model import Ints
from cellnap_lab.plan.invest.linear import InfeasibleError
from cellnap_lab.plan.invest.problem import Plan, Problem, accounts_of
from cellnap_lab.plan.invest.program import Goal, Program, Settled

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
    offload_mbps = solve(
        _ablest(problem, settled), effort, settled, Goal.SHORTFALL
    ).plan.offload_mbps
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
