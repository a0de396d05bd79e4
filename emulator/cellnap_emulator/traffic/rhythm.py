"""How busy each area is over time, as a share of its busy hour."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cellnap.model import DAY_S, HOUR_S, Floats, Ints, UserError
from cellnap_emulator.scenario import Shapes
from cellnap_emulator.streams import stream
from cellnap_emulator.traffic.resample import resample

# Per cent of the busy hour at 00:00, 02:00, ... 22:00, on working days and at the weekend.
_KINDS = {
    "residential": (
        (62, 26, 14, 19, 42, 50, 57, 57, 63, 80, 98, 96),
        (68, 33, 16, 15, 33, 58, 70, 72, 75, 84, 100, 96),
    ),
    "business": (
        (18, 10, 8, 15, 62, 95, 100, 98, 92, 64, 38, 27),
        (21, 13, 8, 9, 18, 33, 42, 44, 42, 37, 31, 26),
    ),
    "transport": (
        (24, 10, 9, 40, 96, 64, 66, 66, 88, 100, 58, 40),
        (32, 16, 10, 15, 34, 52, 62, 63, 66, 64, 52, 42),
    ),
    "leisure": (
        (45, 20, 10, 11, 28, 48, 68, 64, 66, 80, 86, 74),
        (70, 42, 16, 11, 22, 54, 84, 92, 94, 97, 100, 92),
    ),
}
_KIND_SHARES = (0.45, 0.25, 0.12, 0.18)
_TABLE = np.array(list(_KINDS.values())) / 100
_NOISE = 0.1
_NOISE_MEMORY_S = 1.5 * HOUR_S
_CITY_WIDE_SHARE = 0.25  # of the noise's variance


def built_in(areas: int, start: float, snapshot_s: float, seed: int) -> Iterator[Floats]:
    """Each area is of one kind, runs a little early or late, and wanders about its rhythm."""
    rng = stream(seed, "rhythm")
    edges = np.cumsum(_KIND_SHARES)
    kind = np.searchsorted(edges, (rng.permutation(areas) + 0.5) / areas)
    late_s = rng.normal(0, 0.5 * HOUR_S, areas)
    kept = math.exp(-snapshot_s / _NOISE_MEMORY_S)
    wander = rng.standard_normal(areas + 1)
    for snapshot in itertools.count():
        wander = kept * wander + math.sqrt(1 - kept**2) * rng.standard_normal(areas + 1)
        noise = (1 - _CITY_WIDE_SHARE) ** 0.5 * wander[1:] + _CITY_WIDE_SHARE**0.5 * wander[0]
        usual = _usual(kind, start + (snapshot + 0.5) * snapshot_s - late_s)
        yield usual * np.exp(_NOISE * noise - _NOISE**2 / 2)


def _usual(kind: Ints, time: Floats) -> Floats:
    def knot(number: Ints) -> Floats:
        weekend = (number // 12 + 3) % 7 >= 5  # the Unix epoch was a Thursday
        share: Floats = _TABLE[kind, weekend.astype(int), number % 12]
        return share

    before, along = np.divmod(time / (DAY_S / 12), 1)
    usual: Floats = knot(before.astype(int)) * (1 - along) + knot(before.astype(int) + 1) * along
    return usual


def shaped(
    shapes: Shapes, areas: int, offset_s: float, snapshot_s: float, seed: int
) -> Iterator[Floats]:
    """A series' busy hour is its 96th percentile: one hour of the average day lies above it."""
    known = np.isfinite(shapes.activity)
    usable = np.flatnonzero((known & (shapes.activity > 0)).any(axis=0))
    if not len(usable):
        raise UserError("The activity table has no value above zero. Give it some traffic.")
    series = np.resize(stream(seed, "series").permutation(usable), areas)
    table = np.where(known, np.maximum(shapes.activity, 0), np.nan)[:, series]
    table = np.where(np.isnan(table), np.nanmean(table, axis=0), table)
    busy = np.maximum(np.percentile(table, 96, axis=0), table.mean(axis=0))
    return resample(table / busy, shapes.interval_s, offset_s, snapshot_s)
