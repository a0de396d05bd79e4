"""When a snapshot closes. Snapshot `i` starts `i` snapshot lengths after the Unix epoch."""

import math
from collections import Counter
from collections.abc import Mapping
from statistics import median_low

from cellnap.engine.observe.inbox import Inbox, slack_s
from cellnap.engine.records import Outcome
from cellnap.model import Report

_LATE_REPORTS_TO_DISSENT = 3


class WallClock:
    """Real time decides. The grace counts from a snapshot's end."""

    def __init__(
        self, inboxes: Mapping[str, Inbox], snapshot_s: float, grace_s: float, now: float
    ) -> None:
        self._inboxes = inboxes
        self._snapshot_s = snapshot_s
        self._grace_s = grace_s
        self._open(self._index_at(now))

    def admit(self, report: Report, now: float) -> Outcome:
        if report.end > now + self._snapshot_s:
            return Outcome.FUTURE
        late = report.end <= self._end - self._snapshot_s + slack_s(self._snapshot_s)
        return Outcome.LATE if late else Outcome.ACCEPTED

    def note(self, report: Report, now: float) -> None:
        if report.end >= self._end - slack_s(self._snapshot_s):
            self._awaited.discard(report.node)

    def deadline(self) -> float | None:
        # Nodes whose clocks all run ahead can bring a close forward by one grace, and no more.
        return self._end + (self._grace_s if self._awaited else -self._grace_s)

    def close(self, now: float) -> int | None:
        if now < self._end - 3 * self._snapshot_s:  # The machine's clock was set back.
            for box in self._inboxes.values():
                box.clear()
            self._open(self._index_at(now))
        if now < (self.deadline() or 0):
            return None
        index = max(self._index, self._index_at(now - self._grace_s) - 1)
        self._open(index + 1)
        return index

    def _index_at(self, time: float) -> int:
        return math.floor(time / self._snapshot_s)

    def _open(self, index: int) -> None:
        self._index = index
        self._end = (index + 1) * self._snapshot_s
        self._awaited = {node for node, box in self._inboxes.items() if not box.reached(self._end)}


class ReportsClock:
    """The reports' own time decides, and where nodes disagree about it, most of them do.

    A node is live if it was heard in the last closed snapshot.
    """

    def __init__(self, inboxes: Mapping[str, Inbox], snapshot_s: float, grace_s: float) -> None:
        self._inboxes = inboxes
        self._snapshot_s = snapshot_s
        self._grace_s = grace_s
        self._start_over()

    def _start_over(self) -> None:
        self._next = -1
        self._live: set[str] = set()
        self._ever_live: set[str] = set()
        self._dissent: Counter[str] = Counter()
        self._awaited = set(self._inboxes)
        self._awaited_end = 0.0
        self._stirred_at: float | None = None
        self._look_at: float | None = None
        for box in self._inboxes.values():
            box.clear()

    def admit(self, report: Report, now: float) -> Outcome:
        if report.end > self._next * self._snapshot_s + slack_s(self._snapshot_s):
            self._dissent.pop(report.node, None)
            return Outcome.ACCEPTED
        newcomer = report.node not in self._ever_live
        self._dissent[report.node] += _LATE_REPORTS_TO_DISSENT if newcomer else 1
        dissenters = {
            node for node, late in self._dissent.items() if late >= _LATE_REPORTS_TO_DISSENT
        }
        if len(dissenters) <= len(self._live - dissenters):
            return Outcome.LATE
        self._start_over()
        return Outcome.ACCEPTED

    def note(self, report: Report, now: float) -> None:
        if report.end >= self._awaited_end - slack_s(self._snapshot_s):
            self._awaited.discard(report.node)
        if report.node in self._live and self._stirred_at is None:
            self._stirred_at = now
        if self._look_at is None:
            self._look_at = now + self._grace_s

    def deadline(self) -> float | None:
        return self._look_at

    def close(self, now: float) -> int | None:
        if self._awaited and (self._look_at is None or now < self._look_at):
            return None
        index = self._elect()
        end = (index + 1) * self._snapshot_s
        self._awaited = {node for node, box in self._inboxes.items() if not box.reached(end)}
        self._awaited_end = end
        arrivals = {
            node: at
            for node, box in self._inboxes.items()
            if (at := box.last_arrival(end)) is not None
        }
        self._look_at = self._due_at(arrivals)
        if self._look_at is None or now < self._look_at:
            return None
        self._next = index + 1
        self._live = set(arrivals)
        self._ever_live |= self._live
        self._stirred_at = None
        self._awaited = set()
        return index

    def _elect(self) -> int:
        """The snapshot to close next. Each node votes for the first that it has data for."""
        votes = dict.fromkeys(self._live, self._next)
        for node, box in self._inboxes.items():
            if (start := box.first_start()) is not None:
                first = math.floor((start + slack_s(self._snapshot_s)) / self._snapshot_s)
                votes[node] = max(first, self._next)
                if votes[node] == self._next and node in self._live:
                    return self._next
        return median_low(votes.values()) if votes else self._next

    def _due_at(self, arrivals: Mapping[str, float]) -> float | None:
        if not arrivals.keys() - self._awaited:
            return None
        last = max(arrivals.values())
        if not self._awaited:
            return last
        if 2 * len(self._live & arrivals.keys()) > len(self._live) or not self._live:
            return last + self._grace_s
        # Only a few have reported. If they did so early, their clocks are fast, and it is not the
        # others who are late: the grace starts when a live node is next heard from.
        return None if self._stirred_at is None else max(last, self._stirred_at) + self._grace_s
