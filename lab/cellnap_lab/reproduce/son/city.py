"""The scenario of section 5, on random macro sites, as the paper's own are not published."""

from dataclasses import dataclass

import numpy as np

from cellnap.model import Cell, Floats
from cellnap_lab.plan.sites.signals import Places, lattice, snr
from cellnap_plugins.s_off.area import Area

MACROS = 17
OUTER_MACROS = 11
"""These come first. Section 3.1 has the other six in the observed area."""
_CITY_M, _OBSERVED_M = 3500.0, 2500.0
MACROS_APART_M = 800.0
"""The least distance between macros. Fitted, so that on average five more give 10% more ASE."""


@dataclass(frozen=True, slots=True)
class Station:
    name: str
    tx_dbm: float
    height_m: float
    power_w: float


MACRO = Station("macros", 43, 32, 865)
MICROS = (
    Station("33 dBm micros", 33, 12.5, 43),
    Station("30 dBm micros", 30, 12.5, 38),
    Station("27 dBm micros", 27, 12.5, 35),
)


class City:
    """Macros over the whole city, and users on a lattice in its middle. (0, 0) is its centre."""

    def __init__(self, rng: np.random.Generator, users: Places) -> None:
        self.users = users
        self._macro_snr = signals(MACRO, _macro_sites(rng), users)

    def to_build(self, station: Station, site_snr: Floats) -> tuple[Area, Floats]:
        """The macros, then the sites; and the watts of each."""
        rows = np.vstack([self._macro_snr, site_snr])
        power_w = np.repeat([MACRO.power_w, station.power_w], [MACROS, len(site_snr)])
        return Area(len(rows), rows, np.ones(len(self.users))), power_w.astype(float)

    def to_switch(self, station: Station, site_snr: Floats) -> tuple[Area, Floats]:
        """The same for the observed area's own stations, with the outer macros as interference.

        So the ASE is of the stations whose watts are counted (eq. 27), and nil with them all off.
        """
        area, power_w = self.to_build(station, site_snr)
        outer, own = np.split(area.snr, [OUTER_MACROS])
        return Area(len(own), own, area.weight, outside=outer.sum(axis=0)), power_w[OUTER_MACROS:]


def signals(station: Station, sites: Places, users: Places) -> Floats:
    """(site, user): the SNR of such a station at each site."""
    cells = [
        Cell(
            name=str(number),
            node="",
            x_m=site.real,
            y_m=site.imag,
            height_m=station.height_m,
            tx_dbm=station.tx_dbm,
            frequency_mhz=2000,
            prbs=50,
        )
        for number, site in enumerate(sites)
    ]
    return snr(cells, users)


def _macro_sites(rng: np.random.Generator) -> Places:
    """Dropped one by one where there is room. If the room runs out, start again."""
    while True:
        east, north = rng.uniform(-_CITY_M / 2, _CITY_M / 2, (2, 2000))
        places, outer = east + 1j * north, np.maximum(abs(east), abs(north)) > _OBSERVED_M / 2
        sites: list[complex] = []
        room = np.ones(len(places), dtype=bool)
        while len(left := places[room & (outer == (len(sites) < OUTER_MACROS))]):
            sites.append(left[0])
            if len(sites) == MACROS:
                return np.array(sites)
            room &= abs(places - left[0]) >= MACROS_APART_M


def user_lattice(step_m: float) -> Places:
    corner = complex(_OBSERVED_M, _OBSERVED_M) / 2
    return lattice(-corner, corner, step_m).ravel()


def candidate_grid(step_m: float) -> Places:
    """The lattice's corners, so that no site stands on a user."""
    corner = complex(_OBSERVED_M + step_m, _OBSERVED_M + step_m) / 2
    return lattice(-corner, corner, step_m).ravel()


def random_sites(rng: np.random.Generator, count: int) -> Places:
    east, north = rng.uniform(-_OBSERVED_M / 2, _OBSERVED_M / 2, (2, count))
    sites: Places = east + 1j * north
    return sites
