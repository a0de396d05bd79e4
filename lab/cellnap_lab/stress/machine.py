"""The controller's machine, with its clock, its disk, its operator, and what restarts it."""

import contextlib
import math
from collections.abc import Iterator
from enum import StrEnum

from cellnap.engine import Advice
from cellnap.model import Directive, Pin, Report
from cellnap.store import Batch, Location, Store
from cellnap_emulator.faults.faulty import FaultyEmulator
from cellnap_emulator.faults.kinds import Fault
from cellnap_emulator.streams import stream
from cellnap_lab.stress.kinds import CONTROLLERS_CLOCK, DEATHS, Command, Mishap
from cellnap_lab.stress.plan import Plan
from cellnap_lab.stress.promises import Judge
from cellnap_lab.stress.term import Term

_MET_IN_ASKING = {
    *(Mishap.GREEDY_POLICY, Mishap.FLAPPING_POLICY, Mishap.RAISING_POLICY),
    *(Mishap.SLOW_POLICY, Mishap.HANGING_POLICY),
}


class _CrashError(Exception):
    pass


class Machine:
    """Its store is SQLite in memory, which a crash leaves as its last commit did."""

    def __init__(self, plan: Plan, emulator: FaultyEmulator, judge: Judge) -> None:
        self._plan, self._emulator, self._judge = plan, emulator, judge
        self._rng = stream(plan.seed, "controller")
        self._store = Store(Location())
        self._term: Term | None = None
        self._steps_left = math.inf
        self._given: dict[Fault, Pin | None] = {}
        """The pins, and as `None` the pauses, that the operator has not yet taken back."""

    @property
    def now(self) -> float:
        return self._emulator.now

    @property
    def clock(self) -> float:
        active = self._emulator.active
        return self.now + sum(fault.size for fault in active if fault.kind in CONTROLLERS_CLOCK)

    @property
    def mishaps(self) -> set[StrEnum]:
        return {fault.kind for fault in self._emulator.active}

    @property
    def due(self) -> float:
        return self._term.due if self._term else math.inf

    def work(self, reports: list[Report]) -> None:
        with self._mortal():
            # The daemon cannot start without writing its epoch.
            if not self._term and self.mishaps.isdisjoint({*DEATHS, Mishap.FULL_DISK}):
                self._term = Term(self._plan, self._store, self, self._rng)
                self._judge.started()
                self._term.overrule()
                self._take_back(self._term)
            if term := self._term:
                for report in reports:
                    self.step("take a report")
                    self._judge.heard(report)
                    term.receive(report)
                    term.work()
                term.work()

    def suffer(self, fault: Fault, begins: bool) -> None:
        """A crash comes after its number of steps, or else just before the restart."""
        with self._mortal():
            if fault.kind in DEATHS and self._term:
                self._emulator.felt.add(fault)
                self._steps_left = min(self._steps_left, fault.size if begins else 0)
                if not self._steps_left:
                    raise _CrashError("between steps")
            elif fault.kind in CONTROLLERS_CLOCK:
                self._emulator.felt.add(fault)
            elif isinstance(fault.kind, Command) and self._term:
                if begins:
                    self._command(self._term, fault)
                else:
                    self._take_back(self._term)
        if fault.kind == Mishap.LOST_STORE and not begins:
            self._emulator.felt.add(fault)
            self._store.close()
            self._store = Store(Location())
            self._judge.lost_store()

    def close(self) -> None:
        self._store.close()

    def step(self, name: str) -> None:
        self._steps_left -= 1
        if self._steps_left < 0:
            raise _CrashError(f"before it can {name}")
        met = {"ask the policy": _MET_IN_ASKING, "write the standing": {Mishap.FULL_DISK}}
        self._emulator.felt.update(f for f in self._emulator.active if f.kind in met.get(name, ()))

    def send(self, directive: Directive) -> None:
        self._judge.sent(directive)
        self._emulator.obey(directive)

    def decided(self, as_of: float, advice: Advice) -> None:
        self._judge.decided(as_of, advice)

    def held(self, cells: set[str]) -> None:
        self._judge.held(cells)

    def stored(self, batch: Batch) -> None:
        """Only now does a command tell the operator that it is stored."""
        for command, pin in self._given.items():
            if batch.pins.get(pin.id) if pin else batch.paused:
                self._judge.confirmed(command)

    def _command(self, term: Term, command: Fault) -> None:
        self._emulator.felt.add(command)
        if command.kind == Command.PAUSE:
            self._given[command] = None
            term.books.pause(True)
        else:
            start = command.start + command.size if command.size else None
            pin = Pin(id=str(self._plan.faults.index(command)), cell=command.on, start=start)
            self._given[command] = pin
            term.books.pin(pin)
        self._judge.commanded(command)
        term.overrule()
        self._judge.overruled()

    def _take_back(self, term: Term) -> None:
        """Also after each start, since the last run may not have stored that it was done."""
        self._given = {each: pin for each, pin in self._given.items() if each.end > self.now}
        over = [pin for pin in term.books.pins.values() if pin not in self._given.values()]
        resume = term.books.paused and None not in self._given.values()
        if over or resume:
            term.books.unpin(over)
            term.books.pause(term.books.paused and not resume)
            term.overrule()

    @contextlib.contextmanager
    def _mortal(self) -> Iterator[None]:
        try:
            yield
        except _CrashError as crash:
            self._term, self._steps_left = None, math.inf
            self._judge.crashed(str(crash))
