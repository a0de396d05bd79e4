"""5, its first half. No wake is ever held back."""

import math

from cellnap.engine import Advice
from cellnap.model import CellState, Directive
from cellnap_lab.stress.promises.promise import Promise
from cellnap_lab.stress.promises.record import DOWN, Record


class WakesGoThrough(Promise):
    number = 5

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._decisions = 0
        longest_s = max(map(record.plan.report_s, record.inventory.nodes))
        self._in_the_dark = math.ceil(longest_s / record.snapshot_s)

    def started(self) -> None:
        self._decisions = 0

    def delivered(self, directive: Directive) -> None:
        record = self.record
        for entry in directive.cells:
            if entry.state == CellState.ON:
                self.checks += record.states_before[entry.cell] in DOWN
                if record.states[entry.cell] in DOWN:
                    raise self.broken(f"{entry.cell} was told to wake, and its node did nothing.")

    def decided(self, as_of: float, advice: Advice) -> None:
        """A restart may lose one report of each node, and until the next a policy is blind."""
        self._decisions += 1
        if self._decisions <= self._in_the_dark and advice.proposals is not None:
            return
        wanted = {proposal.cell for proposal in advice.proposals or () if proposal.asleep}
        if unwanted := self.record.told_asleep - wanted:
            cell = min(unwanted)
            raise self.broken(f"no policy wanted {cell} asleep, and it was not told to wake.")

    def overruled(self) -> None:
        record = self.record
        for cell in sorted(record.told_asleep):
            if record.states[cell] in DOWN and (command := record.kept_awake_by(cell)):
                raise self.broken(f"a {command.kind} began, and {cell} was not told to wake.")
