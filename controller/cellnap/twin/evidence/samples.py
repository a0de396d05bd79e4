"""Measurement samples: turning them into rows, and keeping a bounded, ageing choice of them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Floats, Ints, Notes, Sample
from cellnap.twin.evidence.points import (
    HEARD,
    NOBODY,
    SILENCE_DBM,
    Admission,
    Points,
    Source,
)
from cellnap.twin.roster import GONE, Match

KEPT = 96
"""Samples for each cell."""
_MEMORY_SNAPSHOTS = 200
"""A sample's weight falls by a factor of e in this time, against those that come after it."""
_WEAKEST_DBM, _STRONGEST_DBM = -160.0, -10.0
_LEAST_BPS, _USUAL_BPS, _MOST_BPS = 1e3, 1e5, 1e10
_DOUBT_OF_ONE = 0.5
"""The doubt of a single sample. It falls with the root of the samples' effective number."""
_BATCH = 256
"""Cells that are worked on at once. NumPy reads a Python list without letting other threads run."""


class Rows(NamedTuple):
    """Samples in order of their server, as (sample, HEARD): the server, then the strongest."""

    hears: Ints
    rsrp_dbm: Floats
    throughput_bps: Floats

    def where(self, chosen: Bools) -> "Rows":
        return Rows(self.hears[chosen], self.rsrp_dbm[chosen], self.throughput_bps[chosen])


def tabulate(samples: Sequence[Sequence[Sample]], index: Mapping[str, int]) -> Rows:
    """Drops absurd signals, those of unknown cells, and samples left without their server."""
    firsts = range(0, max(len(samples), 1), _BATCH)
    batches = (_tabulate(samples[first : first + _BATCH], first, index) for first in firsts)
    return Rows(*map(np.concatenate, zip(*batches, strict=True)))


def _tabulate(samples: Sequence[Sequence[Sample]], first: int, index: Mapping[str, int]) -> Rows:
    flat = [sample for of_cell in samples for sample in of_cell]
    heard = [sample.rsrp_dbm for sample in flat]
    server = np.repeat(first + np.arange(len(samples)), [len(of_cell) for of_cell in samples])
    row = np.repeat(np.arange(len(flat)), list(map(len, heard)))
    cell = np.fromiter(map(index.get, chain.from_iterable(heard), repeat(NOBODY)), np.intp)
    dbm = np.fromiter(chain.from_iterable(each.values() for each in heard), float)
    sound = (cell != NOBODY) & (dbm >= _WEAKEST_DBM) & (dbm <= _STRONGEST_DBM)
    row, cell, dbm = row[sound], cell[sound], dbm[sound]

    # Protobuf maps have no order, so ties are settled by the inventory's.
    order = np.lexsort((cell, -dbm, cell != server[row], row))
    row, cell, dbm = row[order], cell[order], dbm[order]
    column = np.arange(len(row)) - np.searchsorted(row, row)
    fits = column < HEARD
    hears = np.full((len(flat), HEARD), NOBODY)
    rsrp_dbm = np.full((len(flat), HEARD), SILENCE_DBM)
    hears[row[fits], column[fits]] = cell[fits]
    rsrp_dbm[row[fits], column[fits]] = dbm[fits]

    throughput_bps = np.array([sample.throughput_bps for sample in flat], dtype=float)
    throughput_bps = np.nan_to_num(throughput_bps, nan=_USUAL_BPS).clip(_LEAST_BPS, _MOST_BPS)
    return Rows(hears, rsrp_dbm, throughput_bps).where(hears[:, 0] == server)


class Reservoir:
    """Each cell's `KEPT` samples of highest priority (Duffield, Lund and Thorup's sampling).

    A sample's priority is its weight over a uniform draw, and its weight is its throughput, raised
    with time so that old samples give way. Only newer samples displace a cell's, so what it heard
    outlasts any sleep. Weights and priorities are kept as logarithms.
    """

    def __init__(self, cells: int, admission: Admission) -> None:
        self._admission = admission
        self._rng = np.random.default_rng(0)
        self._hears = np.full((cells, KEPT, HEARD), NOBODY, dtype=np.int32)
        self._rsrp_dbm = np.full((cells, KEPT, HEARD), SILENCE_DBM, dtype=np.float32)
        self._weight = np.zeros((cells, KEPT))
        self._priority = np.full((cells, KEPT), -np.inf)
        self._threshold = np.full(cells, -np.inf)

    def save(self, number: int) -> Notes:
        """For the cells that have samples. Weights are as if this snapshot's number were zero."""
        homes, rise = np.flatnonzero(np.isfinite(self._priority[:, 0])), number / _MEMORY_SNAPSHOTS
        return {
            "pcg64": self._rng.bit_generator.state["state"],
            "homes": homes,
            "hears": self._hears[homes].astype(np.min_scalar_type(-len(self._hears))),
            "rsrp_centi_dbm": np.rint(self._rsrp_dbm[homes] * 100).astype(np.int16),
            "log_weight": (self._weight[homes] - rise).astype(np.float32),
            "log_priority": (self._priority[homes] - rise).astype(np.float32),
            "log_threshold": (self._threshold[homes] - rise).astype(np.float32),
        }

    def restore(self, notes: Notes, cells: Match, number: int) -> None:
        """A cell that is gone or has changed is struck from the samples of others."""
        kept = cells.renumber(notes["homes"]) != GONE
        homes, rise = cells.renumber(notes["homes"][kept]), number / _MEMORY_SNAPSHOTS
        hears = self._hears[homes] = cells.renumber(notes["hears"][kept])
        rsrp_dbm = notes["rsrp_centi_dbm"][kept] / 100
        self._rsrp_dbm[homes] = np.where(hears == GONE, SILENCE_DBM, rsrp_dbm)
        self._weight[homes] = notes["log_weight"][kept].astype(float) + rise
        self._priority[homes] = notes["log_priority"][kept].astype(float) + rise
        self._threshold[homes] = notes["log_threshold"][kept].astype(float) + rise
        self._rng.bit_generator.state = {**self._rng.bit_generator.state, "state": notes["pcg64"]}

    @staticmethod
    def listeners(notes: Notes, cells: Match) -> Ints:
        """The saved homes whose samples hear a cell that is not among these."""
        lost = (cells.renumber(notes["hears"]) == GONE) & (notes["hears"] != NOBODY)
        homes: Ints = notes["homes"][lost.any(axis=(1, 2))]
        return homes

    def rows(self, homes: Bools) -> Rows:
        held = np.isfinite(self._priority) & homes[:, None]
        hears, rsrp_dbm = self._hears[held].astype(np.intp), self._rsrp_dbm[held].astype(float)
        return Rows(hears, rsrp_dbm, np.full(len(hears), _USUAL_BPS))

    def draw(self, rows: Rows, number: int) -> tuple[Floats, Floats]:
        """Weight and priority for samples of the snapshot with this number."""
        weight = np.log(rows.throughput_bps) + number / _MEMORY_SNAPSHOTS
        return weight, weight + self._rng.exponential(size=len(weight))

    def threshold(self, homes: Ints) -> Floats:
        """The highest priority that each cell has turned away. Nothing below it matters."""
        return self._threshold[homes]

    def add(self, hears: Ints, rsrp_dbm: Floats, weight: Floats, priority: Floats) -> Ints:
        """The samples come in order of their homes, which it gives back."""
        homes, first, counts = np.unique(hears[:, 0], return_index=True, return_counts=True)
        for batch, count in _alike(counts):
            home, new = homes[batch], first[batch, None] + np.arange(count)
            offered = np.hstack([self._priority[home], priority[new]])
            order = np.argsort(-offered, axis=1, kind="stable")
            rows = np.arange(len(home))
            self._threshold[home] = np.maximum(self._threshold[home], offered[rows, order[:, KEPT]])
            kept = rows[:, None], order[:, :KEPT]
            self._priority[home] = offered[kept]
            self._weight[home] = np.hstack([self._weight[home], weight[new]])[kept]
            self._hears[home] = np.hstack([self._hears[home], hears[new]], dtype=np.int32)[kept]
            both_dbm = np.hstack([self._rsrp_dbm[home], rsrp_dbm[new]], dtype=np.float32)
            self._rsrp_dbm[home] = both_dbm[kept]
        return homes

    def full(self) -> Bools:
        full: Bools = np.isfinite(self._threshold)
        return full

    def counts(self, homes: Ints) -> Ints:
        counts: Ints = np.isfinite(self._priority[homes]).sum(axis=1)
        return counts

    def points(self, homes: Ints) -> Iterator[tuple[int, Points]]:
        for batch, count in _alike(self.counts(homes)):
            home = homes[batch]
            hears, rsrp_dbm = self._hears[home, :count], self._rsrp_dbm[home, :count]
            heard = hears.astype(np.intp)
            usable = self._admission.offers(home[:, None, None], heard)
            usable &= self._admission.spare_db(heard, rsrp_dbm) >= 0
            usable[:, :, 0] = True
            weight = np.maximum(self._weight[home, :count], self._threshold[home, None])
            weight = np.exp(weight - weight.max(axis=1, keepdims=True))
            weight /= weight.sum(axis=1, keepdims=True)
            doubt = (_DOUBT_OF_ONE * np.sqrt((weight**2).sum(axis=1))).tolist()
            for row, cell in enumerate(home.tolist()):
                # Copies, or one cell that sleeps for a week would keep its whole batch in memory.
                own = (table[row].copy() for table in (hears, rsrp_dbm, usable, weight))
                yield cell, Points._make([Source.SAMPLES, *own, doubt[row]])


def _alike(counts: Ints) -> Iterator[tuple[Ints, int]]:
    """Batches of the places that have the same count, and so make a rectangular table."""
    for count in np.unique(counts).tolist():
        places = np.flatnonzero(counts == count)
        for first in range(0, len(places), _BATCH):
            yield places[first : first + _BATCH], count
