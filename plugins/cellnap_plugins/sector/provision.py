"""Hossain, Munasinghe and Jamalipour's greedy provisioning (their Tables I to III).

It runs on any `Network`: the twin when live, the paper's own model in the reproduction.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Protocol

Variant = Literal["ds", "dsbs", "jdsbs-1", "jdsbs-2"]


class Switch(NamedTuple):
    """A sleep that keeps every user served."""

    utility: float
    """The power of the stations that it touches, after it over before it (eq. 32)."""
    make: Callable[[], None]


class Network(Protocol):
    """Stations are numbered from 0. A sleep that would break a constraint gives None."""

    @property
    def sector_counts(self) -> Sequence[int]:
        """How many sectors each station has, awake or not."""

    def sector_loads(self, station: int) -> dict[int, float]:
        """The load of each of its awake sectors."""

    def without_sector(self, station: int, sector: int) -> Switch | None: ...

    def without_station(self, station: int) -> Switch | None: ...


def provision(
    network: Network, variant: Variant, *, threshold: float = 1.0, utility_below: float = 1.0
) -> None:
    """Put sectors and stations to sleep. `threshold` is the paper's L_th, `utility_below` its η."""
    stations = range(len(network.sector_counts))
    if variant in ("dsbs", "jdsbs-1"):
        for station in stations:
            _sleep_station(network, station, threshold, utility_below)
    if variant != "dsbs":
        for station in stations:
            _sleep_sectors(network, station, utility_below)
    if variant == "jdsbs-2":
        for station in stations:
            _sleep_station(network, station, threshold, utility_below)


def _sleep_sectors(network: Network, station: int, utility_below: float) -> None:
    """DS: while one sector fewer could hold the load, the quietest one that can sleep does."""
    while len(loads := network.sector_loads(station)) > 1 and sum(loads.values()) < len(loads) - 1:
        switches = (
            network.without_sector(station, s) for s in sorted(loads, key=loads.__getitem__)
        )
        switch = next((s for s in switches if s and s.utility < utility_below), None)
        if switch is None:
            return
        switch.make()


def _sleep_station(network: Network, station: int, threshold: float, utility_below: float) -> None:
    """DSBS: a station below the threshold sleeps if its neighbours take its users for less."""
    loads = network.sector_loads(station)
    if loads and sum(loads.values()) / network.sector_counts[station] < threshold:
        switch = network.without_station(station)
        if switch and switch.utility < utility_below:
            switch.make()
