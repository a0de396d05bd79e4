"""What the guard remembers of each cell. It counts time in snapshots, which never go back."""

from collections import deque
from typing import NamedTuple

import numpy as np

from cellnap.engine.observe import Observation
from cellnap.engine.reasons import Refusal
from cellnap.model import DAY_S, Aim, CellState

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
        self.aims: dict[int, Aim] = {}
        """As last directed."""
        self.switched_at = np.zeros(cells, dtype=np.intp)
        self.seen_awake = np.zeros(cells, dtype=np.intp)
        """Snapshots in a row, since it was last directed to sleep."""
        self.switching_s = np.zeros(cells)
        """For how long it has been heard to be on its way: draining, or not yet awake."""
        self.holds: dict[int, Hold] = {}
        self._snapshot_s = snapshot_s
        self._switch_ons: dict[int, deque[int]] = {}
        # Seconds since the start. A cell's reports may end before a snapshot does, or long after.
        self._now_s = 0.0
        self._heard_s = np.zeros(cells)
        self._switching_since_s = np.full(cells, np.nan)

    def advance(self, observation: Observation) -> None:
        snapshot = observation.snapshot
        self.number = snapshot.number
        self.seen_awake = np.where(snapshot.serving & ~self.asleep, self.seen_awake + 1, 0)

        self._now_s = self.number * self._snapshot_s
        self._heard_s = self._now_s + np.nan_to_num(observation.heard_until - snapshot.end)
        down = np.isin(snapshot.state, (CellState.ASLEEP, CellState.WAKING))
        switching = np.where(self.asleep, snapshot.state == CellState.DRAINING, down)
        since_s = self._switching_since_s
        since_s[snapshot.known & ~switching] = np.nan
        np.copyto(since_s, self._heard_s, where=switching & np.isnan(since_s))
        self.switching_s = np.where(switching, self._heard_s - since_s, 0.0)

    def move_on(self, after_s: float) -> None:
        """An urgent report shows that it is this long after the last snapshot."""
        moment_s = self.number * self._snapshot_s + min(after_s, self._snapshot_s)
        self._now_s = max(self._now_s, moment_s)

    def switch(self, cell: int, *, asleep: bool) -> None:
        self.asleep[cell] = asleep
        self.switched_at[cell] = self.number
        self.seen_awake[cell] = 0
        self._switching_since_s[cell] = np.nan if asleep else max(self._now_s, self._heard_s[cell])
        if not asleep:
            self._switch_ons.setdefault(cell, deque()).append(self.number)

    def switch_ons_in_a_day(self, cell: int) -> int:
        times = self._switch_ons.get(cell, deque())
        while times and times[0] < self.number - DAY_S / self._snapshot_s:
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
