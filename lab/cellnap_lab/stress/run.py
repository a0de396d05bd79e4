"""One run, from its plan to what came of it."""

import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from cellnap.model import DAY_S, CellState
from cellnap_emulator.faults.faulty import FaultyEmulator
from cellnap_emulator.faults.kinds import Fault
from cellnap_lab.stress.machine import Machine
from cellnap_lab.stress.plan import Plan
from cellnap_lab.stress.promises import BrokenPromiseError, Judge, Story

_MOST_STEPS_AT_ONE_MOMENT = 1000


class Failure(NamedTuple):
    seed: int
    promise: int | None
    """`None` if something raised."""
    what: str


class Result(NamedTuple):
    failure: Failure | None
    emulated_s: float
    injected: Counter[str]
    felt: Counter[str]
    on_sleepers: Counter[str]
    """By kind: the faults, those that had an effect, and those that began with a cell asleep."""
    checks: Counter[int]
    """How often each promise was at stake."""


def simulate(plan: Plan, tell: Callable[[str], None] | None = None) -> Result:
    """`tell` is given a line for each thing that happens."""
    snapshot_s = plan.settings.snapshot_s
    emulator = FaultyEmulator(plan.scenario, plan.faults, seed=plan.seed, snapshot_s=snapshot_s)
    story = Story(plan, emulator, tell)
    judge = Judge(plan, emulator, story)
    injected, on_sleepers, failure = Counter[str](), Counter[str](), None

    def on_fault(fault: Fault, begins: bool) -> None:
        injected[fault.kind] += begins
        on_sleepers[fault.kind] += begins and CellState.ASLEEP in judge.states
        judge.fault_changed(fault, begins)
        machine.suffer(fault, begins)

    emulator.on_fault, emulator.on_directive = on_fault, judge.delivered
    with closing(Machine(plan, emulator, judge)) as machine:
        try:
            _play(plan, emulator, machine, judge)
        except BrokenPromiseError as broken:
            failure = Failure(plan.seed, broken.promise, f"At {story.time(emulator.now)}, {broken}")
        except Exception:
            failure = Failure(plan.seed, None, traceback.format_exc(limit=-4))
    felt = Counter[str](fault.kind for fault in emulator.felt)
    emulated_s = emulator.now - plan.scenario.start
    return Result(failure, emulated_s, injected, felt, on_sleepers, judge.checks)


def _play(plan: Plan, emulator: FaultyEmulator, machine: Machine, judge: Judge) -> None:
    machine.work([])
    steps = 0
    while emulator.now < plan.scenario.start + DAY_S or not judge.saving_has_resumed:
        before = emulator.now
        reports = emulator.step(machine.due)
        judge.stepped()
        machine.work(reports)
        steps = steps + 1 if emulator.now == before else 0
        if steps > _MOST_STEPS_AT_ONE_MOMENT:
            raise RuntimeError("Time stands still: something is always due, and is never done.")
