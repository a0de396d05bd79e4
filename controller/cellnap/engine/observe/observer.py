"""Files regular reports, and closes snapshots by the chosen clock."""

from datetime import datetime
from zoneinfo import ZoneInfo

from cellnap.engine.observe.average import average
from cellnap.engine.observe.checks import Checked
from cellnap.engine.observe.clocks import ReportsClock, WallClock
from cellnap.engine.observe.inbox import Inbox
from cellnap.engine.records import Outcome
from cellnap.engine.settings import Clock, EngineSettings
from cellnap.model import Bools, Inventory, Snapshot


class Observer:
    def __init__(self, inventory: Inventory, settings: EngineSettings, now: float) -> None:
        self._inventory = inventory
        self._snapshot_s = settings.snapshot_s
        self._zone = ZoneInfo(settings.timezone)
        self._inboxes = {node: Inbox(settings.snapshot_s) for node in inventory.nodes}
        timing = self._inboxes, settings.snapshot_s, settings.grace_s
        self._clock = (
            WallClock(*timing, now) if settings.clock == Clock.WALL else ReportsClock(*timing)
        )
        self._index: int | None = None
        self._number = 0

    def add(self, checked: Checked, now: float) -> Outcome:
        inbox = self._inboxes[checked.report.node]
        if inbox.repeats(checked):
            return Outcome.REPEATED
        outcome = self._clock.admit(checked.report, now)
        if outcome == Outcome.ACCEPTED:
            outcome = inbox.add(checked, now)
            self._clock.note(checked.report, now)
        return outcome

    def deadline(self) -> float | None:
        return self._clock.deadline()

    def close(self, now: float) -> tuple[Snapshot, Bools] | None:
        """The next snapshot if it is due, and which cells were implausible in it."""
        index = self._clock.close(now)
        if index is None:
            return None
        self._number += 1 if self._index is None else max(index - self._index, 1)
        self._index = index
        end = (index + 1) * self._snapshot_s
        reports = [checked for inbox in self._inboxes.values() for checked in inbox.take(end)]
        local_end = datetime.fromtimestamp(end, self._zone)
        return average(reports, self._inventory, self._number, local_end, self._snapshot_s)
