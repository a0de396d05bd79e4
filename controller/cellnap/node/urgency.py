"""When a node sends an urgent report, and how long it waits for the answer."""

import math
from collections.abc import Iterable

from cellnap.model import Cause, CellReport, CellState

OVERLOAD = 0.9
ANSWER_WITHIN_S = 30.0
CLOCK_SLACK_S = 0.001
"""Two times this close are the same one, rounded on the wire."""
_NEWS_GAP_S = 1.0


def in_trouble(cell: CellReport) -> bool:
    if cell.state in (CellState.FAULTY, CellState.LOCKED) or cell.cause == Cause.WAKE_FAILED:
        return True
    if cell.prb_used and cell.prb_total and cell.prb_used / cell.prb_total >= OVERLOAD:
        return True
    return (cell.unserved_bps or 0.0) > 0


class Urgency:
    """`now_s` is monotonic; a report's `end` and a directive's `as_of` are by the report clock."""

    def __init__(self, repeat_s: float) -> None:
        self._repeat_s = repeat_s
        self._sent_s = -math.inf
        self._told: set[str] = set()
        # (report's end, deadline), oldest first. The rate limit and the deadline bound it.
        self._unanswered: list[tuple[float, float]] = []

    @property
    def deadline_s(self) -> float:
        return self._unanswered[0][1] if self._unanswered else math.inf

    def admit(self, cells: Iterable[CellReport], end: float, now_s: float) -> bool:
        troubled = {cell.cell for cell in cells if in_trouble(cell)}
        gap_s = self._repeat_s if troubled <= self._told else min(_NEWS_GAP_S, self._repeat_s)
        if not troubled or now_s - self._sent_s < gap_s - CLOCK_SLACK_S:
            return False
        self._sent_s, self._told = now_s, troubled
        self._unanswered.append((end, now_s + ANSWER_WITHIN_S))
        return True

    def answered(self, as_of: float) -> None:
        while self._unanswered and self._unanswered[0][0] <= as_of + CLOCK_SLACK_S:
            del self._unanswered[0]

    def give_up(self) -> None:
        self._unanswered.clear()
