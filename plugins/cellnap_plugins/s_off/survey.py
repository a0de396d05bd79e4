"""The paper's area, made from the twin's typical users."""

import numpy as np

from cellnap.sdk import Floats, Ints, View
from cellnap_plugins.s_off.area import Area

_NOISE_DBM = -125.0
"""Per 15 kHz resource element, with a 7 dB noise figure."""
_SAME_CARRIER_MHZ = 2.5
_ROWS = 4
"""The strongest cells that are kept on each carrier."""
_MEMORY_S = 3 * 3600.0


class Survey:
    """Remembers where traffic is, so that one snapshot's noise does not reorder the cells."""

    def __init__(self, view: View) -> None:
        mhz, which = np.unique([c.config.frequency_mhz for c in view.cells], return_inverse=True)
        self._carrier = np.cumsum(np.diff(mhz, prepend=mhz[0]) > _SAME_CARRIER_MHZ)[which]
        self._prbs = np.array([cell.config.lte_prbs for cell in view.cells], dtype=float)
        self._demand_bps: Floats = np.zeros(len(view.cells))

    def area(self, view: View) -> Area:
        """With every cell on, its ASE is 1. Call it once a snapshot."""
        points, cells = view.points(), len(view.cells)
        home = points.hears[:, 0]
        demand_bps = np.bincount(home, np.nan_to_num(points.demand_bps), cells)
        self._demand_bps += min(view.snapshot_s / _MEMORY_S, 1) * (demand_bps - self._demand_bps)
        # With no traffic at all, every cell's users count alike.
        weight = points.weight * (self._demand_bps[home] + 1)

        point, place = np.nonzero(points.hears >= 0)
        cell = points.hears[point, place]
        snr = 10 ** ((points.rsrp_dbm[point, place] - _NOISE_DBM) / 10)
        # Declared covers do not interfere, so each is as if on a carrier of its own.
        carrier = np.where(points.coupled[point], self._carrier[cell], cell)
        order = np.argsort((point * cells + carrier) + 1 / (2 + np.log1p(snr, dtype=float)))
        point, cell, snr = point[order], cell[order], snr[order]
        first, column, row = _runs(point * cells + carrier[order])

        hears = np.zeros((_ROWS, len(first)), dtype=np.intp)
        signals = np.zeros(hears.shape, dtype=snr.dtype)
        kept = row < _ROWS
        hears[row[kept], column[kept]], signals[row[kept], column[kept]] = cell[kept], snr[kept]
        area = Area(cells, signals, weight[point[first]] * self._prbs[cell[first]], hears)
        return area.relative_to(np.ones(cells, dtype=bool))


def _runs(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """Where each run of equal keys starts; and each key's run, and its place in that run."""
    starts = np.diff(keys, prepend=-1) != 0
    first, run = np.flatnonzero(starts), starts.cumsum() - 1
    return first, run, np.arange(len(keys)) - first[run]
