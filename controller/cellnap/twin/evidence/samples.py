"""Measurement samples: turning them into rows, and keeping a bounded, ageing choice of them.

A sample lists the cells that one user hears. The `Reservoir` keeps enough to stand for each cell's
users. Two things would spoil it. A sleeping cell is in no sample, so `recall` puts it back from the
remembered point that is most alike, which also tells a visitor from the server's own users. And
samples from around a cell that is out of service do not list it either, as if it were out of reach.
Learning that from an hour's outage would keep its neighbours awake for weeks, hence `Outages`.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from cellnap.model import DAY_S, Bools, Checkpoint, Floats, Ints, Sample, Snapshot
from cellnap.twin import radio
from cellnap.twin.evidence.points import (
    HEARD,
    NOBODY,
    SILENCE_DBM,
    CellSelection,
    HomePoints,
    Source,
    UeTable,
    reorder,
    spans,
)
from cellnap.twin.inventory_diff import GONE, Match

KEPT = 96
"""Samples for each cell."""
_MEMORY_SNAPSHOTS = 200
"""A sample's weight falls by a factor of e in this time, against those that come after it."""
_WEAKEST_DBM, _STRONGEST_DBM = -160.0, -10.0
_LEAST_BPS, _USUAL_BPS, _MOST_BPS = 1e3, 1e5, 1e10
_DOUBT_OF_ONE = 0.5
"""The doubt of a single sample. It falls with the root of the samples' effective number."""
_SAMPLE_BATCH = 256
"""Cells that are worked on at once. NumPy reads a Python list without letting other threads run."""

_RECALL_BATCH = 64
"""Samples that are compared at once, which bounds the memory that it takes."""

_LONGEST_OUTAGE_S = DAY_S
"""After this, the network is taken to have changed."""
_WHOLE_SNAPSHOT = 0.99


class SampleRows(NamedTuple):
    """Samples in order of their server, as (sample, HEARD): the server, then the strongest."""

    hears: Ints
    rsrp_dbm: Floats
    throughput_bps: Floats

    def where(self, chosen: Bools) -> "SampleRows":
        return SampleRows(self.hears[chosen], self.rsrp_dbm[chosen], self.throughput_bps[chosen])


def tabulate(samples: Sequence[Sequence[Sample]], index: Mapping[str, int]) -> SampleRows:
    """Drops absurd signals, those of unknown cells, and samples left without their server."""
    firsts = range(0, max(len(samples), 1), _SAMPLE_BATCH)
    batches = (_tabulate(samples[first : first + _SAMPLE_BATCH], first, index) for first in firsts)
    return SampleRows(*map(np.concatenate, zip(*batches, strict=True)))


def _tabulate(
    samples: Sequence[Sequence[Sample]], first: int, index: Mapping[str, int]
) -> SampleRows:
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
    return SampleRows(hears, rsrp_dbm, throughput_bps).where(hears[:, 0] == server)


class Reservoir:
    """Each cell's `KEPT` samples of highest priority (Duffield, Lund and Thorup's sampling).

    A sample's priority is its weight over a uniform draw, and its weight is its throughput, raised
    with time so that old samples give way. Only newer samples displace a cell's, so what it heard
    outlasts any sleep. Weights and priorities are kept as logarithms.
    """

    def __init__(self, cells: int, selection: CellSelection) -> None:
        self._selection = selection
        self._rng = np.random.default_rng(0)
        self._hears = np.full((cells, KEPT, HEARD), NOBODY, dtype=np.int32)
        self._rsrp_dbm = np.full((cells, KEPT, HEARD), SILENCE_DBM, dtype=np.float32)
        self._weight = np.zeros((cells, KEPT))
        self._priority = np.full((cells, KEPT), -np.inf)
        self._threshold = np.full(cells, -np.inf)

    def save(self, number: int) -> Checkpoint:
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

    def restore(self, checkpoint: Checkpoint, cells: Match, number: int) -> None:
        """A cell that is gone or has changed is struck from the samples of others."""
        kept = cells.renumber(checkpoint["homes"]) != GONE
        homes, rise = cells.renumber(checkpoint["homes"][kept]), number / _MEMORY_SNAPSHOTS
        hears = self._hears[homes] = cells.renumber(checkpoint["hears"][kept])
        rsrp_dbm = checkpoint["rsrp_centi_dbm"][kept] / 100
        self._rsrp_dbm[homes] = np.where(hears == GONE, SILENCE_DBM, rsrp_dbm)
        self._weight[homes] = checkpoint["log_weight"][kept].astype(float) + rise
        self._priority[homes] = checkpoint["log_priority"][kept].astype(float) + rise
        self._threshold[homes] = checkpoint["log_threshold"][kept].astype(float) + rise
        generator = self._rng.bit_generator
        generator.state = {**generator.state, "state": checkpoint["pcg64"]}

    @staticmethod
    def listeners(checkpoint: Checkpoint, cells: Match) -> Ints:
        """The saved homes whose samples hear a cell that is not among these."""
        lost = (cells.renumber(checkpoint["hears"]) == GONE) & (checkpoint["hears"] != NOBODY)
        homes: Ints = checkpoint["homes"][lost.any(axis=(1, 2))]
        return homes

    def rows(self, homes: Bools) -> SampleRows:
        held = np.isfinite(self._priority) & homes[:, None]
        hears, rsrp_dbm = self._hears[held].astype(np.intp), self._rsrp_dbm[held].astype(float)
        return SampleRows(hears, rsrp_dbm, np.full(len(hears), _USUAL_BPS))

    def draw(self, rows: SampleRows, number: int) -> tuple[Floats, Floats]:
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

    def points(self, homes: Ints) -> Iterator[tuple[int, HomePoints]]:
        for batch, count in _alike(self.counts(homes)):
            home = homes[batch]
            hears, rsrp_dbm = self._hears[home, :count], self._rsrp_dbm[home, :count]
            heard = hears.astype(np.intp)
            usable = self._selection.offers(home[:, None, None], heard)
            usable &= self._selection.spare_db(heard, rsrp_dbm) >= 0
            usable[:, :, 0] = True
            weight = np.maximum(self._weight[home, :count], self._threshold[home, None])
            weight = np.exp(weight - weight.max(axis=1, keepdims=True))
            weight /= weight.sum(axis=1, keepdims=True)
            doubt = (_DOUBT_OF_ONE * np.sqrt((weight**2).sum(axis=1))).tolist()
            for row, cell in enumerate(home.tolist()):
                # Copies, or one cell that sleeps for a week would keep its whole batch in memory.
                own = (table[row].copy() for table in (hears, rsrp_dbm, usable, weight))
                yield cell, HomePoints._make([Source.SAMPLES, *own, doubt[row]])


def _alike(counts: Ints) -> Iterator[tuple[Ints, int]]:
    """Batches of the places that have the same count, and so make a rectangular table."""
    for count in np.unique(counts).tolist():
        places = np.flatnonzero(counts == count)
        for first in range(0, len(places), _SAMPLE_BATCH):
            yield places[first : first + _SAMPLE_BATCH], count


def recall(rows: SampleRows, ues: UeTable, server: Ints, awake: Bools) -> tuple[SampleRows, Bools]:
    """The samples with sleeping cells put back, and which of them are their server's own users.

    The others resemble the users of a sleeping cell. `server` is that of each point in `ues`,
    and `awake` has a spare entry for `NOBODY`.

    Where a sample hears its server more weakly than the remembered point did, the sleepers are put
    back as much weaker. Otherwise they would drown a user who would in truth have chosen them, and
    their sleep would be credited with ending interference that nobody suffers.
    """
    known = np.flatnonzero(ues.sampled[ues.home] & (server != NOBODY))
    known = known[np.argsort(server[known], kind="stable")]
    first = server[known].searchsorted(np.arange(len(awake)))
    matched = np.flatnonzero(ues.sampled[rows.hears[:, 0]])
    own = np.ones(len(rows.hears), dtype=bool)
    hears, rsrp_dbm = rows.hears.copy(), rows.rsrp_dbm.copy()
    table_dbm = np.full((_RECALL_BATCH, len(awake)), -np.inf, dtype=np.float32)
    for start in range(0, len(matched), _RECALL_BATCH):
        batch = matched[start : start + _RECALL_BATCH]
        places = np.arange(len(batch))[:, None], hears[batch]
        table_dbm[places] = rsrp_dbm[batch]
        nearest = _nearest(hears[batch], rsrp_dbm[batch], table_dbm, ues, known, first, awake)
        table_dbm[places] = -np.inf
        own[batch] = ues.home[nearest] == hears[batch, 0]
        old_hears, old_dbm = ues.hears[:, nearest].T, radio.to_dbm(ues.snr[:, nearest].T)
        old_dbm = old_dbm - np.maximum(old_dbm[:, :1] - rsrp_dbm[batch, :1], 0)
        hears[batch], rsrp_dbm[batch] = _complete(
            hears[batch], rsrp_dbm[batch], np.where(awake[old_hears], NOBODY, old_hears), old_dbm
        )
    return SampleRows(hears, rsrp_dbm, rows.throughput_bps), own


def _nearest(
    hears: Ints,
    rsrp_dbm: Floats,
    table_dbm: Floats,
    ues: UeTable,
    known: Ints,
    first: Ints,
    awake: Bools,
) -> Ints:
    """For each sample, the point of the same server that hears the awake cells most alike.

    `table_dbm` holds the samples' signals again, as (sample, cell).
    """
    server = hears[:, 0]
    counts = first[server + 1] - first[server]
    sample, point = np.repeat(np.arange(len(hears)), counts), known[spans(first, server)]
    # A list stops at its weakest cell. Of an unlisted one, we know only that it is no stronger.
    floor_dbm = np.where(hears == NOBODY, 0, rsrp_dbm).min(axis=1).astype(np.float32) - 3
    floor_dbm, old_hears = floor_dbm[sample], ues.hears.take(point, axis=1)
    old_dbm = np.maximum(radio.to_dbm(ues.snr.take(point, axis=1)), floor_dbm)
    heard_dbm = table_dbm.take(sample * len(awake) + old_hears, mode="wrap")
    compared = awake.take(old_hears, mode="wrap")
    gap_db = (np.maximum(heard_dbm, floor_dbm) - old_dbm) * compared
    distance = (gap_db**2).sum(axis=0) / compared.sum(axis=0)
    starts = counts.cumsum() - counts
    best = np.flatnonzero(distance == np.minimum.reduceat(distance, starts)[sample])
    nearest: Ints = point[best[best.searchsorted(starts)]]
    return nearest


def _complete(
    hears: Ints, rsrp_dbm: Floats, old_hears: Ints, old_dbm: Floats
) -> tuple[Ints, Floats]:
    unheard = ~(old_hears[:, :, None] == hears[:, None, :]).any(axis=2) & (old_hears != NOBODY)
    hears = np.hstack([hears, np.where(unheard, old_hears, NOBODY)])
    rsrp_dbm = np.hstack([rsrp_dbm, np.where(unheard, old_dbm, SILENCE_DBM)])
    strength = rsrp_dbm.copy()
    strength[:, 0] = np.inf
    return reorder(np.argsort(-strength, axis=1, kind="stable"), hears, rsrp_dbm)


class Outages:
    def __init__(self, steady: Bools) -> None:
        self._steady = steady
        self._down_s = np.zeros(len(steady))

    def save(self) -> Checkpoint:
        return {"down_s": self._down_s}

    def restore(self, checkpoint: Checkpoint, cells: Match) -> None:
        self._down_s = cells.take(checkpoint["down_s"], self._down_s)

    def follow(self, snapshot: Snapshot) -> Ints:
        """Those that may have been down, and not just asleep. A report may spill into the next."""
        down = self._steady & ~(snapshot.serving & (snapshot.awake_share > _WHOLE_SNAPSHOT))
        down |= snapshot.out_of_service | ~snapshot.known
        lately = (down | (self._down_s > 0)) & (self._down_s < _LONGEST_OUTAGE_S)
        self._down_s = np.where(down, self._down_s + snapshot.duration_s, 0.0)
        return np.flatnonzero(lately)
