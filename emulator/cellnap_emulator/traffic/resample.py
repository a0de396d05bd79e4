"""A table of regular intervals, replayed at the length of a snapshot."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from cellnap.model import Floats
from cellnap_emulator.streams import stream

_NOISE = 0.1
_MAX_PARTS = 360


def resample(
    table: Floats,
    interval_s: float,
    offset_s: float,
    snapshot_s: float,
    *,
    noise_seed: int | None = None,
    ceiling: float = math.inf,
) -> Iterator[Floats]:
    """One row per snapshot, for ever, from `offset_s` into the (interval, column) table.

    Shorter intervals are averaged. Longer ones are split into parts that keep their mean.
    A snapshot is NaN when the table has a gap for more than half of it.
    """
    parts = min(math.ceil(interval_s / snapshot_s - 1e-9), _MAX_PARTS)
    part_s = interval_s / parts

    @functools.lru_cache(maxsize=2)
    def split(row: int) -> Floats:
        around = table[np.clip(row % len(table) + np.arange(-1, 2), 0, len(table) - 1)]
        if parts == 1:
            return around[1:2]
        curve = _smooth(around, parts)
        if noise_seed is not None:
            curve *= stream(noise_seed, "traffic noise", row).lognormal(0, _NOISE, curve.shape)
        return _with_mean(curve, around[1], ceiling)

    for snapshot in itertools.count():
        start = (offset_s + snapshot * snapshot_s) / part_s
        end = start + snapshot_s / part_s
        numbers = np.arange(math.floor(start + 1e-9), math.ceil(end - 1e-9))
        overlap = np.minimum(numbers + 1, end) - np.maximum(numbers, start)
        rows = np.array([split(number // parts)[number % parts] for number in numbers.tolist()])
        known = overlap @ np.isfinite(rows)
        yield overlap @ np.nan_to_num(rows) / np.where(known >= overlap.sum() / 2, known, np.nan)


def _smooth(around: Floats, parts: int) -> Floats:
    """Straight lines from the middle of an interval to the middles of its two neighbours."""
    before, middle, after = np.where(np.isnan(around), around[1], around)
    along = ((np.arange(parts) + 0.5) / parts - 0.5)[:, None]
    curve: Floats = middle + np.abs(along) * (np.where(along < 0, before, after) - middle)
    return curve


def _with_mean(curve: Floats, mean: Floats, ceiling: float) -> Floats:
    """Scaled to this mean, and flattened as far as it takes to stay under the ceiling."""
    swing = curve * mean / np.maximum(curve.mean(axis=0), 1e-12) - mean
    room = np.maximum(ceiling - mean, 0)
    fitted: Floats = mean + swing * np.minimum(1, room / np.maximum(swing.max(axis=0), 1e-12))
    return fitted
