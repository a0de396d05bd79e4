"""The sectors that can stand in for one another, and the twin's model of their antennas."""

import math
from collections.abc import Mapping

import numpy as np

from cellnap.model import Aim, Bools, Cell, Floats, Inventory

SAME_MAST_M = 30.0

_BEARINGS_DEG = np.arange(0.0, 360.0, 5.0)
_WIDEST_DEG = 360.0
_FRONT_TO_BACK_DB = 25.0

Site = tuple[int, ...]


def steady_cells(inventory: Inventory) -> Bools:
    """Those that neither sleep nor turn away, and so can always be counted on to cover."""
    steady: Bools = ~inventory.may_sleep & (inventory.column("widens") == 0)
    return steady


class Sites:
    """A site is the sectors of one mast, carrier and node, of which at least one `widens`.

    On one node, its sleeps and the aims that cover them share a directive and a lease.
    """

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self.of: dict[int, Site] = {}
        """By each of its sectors."""
        for cell, config in enumerate(inventory):
            if config.widens and cell not in self.of:
                node = (other for other in inventory.nodes[config.node] if other not in self.of)
                site = tuple(other for other in node if _together(config, inventory.cells[other]))
                self.of |= dict.fromkeys(site, site)

    def can_turn(self, cell: int) -> bool:
        return cell in self.of and self._inventory.cells[cell].widens

    def can_take(self, cell: int, aim: Aim) -> bool:
        """An antenna turns any way, but gets no narrower than it was built."""
        narrowest_deg = self._inventory.cells[cell].beamwidth_deg
        in_bounds = narrowest_deg <= aim.beamwidth_deg <= _WIDEST_DEG
        return self.can_turn(cell) and in_bounds and math.isfinite(aim.azimuth_deg)

    def split(self, aims: Mapping[int, Aim]) -> dict[Site, dict[int, Aim]]:
        by_site: dict[Site, dict[int, Aim]] = {}
        for cell, aim in aims.items():
            by_site.setdefault(self.of[cell], {})[cell] = aim
        return by_site

    def level_db(self, cell: int, aim: Aim | None = None) -> Floats:
        """Its signal at each of `_BEARINGS_DEG`, less all that the sectors of a site share.

        The pattern is TR 36.814's parabola. Twice the beamwidth has half the gain.
        """
        config = self._inventory.cells[cell]
        azimuth_deg, beamwidth_deg = aim or (config.azimuth_deg or 0.0, config.beamwidth_deg)
        off_axis_deg = (_BEARINGS_DEG - azimuth_deg % 360 + 180) % 360 - 180
        pattern_db = np.minimum(12 * (off_axis_deg / beamwidth_deg) ** 2, _FRONT_TO_BACK_DB)
        level_db: Floats = config.tx_dbm - 10 * math.log10(config.prbs * beamwidth_deg) - pattern_db
        return level_db


def _together(one: Cell, other: Cell) -> bool:
    if any(cell.azimuth_deg is None or not cell.has_position for cell in (one, other)):
        return False
    apart_m = math.dist(*((cell.x_m or 0.0, cell.y_m or 0.0) for cell in (one, other)))
    return apart_m < SAME_MAST_M and round(one.frequency_mhz) == round(other.frequency_mhz)
