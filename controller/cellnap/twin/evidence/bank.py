"""Every cell's points in one table, with an index of who hears whom."""

from collections.abc import Sequence

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap.twin.evidence.points import NOBODY, Points, Source


class Bank:
    """Rows are grouped by home. `hears`, `rsrp_dbm` and `usable` are (point, HEARD)."""

    def __init__(self, points: Sequence[Points]) -> None:
        self.source = tuple(of_cell.source for of_cell in points)
        self.doubt: Floats = np.array([of_cell.doubt for of_cell in points])
        self.hears: Ints = np.concatenate([of_cell.hears for of_cell in points])
        self.rsrp_dbm: Floats = np.concatenate([p.rsrp_dbm for p in points], dtype=np.float32)
        self.usable: Bools = np.concatenate([of_cell.usable for of_cell in points])
        self.weight: Floats = np.concatenate([of_cell.weight for of_cell in points])
        self.home = self.hears[:, 0].copy()
        self.sampled = np.array([source == Source.SAMPLES for source in self.source])[self.home]
        # Declared signals are stand-ins for an efficiency, and say nothing about interference.
        self.coupled = np.array([source != Source.DECLARED for source in self.source])[self.home]
        self._first_row = np.searchsorted(self.home, np.arange(len(points) + 1))
        heard = self.hears != NOBODY
        pairs = np.unique((self.hears * len(points) + self.home[:, None])[heard])
        self._listeners = pairs % len(points)
        self._first_listener = np.searchsorted(pairs, np.arange(len(points) + 1) * len(points))

    def listeners(self, cells: Ints) -> Ints:
        """The homes where one of `cells` is heard."""
        return np.unique(self._listeners[_spans(self._first_listener, cells)])

    def rows_near(self, cells: Ints) -> Ints:
        """The rows of every home where one of `cells` is heard."""
        return _spans(self._first_row, self.listeners(cells))

    def choose(self, rows: Ints, awake: Bools, barred: Ints | None = None) -> tuple[Ints, Ints]:
        """Each row's server and its column; `NOBODY` if no usable cell is awake.

        `awake` has a spare entry for `NOBODY`. `barred` names one more cell for each row to avoid.
        """
        hears = self.hears[rows]
        open_to = self.usable[rows] & awake[hears]
        if barred is not None:
            open_to &= hears != barred[:, None]
        column = open_to.argmax(axis=1)
        chosen = np.arange(len(rows)), column
        return np.where(open_to[chosen], hears[chosen], NOBODY), column


def _spans(first: Ints, groups: Ints) -> Ints:
    """`first[g]` up to `first[g + 1]`, for each of the groups in turn."""
    lengths = first[groups + 1] - first[groups]
    spans: Ints = np.repeat(first[groups + 1] - lengths.cumsum(), lengths) + np.arange(
        lengths.sum()
    )
    return spans
