"""One node's regular reports, folded together until the snapshots that they cover have closed."""

import math
from array import array
from bisect import insort
from collections.abc import Container, Mapping
from operator import attrgetter

from cellnap.engine.observe.checks import Checked
from cellnap.engine.observe.fold import MOST_SAMPLES, Fold, key
from cellnap.engine.observe.grid import Grid
from cellnap.model import HOUR_S, Report

MOST_WAITING = 4096
"""Past this many reports, the newest is dropped."""
_REPEATS_KNOWN = 64
"""An older repeat is dropped as late."""
_MOST_SAMPLES_WAITING = 8 * MOST_SAMPLES
"""For each cell. Past this, the reports of a node that is far ahead count without their samples."""

_by_time = attrgetter("end", "start")


class Inbox:
    def __init__(self, grid: Grid, known: Mapping[str, int]) -> None:
        """`known` has the names of the network's cells."""
        self._grid, self._known = grid, known
        self.clear()

    def clear(self) -> None:
        self._waiting: list[Fold] = []
        """In order of time."""
        self._open: dict[tuple[int, int], Fold] = {}
        """Those that may still be added to, by their first and last snapshots."""
        self._reports = self._samples = 0
        """How many of each are in the waiting folds."""
        self._latest_end = -math.inf
        """A report that ends later is no repeat, which spares most reports the search."""
        self._used = array("q")
        self._last_used: Fold | None = None

    def take_over(self, old: "Inbox", cells: Container[str]) -> list[Fold]:
        """Remember what `old` has used. What waits there of these cells is given back, to `put`."""
        self._used, self._latest_end = old._used[:], old._latest_end
        self._last_used = old._last_used.only(cells) if old._last_used else None
        return [kept for fold in old._waiting if (kept := fold.only(cells)).cells or not fold.cells]

    def put(self, fold: Fold) -> None:
        insort(self._waiting, fold, key=_by_time)
        self._reports += len(fold.keys)
        self._samples += fold.sample_count()
        self._latest_end = max(self._latest_end, fold.end)

    def repeats(self, report: Report) -> bool:
        if report.end > self._latest_end:
            return False
        wanted = key(report)
        return wanted in self._used or any(
            fold.start <= report.start < fold.end and wanted in fold.keys for fold in self._waiting
        )

    def add(self, checked: Checked, now: float) -> bool:
        """False if there is no room. Reports far ahead of this one had a wrong clock, and go."""
        report, grid, waiting = checked.report, self._grid, self._waiting
        end = report.end
        while waiting and waiting[-1].start > end + grid.near_s:
            self._remove(-1)
        if self._reports >= MOST_WAITING:
            return False
        snapshots = grid.covered(report.start, end)
        if (fold := self._open.get(snapshots)) is None:
            fold = self._open[snapshots] = Fold(report)
            self.put(fold)
        fold.add(checked, now)
        self._reports += 1
        if end > self._latest_end:
            self._latest_end = end
        if fold is not waiting[-1]:
            waiting.sort(key=_by_time)
        sampled = any(entry.samples for entry in report.cells)
        if sampled and self._samples < _MOST_SAMPLES_WAITING * len(fold.cells):
            self._samples -= fold.sample_count()
            fold.add_samples(checked, self._known)
            self._samples += fold.sample_count()
        return True

    def first_index(self) -> int | None:
        """The first snapshot that a waiting report covers."""
        return self._grid.index_at(self._waiting[0].start) if self._waiting else None

    def has_passed(self, index: int) -> bool:
        """Whether a report ends with this snapshot or after it, however long after."""
        return bool(self._waiting) and self._grid.completes(self._waiting[-1].end, index)

    def has_finished(self, index: int) -> bool:
        """Whether the node has nothing more to say about this snapshot."""
        horizon = self._grid.end(index) + self._grid.near_s
        return any(
            self._grid.completes(fold.end, index) and fold.start <= horizon
            for fold in self._waiting
        )

    def last_arrival(self, index: int) -> float | None:
        """When the latest report of this snapshot came in."""
        return max((fold.arrived_at for fold in self._covering(index)), default=None)

    def next_arrival(self, index: int) -> float:
        """When more of this snapshot should come, from a node whose reports are shorter."""
        fold = self._covering(index)[-1]
        shorter = fold.latest_s < self._grid.snapshot_s - self._grid.slack_s
        return fold.arrived_at + fold.latest_s * shorter

    def take(self, index: int) -> list[Fold]:
        """What speaks for this snapshot, oldest first; nothing if it is stale.

        Later reports leave these folds as they are, so another thread may read them.
        """
        folds = self._covering(index)
        for fold in folds:
            self._seal(fold)
        while self._waiting and self._grid.is_before(self._waiting[0].end, index + 1):
            self._last_used = self._remove(0)
            self._used = (self._used + self._last_used.keys)[-_REPEATS_KNOWN:]
        if not folds and self._last_used:
            folds = [self._last_used]
        return folds if folds and self._is_fresh(folds[-1], index) else []

    def _remove(self, place: int) -> Fold:
        fold = self._waiting.pop(place)
        self._seal(fold)
        self._reports -= len(fold.keys)
        self._samples -= fold.sample_count()
        return fold

    def _seal(self, fold: Fold) -> None:
        snapshots = self._grid.covered(fold.start, fold.end)
        if self._open.get(snapshots) is fold:
            del self._open[snapshots]

    def _is_fresh(self, fold: Fold, index: int) -> bool:
        """A node that reports less often than once a snapshot is not silent between reports."""
        grid = self._grid
        interval_s = min(fold.latest_s, max(HOUR_S, grid.snapshot_s))
        # A report that was due just after the snapshot's end has had half the grace to come.
        overdue_s = interval_s - max(grid.grace_s / 2, grid.slack_s)
        return grid.end(index) - fold.end < max(overdue_s, grid.snapshot_s / 2)

    def _covering(self, index: int) -> list[Fold]:
        return [
            fold
            for fold in self._waiting
            if not self._grid.completes(fold.start, index)
            and not self._grid.is_before(fold.end, index)
        ]
