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
MACROS_APART_M = 650.0
"""The least distance between macros. Fitted, so that five more give 10% more ASE."""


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

    def __init__(self, rng: np.random.Generator, step_m: float) -> None:
        self.users = _observed_lattice(step_m)
        self._macro_snr = self._snr(MACRO, _macro_sites(rng))

    def with_sites(self, station: Station, sites: Places) -> tuple[Area, Floats]:
        """The macros, then the sites; and the watts of each."""
        signals = np.vstack([self._macro_snr, self._snr(station, sites)])
        power_w = np.repeat([MACRO.power_w, station.power_w], [MACROS, len(sites)]).astype(float)
        return Area(len(signals), signals, np.ones(len(self.users))), power_w

    def _snr(self, station: Station, sites: Places) -> Floats:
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
        return snr(cells, self.users)


def _macro_sites(rng: np.random.Generator) -> Places:
    """Dropped one by one where there is room. If the room runs out, start again."""
    while True:
        sites: list[complex] = []
        for east, north in rng.uniform(-_CITY_M / 2, _CITY_M / 2, (1000, 2)):
            outside = max(abs(east), abs(north)) > _OBSERVED_M / 2
            apart = all(abs(complex(east, north) - site) >= MACROS_APART_M for site in sites)
            if apart and outside == (len(sites) < OUTER_MACROS):
                sites.append(complex(east, north))
            if len(sites) == MACROS:
                return np.array(sites)


def _observed_lattice(step_m: float) -> Places:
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
