"""Small networks and their traffic.

Under light traffic their capacity cells can sleep at any hour. Under busy traffic the covers still
have room for most sleeps, but the promise on users' speed cannot pay for them all.
"""

import math
from dataclasses import replace

import numpy as np

from cellnap.model import DAY_S, HOUR_S, Cell, Inventory, Traffic

_SITES_APART_M = 600.0
_LIGHT_PCT, _BUSY_COVER_PCT, _BUSY_CAPACITY_PCT = (3.0, 8.0), (15.0, 35.0), (3.0, 20.0)
_DAILY_SWING = 0.25


def draw_network(rng: np.random.Generator, *, placed: bool) -> Inventory:
    """One or two coverage cells, and one to three capacity cells on their nodes or their own."""
    covers = [Cell(name=f"cover{i}", node=f"enb{i}") for i in range(1, rng.integers(2, 4))]
    if placed:
        covers = [
            replace(cell, x_m=i * _SITES_APART_M, y_m=0.0, frequency_mhz=800.0, min_rsrp_dbm=-135.0)
            for i, cell in enumerate(covers)
        ]
    cells = list(covers)
    for number in range(1, rng.integers(2, 5)):
        cover = covers[rng.integers(len(covers))]
        cell = Cell(
            name=f"capacity{number}",
            node=cover.node if rng.random() < 0.4 else f"small{number}",
            may_sleep=True,
            wake_s=float(rng.choice([60, 300])),
        )
        cells.append(_beside(cell, cover, number, rng) if placed else _under(cell, cells, rng))
    return Inventory(cells)


def declare_cover(inventory: Inventory) -> Inventory:
    """As an operator without samples must, for each placed cell that is off its cover's mast."""
    masts = {cell.x_m: cell.name for cell in inventory if not cell.may_sleep}
    return Inventory(
        [replace(c, covered_by=((masts[c.x_m],),)) if c.y_m else c for c in inventory],
    )


def draw_traffic(
    inventory: Inventory, start: float, rng: np.random.Generator, *, busy: bool
) -> Traffic:
    """A day, which repeats."""
    hours = np.arange(DAY_S / HOUR_S)
    swing = 1 + _DAILY_SWING * np.sin(math.tau * (hours / len(hours) + rng.random()))
    if_busy = np.where(inventory.may_sleep[:, None], _BUSY_CAPACITY_PCT, _BUSY_COVER_PCT)
    least, most = if_busy.T if busy else _LIGHT_PCT
    prb_pct = np.outer(swing, rng.uniform(least, most, len(inventory)))
    return Traffic(start=start, interval_s=HOUR_S, cells=inventory.names, prb_pct=prb_pct)


def _beside(cell: Cell, cover: Cell, number: int, rng: np.random.Generator) -> Cell:
    away_m = 0.0 if cell.node == cover.node else rng.uniform(50, 150)
    mhz = 1400.0 + 400 * number
    cell = replace(cell, frequency_mhz=mhz, bias_db=10.0 + 3 * number, min_rsrp_dbm=-105.0)
    return replace(cell, x_m=cover.x_m, y_m=away_m)


def _under(cell: Cell, others: list[Cell], rng: np.random.Generator) -> Cell:
    """A coverage cell or two cover it, each alone or together. So may another capacity cell."""
    steady = [other.name for other in others if not other.may_sleep]
    names = [steady[i] for i in rng.permutation(len(steady))[: rng.integers(1, 3)]]
    groups = [tuple(names)] if rng.random() < 0.3 else [(name,) for name in names]
    if others[-1].may_sleep and rng.random() < 0.5:
        groups.insert(0, (others[-1].name,))
    return replace(cell, covered_by=tuple(groups))
