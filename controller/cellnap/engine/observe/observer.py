"""Files regular reports, and closes snapshots by the chosen clock."""

from zoneinfo import ZoneInfo

from cellnap.engine.observe.average import Average, Observation
from cellnap.engine.observe.checks import Checked
from cellnap.engine.observe.grid import Grid
from cellnap.engine.observe.inbox import Inbox
from cellnap.engine.observe.reports_clock import ReportsClock
from cellnap.engine.observe.wall_clock import WallClock
from cellnap.engine.records import Outcome
from cellnap.engine.settings import Clock, EngineSettings
from cellnap.model import Inventory


class Observer:
    def __init__(self, inventory: Inventory, settings: EngineSettings, now: float) -> None:
        self._inventory = inventory
        self._zone = ZoneInfo(settings.timezone)
        self._grid = Grid(settings.snapshot_s, settings.grace_s)
        self._inboxes = {node: Inbox(self._grid) for node in inventory.nodes}
        self._clock = (
            WallClock(self._inboxes, self._grid, now)
            if settings.clock == Clock.WALL
            else ReportsClock(self._inboxes, self._grid)
        )
        self._index: int | None = None
        self._number = 0

    def add(self, checked: Checked, now: float) -> Outcome:
        outcome = self._clock.admit(checked.report, now)
        if outcome != Outcome.ACCEPTED:
            return outcome
        if not self._inboxes[checked.report.node].add(checked, now):
            return Outcome.OVERFLOW
        self._clock.note(checked.report, now)
        return Outcome.ACCEPTED

    def deadline(self) -> float | None:
        return self._clock.deadline()

    def close(self, now: float) -> Observation | None:
        """The next snapshot, if it is due."""
        index = self._clock.close(now)
        if index is None:
            return None
        self._number += 1 if self._index is None else max(index - self._index, 1)
        self._index = index
        average = Average(self._inventory, self._grid, index)
        for inbox in self._inboxes.values():
            for checked in inbox.take(index):
                average.add(checked)
        return average.observation(self._number, self._zone)
