"""One cell's latest readings, for as long as they can be believed."""

import math
import time
from collections import deque
from collections.abc import Iterable
from statistics import fmean, harmonic_mean

from cellnap.agents.ran import Reading

_MOST_UNREPORTED = 1000


class Counters:
    """Times are monotonic, and say when a reading arrived."""

    def __init__(self, stale_s: float) -> None:
        self._stale_s = stale_s
        self._unreported: deque[Reading] = deque(maxlen=_MOST_UNREPORTED)
        self._latest: Reading | None = None
        self._latest_s = -math.inf
        self._expected_s = time.monotonic()
        self.ever_read = False

    def add(self, reading: Reading) -> None:
        if reading.interval is None:  # The others are reported as they come.
            self._unreported.append(reading)
        self._latest, self._latest_s = reading, time.monotonic()
        self.ever_read = True
        if reading.load is not None:
            self._expected_s = self._latest_s

    def start_afresh(self) -> None:
        """What a cell measured while it was off says nothing of it now that it is on."""
        self._unreported.clear()
        self._latest = None
        self._expected_s = time.monotonic()

    @property
    def silent(self) -> bool:
        """Whether a load is overdue."""
        return time.monotonic() - self._expected_s > self._stale_s

    def latest(self, after_s: float = -math.inf) -> Reading | None:
        is_fresh = self._latest_s > max(after_s, time.monotonic() - self._stale_s)
        return self._latest if is_fresh else None

    @property
    def last(self) -> Reading | None:
        """However long ago it arrived."""
        return self._latest

    def take_mean(self) -> Reading | None:
        """Of those since the last call. A RAN's beat is not ours, so else the latest stands in."""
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
