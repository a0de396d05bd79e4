"""The agent that takes load from a folder of measurement files, and switches nothing.

Files come late, out of order and twice, and the controller needs each period once and in order.
`Feed` reads them into `Periods`, and lets those out a burst at a time, so that a backlog overruns
no queue. It keeps nothing on disk: after a restart it repeats the newest periods in one burst, and
the controller drops those that it has had.
"""

import asyncio
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import ClassVar

import structlog

from cellnap.agents.files.folder import (
    OPTIONS,
    Arrival,
    FileReader,
    Folder,
    FolderSettings,
    believed,
    ends,
    folder_settings,
    readings_after,
)
from cellnap.agents.files.periods import Periods, span_of
from cellnap.agents.ran import Ran, RanError, Reading, Setup
from cellnap.model import DAY_S, Cell, Inventory, UserError
from cellnap.node.links import MIN_QUEUE, QUEUE_PER_NODE
from cellnap.tables import Rows
from cellnap.tables.table import listed
from cellnap.throttle import ThrottledLog

_log = structlog.get_logger()

_BURST_READINGS = 10_000
"""A controller drops so many repeats at once. A slower flow of them would set its time back."""
_FEWEST_PERIODS = 2
_MOST_PERIODS = 4000
"""A controller lets 4,096 reports of a node wait."""
_MOST_READINGS = 1_000_000
_FEWEST_FRUITLESS = 100


class Feed:
    """A folder as a source of readings. Its calls block."""

    def __init__(
        self,
        path: str,
        cells: Sequence[Cell],
        settings: FolderSettings,
        others: Sequence[Cell] = (),
    ) -> None:
        self.stopping = threading.Event()
        self.node_power_w: Mapping[tuple[str, float, float], float] = {}
        """Over the periods that were last taken."""
        self._cells = Inventory(tuple(cells))
        self._backlog_s = settings.backlog_s
        self._warn = ThrottledLog().warning
        self._folder = Folder(path, settings.match)
        self._reader = FileReader(self._folder, self._cells, settings, others)
        self._periods = Periods(self._cells.names, settings.wait_s)
        self._burst = _burst_periods(self._cells)
        self._starting = True
        self._horizon = -math.inf
        """What ends by this time is too old to take."""

    def take(self) -> list[Reading]:
        """The periods that are ready, oldest first, and no more than one burst of them."""
        now = time.time()
        for arrival, rows in self._read(self._folder.arrivals(now), now):
            after = max(self._horizon, self._periods.closed)
            readings = readings_after(after, rows)
            if late := [r.cell for r in readings if not self._add(r, now - arrival.quiet_s)]:
                cause = f"{arrival.path} came after its period was reported. Raise --set wait."
                self._warn("left out late data", cause=f"{cause} It has {listed(late)}.")
        self._periods.drop_until(self._horizon)
        self._starting = self._periods.closed == -math.inf
        taken = [reading for _ in range(self._burst) for reading in self._release(now)]
        self.node_power_w = self._reader.meters.power_w({span_of(reading) for reading in taken})
        self._reader.meters.drop_until(self._periods.closed - DAY_S)  # A cell's period may be long.
        if taken:
            _log.info("reporting", until=_spelt(self._periods.closed), readings=len(taken))
        elif self._starting and (awaited := self._periods.awaits()):
            self._warn("waiting for cells", cause=f"No load yet of {listed(awaited)}.")
        elif self._starting and self._reader.trouble:
            self._warn("no load yet", cause=self._reader.trouble)
        return [believed(reading, self._cells[reading.cell]) for reading in taken]

    def latest(self) -> list[Reading]:
        """Each cell's newest load, with no wait for a whole period."""
        now, found = time.time(), dict[str, Reading]()
        self._backlog_s = 0.0
        for _, rows in self._read(self._folder.arrivals(now), now):
            for reading in readings_after(math.inf, rows):
                known = found.get(reading.cell)
                if reading.load is not None and (not known or span_of(known) < span_of(reading)):
                    found[reading.cell] = believed(reading, self._cells[reading.cell])
        if found:
            newest = max(span_of(reading).end for reading in found.values())
            _log.info("newest period", until=_spelt(newest), minutes_ago=round((now - newest) / 60))
        elif self._reader.trouble or not self._folder.unsettled:
            empty = f"{self._folder.path} has no file to read. Check the path, and --set match."
            raise RanError(self._reader.trouble or empty)
        return list(found.values())

    def _read(self, arrivals: list[Arrival], now: float) -> Iterator[tuple[Arrival, Rows]]:
        """At the start, it stops where the files have become too old to matter."""
        patience = max(_FEWEST_FRUITLESS, 4 * len(self._cells.nodes))
        fruitless = 0
        for count, arrival in enumerate(arrivals):
            if self.stopping.is_set() or (self._starting and fruitless >= patience):
                _log.info("left older files unread", files=len(arrivals) - count)
                return
            if rows := self._reader.rows(arrival):
                newest = float(ends(rows).max())
                if newest <= now + rows.duration_s.max():
                    self._horizon = max(self._horizon, newest - self._reach_s(rows))
                fruitless = 0 if newest > self._horizon else fruitless + 1
                yield arrival, rows

    def _reach_s(self, rows: Rows) -> float:
        period_s = float(rows.duration_s.min())
        most_s = period_s * min(_MOST_READINGS // len(self._cells), _MOST_PERIODS)
        if not self._starting:
            return most_s
        if self._backlog_s is None:
            return period_s * self._burst
        return min(max(self._backlog_s, period_s * _FEWEST_PERIODS), most_s)

    def _add(self, reading: Reading, arrived: float) -> bool:
        return span_of(reading).end <= self._horizon or self._periods.add(reading, arrived)

    def _release(self, now: float) -> list[Reading]:
        if (period := self._periods.release(now)) is None:
            return []
        if period.missing:
            self._warn("stopped waiting", cause=f"No load came of {listed(period.missing)}.")
        if period.ahead:
            cause = f"Check --set timezone, and the clock that stamps {listed(period.ahead)}."
            self._warn("left out data from the future", cause=cause)
        return period.readings


def _burst_periods(cells: Inventory) -> int:
    """The link's queue must hold them all, with room left for urgent reports."""
    queued = max(MIN_QUEUE // len(cells.nodes), QUEUE_PER_NODE) * 3 // 4
    return max(min(_BURST_READINGS // len(cells), queued), _FEWEST_PERIODS)


def _spelt(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Files(Ran):
    """A folder where measurement files or exports arrive. It only reads, for shadow mode."""

    target_help = "FOLDER"
    options: ClassVar[Mapping[str, str]] = OPTIONS
    stamped = True
    interval_s = 5.0
    timeout_s = 30.0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        path = os.path.expanduser(setup.target)  # noqa: PTH111
        if not (setup.only_wakes or os.path.isdir(path)):  # noqa: PTH112
            raise UserError(f"{path} is not a folder. Give the one where the files arrive.")
        self._feed = Feed(path, setup.cells, folder_settings(setup.options), setup.other_cells)
        self._work: Future[list[Reading]] | None = None

    async def read(self) -> list[Reading]:
        return await self._outcome_of(self._feed.take)

    async def peek(self) -> list[Reading]:
        return await self._outcome_of(self._feed.latest)

    def node_power_w(self, node: str, start: float, end: float) -> float | None:
        return self._feed.node_power_w.get((node, start, end))

    async def close(self) -> None:
        self._feed.stopping.set()

    async def _outcome_of(self, job: Callable[[], list[Reading]]) -> list[Reading]:
        """A job that outlasts its call goes on, and the next call collects it."""
        work = self._work = self._work or _begun(job)
        try:
            readings = await asyncio.wrap_future(work)
        except Exception:
            self._work = None
            raise
        self._work = None
        return readings


def _begun(job: Callable[[], list[Reading]]) -> Future[list[Reading]]:
    """Not in a pool: at exit, that would wait for a thread that hangs on a dead mount."""
    work: Future[list[Reading]] = Future()
    work.set_running_or_notify_cancel()

    def run() -> None:
        try:
            work.set_result(job())
        except Exception as error:
            work.set_exception(error)

    threading.Thread(target=run, name="files", daemon=True).start()
    return work
