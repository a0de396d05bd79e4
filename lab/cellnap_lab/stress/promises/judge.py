"""Keeps the record, and puts each event to every promise."""

from collections import Counter
from collections.abc import Collection

from cellnap.engine import Advice
from cellnap.model import CellState, Directive, Report
from cellnap_emulator.faults.faulty import FaultyEmulator
from cellnap_emulator.faults.kinds import Fault
from cellnap_lab.stress.plan import Plan
from cellnap_lab.stress.promises.budgets import BudgetsHold
from cellnap_lab.stress.promises.coverage import CoverageReturns
from cellnap_lab.stress.promises.data import DataIsSound
from cellnap_lab.stress.promises.leases import LeasesHold
from cellnap_lab.stress.promises.pins import PinsHold
from cellnap_lab.stress.promises.record import Record
from cellnap_lab.stress.promises.saving import SavingResumes
from cellnap_lab.stress.promises.speed import SpeedHolds
from cellnap_lab.stress.promises.story import Story
from cellnap_lab.stress.promises.wakes import WakesGoThrough


class Judge:
    """Its methods raise `BrokenPromiseError`."""

    def __init__(self, plan: Plan, emulator: FaultyEmulator, story: Story) -> None:
        self._record = record = Record(plan, emulator)
        self._story = story
        self._saving = SavingResumes(record)
        kinds = (PinsHold, WakesGoThrough, LeasesHold, DataIsSound, CoverageReturns, BudgetsHold)
        self._promises = [*(kind(record) for kind in kinds), self._saving, SpeedHolds(record)]

    @property
    def states(self) -> Collection[CellState]:
        """As of the last step."""
        return self._record.states.values()

    @property
    def saving_has_resumed(self) -> bool:
        return self._saving.is_kept

    @property
    def checks(self) -> Counter[int]:
        checks = Counter[int]()
        for promise in self._promises:
            checks[promise.number] += promise.checks
        return checks

    def stepped(self) -> None:
        self._look()
        for promise in self._promises:
            promise.stepped()

    def heard(self, report: Report) -> None:
        self._story.report(report)
        self._record.note_heard(report)

    def sent(self, directive: Directive) -> None:
        self._story.directive("sent", directive)
        for promise in self._promises:
            promise.sent(directive)
        self._record.note_sent(directive)

    def delivered(self, directive: Directive) -> None:
        self._story.directive("delivered", directive)
        self._look()
        for promise in self._promises:
            promise.delivered(directive)
        for promise in self._promises:
            promise.stepped()

    def decided(self, as_of: float, advice: Advice) -> None:
        for promise in self._promises:
            promise.decided(as_of, advice)

    def held(self, cells: set[str]) -> None:
        self._record.held = cells

    def fault_changed(self, fault: Fault, begins: bool) -> None:
        self._story.fault(fault, begins)
        for promise in self._promises:
            promise.fault_changed(fault, begins)

    def commanded(self, command: Fault) -> None:
        self._record.commands[command] = False

    def overruled(self) -> None:
        for promise in self._promises:
            promise.overruled()

    def confirmed(self, command: Fault) -> None:
        if command in self._record.commands:
            self._record.commands[command] = True

    def started(self) -> None:
        self._story.say("the controller starts")
        for promise in self._promises:
            promise.started()

    def crashed(self, when: str) -> None:
        self._story.say(f"the controller dies {when}")
        commands = self._record.commands
        self._record.commands = {each: True for each, stored in commands.items() if stored}

    def lost_store(self) -> None:
        self._record.commands = {}
        for promise in self._promises:
            promise.lost_store()

    def _look(self) -> None:
        self._record.look()
        self._story.states(self._record.states_before, self._record.states)
