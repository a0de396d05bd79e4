"""Reports weighted by time into one snapshot."""

from datetime import datetime, tzinfo
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from cellnap.engine.observe.checks import SERVING, Checked, is_measurement
from cellnap.engine.observe.grid import Grid
from cellnap.model import Bools, CellReport, Floats, Inventory, Sample, Snapshot

MOST_SAMPLES = 256
"""Of a cell's samples in one snapshot, the latest this many are used."""

_NEGLIGIBLE = 1e-9
"""A smaller mean is zero. Whatever divided by it would overflow."""

_MEANS = (
    *("prb_used", "prb_total", "ul_prb_used", "ul_prb_total"),
    *("throughput_bps", "unserved_bps", "users", "power_w"),
)
_COUNTS = ("setup_failures", "drops")
_read_means, _read_counts = attrgetter(*_MEANS), attrgetter(*_COUNTS)

_Rows = list[tuple[float | None, ...]]
"""Each is an index, a weight, and values that may be unknown."""


class Observation(NamedTuple):
    """A snapshot, and what the guard must know of the reports behind it."""

    snapshot: Snapshot
    implausible: Bools
    heard_from: Floats
    heard_until: Floats
    """The span of each cell's reports, which need not be the snapshot's. NaN for a silent cell."""
    excused: Bools
    """Silent cells whose reports may have gone to the controller's previous run."""


class Average:
    def __init__(self, inventory: Inventory, grid: Grid, index: int) -> None:
        cells = len(inventory)
        self._inventory, self._grid, self._index = inventory, grid, index
        self._state = np.zeros(cells, dtype=np.intp)
        self._implausible = np.zeros(cells, dtype=bool)
        self._heard_from, self._heard_until = np.full((2, cells), np.nan)
        self._cause, self._keep_awake = [""] * cells, [""] * cells
        self._samples: list[tuple[Sample, ...]] = [()] * cells
        self._means: _Rows = []
        self._counts: _Rows = []
        self._speeds: _Rows = []
        self._meters: _Rows = []

    def add(self, checked: Checked) -> None:
        """Each node's reports must come oldest first."""
        report, grid, index = checked.report, self._grid, self._index
        weight_s = min(report.end, grid.end(index)) - max(report.start, grid.start(index))
        stands_in = grid.is_before(report.end, index)
        if stands_in or weight_s <= 0:
            weight_s = min(report.duration_s, grid.snapshot_s)
        # A report may span several snapshots. Its events belong to the one in which it ends.
        ends_here = not stands_in and grid.is_before(report.end, index + 1)

        if checked.cells and is_measurement(report.power_w):
            node = self._inventory.node_of[next(iter(checked.cells))]
            self._meters.append((node, weight_s, report.power_w))
        for cell, entry in checked.cells.items():
            self._state[cell] = entry.state
            self._keep_awake[cell] = entry.keep_awake or self._keep_awake[cell]
            self._heard_from[cell] = min(report.start, self._heard_from[cell])
            self._heard_until[cell] = report.end
            if cell in checked.implausible:
                self._implausible[cell] = True
                continue
            awake_share = _awake_share(entry, report.duration_s)
            self._means.append((cell, weight_s, awake_share, *_read_means(entry)))
            self._counts.append((cell, weight_s / report.duration_s, *_read_counts(entry)))
            if entry.user_throughput_bps and entry.user_throughput_bps >= 1:
                # Volumes and waiting add up, so seconds per bit are averaged, by volume.
                volume = entry.prb_used if entry.throughput_bps is None else entry.throughput_bps
                self._speeds.append(
                    (cell, weight_s * (volume or 0.0), 1 / entry.user_throughput_bps)
                )
            if ends_here:
                self._cause[cell] = entry.cause or self._cause[cell]
                self._samples[cell] = (self._samples[cell] + entry.samples)[-MOST_SAMPLES:]

    def observation(self, number: int, zone: tzinfo, excusable: Bools) -> Observation:
        cells, end = len(self._inventory), self._grid.end(self._index)
        means = _means(self._means, 1 + len(_MEANS), cells)
        counts, _ = _sums(self._counts, len(_COUNTS), cells)
        means[:, self._implausible] = counts[:, self._implausible] = np.nan
        bit_s, volume = _sums(self._speeds, 1, cells)
        awake_share = means[0]
        measured = dict(zip(_MEANS + _COUNTS, [*means[1:], *counts], strict=True))
        load = _load(measured["prb_used"], measured["prb_total"])
        known = np.isfinite(awake_share) & (np.isfinite(load) | ~np.isin(self._state, SERVING))
        snapshot = Snapshot(
            end=end,
            duration_s=self._grid.snapshot_s,
            number=number,
            local_time=datetime.fromtimestamp(end, zone),
            state=self._state,
            known=known,
            awake_share=np.nan_to_num(awake_share),
            load=np.where(known, np.nan_to_num(load), np.nan),
            prbs=measured["prb_total"],
            ul_load=_load(measured["ul_prb_used"], measured["ul_prb_total"]),
            ul_prbs=measured["ul_prb_total"],
            throughput_bps=measured["throughput_bps"],
            user_throughput_bps=np.where(known, volume[0] / np.maximum(bit_s[0], 1e-30), np.nan),
            unserved_bps=measured["unserved_bps"],
            users=measured["users"],
            power_w=measured["power_w"],
            node_power_w=_means(self._meters, 1, len(self._inventory.nodes))[0],
            setup_failures=measured["setup_failures"],
            drops=measured["drops"],
            cause=tuple(self._cause),
            keep_awake=tuple(self._keep_awake),
            samples=tuple(self._samples),
        )
        span = self._heard_from, self._heard_until
        return Observation(snapshot, self._implausible, *span, excusable & np.isnan(span[0]))


def _awake_share(entry: CellReport, duration_s: float) -> float:
    if entry.awake_s is None:
        return float(entry.state in SERVING)
    return min(entry.awake_s / duration_s, 1.0)


def _sums(rows: _Rows, values: int, size: int) -> tuple[Floats, Floats]:
    """The weighted sums, NaN where nothing is known, and the weights; both as (value, index)."""
    table = np.array(rows, dtype=float).reshape(-1, 2 + values).T
    index, known = table[0].astype(np.intp), np.isfinite(table[2:])
    weights = np.stack([np.bincount(index, table[1] * each, size) for each in known])
    sums = [np.bincount(index, table[1] * each, size) for each in np.nan_to_num(table[2:])]
    return np.where(weights > 0, np.stack(sums), np.nan), weights.astype(float)


def _means(rows: _Rows, values: int, size: int) -> Floats:
    sums, weights = _sums(rows, values, size)
    means = sums / np.where(weights > 0, weights, np.nan)
    return np.where(means < _NEGLIGIBLE, 0.0, means)


def _load(used: Floats, total: Floats) -> Floats:
    load: Floats = np.minimum(used / np.where(total >= 0.5, total, np.nan), 1.0)
    return load
