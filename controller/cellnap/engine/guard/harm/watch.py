"""Runs every check for harm on each snapshot."""

import numpy as np

from cellnap.engine.guard.harm import load
from cellnap.engine.guard.harm.calls import FailedCalls
from cellnap.engine.guard.harm.census import Census
from cellnap.engine.guard.harm.sleeps import Harm, Sleeps
from cellnap.engine.guard.harm.users import UserCount
from cellnap.engine.guard.situation import Situation
from cellnap.model import Notes, Snapshot
from cellnap.twin.roster import Match

_SAME_SPAN_SHARE = 0.1
"""Of a snapshot."""


class HarmWatch:
    def __init__(self, cells: int) -> None:
        self.prediction_errors: tuple[float, ...] = ()
        self._calls = FailedCalls(cells)
        self._users = UserCount(cells)
        self._last: Census | None = None

    def save(self) -> Notes:
        last = self._last.save() if self._last else None
        return {"calls": self._calls.save(), "users": self._users.save(), "last": last}

    def restore(self, notes: Notes, cells: Match) -> None:
        self._calls.restore(notes["calls"], cells)
        self._users.restore(notes["users"], cells)
        # Users who went to a cell that has come or gone would seem to have vanished.
        if notes["last"] and cells.is_whole:
            self._last = Census.restored(notes["last"], cells)

    def review(self, now: Situation) -> list[Harm]:
        """At most one for each cell, the gravest."""
        before, self._last = self._last, Census.of(now.observation)
        if before and not _follows(now.snapshot, before):
            before = None
        sleeps = _sleeps(now, before)
        harms = self._calls.review(now, sleeps)
        if before:
            harms += self._users.vanished(now, before, sleeps)
            self._users.learn(before, self._last)
        harms += load.mispredicted(now, sleeps)
        self.prediction_errors = load.prediction_errors(now, sleeps)

        gravest: dict[int, Harm] = {}
        for harm in sorted(harms, key=lambda harm: not harm.grave):
            gravest.setdefault(harm.cell, harm)
        return list(gravest.values())


def _follows(after: Snapshot, before: Census) -> bool:
    """Across a gap in time, traffic changes for reasons of its own."""
    return round((after.end - before.end) / after.duration_s) == 1


def _sleeps(now: Situation, before: Census | None) -> Sleeps:
    snapshot, visitors = now.snapshot, now.visitors
    down = now.history.asleep & snapshot.known & ~snapshot.serving
    down &= ~now.troubled & ~now.locked
    new = down & (before.serving if before else False)

    # Users who went to a cell that was not heard over the same time cannot be counted there.
    start = now.observation.heard_from
    offset_s = np.abs(start[visitors.source] - start[visitors.receiver])
    serves = snapshot.serving[visitors.receiver]
    countable = serves & (offset_s <= _SAME_SPAN_SHARE * snapshot.duration_s)
    comparable = new.copy()
    comparable[visitors.source[~countable]] = False
    # With no receiver left, its users are not missing: their cover is, and the guard knows that.
    comparable &= np.isin(np.arange(len(new)), visitors.source)
    return Sleeps(visitors.where(down[visitors.source] & serves), new, comparable)
