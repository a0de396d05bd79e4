"""An upper envelope of a day's load, from the days before it (the paper's section IV)."""

import numpy as np

from cellnap.sdk import Floats

SLOTS = 48
"""A day's samples, half an hour apart as in the paper."""

_BETA = _GAMMA = 0.2
"""How far one day moves the mean, and the deviation."""
_XI = 3.0
"""The envelope is this many deviations above the mean."""
_SPAN = 9
"""Samples in each local fit. The paper gives no span."""
_ROBUST_ROUNDS = 4


def robust_loess(values: Floats) -> Floats:
    """Cleveland's smoother: local lines under tricube weights, refitted to discount outliers."""
    place = np.arange(len(values), dtype=float)
    offset = place - place[:, None]
    reach = np.sort(np.abs(offset), axis=1)[:, :_SPAN].max(axis=1, keepdims=True) + 1
    nearness = np.maximum(1 - (np.abs(offset) / reach) ** 3, 0) ** 3
    smooth = _local_lines(values, offset, nearness)
    for _ in range(_ROBUST_ROUNDS):
        miss = np.abs(values - smooth)
        trust = np.maximum(1 - (miss / max(6 * float(np.median(miss)), 1e-9)) ** 2, 0) ** 2
        # On a day without noise, every sample near an outlier is discounted. The best then count.
        floor = 1e-12 / (miss + 1e-3) ** 2
        smooth = _local_lines(values, offset, nearness * np.maximum(trust, floor))
    return smooth


def _local_lines(values: Floats, offset: Floats, weight: Floats) -> Floats:
    """For each row of weights, the least-squares line's height at offset zero."""
    weight = weight / weight.sum(axis=1, keepdims=True)
    centre = (weight * offset).sum(axis=1)
    centred = offset - centre[:, None]
    slope = (weight * centred) @ values / np.maximum((weight * centred**2).sum(axis=1), 1e-12)
    height: Floats = weight @ values - slope * centre
    return height


class Envelope:
    """Of one kind of day. A slot that no day has measured is NaN."""

    def __init__(self) -> None:
        self._mean = np.full(SLOTS, np.nan)
        self._deviation = np.zeros(SLOTS)

    @property
    def load(self) -> Floats:
        """The estimate for the next day (eq. 10)."""
        load: Floats = self._mean + _XI * self._deviation
        return load

    def save(self) -> dict[str, Floats]:
        return {"mean": self._mean, "deviation": self._deviation}

    def restore(self, notes: dict[str, Floats]) -> None:
        self._mean[:], self._deviation[:] = notes["mean"], notes["deviation"]

    def learn(self, day: Floats) -> None:
        """Take in a day's load by slot (eq. 8 and 9). Its NaN slots keep their estimates."""
        seen = np.flatnonzero(np.isfinite(day))
        if not len(seen):
            return
        smooth = robust_loess(np.interp(np.arange(SLOTS), seen, day[seen]))
        upper = np.maximum(day, smooth)[seen]
        mean = np.where(np.isnan(self._mean[seen]), upper, self._mean[seen])
        self._deviation[seen] += _GAMMA * (np.abs(mean - upper) - self._deviation[seen])
        self._mean[seen] = mean + _BETA * (upper - mean)
