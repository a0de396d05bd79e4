"""Reports weighted by time into one snapshot."""

from collections.abc import Iterable
from datetime import datetime
from operator import attrgetter

import numpy as np

from cellnap.engine.observe.checks import Checked
from cellnap.engine.observe.inbox import slack_s
from cellnap.model import Bools, CellReport, CellState, Floats, Inventory, Sample, Snapshot

MOST_SAMPLES = 256
"""Of a cell's samples in one snapshot, the latest this many are used."""

_MEANS = (
    *("prb_used", "prb_total", "ul_prb_used", "ul_prb_total"),
    *("throughput_bps", "unserved_bps", "users", "power_w"),
)
_COUNTS = ("setup_failures", "drops")
_read = attrgetter(*_MEANS, *_COUNTS)
_SERVING = (CellState.ON, CellState.DRAINING)


def average(
    reports: Iterable[Checked],
    inventory: Inventory,
    number: int,
    local_end: datetime,
    duration_s: float,
) -> tuple[Snapshot, Bools]:
    """The snapshot, and its implausible cells. Each node's reports come oldest first."""
    cells, end = len(inventory), local_end.timestamp()
    start, slack = end - duration_s, slack_s(duration_s)
    state, implausible = np.zeros(cells, dtype=np.intp), np.zeros(cells, dtype=bool)
    cause, keep_awake = [""] * cells, [""] * cells
    samples: list[tuple[Sample, ...]] = [()] * cells
    rows, meters = [], []
    for checked in reports:
        report = checked.report
        # A report from before the snapshot stands in for it, as the only one of its node.
        weight_s = max(min(report.end, end) - max(report.start, start), slack)
        is_news = start + slack < report.end <= end + slack
        if checked.cells and report.power_w is not None and 0 <= report.power_w < np.inf:
            meters.append((inventory.node_of[next(iter(checked.cells))], weight_s, report.power_w))
        for index, cell in checked.cells.items():
            state[index], keep_awake[index] = cell.state, cell.keep_awake
            if index in checked.implausible:
                implausible[index] = True
                continue
            awake_share = _awake_share(cell, report.duration_s)
            rows.append(
                (index, weight_s, awake_share, duration_s / report.duration_s, *_read(cell))
            )
            if is_news:
                cause[index] = cell.cause or cause[index]
                samples[index] = (samples[index] + cell.samples)[-MOST_SAMPLES:]

    table = np.array(rows, dtype=float).reshape(-1, 4 + len(_MEANS) + len(_COUNTS))
    table[:, -len(_COUNTS) :] *= table[:, 3:4]
    means = _means(table, cells)
    means[:, implausible] = np.nan
    awake_share, _, *measured = means
    mean = dict(zip(_MEANS + _COUNTS, measured, strict=True))
    load = _share(mean["prb_used"], mean["prb_total"])
    serving = np.isin(state, _SERVING)
    known = np.isfinite(awake_share) & (np.isfinite(load) | ~serving)
    snapshot = Snapshot(
        end=end,
        duration_s=duration_s,
        number=number,
        local_time=local_end,
        state=state,
        known=known,
        awake_share=np.nan_to_num(awake_share),
        load=np.where(known, np.nan_to_num(load), np.nan),
        prbs=mean["prb_total"],
        ul_load=_share(mean["ul_prb_used"], mean["ul_prb_total"]),
        ul_prbs=mean["ul_prb_total"],
        throughput_bps=mean["throughput_bps"],
        unserved_bps=mean["unserved_bps"],
        users=mean["users"],
        power_w=mean["power_w"],
        node_power_w=_means(np.array(meters).reshape(-1, 3), len(inventory.nodes))[0],
        setup_failures=mean["setup_failures"],
        drops=mean["drops"],
        cause=tuple(cause),
        keep_awake=tuple(keep_awake),
        samples=tuple(samples),
    )
    return snapshot, implausible


def _awake_share(cell: CellReport, duration_s: float) -> float:
    if cell.awake_s is None:
        return float(cell.state in _SERVING)
    return min(cell.awake_s / duration_s, 1.0)


def _means(table: Floats, size: int) -> Floats:
    """From rows of (index, weight, values...), each value's weighted mean as (value, index)."""
    index, weight = table[:, 0].astype(np.intp), table[:, 1]
    means = np.full((table.shape[1] - 2, size), np.nan)
    for mean, values in zip(means, table[:, 2:].T, strict=True):
        present = np.isfinite(values)
        total = np.bincount(index[present], weight[present], size)
        weighted = np.bincount(index[present], (weight * values)[present], size)
        np.divide(weighted, total, out=mean, where=total > 0)
    return means


def _share(used: Floats, total: Floats) -> Floats:
    return np.minimum(used / np.where(total > 0, total, np.nan), 1.0)
