"""What the guard remembers of each cell from one snapshot to the next.

That is how long it has been awake, how it follows its orders, how often it has been switched on,
and whether it is being left alone after a sleep that did harm. Time is counted in snapshots, whose
numbers never go back, so a clock that is set back cannot refill a budget or end a hold. The
snapshots that it repeats do not count towards a budget's day.

Snapshots of a few seconds follow every download, and a count of them is no time at all. So there a
woken cell also waits in time. A day's switch-ons last if each has a *turn*, of a day over their
number: three hours by default. The wait is a 64th of that, and four times as long after each sleep
that was shorter than a turn, up to a whole one: 3 minutes, 11, 45, and then 3 hours.
"""

import contextlib
import math
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from cellnap.engine.observe import Observation
from cellnap.engine.reasons import Reason, Refusal
from cellnap.model import DAY_S, Aim, Bools, CellState, Checkpoint, Floats, Ints, Snapshot
from cellnap.twin.inventory_diff import GONE, Match

_USUAL_SNAPSHOT_S = 900.0
"""From here on, a snapshot's mean evens out bursts, and `min_awake` of them is wait enough."""
_WAIT_GROWTH, _WAITS = 4, 4
_PLANNED = (
    *(Reason.PINNED, Reason.PAUSED, Reason.OFF_BLOCK, Reason.OUTSIDE_HOURS),
    *(Reason.STOPPING, Reason.MAY_NOT_SLEEP, Reason.CELLS_CHANGED, Reason.NOT_DARK_HOURS),
)
"""People chose these wakes, so no wait follows them."""

_FIRST_HOLD_SNAPSHOTS = 6
_HOLD_GROWTH = 3
_LONGEST_HOLD_SNAPSHOTS = 672
_SHORTEST_PROBATION_SNAPSHOTS = 48
_LOST_SERVICE = (Reason.USERS_VANISHED, Reason.CALLS_FAILING)
"""Holds for these count a short snapshot as a usual one. Other harm may be no more than one
download in such a snapshot, and is left to the wait that follows the wake."""
_ROUNDING = 1e-3
_NOTICEABLE_S = 10.0
"""A cell that served for less than a whole snapshot, by this or by a tenth, has been down."""


class Hold(NamedTuple):
    """After a sleep went wrong, the cell is left alone."""

    refusal: Refusal
    until: int
    length: int


class History:
    def __init__(self, cells: int, snapshot_s: float, max_switch_ons: int) -> None:
        self.number = 0
        self.missed = 0
        """After a restart, the snapshots that have gone by since `number` with none closed."""
        self.delay_s = 0.0
        """How late the last snapshot was. An order takes as long to show in the reports."""
        self.asleep = np.zeros(cells, dtype=bool)
        """As last directed."""
        self.dark = np.zeros(cells, dtype=bool)
        """As last directed: asleep, and allowed to be so with no cover."""
        self.aims: dict[int, Aim] = {}
        """As last directed."""
        self.switched_at = np.zeros(cells, dtype=np.intp)
        self.seen_awake = np.zeros(cells, dtype=np.intp)
        """Snapshots in a row, since it was last directed to sleep."""
        self.switching_s = np.zeros(cells)
        """For how long it has been heard to lag its order: still serving, or not yet awake."""
        self.woke_unasked = np.zeros(cells, dtype=bool)
        """It is directed to sleep, and has slept, but the last snapshot found it up again."""
        self.stopped = np.zeros(cells, dtype=bool)
        """It was serving and is directed to, but the last snapshot found it asleep or waking."""
        self._has_slept = np.zeros(cells, dtype=bool)
        self._used_at = np.full(cells, -np.inf)
        self.holds: dict[int, Hold] = {}
        self._snapshot_s = snapshot_s
        self._end = -math.inf
        self._switch_ons: dict[int, deque[int]] = {}
        self._turn_s = DAY_S / max(max_switch_ons, 1)
        self._waits = np.zeros(cells, dtype=np.intp)
        """Which of the growing waits followed its last wake, from 1. Zero is none."""
        # Seconds since the start. A cell's reports may end before a snapshot does, or long after.
        self._now_s = 0.0
        self._heard_s = np.zeros(cells)
        self._heard_at_order_s = np.full(cells, np.inf)
        self._switching_since_s = np.full(cells, np.nan)

    def save(self) -> Checkpoint:
        """Times are seconds before the last snapshot's end, as the next run's may be longer."""
        number, snapshot_s, switch_ons = self.number, self._snapshot_s, self._switch_ons
        counts = np.fromiter(map(len, switch_ons.values()), np.intp)
        numbers = np.fromiter(chain.from_iterable(switch_ons.values()), np.intp)
        return {
            "delay_s": self.delay_s,
            "switched_ago_s": ((number - self.switched_at) * snapshot_s).astype(np.float32),
            "seen_awake_s": (self.seen_awake * snapshot_s).astype(np.float32),
            "switching_ago_s": (number * snapshot_s - self._switching_since_s).astype(np.float32),
            "switch_on_cells": np.fromiter(switch_ons, np.int32).repeat(counts),
            # A switch-on may have come as late as the end of the snapshot after its number.
            "switch_on_ago_s": ((number - numbers - 1) * snapshot_s).astype(np.float32),
            "used_ago_s": ((number - self._used_at) * snapshot_s).astype(np.float32),
            "waits": self._waits.astype(np.int8),
            "holds": [
                {
                    "cell": cell,
                    "why": hold.refusal.save(),
                    "left_s": (hold.until - number) * snapshot_s,
                    "length_s": hold.length * snapshot_s,
                }
                for cell, hold in self.holds.items()
            ],
        }

    def restore(self, checkpoint: Checkpoint, cells: Match, number: int) -> None:
        """`asleep`, `dark` and `aims` are the director's to recall."""
        self.number, self._now_s = number, number * self._snapshot_s
        self.delay_s = float(checkpoint.get("delay_s", 0.0))
        none = np.zeros(len(self.asleep))
        self._heard_s = none + self._now_s
        self.switched_at = number - self._snapshots(cells.take(checkpoint["switched_ago_s"], none))
        self.seen_awake = self._snapshots(cells.take(checkpoint["seen_awake_s"], none))
        if "waits" in checkpoint:
            self._waits = cells.take(checkpoint["waits"], self._waits)
        if "used_ago_s" in checkpoint:
            used_ago_s = cells.take(checkpoint["used_ago_s"], none + np.inf)
            self._used_at = number - np.floor(used_ago_s / self._snapshot_s + _ROUNDING)
        ago_s = cells.take(checkpoint["switching_ago_s"], none * np.nan)
        self._switching_since_s = self._now_s - ago_s
        numbers = (number - 1 - self._snapshots(checkpoint["switch_on_ago_s"])).tolist()
        switched = cells.renumber(checkpoint["switch_on_cells"]).tolist()
        for cell, at in zip(switched, numbers, strict=True):
            if cell != GONE:
                self._switch_ons.setdefault(cell, deque()).append(at)
        for saved in checkpoint["holds"]:
            if (cell := int(cells.renumber(saved["cell"]))) != GONE:
                until = number + math.ceil(saved["left_s"] / self._snapshot_s - _ROUNDING)
                length = math.ceil(saved["length_s"] / self._snapshot_s - _ROUNDING)
                self.holds[cell] = Hold(Refusal.restored(saved["why"]), until, length)

    def _snapshots(self, seconds: Floats) -> Ints:
        whole: Ints = np.floor(seconds / self._snapshot_s + _ROUNDING).astype(np.intp)
        return whole

    def advance(self, observation: Observation, in_use: Bools) -> None:
        snapshot = observation.snapshot
        self._postpone_unseen_switch_ons(observation)
        self._discount_repeats(snapshot)
        self.number, self.missed = snapshot.number, 0
        self._used_at[in_use] = self.number
        down = np.isin(snapshot.state, (CellState.ASLEEP, CellState.WAKING))
        self.stopped = down & ~self.asleep & (self.seen_awake > 0)
        # A late report may be from before a sleep that has been ordered, and ended, since.
        shows_order = (self.number - self.switched_at) * self._snapshot_s > self.delay_s
        settling = shows_order | (self.seen_awake > 0) | (self.switched_at == 0)
        awake = snapshot.serving & ~self.asleep & settling
        self.seen_awake = np.where(awake, self.seen_awake + 1, 0)

        self._now_s = self.number * self._snapshot_s
        self._heard_s = self._now_s + np.nan_to_num(observation.heard_until - snapshot.end)
        switching = np.where(self.asleep, snapshot.serving, down)
        since_s = self._switching_since_s
        since_s[snapshot.known & ~switching] = np.nan
        np.copyto(since_s, self._heard_s, where=switching & np.isnan(since_s))
        self.switching_s = np.where(switching, self._heard_s - since_s, 0.0)
        self._find_unasked_wakes(observation)

    @property
    def asleep_s(self) -> Floats:
        """For how long each cell has been directed to sleep, in whole snapshots."""
        asleep_s: Floats = self.asleep * (self.number - self.switched_at) * self._snapshot_s
        return asleep_s

    @property
    def just_returned(self) -> Bools:
        """Serving again after a silence or an outage, perhaps for only the end of the snapshot."""
        woken = self.number - self.switched_at <= 1
        returned: Bools = (self.seen_awake == 1) & ~woken
        return returned

    def _postpone_unseen_switch_ons(self, observation: Observation) -> None:
        """Orders can be slow and wakes can fail, so a switch-on dates from when the cell serves.

        The report that shows it serving may end after the snapshot does.
        """
        snapshot = observation.snapshot
        beyond = np.fmax(observation.heard_until - snapshot.end, 0) / self._snapshot_s
        latest = snapshot.number + np.ceil(beyond - _ROUNDING) - snapshot.serving
        # After a crash, a cell that was saved as seen awake may have slept since.
        unseen = (self.seen_awake == 0) | ~snapshot.serving
        for cell in np.flatnonzero(~self.asleep & unseen).tolist():
            numbers = self._switch_ons.get(cell)
            if numbers and numbers[-1] >= self.number:
                numbers[-1] = max(numbers[-1], int(latest[cell]))

    def _discount_repeats(self, snapshot: Snapshot) -> None:
        """A clock that is set back was fast, or will jump forward. Either counts time twice."""
        passed, self._end = (snapshot.end - self._end) / self._snapshot_s, snapshot.end
        if passed < 1 - _ROUNDING:
            repeats = round(snapshot.number - self.number - passed)
            for cell, numbers in self._switch_ons.items():
                later = (max(at, min(at + repeats, snapshot.number)) for at in numbers)
                self._switch_ons[cell] = deque(later)

    def _find_unasked_wakes(self, observation: Observation) -> None:
        snapshot, snapshot_s = observation.snapshot, self._snapshot_s
        down_s = (1 - snapshot.awake_share) * snapshot_s
        ordered_at = snapshot.end - (self.number - self.switched_at + _ROUNDING) * snapshot_s
        ordered_at += self.delay_s
        # A report that began before the order may tell of an earlier sleep. That was over by the
        # end of the reports on which the order was given, so the rest of the snapshot is clear.
        overlap_s = np.maximum(self._heard_at_order_s - (self._now_s - snapshot_s), 0)
        earlier_s = np.where(observation.heard_from >= ordered_at, 0, overlap_s)
        dipped = snapshot.known & (down_s - earlier_s > min(_NOTICEABLE_S, snapshot_s / 10))
        self._has_slept |= self.asleep & (dipped | (snapshot.state == CellState.ASLEEP))
        up = (snapshot.state == CellState.ON) | (snapshot.state == CellState.WAKING)
        self.woke_unasked = self._has_slept & up

    def move_on(self, after_s: float) -> None:
        """An urgent report shows that it is this long after the last snapshot."""
        moment_s = self.number * self._snapshot_s + min(after_s, self._snapshot_s)
        self._now_s = max(self._now_s, moment_s)

    def switch(self, cell: int, reason: str, *, asleep: bool) -> None:
        if not asleep:
            waits = self._waits[cell] if self._since_switch_s(cell) < self._turn_s else 0
            self._waits[cell] = 0 if reason in _PLANNED else min(waits + 1, _WAITS)
        self.asleep[cell] = asleep
        self.switched_at[cell] = self.number
        self.mark_unseen(cell)
        self._has_slept[cell] = False
        self._heard_at_order_s[cell] = self._heard_s[cell]
        now_s = max(self._now_s, self._heard_s[cell]) + self.missed * self._snapshot_s
        self._switching_since_s[cell] = np.nan if asleep else now_s
        if not asleep:
            self.count_switch_on(cell)

    def wait_left_s(self, cell: int, longest_s: float = math.inf) -> float:
        """How much longer a woken cell must stay awake, besides its `min_awake` snapshots."""
        if self._snapshot_s >= _USUAL_SNAPSHOT_S or not self._waits[cell]:
            return 0.0
        wait_s = self._turn_s * float(_WAIT_GROWTH) ** int(self._waits[cell] - _WAITS)
        return max(float(min(wait_s, longest_s)) - self._since_switch_s(cell), 0.0)

    def unused_s(self, cell: int) -> float:
        """Since it last had a user. Infinite if none has been seen."""
        return float(self.number - self._used_at[cell]) * self._snapshot_s

    def _since_switch_s(self, cell: int) -> float:
        return float(self.number - self.switched_at[cell]) * self._snapshot_s

    def mark_unseen(self, cell: int) -> None:
        """It must settle anew, and its last switch-on will date from when it is seen to serve."""
        self.seen_awake[cell] = 0

    @contextlib.contextmanager
    def between_reports(self) -> Iterator[None]:
        """Wakes ordered in here are timed from their cells' next reports, and not from the last
        snapshot's end. They may reach their nodes only just before, and are not overdue then."""
        was_asleep = self.asleep.copy()
        yield
        self._switching_since_s[was_asleep & ~self.asleep] = np.nan

    def count_switch_on(self, cell: int) -> None:
        self._switch_ons.setdefault(cell, deque()).append(self.number + self.missed)

    def switch_ons_in_a_day(self, cell: int) -> int:
        times = self._switch_ons.get(cell, deque())
        while times and times[0] < self.number - DAY_S / self._snapshot_s:
            times.popleft()
        return len(times)

    def budget_returns_s(self, cell: int, budget: int) -> float:
        """How long until a cell that has spent its budget, of one or more, has some again."""
        last = math.floor(self._switch_ons[cell][-budget] + DAY_S / self._snapshot_s)
        return (last + 1 - self.number) * self._snapshot_s

    def could_sleep(self, after_s: float, min_awake: int, budget: int, may_go_dark: Bools) -> Bools:
        """The cells that nothing here would keep awake at the next decision, this much later."""
        number = self.number + after_s / self._snapshot_s
        # Restoring rounds down to whole snapshots of today's length, so up to one is missing.
        seen_s = (self.seen_awake + (after_s != self._snapshot_s)) * self._snapshot_s
        able: Bools = seen_s / after_s + 1 + _ROUNDING >= min_awake
        for cell, times in self._switch_ons.items():
            able[cell] &= sum(at >= number - DAY_S / self._snapshot_s for at in times) < budget
        held = (cell for cell, hold in self.holds.items() if hold.until > number + 1)
        able[[cell for cell in held if not may_go_dark[cell]]] = False
        return able

    def hold(self, cell: int, refusal: Refusal, *, grave: bool = False) -> None:
        """It is three times the last if that ended lately, and nine times as long if `grave`."""
        scale = 1.0
        if refusal.reason in _LOST_SERVICE:
            scale = max(_USUAL_SNAPSHOT_S / self._snapshot_s, 1.0)
        length, probation = round(scale * _FIRST_HOLD_SNAPSHOTS), _SHORTEST_PROBATION_SNAPSHOTS
        last = self.holds.get(cell)
        if last and self.number < last.until + max(4 * last.length, scale * probation):
            length = max(length, last.length * _HOLD_GROWTH)
        length *= _HOLD_GROWTH**2 if grave else 1
        length = min(length, round(scale * _LONGEST_HOLD_SNAPSHOTS))
        self.holds[cell] = Hold(refusal, self.number + length, length)
