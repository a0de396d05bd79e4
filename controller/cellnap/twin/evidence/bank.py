"""Every cell's points in one table, with an index of who hears whom."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cellnap.model import Bools, Floats, Ints
from cellnap.twin import radio
from cellnap.twin.evidence.points import HEARD, NOBODY, Points, Source

_PRIORITY = np.arange(HEARD, 0, -1, dtype=np.uint8)[:, None]
_BLUR = 0.02, 1.0
"""The part of a point's listed interference that is background too: if sampled, and if guessed."""


class Bank:
    """Points are numbered by home.

    `hears` and `snr` are (HEARD, point), as NumPy reduces far faster across rows than along short
    ones.
    """

    def __init__(self, points: Sequence[Points]) -> None:
        cells = len(points)
        self.source = tuple(of_cell.source for of_cell in points)
        self.doubt: Floats = np.array([of_cell.doubt for of_cell in points])
        self.hears: Ints = _across([of_cell.hears for of_cell in points], np.intp)
        self.snr = radio.snr(_across([of_cell.rsrp_dbm for of_cell in points], np.float32))
        self.usable: Bools = _across([of_cell.usable for of_cell in points], np.bool_)
        self.weight: Floats = np.concatenate([of_cell.weight for of_cell in points])
        self.home = self.hears[0]
        # Declared signals stand for an efficiency, and say nothing about interference.
        self.coupled = np.array([source != Source.DECLARED for source in self.source])[self.home]
        weakest = np.where(self.hears == NOBODY, self.snr[0], self.snr).min(axis=0)
        self.weakest_snr: Floats = weakest * self.coupled
        self.sampled = np.array([source == Source.SAMPLES for source in self.source])
        self.blur: Floats = np.where(self.sampled, *_BLUR).astype(np.float32)[self.home]
        self._first_point = np.searchsorted(self.home, np.arange(cells + 1))
        self._index_listeners()

    def with_signals(self, hears: Ints, snr: Floats, usable: Bools) -> Self:
        """The same points, hearing otherwise. A point's home may no longer be its first choice."""
        other = copy.copy(self)
        other.hears, other.snr, other.usable = hears, snr, usable
        other._index_listeners()
        return other

    def _index_listeners(self) -> None:
        cells = len(self.source)
        # Narrow numbers sort twice as fast.
        keys = self.hears.astype(np.min_scalar_type(-cells * (cells + 1) - 1))
        keys *= cells
        keys += self.home.astype(keys.dtype)
        pairs = distinct(keys).astype(np.intp)
        self._listeners = pairs % cells
        self._first_listener = np.searchsorted(pairs, np.arange(cells + 1) * cells)

    def everywhere(self) -> Ints:
        return np.arange(len(self.home))

    def listeners(self, cells: Ints) -> Ints:
        """The homes where one of `cells` is heard."""
        return distinct(self._listeners[spans(self._first_listener, cells)])

    def near(self, cells: Ints) -> Ints:
        """The points of every home where one of `cells` is heard, in order."""
        return spans(self._first_point, self.listeners(cells))

    def choose(self, points: Ints, awake: Bools, barred: Ints | None = None) -> tuple[Ints, Ints]:
        """Each point's server, or `NOBODY` if no usable cell is awake, and its row in `hears`.

        `awake` has a spare entry for `NOBODY`. `barred` names one more cell for each to avoid.
        """
        hears = columns(self.hears, points)
        open_to = columns(self.usable, points) & awake.take(hears, mode="wrap")
        if barred is not None:
            open_to &= hears != barred
        best = (open_to * _PRIORITY).max(axis=0, initial=0)
        row = (HEARD - best.astype(np.intp)) % HEARD
        return np.where(best, self.hears[row, points], NOBODY), row


def _across(tables: Sequence[NDArray[Any]], dtype: type) -> NDArray[Any]:
    """(point, HEARD) tables, side by side as one (HEARD, point)."""
    out: NDArray[Any] = np.empty((HEARD, sum(map(len, tables))), dtype)
    return np.concatenate([table.T for table in tables], axis=1, out=out)


def distinct(values: Ints) -> Ints:
    """As `np.unique`, which is several times slower on arrays of this size."""
    ordered = np.sort(values, axis=None)
    first = np.ones(len(ordered), dtype=bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return ordered[first]


def columns(table: NDArray[Any], points: Ints) -> NDArray[Any]:
    """Those of these ascending points. If that is all of them, it is the table itself."""
    return table if len(points) == table.shape[1] else table.take(points, axis=1)


def spans(first: Ints, groups: Ints) -> Ints:
    """`first[g]` up to `first[g + 1]`, for each of the groups in turn."""
    lengths = first[groups + 1] - first[groups]
    starts = np.repeat(first[groups + 1] - lengths.cumsum(), lengths)
    indices: Ints = starts + np.arange(len(starts))
    return indices
