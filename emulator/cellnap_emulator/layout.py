"""The cells of the built-in networks.

Power at no load and at full load is EARTH's model for two transceivers (Auer et al., 2011):
2 x (84 W + 2.8 x 20 W x load) for a remote radio head, 2 x (56 W + 2.6 x 6.3 W x load) for a micro.
EARTH has no deep sleep, so the sleep power and the time to wake are assumed.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cellnap.model import Cell, Inventory, UserError
from cellnap_emulator.streams import stream

_MAX_SITES = 1000
_SPACING_M = 750.0
_MICROS_PER_SITE = 10 / 3
_SHARED_RADIO_W = 80.0
# Megahertz, resource blocks, and the bias that offsets a higher band's weaker signal.
_CARRIERS = ((800, 50, 0.0), (1800, 100, 12.0), (2600, 100, 18.0))

_radio_head = partial(Cell, tx_dbm=46.0, idle_w=168.0, max_w=280.0, sleep_w=40.0, wake_s=60.0)


def city_cells(name: str, sites: int) -> Inventory:
    if not 1 <= sites <= _MAX_SITES:
        raise UserError(f"A city cannot have {sites} sites. Choose from 1 to {_MAX_SITES}.")
    rng = stream(sites, f"layout of {name}")
    places = [point + complex(*rng.normal(0, 60, 2)) for point in _lattice(sites)]
    cells = [cell for i, place in enumerate(places) for cell in _macros(i, place, rng)]
    for i in range(round(sites * _MICROS_PER_SITE)):
        offset = cmath.rect(rng.uniform(0.25, 0.55) * _SPACING_M, rng.uniform(0, math.tau))
        cells.append(_micro(i, places[i % sites] + offset))
    return Inventory(cells)


def sector_cells(sites: int) -> Inventory:
    """Hamlets, each round a low mast with three sectors on one carrier.

    The masts are too far apart to cover for one another, and a sector's back lobe seldom reaches
    all of its neighbour's users. So most sectors can sleep only if the others widen.
    """
    rng = stream(sites, "layout of sectors")
    cells = []
    for site, point in enumerate(_lattice(sites)):
        place, turn_deg = 2 * point + complex(*rng.normal(0, 60, 2)), float(rng.integers(10, 50))
        cells += [
            _radio_head(
                name=f"enb{site + 1:02}-{sector + 1}",
                node=f"enb{site + 1:02}",
                may_sleep=True,
                widens=True,
                x_m=float(round(place.real)),
                y_m=float(round(place.imag)),
                azimuth_deg=turn_deg + 120 * sector,
                height_m=12.0,
                frequency_mhz=700.0,
                prbs=50,
                min_rsrp_dbm=-116.0,
            )
            for sector in range(3)
        ]
    return Inventory(cells)


def _lattice(count: int) -> list[complex]:
    """The points of a hexagonal lattice nearest to its origin."""
    steps = range(-math.isqrt(count), math.isqrt(count) + 1)
    points = [_SPACING_M * (i + j * cmath.rect(1, math.pi / 3)) for i in steps for j in steps]
    return sorted(points, key=lambda point: round(abs(point)))[:count]


def _macros(site: int, place: complex, rng: np.random.Generator) -> Iterator[Cell]:
    node = f"enb{site + 1:02}"
    height_m, turn_deg = float(rng.integers(25, 36)), float(rng.integers(10, 50))
    for mhz, prbs, bias_db in _CARRIERS:
        for sector in range(3):
            cell = _radio_head(
                name=f"{node}-{mhz}-{sector + 1}",
                node=node,
                may_sleep=mhz > 800,
                x_m=float(round(place.real)),
                y_m=float(round(place.imag)),
                azimuth_deg=turn_deg + 120 * sector,
                height_m=height_m,
                frequency_mhz=float(mhz),
                prbs=prbs,
                bias_db=bias_db,
            )
            has_dual_band_radio = cell.may_sleep and site % 3 == 2
            yield _sharing(cell, f"{node}-high-{sector + 1}") if has_dual_band_radio else cell


def _sharing(cell: Cell, radio: str) -> Cell:
    """With both bands on, a dual-band radio draws what two single ones do."""
    return replace(
        cell,
        radio=radio,
        radio_w=_SHARED_RADIO_W,
        idle_w=cell.idle_w - _SHARED_RADIO_W / 2,
        max_w=cell.max_w - _SHARED_RADIO_W / 2,
    )


def _micro(number: int, place: complex) -> Cell:
    name = f"micro{number + 1:02}"
    return Cell(
        name=name,
        node=name,
        may_sleep=True,
        x_m=float(round(place.real)),
        y_m=float(round(place.imag)),
        height_m=10.0,
        frequency_mhz=2600.0,
        prbs=100,
        tx_dbm=41.0,
        bias_db=21.0,
        idle_w=112.0,
        max_w=145.0,
        sleep_w=15.0,
        wake_s=30.0,
    )
