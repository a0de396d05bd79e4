"""Every cell's points in one table, with an index of who hears whom."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap.twin import radio
from cellnap.twin.evidence.points import HEARD, NOBODY, Points, Source

_PRIORITY = np.arange(HEARD, 0, -1, dtype=np.uint8)[:, None]


class Bank:
    """Points are numbered by home.

    `hears` and `snr` are (HEARD, point), as NumPy reduces far faster across rows than along short
    ones.
    """

    def __init__(self, points: Sequence[Points]) -> None:
        cells = len(points)
        self.source = tuple(of_cell.source for of_cell in points)
        self.doubt: Floats = np.array([of_cell.doubt for of_cell in points])
        self.hears: Ints = np.concatenate([of_cell.hears for of_cell in points]).T.copy()
        rsrp_dbm = np.concatenate([of_cell.rsrp_dbm for of_cell in points], dtype=np.float32)
        self.snr = radio.snr(rsrp_dbm.T.copy())
        self.usable: Bools = np.concatenate([of_cell.usable for of_cell in points]).T.copy()
        self.weight: Floats = np.concatenate([of_cell.weight for of_cell in points])
        self.home = self.hears[0]
        # Declared signals stand for an efficiency, and say nothing about interference.
        self.coupled = np.array([source != Source.DECLARED for source in self.source])[self.home]
        self.sampled = np.array([source == Source.SAMPLES for source in self.source])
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
        pairs = distinct(self.hears * cells + self.home)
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
        hears = self.hears.take(points, axis=1)
        open_to = self.usable.take(points, axis=1) & awake.take(hears, mode="wrap")
        if barred is not None:
            open_to &= hears != barred
        best = (open_to * _PRIORITY).max(axis=0, initial=0)
        row = (HEARD - best.astype(np.intp)) % HEARD
        return np.where(best, self.hears[row, points], NOBODY), row


def distinct(values: Ints) -> Ints:
    """As `np.unique`, which is several times slower on arrays of this size."""
    ordered = np.sort(values, axis=None)
    first = np.ones(len(ordered), dtype=bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return ordered[first]


def spans(first: Ints, groups: Ints) -> Ints:
    """`first[g]` up to `first[g + 1]`, for each of the groups in turn."""
    lengths = first[groups + 1] - first[groups]
    starts = np.repeat(first[groups + 1] - lengths.cumsum(), lengths)
    indices: Ints = starts + np.arange(len(starts))
    return indices
