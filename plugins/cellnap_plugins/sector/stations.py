"""The paper's stations, found in an inventory, and the aims that cover their sleeping sectors."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cellnap.sdk import Aim, Bools, Cell
from cellnap_plugins.sector.beams import spread_beams

_SAME_MAST_M = 30.0


def find_stations(cells: Sequence[Cell]) -> list[list[int]]:
    """The cells of each node, carrier and mast, in the inventory's order."""
    masts: dict[tuple[str, int], list[list[int]]] = defaultdict(list)
    for index, cell in enumerate(cells):
        known = masts[cell.node, round(cell.frequency_mhz)]
        if mast := next((each for each in known if _one_station(cell, cells[each[0]])), None):
            mast.append(index)
        else:
            known.append([index])
    return sorted(station for known in masts.values() for station in known)


def with_covered_cells(cells: Sequence[Cell], stations: Sequence[list[int]]) -> list[list[int]]:
    """A station of one cell joins that of its first cover, as one more sector."""
    home = {cells[i].name: joined for joined in map(list, stations) for i in joined}
    for lone in (station[0] for station in stations if len(station) == 1):
        cell = cells[lone]
        if cell.may_sleep and cell.covered_by and len(home[cell.name]) == 1:
            home[cell.name] = home[cell.covered_by[0][0]]
            home[cell.name].append(lone)
    return sorted({station[0]: station for station in home.values()}.values())


def covering_aims(cells: Sequence[Cell], station: Sequence[int], awake: Bools) -> dict[int, Aim]:
    """New aims for those of a station's awake sectors that widen and adjoin a sleeping one."""
    own = (i for i in station if _one_station(cells[i], cells[station[0]]))
    sectors = [i for i in own if cells[i].azimuth_deg is not None and cells[i].has_position]
    left = [i for i in sectors if awake[i]]
    if len(left) == len(sectors) or not any(cells[i].widens for i in left):
        return {}
    azimuths, beamwidths = spread_beams(
        np.array([cells[i].azimuth_deg for i in sectors]),
        np.array([cells[i].beamwidth_deg for i in sectors]),
        awake[sectors],
    )
    aims = map(Aim, azimuths.round(1).tolist(), beamwidths.round(1).tolist())
    return {
        i: aim
        for i, aim in zip(left, aims, strict=True)
        if cells[i].widens and aim.beamwidth_deg > cells[i].beamwidth_deg + 1
    }


def _one_station(one: Cell, other: Cell) -> bool:
    if (one.node, round(one.frequency_mhz)) != (other.node, round(other.frequency_mhz)):
        return False
    if not (one.has_position and other.has_position):
        return one.has_position == other.has_position
    return math.dist(*((cell.x_m or 0, cell.y_m or 0) for cell in (one, other))) < _SAME_MAST_M
