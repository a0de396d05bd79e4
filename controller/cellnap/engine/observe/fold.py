"""Adds a node's reports up as they arrive, so that none of them has to be kept.

A snapshot needs only time-weighted sums, the latest state and the latest samples. A `Fold` holds
those for reports that begin in the same snapshot and end in the same snapshot. Nine hundred reports
of a second make one fold, which is no larger than the first of them made it. A report that crosses
a boundary gets a fold of its own, and each snapshot takes the share that overlaps it.
"""

import copy
from array import array
from collections.abc import Container, Mapping
from heapq import nlargest
from operator import attrgetter

from cellnap.engine.observe.checks import SERVING, Checked, is_measurement
from cellnap.model import CellReport, CellState, Report, Sample

MOST_SAMPLES = 256
"""Of a cell's samples in one snapshot, the latest this many are used."""
_MOST_HEARD = 32
"""Of the cells in one sample, the server and the strongest are kept. The twin uses fewer."""
_LONGEST_TEXT = 1000

MEANS = (
    *("prb_used", "prb_total", "ul_prb_used", "ul_prb_total"),
    *("throughput_bps", "unserved_bps", "users", "power_w"),
)
COUNTS = ("setup_failures", "drops")
COLUMNS = ("awake_share", *MEANS, *COUNTS, "s_per_bit")
_read_means, _read_counts = attrgetter(*MEANS), attrgetter(*COUNTS)
_FIRST_COUNT = 1 + len(MEANS)


class CellFold:
    """What the reports of one fold say of one cell."""

    __slots__ = (
        *("cause", "heard_from", "heard_until", "implausible", "keep_awake", "samples", "state"),
        *("sums", "weights"),
    )

    def __init__(self, report: Report) -> None:
        self.heard_from, self.heard_until = report.start, report.end
        self.state = CellState.UNSPECIFIED
        self.implausible = False
        self.cause = self.keep_awake = ""
        self.samples: tuple[Sample, ...] = ()
        self.sums, self.weights = [0.0] * len(COLUMNS), [0.0] * len(COLUMNS)
        """By `COLUMNS`. A weight of zero means that no report gave the figure."""

    def add(self, entry: CellReport, start: float, duration_s: float, *, plausible: bool) -> None:
        if start < self.heard_from:
            self.heard_from = start
        if latest := start + duration_s >= self.heard_until:
            self.heard_until, self.state = start + duration_s, entry.state
        if entry.keep_awake and (latest or not self.keep_awake):
            self.keep_awake = entry.keep_awake[:_LONGEST_TEXT]
        if not plausible:
            self.implausible = True
            return
        if entry.cause and (latest or not self.cause):
            self.cause = entry.cause[:_LONGEST_TEXT]
        self._add_figures(entry, duration_s)

    def _add_figures(self, entry: CellReport, duration_s: float) -> None:
        sums, weights = self.sums, self.weights
        if entry.awake_s is not None:
            sums[0] += duration_s * min(entry.awake_s / duration_s, 1.0)
        elif entry.state in SERVING:
            sums[0] += duration_s
        weights[0] += duration_s
        for column, value in enumerate(_read_means(entry), 1):
            if value is not None:
                sums[column] += duration_s * value
                weights[column] += duration_s
        for column, value in enumerate(_read_counts(entry), _FIRST_COUNT):
            if value is not None:
                sums[column] += value
                weights[column] = 1.0
        # Some nodes give their traffic under this name.
        speed_bps = entry.user_throughput_bps
        if speed_bps and speed_bps >= 1 and speed_bps != entry.throughput_bps:
            # Volumes and waiting add up, so seconds per bit are averaged, by volume.
            rate = entry.prb_used if entry.throughput_bps is None else entry.throughput_bps
            volume = duration_s * (rate or 0.0)
            sums[-1] += volume * (1 / speed_bps)
            weights[-1] += volume

    def add_samples(self, entry: CellReport, end: float, known: Mapping[str, int]) -> None:
        """After `add`."""
        new = tuple(_trimmed(each, entry.cell, known) for each in entry.samples[-MOST_SAMPLES:])
        in_order = self.samples + new if end >= self.heard_until else new + self.samples
        self.samples = in_order[-MOST_SAMPLES:]


class Fold:
    __slots__ = ("arrived_at", "cells", "end", "keys", "latest_s", "meter", "node", "start")

    def __init__(self, report: Report) -> None:
        self.node, self.start, self.end = report.node, report.start, report.end
        self.latest_s = report.duration_s
        """The length of the report that ends last."""
        self.arrived_at = 0.0
        """When the last of them came in."""
        self.keys = array("q")
        """Each report's `key`, by which a repeat is known."""
        self.cells: dict[str, CellFold] = {}
        self.meter = (0.0, 0.0)
        """The node's own meter: joules, and the seconds that they cover."""

    def add(self, checked: Checked, now: float) -> None:
        """All but the samples."""
        report = checked.report
        start, duration_s = report.start, report.duration_s
        if start < self.start:
            self.start = start
        if start + duration_s >= self.end:
            self.end, self.latest_s = start + duration_s, duration_s
        self.arrived_at = now
        self.keys.append(key(report))
        if report.power_w is not None and checked.cells and is_measurement(report.power_w):
            self.meter = self.meter[0] + duration_s * report.power_w, self.meter[1] + duration_s
        for index, entry in checked.cells.items():
            if (cell := self.cells.get(entry.cell)) is None:
                cell = self.cells[entry.cell] = CellFold(report)
            cell.add(entry, start, duration_s, plausible=index not in checked.implausible)

    def add_samples(self, checked: Checked, known: Mapping[str, int]) -> None:
        """After `add`. `known` has the names of the network's cells."""
        for index, entry in checked.cells.items():
            if entry.samples and index not in checked.implausible:
                self.cells[entry.cell].add_samples(entry, checked.report.end, known)

    def sample_count(self) -> int:
        return sum(len(cell.samples) for cell in self.cells.values())

    def span(self) -> Report:
        """An empty report of the same node and time."""
        return Report(self.node, self.start, self.end - self.start, ())

    def only(self, cells: Container[str]) -> "Fold":
        """The same without other cells. Nothing may be added to it, since it shares their sums."""
        kept = copy.copy(self)
        kept.cells = {name: cell for name, cell in self.cells.items() if name in cells}
        return kept


def key(report: Report) -> int:
    return hash((report.start, report.duration_s))


def _trimmed(sample: Sample, server: str, known: Mapping[str, int]) -> Sample:
    heard = sample.rsrp_dbm
    if len(heard) <= _MOST_HEARD and heard.keys() <= known.keys():
        return sample
    names = filter(known.__contains__, heard)
    strongest = nlargest(_MOST_HEARD, names, key=lambda name: (name == server, heard[name]))
    return Sample(sample.throughput_bps, {name: heard[name] for name in strongest})
