"""One node's regular reports, kept until the snapshots that they cover have closed."""

from bisect import insort
from collections import deque

from cellnap.engine.observe.checks import Checked
from cellnap.engine.records import Outcome
from cellnap.model import HOUR_S

MOST_WAITING = 4096
"""Past this, the newest report is dropped."""
_REPEATS_KNOWN = 64
_NEAR_SNAPSHOTS = 8
"""A longer leap in a node's time is taken for a wrong clock, not for lost reports."""


class Inbox:
    def __init__(self, snapshot_s: float) -> None:
        self._snapshot_s = snapshot_s
        self._slack_s = slack_s(snapshot_s)
        self.clear()

    def clear(self) -> None:
        self._waiting: list[Checked] = []
        self._arrived_at: dict[tuple[float, float], float] = {}
        self._used: deque[tuple[float, float]] = deque(maxlen=_REPEATS_KNOWN)
        self._last_used: Checked | None = None
        self._newest_start = -1.0

    def repeats(self, checked: Checked) -> bool:
        return _key(checked) in self._arrived_at or _key(checked) in self._used

    def add(self, checked: Checked, now: float) -> Outcome:
        horizon = checked.report.end + _NEAR_SNAPSHOTS * self._snapshot_s
        while self._waiting and self._waiting[-1].report.start > horizon:
            del self._arrived_at[_key(self._waiting.pop())]
        if len(self._waiting) >= MOST_WAITING:
            return Outcome.OVERFLOW
        insort(self._waiting, checked, key=lambda other: (other.report.end, other.report.start))
        self._arrived_at[_key(checked)] = now
        self._newest_start = checked.report.start
        return Outcome.ACCEPTED

    def first_start(self) -> float | None:
        return self._waiting[0].report.start if self._waiting else None

    def reached(self, end: float) -> bool:
        """Whether the node has nothing more to say about the time before `end`."""
        if 0 <= self._newest_start + self._slack_s - end <= _NEAR_SNAPSHOTS * self._snapshot_s:
            return True
        return any(checked.report.end >= end - self._slack_s for checked in self._covering(end))

    def last_arrival(self, end: float) -> float | None:
        """When the latest report of the snapshot that ends at `end` came in."""
        return max(
            (self._arrived_at[_key(checked)] for checked in self._covering(end)), default=None
        )

    def take(self, end: float) -> list[Checked]:
        """What speaks for the snapshot that ends at `end`, oldest first; nothing if it is stale."""
        reports = self._covering(end)
        while self._waiting and self._waiting[0].report.end <= end + self._slack_s:
            self._last_used = self._waiting.pop(0)
            self._used.append(_key(self._last_used))
            del self._arrived_at[_key(self._last_used)]
        if not reports and self._last_used:
            reports = [self._last_used]
        return reports if reports and self._fresh(reports[-1], end) else []

    def _fresh(self, checked: Checked, end: float) -> bool:
        """A node that reports less often than once a snapshot is not silent between reports."""
        interval_s = min(checked.report.duration_s, max(HOUR_S, self._snapshot_s))
        return end - checked.report.end < max(interval_s, self._snapshot_s / 2) - self._slack_s

    def _covering(self, end: float) -> list[Checked]:
        after, before = end - self._snapshot_s + self._slack_s, end - self._slack_s
        return [c for c in self._waiting if c.report.end > after and c.report.start < before]


def slack_s(snapshot_s: float) -> float:
    """Times this close are the same time: stamps get rounded, and timers fire a little off."""
    return snapshot_s / 1000


def _key(checked: Checked) -> tuple[float, float]:
    return checked.report.start, checked.report.duration_s
