"""A cell's recent past, which its reports and its drains go by.

`Counters` keeps its readings for as long as they can be believed, and `Timeline` its states.
"""

import math
import time
from collections import deque
from collections.abc import Iterable
from statistics import fmean, harmonic_mean, median_low

from cellnap.agents.ran import Reading
from cellnap.agents.runtime.settings import AgentSettings
from cellnap.model import CellState

SERVING = (CellState.ON, CellState.DRAINING)
_MOST_CHANGES = 1000
_MOST_UNREPORTED = 1000
_GAPS = 5
_PERIOD_SLACK = 1.25
"""A RAN counts its period in slots, which on a busy machine run slow."""


class Timeline:
    """A cell's recent states in Unix time, so that a late report can say how the cell was then.

    The oldest state that it knows is taken to have held before, too.
    """

    def __init__(self) -> None:
        self._changes: deque[tuple[float, CellState]] = deque(maxlen=_MOST_CHANGES)

    def note(self, at: float, state: CellState) -> None:
        if self._changes and self._changes[-1][1] is state:
            return
        while self._changes and self._changes[-1][0] > at:  # The clock was set back.
            self._changes.pop()
        self._changes.append((at, state))

    def began_after(self, at: float) -> bool:
        return bool(self._changes) and at < self._changes[0][0]

    def over(self, start: float, end: float) -> tuple[CellState, float]:
        """The state at `end`, and the seconds in service since `start`."""
        last, awake_s, until = None, 0.0, end
        for age, (at, state) in enumerate(reversed(self._changes), 1):
            since = -math.inf if age == len(self._changes) else at
            if since > end:
                continue
            last = last or state
            awake_s += until - max(since, start) if state in SERVING else 0.0
            if since <= start:
                break
            until = since
        return last or CellState.UNSPECIFIED, awake_s


class Counters:
    """A cell's latest readings, for as long as they can be believed. Times are monotonic.

    A RAN may measure more seldom than it is read. Its period is taken to be the median of the last
    few gaps between loads, so that one outage does not pass for it.
    """

    def __init__(self, settings: AgentSettings) -> None:
        self.settings = settings
        self._unreported: deque[Reading] = deque(maxlen=_MOST_UNREPORTED)
        self.last: Reading | None = None
        """However long ago it arrived."""
        self._latest_s = -math.inf
        self._expected_s = time.monotonic()
        self._gaps_s: deque[float] = deque(maxlen=_GAPS)
        self._gap_began_s = math.inf
        self.ever_read = False

    def add(self, reading: Reading, read_s: float) -> None:
        self.last, self._latest_s = reading, read_s
        self.ever_read = True
        if reading.interval is None:  # The others are reported as they come.
            self._unreported.append(reading)
        if reading.load is not None:
            if reading.interval is None and read_s > self._gap_began_s:
                self._gaps_s.append(read_s - self._gap_began_s)
            self._expected_s = self._gap_began_s = read_s

    def interrupt(self) -> None:
        """The wait for the next load will say nothing of the RAN's period."""
        self._gap_began_s = math.inf

    def start_afresh(self) -> None:
        """What a cell measured while it was off says nothing of it now that it is on."""
        self._unreported.clear()
        self.last = None
        self._expected_s = time.monotonic()
        self.interrupt()

    @property
    def period_s(self) -> float:
        """Zero until two loads have come."""
        return median_low(self._gaps_s) if self._gaps_s else 0.0

    @property
    def stale_s(self) -> float:
        """How long a reading speaks for the present."""
        lag_s = max(self.period_s - self.settings.interval_s, 0.0)
        return self.settings.stale_s + _PERIOD_SLACK * lag_s

    @property
    def silent(self) -> bool:
        """Whether a load is overdue."""
        return time.monotonic() - self._expected_s > self.stale_s

    def latest(self, after_s: float = -math.inf) -> Reading | None:
        is_fresh = self._latest_s > max(after_s, time.monotonic() - self.stale_s)
        return self.last if is_fresh else None

    def take_mean(self) -> Reading | None:
        """Of those since the last call. If the RAN was too slow for any, the latest stands in."""
        readings, latest = list(self._unreported), self.latest()
        self._unreported.clear()
        if latest is None or not readings:
            return latest
        loaded = [reading for reading in readings if reading.load is not None] or readings
        return Reading(
            latest.cell,
            load=_mean(reading.load for reading in loaded),
            users=_mean(reading.users for reading in loaded),
            throughput_bps=_mean(reading.throughput_bps for reading in loaded),
            user_throughput_bps=_speed_bps(loaded),
            power_w=_mean(reading.power_w for reading in readings),
        )


def _speed_bps(readings: Iterable[Reading]) -> float | None:
    """All volume over all waiting, which is the harmonic mean of the speeds weighted by volume.

    Where the RAN counts no traffic, load stands in for volume.
    """
    timed = [(r.user_throughput_bps, r) for r in readings if r.user_throughput_bps]
    if not timed:
        return None
    for volumes in ([r.throughput_bps for _, r in timed], [r.load for _, r in timed]):
        if None not in volumes and any(volumes):
            return harmonic_mean([speed for speed, _ in timed], [v or 0 for v in volumes])
    return harmonic_mean([speed for speed, _ in timed])


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
