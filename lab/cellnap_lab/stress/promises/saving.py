"""6. Once the faults stop, saving resumes."""

from cellnap.engine import Reason
from cellnap.model import DAY_S, CellState, Directive
from cellnap_lab.stress.promises.promise import Promise
from cellnap_lab.stress.promises.record import Record, sleeps

_SNAPSHOTS = 16
_LONGEST_HOLD_SNAPSHOTS = 672
_HOLDS = (Reason.DRAIN_TIMEOUT, Reason.MISPREDICTED, Reason.USERS_VANISHED, Reason.CALLS_FAILING)
_FOR_SPEED = (Reason.SLOWDOWN, Reason.TOO_SLOW, Reason.UNSERVED)
_SAMPLING_SNAPSHOTS = 100
"""Twice what a cell here needs to report the samples that end a wait near the edge of cover."""


class SavingResumes(Promise):
    """The time before the first fault shows which cells can sleep.

    Not so under busy traffic, where cells take turns at an allowance that cannot pay for them all.
    """

    number = 6

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        faults = record.plan.faults
        self._first_fault_at, self._calm_at = faults[0].start, max(fault.end for fault in faults)
        self._awaited: set[str] = set()
        self._leased_since_calm: set[str] = set()
        self._relearned = False
        self._tried_since_calm: set[str] = set()
        longest_s = max(record.snapshot_s, *map(record.plan.report_s, record.inventory.nodes))
        self._patience_s = _SNAPSHOTS * longest_s
        self._free_at = dict.fromkeys(record.inventory.names, self._calm_at)
        self._longest_hold_s = _LONGEST_HOLD_SNAPSHOTS * record.snapshot_s
        self._longest_s: dict[str, float] = {
            **dict.fromkeys((Reason.BUDGET_SPENT, *_FOR_SPEED), DAY_S),
            Reason.NEAR_EDGE: _SAMPLING_SNAPSHOTS * longest_s,
            **dict.fromkeys(_HOLDS, self._longest_hold_s),
        }

    @property
    def is_kept(self) -> bool:
        return self.record.now > self._calm_at and not self._awaited

    def lost_store(self) -> None:
        self._relearned = True

    def delivered(self, directive: Directive) -> None:
        record = self.record
        if record.sending(directive)[1] <= self._calm_at:
            return
        self._leased_since_calm -= {entry.cell for entry in directive.cells}
        self._leased_since_calm |= set(sleeps(directive))
        self._tried_since_calm |= self._leased_since_calm
        for entry in directive.cells:
            if entry.reason in _FOR_SPEED and (self._leased_since_calm or self._relearned):
                self._awaited.discard(entry.cell)  # Others have the allowance, or its price rose.
            if entry.reason == Reason.DRAIN_TIMEOUT and entry.cell in self._tried_since_calm:
                self._awaited.discard(entry.cell)  # It has users now whom no other cell covers.
            if entry.reason == Reason.NO_COVER and record.inventory[entry.cell].has_position:
                self._awaited.discard(entry.cell)  # Samples have shown such a user since.
            longest_s = self._longest_s.get(entry.reason)
            if entry.reason in _FOR_SPEED and entry.cell in record.held:
                longest_s = self._longest_hold_s  # A hold for measured harm gives this reason too.
            if longest_s:
                free_at = min(record.now, self._calm_at + self._patience_s + longest_s)
                self._free_at[entry.cell] = max(self._free_at[entry.cell], free_at)

    def stepped(self) -> None:
        record = self.record
        asleep = {cell for cell, state in record.states.items() if state == CellState.ASLEEP}
        if record.now < self._first_fault_at and not record.plan.busy:
            self._awaited = asleep
        self.checks += len(self._awaited & asleep & self._leased_since_calm)
        self._awaited -= asleep & self._leased_since_calm
        if record.plan.is_village and asleep & self._leased_since_calm:
            self._awaited = set()  # Its policy has many sets of sleepers to choose from.
        for cell in sorted(self._awaited):
            if record.now > self._free_at[cell] + self._patience_s:
                raise self.broken(f"{cell} slept before the faults, and has not slept since.")
