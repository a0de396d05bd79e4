"""3. No sleep starts on stale or implausible data."""

from collections.abc import Iterator

from cellnap.engine import Advice
from cellnap.model import HOUR_S, CellReport, CellState, Directive
from cellnap_lab.stress.promises.promise import Promise
from cellnap_lab.stress.promises.record import UP, Record, sleeps

_ABSURD = 1e13

_Figures = tuple[float, float, float, float]


class DataIsSound(Promise):
    """It judges the delivered figures afresh, and shares no rule with the engine."""

    number = 3

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._same_since: dict[str, tuple[_Figures, float]] = {}

    def started(self) -> None:
        self._same_since = {}

    def decided(self, as_of: float, advice: Advice) -> None:
        for cell in self.record.inventory.names:
            for report, entry in self.record.evidence(cell, as_of):
                if cell not in self._same_since or self._same_since[cell][0] != _figures(entry):
                    self._same_since[cell] = _figures(entry), report.start

    def sent(self, directive: Directive) -> None:
        """A renewal starts a sleep too, if the cell is up when it comes."""
        record, end = self.record, self.record.basis(directive)
        for cell in sleeps(directive):
            if record.states[cell] != CellState.ON:
                continue
            self.checks += 1
            renews = cell in record.told_asleep
            span_s = renews * record.plan.report_s(record.inventory[cell].node)
            if not any(self._sound(cell, end, span_s)):
                raise self.broken(f"{cell} was told to sleep with no sound report of the snapshot.")
            covered = [
                any(entry.state in UP for cover in covers for entry in self._sound(cover, end))
                for home, *covers in record.choices
                if home == cell
            ]
            # Where signals decide, the controller cannot know every user's choices.
            enough = any if record.inventory[cell].has_position else all
            if not renews and not enough(covered):
                raise self.broken(f"{cell} was told to sleep with no sound report of its cover.")

    def _sound(self, cell: str, end: float, span_s: float = 0.0) -> Iterator[CellReport]:
        for report, entry in self.record.evidence(cell, end, span_s):
            figures, since = self._same_since.get(cell, (None, report.start))
            repeats = since < report.start and figures == _figures(entry)
            carries = entry.state in UP and entry.throughput_bps
            frozen = repeats and carries and report.end - since > HOUR_S
            if _is_possible(entry) and not (frozen and not self.record.clock_error_s()):
                yield entry


def _figures(entry: CellReport) -> _Figures:
    used, total, users, bps = entry.prb_used, entry.prb_total, entry.users, entry.throughput_bps
    return used or 0.0, total or 0.0, users or 0.0, bps or 0.0


def _is_possible(entry: CellReport) -> bool:
    used, total, users, bps = figures = _figures(entry)
    if not all(0 <= figure < _ABSURD for figure in figures) or used > total:
        return False
    return entry.state not in UP or (total > 0 and (used > 0 or users == bps == 0))
