"""5, its second half. No sleep starts on a spent switch-on budget, across restarts too."""

from dataclasses import dataclass

from cellnap.model import DAY_S, CellState, Directive
from cellnap_lab.stress.promises.promise import Promise
from cellnap_lab.stress.promises.record import Record, sleeps


@dataclass(slots=True)
class _Sleep:
    """From the order that starts it until the order that starts the next."""

    happened: bool = False
    ended_at: float | None = None
    """When the cell was told to wake, or began to by itself."""
    switched_on: bool = False


class BudgetsHold(Promise):
    number = 5

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._sleeps: dict[str, list[_Sleep]] = {}

    def lost_store(self) -> None:
        self._sleeps = {}

    def stepped(self) -> None:
        for cell, (*_, last) in self._sleeps.items():
            state = self.record.states[cell]
            last.happened |= state == CellState.ASLEEP
            if last.happened and state == CellState.WAKING:
                last.switched_on, last.ended_at = True, last.ended_at or self.record.now

    def sent(self, directive: Directive) -> None:
        asleep = sleeps(directive)
        for entry in directive.cells:
            past = self._sleeps.get(entry.cell, [])
            if entry.cell not in asleep:
                if past:
                    past[-1].ended_at = past[-1].ended_at or self.record.now
            elif self._starts_sleep(entry.cell, directive, past):
                self._check(entry.cell, past)
                self._sleeps[entry.cell] = [*past, _Sleep()]

    def _starts_sleep(self, cell: str, directive: Directive, past: list[_Sleep]) -> bool:
        """So does a renewal, once a report has shown that the node woke the cell by itself."""
        record = self.record
        if record.states[cell] not in (CellState.ON, CellState.WAKING):
            return False
        if cell not in record.told_asleep:
            return True
        if not past or not past[-1].switched_on or record.clock_error_s():
            return False
        if record.plan.scenario.conditions.required_only:  # It may look as if it had never slept.
            return False
        return any(
            entry.state == CellState.ON and report.end > (past[-1].ended_at or 0)
            for report, entry in record.evidence(cell, record.basis(directive))
        )

    def _check(self, cell: str, past: list[_Sleep]) -> None:
        record = self.record
        since = record.now - DAY_S + record.clock_error_s()
        spent = sum(each.switched_on and (each.ended_at or 0) > since for each in past)
        self.checks += bool(spent)
        if spent >= (budget := record.plan.settings.limits.max_switch_ons):
            raise self.broken(
                f"{cell} was told to sleep after {spent} switch-ons in a day. It has {budget}."
            )
