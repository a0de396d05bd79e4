"""Where snapshots lie in time."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Grid:
    """Snapshot `i` starts `i` snapshot lengths after the Unix epoch."""

    snapshot_s: float
    grace_s: float

    @property
    def slack_s(self) -> float:
        """Times this close are the same time: stamps get rounded, and timers fire a little off."""
        return self.snapshot_s / 1000

    @property
    def near_s(self) -> float:
        """A longer leap in one node's time is taken for a wrong clock, not for lost reports."""
        return 8 * self.snapshot_s

    def index_at(self, time: float) -> int:
        return math.floor((time + self.slack_s) / self.snapshot_s)

    def covered(self, start: float, end: float) -> tuple[int, int]:
        """The first and the last snapshot that an interval has a part in."""
        slack_s, snapshot_s = self.slack_s, self.snapshot_s
        last = math.ceil((end - slack_s) / snapshot_s) - 1
        return math.floor((start + slack_s) / snapshot_s), last

    def start(self, index: int) -> float:
        return index * self.snapshot_s

    def end(self, index: int) -> float:
        return (index + 1) * self.snapshot_s

    def is_before(self, time: float, index: int) -> bool:
        """Whether an interval that ends at `time` has no part in this snapshot or a later one."""
        return time <= self.start(index) + self.slack_s

    def completes(self, time: float, index: int) -> bool:
        """Whether an interval that ends at `time` reaches this snapshot's end."""
        return time >= self.end(index) - self.slack_s
