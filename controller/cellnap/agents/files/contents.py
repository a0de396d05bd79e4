"""From what a file says to the readings of an agent's cells."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellnap.agents.loads import counted_load
from cellnap.agents.ran import Reading
from cellnap.model import Cell, CellState, Floats, Inventory
from cellnap.tables import Rows

USUAL_PERIOD_S = 900.0
_MEASURES = (
    *("prb_pct", "users", "throughput_mbps", "user_throughput_mbps"),
    *("power_w", "asleep_pct", "unavailable_pct"),
)
_MOSTLY_PCT = 50.0
_IDLE_USER_BPS = 100e3
"""Stands in where users are counted and traffic is not."""


def own_rows(rows: Rows, cells: Inventory) -> Rows:
    """Each has a duration."""
    rows = rows.only(np.array([name in cells.index for name in rows.names], bool)[rows.owner])
    return replace(rows, duration_s=np.nan_to_num(rows.duration_s, nan=USUAL_PERIOD_S))


def ends(rows: Rows) -> Floats:
    """To the millisecond, so that two files agree on them."""
    return np.round(rows.start + rows.duration_s, 3)


def readings_after(time: float, rows: Rows) -> Iterator[Reading]:
    """And each cell's last, however old: it shows that the cell is still being measured."""
    end, last = ends(rows), np.full(len(rows.names), -math.inf)
    np.maximum.at(last, rows.owner, end)
    rows = rows.only((end > time) | (end == last[rows.owner]))
    gaps = np.full(len(rows), math.nan)
    columns = [rows.values.get(measure, gaps).tolist() for measure in _MEASURES]
    periods = zip(rows.start.tolist(), ends(rows).tolist(), strict=True)
    for owner, period, *values in zip(rows.owner.tolist(), periods, *columns, strict=True):
        known = (None if math.isnan(value) else value for value in values)
        load, users, mbps, speed_mbps, watts, asleep, down = known
        state = CellState.LOCKED if (down or 0) >= _MOSTLY_PCT else None
        yield Reading(
            rows.names[owner],
            load=load and load / 100,
            users=users,
            throughput_bps=mbps and mbps * 1e6,
            user_throughput_bps=speed_mbps and speed_mbps * 1e6,
            power_w=watts,
            interval=period,
            state=CellState.ASLEEP if (asleep or 0) >= _MOSTLY_PCT else state,
        )


def believed(reading: Reading, cell: Cell) -> Reading:
    """3GPP's load counter is a whole percentage, so a quiet cell reads zero."""
    if reading.load is None:
        return reading
    rate_bps = reading.throughput_bps
    load = counted_load(
        reading.load,
        unseen_prbs=cell.prbs / 100,
        users=reading.users,
        throughput_bps=(reading.users or 0) * _IDLE_USER_BPS if rate_bps is None else rate_bps,
    )
    return replace(reading, load=load)
