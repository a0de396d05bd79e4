"""What a trial measures: each cell's totals over an hour or less, and how much of it they cover.

A block's total would not do. If one cell's reports are lost at night, the block's mean is too high,
and only that cell's usual night tells by how much. So `Readings` keep cells and hours apart, and
`effect.py` allows for the gaps. Nothing in them is modelled but the daemon's own claim, which is
only ever set beside the result.

Three things count as gaps: missing data, a cell that is down, and the pause. A cell that failed to
wake is not a gap, since that is sleep's doing. Nor is a pinned cell, which stays in its area's
arm: a pin is often an answer to what sleep did, so to leave it out would flatter the result. The
pinned time is only counted, so that a reader knows of it.
"""

import io
import json
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.engine import Condition, Decision
from cellnap.engine.reasons import Reason
from cellnap.model import DAY_S, Bools, CellState, Floats, Inventory, Traffic
from cellnap.tables.sleeps import activity, at_nightly_hours

ENERGY, TRAFFIC, TIMED_TRAFFIC, WAITING, FAILED_CALLS, CLAIMED_ENERGY = MEASURES = range(6)
"""In joules, bits, bits, seconds, calls and joules. `TIMED_TRAFFIC` is the traffic whose `WAITING`
is known. `CLAIMED_ENERGY` is the daemon's figure, metered or not."""

_DOWN = (Condition.FAULTY, Condition.LOCKED)
_ROUGH_BPS = 4e3
"""What a hundredth of a PRB carries."""
_SOME_NIGHTS = 1 / 4
"""Half of those on which a trial lets a cell sleep."""


class Readings(NamedTuple):
    """Of a time within one block, and of an hour at most unless a report itself is longer."""

    start: float
    end: float
    cells: tuple[str, ...]
    areas: tuple[str, ...]
    """Each one's, which is empty if it has none."""
    totals: Floats
    seconds: Floats
    """Both are (measure, cell). Seconds are those that the total covers, and so zero in a gap."""
    claimed_saving_j: float = 0.0
    pinned_s: float = 0.0
    """Summed over the cells that could otherwise have slept."""

    def then(self, later: "Readings") -> "Readings":
        """Both together. They must be of the same cells and areas."""
        return self._replace(
            end=later.end,
            totals=self.totals + later.totals,
            seconds=self.seconds + later.seconds,
            claimed_saving_j=self.claimed_saving_j + later.claimed_saving_j,
            pinned_s=self.pinned_s + later.pinned_s,
        )

    def to_bytes(self) -> bytes:
        sums = self.claimed_saving_j, self.pinned_s
        about = json.dumps([self.start, self.end, self.cells, self.areas, *sums])
        tables, packed = np.array([self.totals, self.seconds], dtype=np.float32), io.BytesIO()
        np.savez_compressed(packed, about=np.frombuffer(about.encode(), np.uint8), tables=tables)
        return packed.getvalue()

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self:
        with np.load(io.BytesIO(packed)) as saved:
            start, end, cells, areas, *sums = json.loads(saved["about"].tobytes())
            totals, seconds = saved["tables"]
        return cls(start, end, tuple(cells), tuple(areas), totals, seconds, *sums)


def of_decision(decision: Decision, inventory: Inventory, snapshot_s: float) -> Readings:
    """One snapshot's. Its caller leaves out those in which saving was paused."""
    asleep = (decision.state == CellState.ASLEEP) & (decision.awake_share == 0)
    carried_bps = np.where(asleep, 0.0, decision.throughput_bps)
    calls = np.array([decision.setup_failures, decision.drops])
    failed = np.where(np.isnan(calls).all(axis=0) & ~asleep, np.nan, np.nansum(calls, axis=0))
    areas = tuple(cell.area or "" for cell in inventory)
    # Only the model could split a node's meter between two areas.
    within = np.array([len({areas[i] for i in cells}) == 1 for cells in inventory.nodes.values()])
    rates = np.array(
        [
            np.where(decision.metered & within[inventory.node_of], decision.power_w, np.nan),
            carried_bps,
            *_timed(carried_bps, decision.user_throughput_bps),
            failed / snapshot_s,
            decision.power_w,
        ]
    )
    rates[:CLAIMED_ENERGY, [found in _DOWN for found in decision.found]] = np.nan
    readings = _of_rates(decision.as_of - snapshot_s, snapshot_s, inventory.names, areas, rates)
    pinned = inventory.may_sleep & [each.reason == Reason.PINNED for each in decision.verdicts]
    return readings._replace(
        claimed_saving_j=decision.baseline_energy_j - decision.energy_j,
        pinned_s=snapshot_s * int(pinned.sum()),
    )


def of_nothing(moment: float, inventory: Inventory) -> Readings:
    """They take no time, and only show that the moment was reached."""
    areas = tuple(cell.area or "" for cell in inventory)
    return _of_rates(moment, 0.0, inventory.names, areas, np.zeros((len(MEASURES), len(areas))))


def of_export(traffic: Traffic, inventory: Inventory, timezone: str = "UTC") -> Iterator[Readings]:
    """One for each row of `traffic`, which is in the inventory's order.

    A node's meter is split evenly among its cells, unless each has its own or they span areas.
    """
    gaps = np.full(np.shape(_either(traffic.prb_pct, traffic.throughput_mbps)), np.nan)
    power_w, sharing = np.array(_either(traffic.power_w, gaps)), []
    areas = tuple(cell.area or "" for cell in inventory)
    node_of = np.array([traffic.node_of.get(cell.name, cell.node) for cell in inventory])
    for i, node in enumerate(traffic.metered_nodes):
        cells = np.flatnonzero(node_of == node)
        if len({areas[c] for c in cells}) == 1 and np.isnan(power_w[:, cells]).all(axis=0).any():
            power_w[:, cells] = _either(traffic.node_power_w, gaps)[:, [i]] / len(cells)
            sharing.append(cells)
    down = _down(traffic, power_w, inventory, ZoneInfo(timezone))
    for cells in sharing:
        power_w[np.ix_(down[:, cells].any(axis=1), cells)] = np.nan

    carried_bps = 1e6 * _either(traffic.throughput_mbps, gaps)
    # With no volumes, the PRBs in use weigh the cells' speeds. Their scale cancels.
    rough_bps = _either(traffic.prb_pct, gaps) * inventory.column("lte_prbs") * _ROUGH_BPS
    weight = rough_bps if traffic.throughput_mbps is None else carried_bps
    timed = _timed(weight, 1e6 * _either(traffic.user_throughput_mbps, gaps))
    failed = _either(traffic.failed_calls_per_s, gaps)
    for row in range(len(gaps)):
        rates = np.full((len(MEASURES), len(inventory)), np.nan)
        measured = [table[row] for table in (power_w, carried_bps, *timed, failed)]
        rates[:CLAIMED_ENERGY] = np.where(down[row], np.nan, measured)
        start = traffic.start + row * traffic.interval_s
        yield _of_rates(start, traffic.interval_s, inventory.names, areas, rates)


def _down(traffic: Traffic, power_w: Floats, inventory: Inventory, zone: ZoneInfo) -> Bools:
    """(row, cell): unavailable or without power, and not because it slept."""
    none = np.zeros(power_w.shape)
    asleep_pct = np.nan_to_num(_either(traffic.asleep_pct, none))
    down = _either(traffic.unavailable_pct, none) - asleep_pct > 1
    # A radio may be cut off to sleep, but one that reads nothing on only a few days had no mains.
    day = np.arange(len(none)) * traffic.interval_s // DAY_S
    dark = np.logical_or.reduceat(power_w == 0, np.unique(day, return_index=True)[1])
    down |= (power_w == 0) & ((asleep_pct == 0) | (dark.sum(axis=0) < max(3, len(dark) / 4)))
    # Many exports show a sleep only as no power, or as downtime. It is told by when it comes.
    idle = down & ~(activity(traffic) > 1)
    usual = at_nightly_hours(idle, _SOME_NIGHTS, traffic)
    return down & ~(idle & (usual | _at_own_hours(idle, traffic, inventory, zone)))


def _at_own_hours(off: Bools, traffic: Traffic, inventory: Inventory, zone: ZoneInfo) -> Bools:
    """The dark or sleep hours of each cell that is off far more in them than at other times.

    Nothing else tells a weekend's sleep from a long outage.
    """
    middles = traffic.start + traffic.interval_s * (np.arange(len(off)) + 0.5)
    times = [datetime.fromtimestamp(middle, zone) for middle in middles]
    rows_of = cache(lambda hours: np.array([time in hours for time in times]))
    found = np.zeros_like(off)
    for i in np.flatnonzero(off.any(axis=0)):
        for hours in filter(None, (inventory.cells[i].dark_hours, inventory.cells[i].sleep_hours)):
            if 0 < (rows := rows_of(hours)).mean() < 1:
                found[:, i] |= rows & (off[rows, i].mean() - off[~rows, i].mean() >= _SOME_NIGHTS)
    return found


def _either(table: Floats | None, other: Floats | None) -> Floats:
    return np.asarray(other if table is None else table)


def _timed(carried_bps: Floats, speed_bps: Floats) -> tuple[Floats, Floats]:
    """Traffic and waiting, where both are known. With no traffic, nobody waits."""
    speed_bps = np.where(speed_bps > 0, speed_bps, np.nan)
    waiting = np.where(carried_bps == 0, 0, carried_bps / speed_bps)
    return np.where(np.isnan(waiting), np.nan, carried_bps), waiting


def _of_rates(
    start: float, span_s: float, cells: tuple[str, ...], areas: tuple[str, ...], rates: Floats
) -> Readings:
    totals = (np.nan_to_num(rates) * span_s).astype(np.float32)
    seconds = (np.isfinite(rates) * span_s).astype(np.float32)
    return Readings(start, start + span_s, cells, areas, totals, seconds)
