"""The paper's hexagons, and random drops of users in them.

Our copy lacks Table 1. The paper names ITU-R M.2135 for propagation, so its urban macro and micro
values stand in, without line of sight or shadowing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Places = NDArray[np.complex128]

USERS = 30
"""In each hexagon."""
RBS = 100
OBSERVED = slice(0, 3)
"""The central triplet of hexagons."""

_SITE_SPACING_M = 500.0
_RADIUS_M = _SITE_SPACING_M / 3
_CARRIER_GHZ = 2.0
_MACRO_DBM, _MACRO_DBI, _MACRO_ABOVE_M = 46.0, 17.0, 23.5
_MICRO_DBM, _MICRO_DBI = 38.0, 5.0
_TILT_DEG = 12.0
_NOISE_DBM = -174 + 10 * np.log10(RBS * 180e3) + 7
_MICROS = 0.65 * _RADIUS_M * np.exp(1j * np.radians([-50, 50]))
"""From a hexagon's centre, with its macro at the corner on the negative real axis."""
_HOTSPOTS = (-0.4 * _RADIUS_M + 0j, 0.8 * _MICROS[0])
_HOTSPOT_RADIUS_M = (50.0, 100.0)


class Drop(NamedTuple):
    """Received power over noise. Nodes are in the order (macro, micro, micro) by hexagon."""

    heard: Singles
    """(hexagon and user, node)"""
    own: Singles
    """(node of the hexagon, hexagon, user, 1)"""


class Network:
    def __init__(self, rings: int) -> None:
        """Two rings of sites around the central one make the paper's 57 hexagons."""
        span = range(-rings, rings + 1)
        grid = [a + b * np.exp(1j * np.pi / 3) for a in span for b in span if abs(a + b) <= rings]
        self._macros = np.repeat(sorted(grid, key=abs), 3) * _SITE_SPACING_M
        self._facing = np.tile(np.exp(1j * np.radians([0, 120, 240])), len(grid))
        self._centres = self._macros + _RADIUS_M * self._facing
        self._micros = self._centres[:, None] + _MICROS * self._facing[:, None]
        self.hexagons = len(self._macros)

    def drop(self, rng: np.random.Generator, hotspot: int | None) -> Drop:
        """Users are uniform, or in hotspot 0 near the macro, or in hotspot 1 near a micro."""
        offsets = _offsets(rng, self.hexagons, hotspot)
        users = (self._centres[:, None] + offsets * self._facing[:, None]).reshape(-1, 1)
        heard_db = np.empty((len(users), self.hexagons, 3), dtype=np.float32)
        heard_db[:, :, 0] = _macro_dbm((users - self._macros) / self._facing)
        heard_db[:, :, 1:] = _micro_dbm(users[:, :, None] - self._micros)
        heard = np.exp((heard_db - np.float32(_NOISE_DBM)) * np.float32(np.log(10) / 10))
        own = np.einsum("huhn->nhu", heard.reshape(self.hexagons, USERS, self.hexagons, 3))
        return Drop(heard.reshape(len(users), -1), own[..., None].copy())


def _offsets(rng: np.random.Generator, hexagons: int, hotspot: int | None) -> Places:
    """From each hexagon's centre: uniform in the part of a circle that lies in the hexagon."""
    centre = 0j if hotspot is None else _HOTSPOTS[hotspot]
    radius_m = _RADIUS_M if hotspot is None else rng.uniform(*_HOTSPOT_RADIUS_M, (hexagons, 1))
    share, turn = rng.random((2, hexagons, 4 * USERS))
    tries = centre + radius_m * np.sqrt(share) * np.exp(2j * np.pi * turn)
    across_m = (tries[..., None] * np.exp(1j * np.radians([30, 90, 150]))).real
    outside = np.abs(across_m).max(axis=-1) > _RADIUS_M * np.sqrt(3) / 2
    return np.take_along_axis(tries, outside.argsort(kind="stable")[:, :USERS], axis=1)


def _macro_dbm(from_boresight: Places) -> Singles:
    x_m, y_m = from_boresight.real.astype(np.float32), from_boresight.imag.astype(np.float32)
    distance_m = np.maximum(np.sqrt(x_m**2 + y_m**2), 25)
    azimuth_deg = np.degrees(np.arctan2(y_m, x_m))
    elevation_deg = np.degrees(np.arctan(_MACRO_ABOVE_M / distance_m))
    aside_db = 12 * (azimuth_deg / 70) ** 2 + 12 * ((elevation_deg - _TILT_DEG) / 15) ** 2
    loss_db = 13.54 + 39.08 * np.log10(distance_m) + 20 * float(np.log10(_CARRIER_GHZ))
    return np.asarray(_MACRO_DBM + _MACRO_DBI - np.minimum(aside_db, 20) - loss_db, np.float32)


def _micro_dbm(apart: Places) -> Singles:
    distance_m = np.maximum(np.abs(apart.astype(np.complex64)), 10)
    loss_db = 22.7 + 36.7 * np.log10(distance_m) + 26 * float(np.log10(_CARRIER_GHZ))
    return np.asarray(_MICRO_DBM + _MICRO_DBI - loss_db, dtype=np.float32)
