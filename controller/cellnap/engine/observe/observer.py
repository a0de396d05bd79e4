"""Folds regular reports in as they arrive, and closes snapshots by the chosen clock."""

import math
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.engine.observe.average import Average, Observation
from cellnap.engine.observe.checks import Checked
from cellnap.engine.observe.fold import Fold
from cellnap.engine.observe.frozen import FrozenWatch
from cellnap.engine.observe.grid import Grid
from cellnap.engine.observe.inbox import Inbox
from cellnap.engine.observe.reports_clock import ReportsClock
from cellnap.engine.observe.wall_clock import WallClock
from cellnap.engine.records import Outcome
from cellnap.engine.settings import Clock, EngineSettings
from cellnap.engine.steps import Steps, aside
from cellnap.model import HOUR_S, Inventory, Notes
from cellnap.twin.roster import Match


class Observer:
    def __init__(self, inventory: Inventory, settings: EngineSettings, now: float) -> None:
        self._inventory = inventory
        self._zone = ZoneInfo(settings.timezone)
        self._grid = Grid(settings.snapshot_s, settings.grace_s)
        self._inboxes = {node: Inbox(self._grid, inventory.index) for node in inventory.nodes}
        self._clock = (
            WallClock(self._inboxes, self._grid, now)
            if settings.clock == Clock.WALL
            else ReportsClock(self._inboxes, self._grid)
        )
        self._frozen = FrozenWatch()
        self._index: int | None = None
        self.number = 0
        self.closed_at: float | None = None
        """The number and the end of the last snapshot."""
        self._report_s = np.zeros(len(self._inboxes))
        """The length of each node's latest report in that snapshot, or zero if it was silent."""
        self._excuses = np.zeros(len(inventory), dtype=np.intp)
        """How many more snapshots each cell may miss before it is stale, after a restart."""

    def save(self) -> Notes:
        return {
            "number": self.number,
            "closed_at": self.closed_at,
            "report_s": self._report_s[self._inventory.node_of].astype(np.float32),
        }

    def restore(self, notes: Notes, cells: Match) -> None:
        """One report of each node that was being heard may have been lost with the last run."""
        grid = self._grid
        self.number = int(notes["number"])
        if notes["closed_at"] is not None:
            self.closed_at = float(notes["closed_at"])
            self._index = math.ceil((self.closed_at - grid.slack_s) / grid.snapshot_s) - 1
            self._clock.resume(grid.index_at(self.closed_at))
        report_s = cells.take(notes["report_s"], np.zeros(len(self._inventory)))
        np.maximum.at(self._report_s, self._inventory.node_of, report_s)
        lost_s = np.minimum(report_s, max(HOUR_S, grid.snapshot_s))
        self._excuses = np.ceil(lost_s * 0.99 / grid.snapshot_s).astype(np.intp)

    def take_over(self, old: "Observer", cells: Match, now: float) -> None:
        """After `restore`, from a run whose reports are at hand, so that none is lost."""
        self._excuses = cells.take(old._excuses, np.zeros_like(self._excuses))
        self._frozen = old._frozen
        self._clock.take_over(old._clock)
        names, waiting = self._inventory.names, []
        for node, cells_of_node in self._inventory.nodes.items():
            if node in old._inboxes:
                own = {names[cell] for cell in cells_of_node}
                waiting += self._inboxes[node].take_over(old._inboxes[node], own)
        for fold in sorted(waiting, key=lambda fold: fold.arrived_at):
            span = fold.span()
            if self._clock.admit(span, fold.arrived_at) == Outcome.ACCEPTED:
                self._inboxes[fold.node].put(fold)
                self._clock.note(span, fold.arrived_at)

    def network_time(self, now: float) -> float:
        real_time = isinstance(self._clock, WallClock)
        return now if real_time or self.closed_at is None else self.closed_at

    def add(self, checked: Checked, now: float) -> Outcome:
        outcome = self._clock.admit(checked.report, now)
        if outcome != Outcome.ACCEPTED:
            return outcome
        if not self._inboxes[checked.report.node].add(self._frozen.mark(checked), now):
            return Outcome.OVERFLOW
        self._clock.note(checked.report, now)
        return Outcome.ACCEPTED

    def awaits_nodes(self) -> bool:
        return self._clock.awaits_nodes()

    def deadline(self) -> float | None:
        return self._clock.deadline()

    def close(self, now: float) -> Steps[Observation | None]:
        """The next snapshot, if it is due."""
        index = self._clock.close(now)
        if index is None:
            return None
        self.number += 1 if self._index is None else max(index - self._index, 1)
        self._index, self.closed_at = index, self._grid.end(index)
        yield None
        taken = [inbox.take(index) for inbox in self._inboxes.values()]
        self._report_s[:] = [folds[-1].latest_s if folds else 0 for folds in taken]
        observation = yield from aside(lambda: self._average(index, taken))
        self._excuses = np.where(observation.excused, self._excuses - 1, 0)
        return observation

    def _average(self, index: int, taken: list[list[Fold]]) -> Observation:
        average = Average(self._inventory, self._grid, index)
        for folds in taken:
            for fold in folds:
                average.add(fold)
        return average.observation(self.number, self._zone, self._excuses > 0)
