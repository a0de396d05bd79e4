"""What the guard remembers of each cell. Times are snapshot numbers."""

from collections import deque
from typing import NamedTuple

import numpy as np

from cellnap.engine.reasons import Refusal
from cellnap.model import DAY_S, Snapshot

_FIRST_HOLD = 6
_HOLD_GROWTH = 3
_LONGEST_HOLD = 672
_SHORTEST_PROBATION = 48


class Hold(NamedTuple):
    """After a sleep went wrong, the cell is left alone."""

    refusal: Refusal
    until: int
    length: int


class History:
    def __init__(self, cells: int, snapshot_s: float) -> None:
        self.number = 0
        self.asleep = np.zeros(cells, dtype=bool)
        """As last directed."""
        self.switched_at = np.zeros(cells, dtype=np.intp)
        self.seen_awake = np.zeros(cells, dtype=np.intp)
        """Snapshots in a row, since it was last directed to sleep."""
        self.holds: dict[int, Hold] = {}
        self._day = DAY_S / snapshot_s
        self._switch_ons: dict[int, deque[int]] = {}

    def advance(self, snapshot: Snapshot) -> None:
        self.number = snapshot.number
        self.seen_awake = np.where(snapshot.serving & ~self.asleep, self.seen_awake + 1, 0)

    def switch(self, cell: int, *, asleep: bool) -> None:
        self.asleep[cell] = asleep
        self.switched_at[cell] = self.number
        self.seen_awake[cell] = 0
        if not asleep:
            self._switch_ons.setdefault(cell, deque()).append(self.number)

    def switch_ons_in_a_day(self, cell: int) -> int:
        times = self._switch_ons.get(cell, deque())
        while times and times[0] < self.number - self._day:
            times.popleft()
        return len(times)

    def hold(self, cell: int, refusal: Refusal, *, grave: bool = False) -> None:
        """A hold is longer than the last one if that ended lately, and much longer if `grave`."""
        length = _FIRST_HOLD
        last = self.holds.get(cell)
        if last and self.number < last.until + max(4 * last.length, _SHORTEST_PROBATION):
            length = last.length * _HOLD_GROWTH
        length = min(length * (_HOLD_GROWTH**2 if grave else 1), _LONGEST_HOLD)
        self.holds[cell] = Hold(refusal, self.number + length, length)
