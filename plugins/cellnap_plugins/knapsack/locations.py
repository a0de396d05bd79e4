"""The paper's problem, filled in from the twin. Capacity is counted in load, from 0 to 1."""

from collections import Counter
from typing import Literal

import numpy as np

from cellnap.sdk import Bools, Floats, Ints, Points, Scenario, View
from cellnap_plugins.knapsack.components import MACRO, PICO
from cellnap_plugins.knapsack.layers import NO_CELL, Problem
from cellnap_plugins.knapsack.stacking import is_macro, layers_of

Power = Literal["cells", "components"]

_NOISE_DBM = -125.0
"""Per resource element, as RSRP is."""
_IDLE_INTERFERENCE = 0.1
_PRB_HZ = 180e3
_SHARE_OF_SHANNON = 0.65
_BPS_PER_HZ = 0.1, 4.8


class Locations:
    """A location is all the twin's points that have the same cell in every layer."""

    def __init__(self, view: View, power: Power) -> None:
        cells = [cell.config for cell in view.cells]
        self.layer = layers_of(cells)
        self._power = power
        self._carrier = np.array([cell.frequency_mhz for cell in cells])
        self._hz = _PRB_HZ * np.array([cell.lte_prbs for cell in cells])
        self._slope_w = np.array([cell.max_w - cell.idle_w for cell in cells])
        self._rf_w = 10 ** (np.array([cell.tx_dbm for cell in cells]) / 10 - 3)
        self._macro = np.array([is_macro(cell) for cell in cells])
        sharing = Counter(cell.radio for cell in cells)
        self.awake_w: Floats = np.array(
            [cell.idle_w - cell.sleep_w + cell.radio_w / sharing[cell.radio] for cell in cells]
        )

    def problem(self, view: View, scenario: Scenario, capacity: Floats, awake_w: Floats) -> Problem:
        points = view.points()
        working = scenario.awake | np.array([cell.asleep for cell in view.cells])
        open_to = points.usable & working[points.hears]
        links = _Links(points, scenario, self._carrier, self._hz)
        height = self.layer[points.hears]
        rows = [links.first(open_to & (height >= k)) for k in range(self.layer.max() + 1)]
        cell, need = (np.array(table) for table in zip(*rows, strict=True))

        covered = cell[0] != NO_CELL
        first, location = _alike(cell[:, covered])
        cell = cell[:, covered][:, first]
        need = np.array([np.bincount(location, row[covered]) for row in need]) * links.scale[cell]
        rate_bps = np.bincount(location, points.demand_bps[covered]).astype(float)
        dynamic_w = self._dynamic_w(cell, need, rate_bps)
        return Problem(
            cell=cell, need=need, dynamic_w=dynamic_w, capacity=capacity, awake_w=awake_w
        )

    def _dynamic_w(self, cell: Ints, load: Floats, rate_bps: Floats) -> Floats:
        if self._power == "cells":
            dynamic_w: Floats = self._slope_w[cell] * load
            return dynamic_w
        rf_w = self._rf_w[cell] * load
        return np.where(
            self._macro[cell], MACRO.dynamic_w(rf_w, rate_bps), PICO.dynamic_w(rf_w, rate_bps)
        )


class _Links:
    """Shannon's rate under today's interference. `scale` brings each cell's load to the twin's."""

    def __init__(self, points: Points, scenario: Scenario, carrier: Floats, hz: Floats) -> None:
        self._points, self._hz = points, hz
        self._carrier = carrier[points.hears]
        self._snr = np.exp((points.rsrp_dbm - _NOISE_DBM) * (np.log(10) / 10))
        activity = scenario.awake * np.clip(scenario.load + _IDLE_INTERFERENCE, 0, 1)
        self._interference = self._snr * activity[points.hears] * points.coupled[:, None]
        server, load = self.first(points.usable & scenario.awake[points.hears])
        modelled = np.bincount(server + 1, load, len(hz) + 1)[1:]
        self.scale = np.divide(scenario.load, modelled, out=np.ones(len(hz)), where=modelled > 0)

    def first(self, open_to: Bools) -> tuple[Ints, Floats]:
        """Each point's first choice of the places open to it, and the load that it adds there."""
        chosen = np.arange(len(open_to)), open_to.argmax(axis=1)
        cell = np.where(open_to[chosen], self._points.hears[chosen], NO_CELL)
        same_carrier = self._carrier == self._carrier[chosen][:, None]
        others = np.einsum("pk,pk->p", self._interference, same_carrier)
        sinr = self._snr[chosen] / (1 + others - self._interference[chosen])
        bps_per_hz = np.clip(_SHARE_OF_SHANNON * np.log2(1 + sinr), *_BPS_PER_HZ)
        return cell, self._points.demand_bps / (bps_per_hz * self._hz[cell])


def _alike(cell: Ints) -> tuple[Ints, Ints]:
    """One column of each kind, and every column's kind."""
    order = np.lexsort(cell)
    new = np.diff(cell[:, order], axis=1, prepend=NO_CELL - 1).any(axis=0)
    kind = np.empty_like(order)
    kind[order] = new.cumsum() - 1
    return order[new], kind
