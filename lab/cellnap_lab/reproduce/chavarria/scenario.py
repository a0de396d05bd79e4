"""The paper's network and traffic (its table 1). A day's hours make one problem, side by side."""

from dataclasses import dataclass

import numpy as np

from cellnap.model import Floats, Ints
from cellnap_plugins.knapsack.components import FULL_RATE_BPS, MACRO, PICO, SMALL_PICO
from cellnap_plugins.knapsack.layers import Problem

HOURS = 24
STATIONS = (100, 25, 6)
LAYER_OF = np.repeat(np.arange(len(STATIONS)), STATIONS)

_HARDWARE = (SMALL_PICO, PICO, MACRO)
_HEIGHT_M = np.array([10.0, 20.0, 25.0])
_LOSS_AT_1_KM_DB = np.array([140.7, 140.7, 128.1])
_LOSS_PER_DECADE_DB = np.array([36.7, 36.7, 37.6])
_LOCATIONS = 500
_USER_HEIGHT_M = 1.5
_RADIUS_M = 2500.0
_BANDWIDTH_HZ = 3.84e6
_SESSION_BPS = 15e3 * np.array([1, 20, 80, 200])
_TROUGH = 0.1
"""Of an L1 area's peak. Assumed: the paper gives its traffic only as a picture."""

OFF_W = np.array([hardware.off_w for hardware in _HARDWARE])[LAYER_OF]
IDLE_W = np.array([hardware.idle_w for hardware in _HARDWARE])[LAYER_OF]


@dataclass(frozen=True, slots=True)
class Scenario:
    cell: Ints
    """(layer, location)"""
    loss: Floats
    """(layer, location), as a ratio."""
    rate_bps: Floats
    """(hour, location)"""

    def problem(self, noise_dbm: float) -> Problem:
        """Each hour has its own copy of the cells, so the copies never meet (remark 4)."""
        # Eq. 5, with equally many sessions at each of the four rates.
        snr_per_bps = (2 ** (_SESSION_BPS / _BANDWIDTH_HZ) - 1).sum() / _SESSION_BPS.sum()
        received_w = 10 ** (noise_dbm / 10 - 3) * snr_per_bps * self.rate_bps
        dynamic_w = [
            np.ravel(hardware.dynamic_w(received_w * loss, self.rate_bps))
            for hardware, loss in zip(_HARDWARE, self.loss, strict=True)
        ]
        first_cell = len(LAYER_OF) * np.arange(HOURS)
        return Problem(
            cell=(self.cell[:, None] + first_cell[:, None]).reshape(len(STATIONS), -1),
            need=np.tile(self.rate_bps.ravel(), (len(STATIONS), 1)),
            dynamic_w=np.array(dynamic_w),
            capacity=np.full(HOURS * len(LAYER_OF), FULL_RATE_BPS),
            awake_w=np.tile(IDLE_W - OFF_W, HOURS),
        )


def draw_scenario(rng: np.random.Generator) -> Scenario:
    """Cells nest: a location belongs to its nearest L0, and each cell to the nearest above it."""
    stations, locations = _scatter(rng, len(LAYER_OF)), _scatter(rng, _LOCATIONS)
    chain, below = [], locations
    for layer in range(len(STATIONS)):
        members = np.flatnonzero(layer == LAYER_OF)
        chain.append(members[np.abs(below[:, None] - stations[members]).argmin(axis=1)])
        below = stations[chain[-1]]
    cell = np.array(chain)

    distance_m = np.hypot(np.abs(locations - stations[cell]), _HEIGHT_M[:, None] - _USER_HEIGHT_M)
    loss_db = _LOSS_AT_1_KM_DB[:, None] + _LOSS_PER_DECADE_DB[:, None] * np.log10(distance_m / 1e3)

    # Each L1 area just fills its station at a peak of its own, shared evenly by its locations.
    area, peak_hour = cell[1], rng.uniform(0, HOURS, len(LAYER_OF))
    wave = (1 + np.cos(2 * np.pi * (np.arange(HOURS)[:, None] - peak_hour[area]) / HOURS)) / 2
    rate_bps = FULL_RATE_BPS * (_TROUGH + (1 - _TROUGH) * wave) / np.bincount(area)[area]
    return Scenario(cell, 10 ** (loss_db / 10), rate_bps)


def _scatter(rng: np.random.Generator, count: int) -> np.typing.NDArray[np.complex128]:
    radius_m, turn = _RADIUS_M * np.sqrt(rng.random(count)), rng.random(count)
    return np.asarray(radius_m * np.exp(2j * np.pi * turn))
