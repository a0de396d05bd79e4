"""4. Coverage lost to a fault beside a sleeping cell returns within a stated time."""

from enum import StrEnum

from cellnap.engine import Clock
from cellnap.model import CellState
from cellnap_emulator.faults.kinds import ON_LINKS, Kind
from cellnap_lab.stress.kinds import ANY_CLOCK, DEATHS
from cellnap_lab.stress.promises.leases import WAKE_RETRY_S
from cellnap_lab.stress.promises.promise import Promise
from cellnap_lab.stress.promises.record import UP, Record

_TO_ANSWER_S = 5.0
_OUT_OF_SERVICE = (CellState.FAULTY, CellState.LOCKED)
_IN_THE_WAY: set[StrEnum] = {*ON_LINKS, *ANY_CLOCK, *DEATHS}


class CoverageReturns(Promise):
    number = 4

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._needed_since: dict[str, float] = {}
        """Cells that are able to wake, and could serve users whom a fault has left with nothing."""
        self._report_s = 0.0
        """The longest period of a node whose cell has failed them."""

    def stepped(self) -> None:
        now = self.record.now
        for cell, since in self._needed_since.items():
            if now - since > (bound_s := self._bound_s(cell, since)):
                raise self.broken(
                    f"users whom {cell} could serve had had no cover for {now - since:.0f} s. "
                    f"The bound is {bound_s:.0f} s."
                )
        needed = self._needed()
        self.checks += len(needed - self._needed_since.keys())
        self._needed_since = {cell: self._needed_since.get(cell, now) for cell in sorted(needed)}

    def _needed(self) -> set[str]:
        record, states = self.record, self.record.states
        broken = {cell for cell, state in states.items() if state in _OUT_OF_SERVICE}
        for fault in record.emulator.active:
            if fault.kind == Kind.FAILED_WAKE:
                broken.update(cell.name for cell in record.inventory if fault.hits(cell))
        unserved = {
            cell
            for cells in (record.choices if broken else ())
            if not broken.isdisjoint(cells) and not any(states[each] in UP for each in cells)
            for cell in cells
        }
        periods = (record.plan.report_s(record.inventory[cell].node) for cell in unserved & broken)
        self._report_s = max([self._report_s, *periods]) if unserved else 0.0
        return unserved - broken

    def _bound_s(self, cell: str, since: float) -> float:
        record, plan = self.record, self.record.plan
        wake_s = record.inventory[cell].wake_s + WAKE_RETRY_S
        lately = since - record.lease_s - record.snapshot_s, record.now
        conditions, grace_s = plan.scenario.conditions, plan.settings.grace_s
        longest_s = max(self._report_s, record.snapshot_s)
        # Without a `cause`, a report does not say that a wake has failed.
        untold = conditions.required_only and plan.during({Kind.FAILED_WAKE}, *lately)
        if not untold and not plan.during(_IN_THE_WAY, *lately):
            if conditions.urgent_reports and not plan.during({Kind.REBOOT}, *lately):
                return wake_s + _TO_ANSWER_S
            if plan.settings.clock == Clock.WALL:
                silence_s = min(max(3 * self._report_s, 2 * grace_s), longest_s + grace_s)
                return wake_s + silence_s + _TO_ANSWER_S
        return wake_s + record.lease_s + 2 * longest_s + record.clock_error_s()
