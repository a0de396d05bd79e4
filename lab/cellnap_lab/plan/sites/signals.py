"""Mean signals by the COST 231 Hata model. Places are complex: east + i north, in metres."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cellnap.model import Cell, Floats, Inventory

Places = NDArray[np.complex128]

NOISE_DBM = -125.0
"""Per 15 kHz resource element, with a 7 dB noise figure."""
_WALL_DB = 10.0
_NEAREST_M = 20.0
_OMNI_DBI, _SECTOR_DBI, _BEHIND_DB = 5.0, 15.0, 25.0


def place_of(cells: Sequence[Cell]) -> Places:
    column = Inventory(cells).column
    return column("x_m") + 1j * column("y_m")


def lattice(south_west: complex, north_east: complex, step_m: float) -> Places:
    """(north, east): the centres of the squares that tile a rectangle."""
    east = np.arange(south_west.real + step_m / 2, north_east.real, step_m)
    north = np.arange(south_west.imag + step_m / 2, north_east.imag, step_m)
    places: Places = east + 1j * north[:, None]
    return places


def snr(cells: Sequence[Cell], places: Places) -> Floats:
    """(cell, place), linear and in single precision, for a user 1.5 m up in a city."""
    signals = np.empty((len(cells), len(places)), dtype=np.float32)
    for row, cell, place in zip(signals, cells, place_of(cells), strict=True):
        offset = places - place
        element_dbm = cell.tx_dbm - 10 * np.log10(12 * cell.prbs)
        loss_db = _path_loss_db(cell, np.abs(offset)) - _antenna_db(cell, offset) + _WALL_DB
        row[:] = 10 ** ((element_dbm - loss_db - NOISE_DBM) / 10)
    return signals


def _path_loss_db(cell: Cell, distance_m: Floats) -> Floats:
    log_height = np.log10(max(cell.height_m, 2.0))
    at_1_km_db = 46.3 + 33.9 * np.log10(cell.frequency_mhz) - 13.82 * log_height
    log_km = np.log10(np.maximum(distance_m, _NEAREST_M) / 1000)
    loss_db: Floats = at_1_km_db + (44.9 - 6.55 * log_height) * log_km
    return loss_db


def _antenna_db(cell: Cell, offset: Places) -> Floats | float:
    if cell.azimuth_deg is None:
        return _OMNI_DBI
    off_axis_deg = (90 - np.degrees(np.angle(offset)) - cell.azimuth_deg + 180) % 360 - 180
    loss_db: Floats = np.minimum(12 * (off_axis_deg / cell.beamwidth_deg) ** 2, _BEHIND_DB)
    return _SECTOR_DBI - loss_db
