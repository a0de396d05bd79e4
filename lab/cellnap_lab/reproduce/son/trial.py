"""All the paper's experiments, on one random city."""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from cellnap.model import Floats
from cellnap_lab.plan.sites.signals import Places
from cellnap_lab.reproduce.son import city, operation
from cellnap_lab.reproduce.son.exhaustive import best_ase
from cellnap_plugins.s_off.greedy import additions, deploy

TARGETS = np.arange(20, 0, -1) / 20
"""Required ASE, as a share of the peak's."""
SEARCHED, CHOSEN = 20, 8
"""Figure 6's smallest case: this many candidates, and this many micros among them."""
_UPGRADE = 1.15


@dataclass(frozen=True, slots=True)
class Trial:
    """Switching is run on the 15% upgrade with each kind of micro, and averaged over the three."""

    ase: dict[str, list[float]]
    """For each kind of station: the ASE after each that is added, as a multiple of the first."""
    power_w: dict[str, Floats]
    """For each method, at each of `TARGETS`."""
    weekday_saving_pct: dict[str, float]
    weekend_saving_pct: float
    """S-OFF1's."""
    snr_loss_is_greater_pct: float
    """Proposition 4.1, over the stations."""
    even_gap_pct: float
    sloped_gap_pct: float

    def stations_for(self, kind: str, ase: float) -> float:
        return next((n for n, reached in enumerate(self.ase[kind]) if reached >= ase), math.nan)


def run_trial(rng: np.random.Generator, users: Places, offers: dict[city.Station, Floats]) -> Trial:
    """`offers` has the signals of each kind of station, from every candidate site."""
    town = city.City(rng, users)
    ase, chosen = {}, {}
    for station, site_snr in offers.items():
        area, watts = town.to_build(station, site_snr)
        built = np.arange(area.cells) < city.MACROS
        steps = list(deploy(area.relative_to(built), built, watts, _UPGRADE))
        ase[station.name] = [1.0, *(step.after for step in steps)]
        chosen[station] = site_snr[[step.cell - city.MACROS for step in steps]]
    upgrades = [town.to_switch(station, chosen[station]) for station in city.MICROS]

    def drawn_w(method: str, targets: Floats) -> Floats:
        return np.array([operation.power_w(method, *each, targets) for each in upgrades])

    def saving_pct(method: str, day: Floats) -> float:
        all_on_w = np.array([watts.sum() for _, watts in upgrades])
        return 100 * float(1 - (drawn_w(method, day).mean(axis=1) / all_on_w).mean())

    everything = [(area, np.ones(area.cells, dtype=bool)) for area, _ in upgrades]
    greater = np.concatenate(
        [area.snr_losses(on) >= area.sinr_losses(on) for area, on in everything]
    )
    return Trial(
        ase,
        {method: drawn_w(method, TARGETS).mean(axis=0) for method in operation.METHODS},
        {method: saving_pct(method, operation.WEEKDAY) for method in operation.DAILY_METHODS},
        saving_pct("S-OFF1", operation.WEEKEND),
        100 * float(greater.mean()),
        *_gaps_pct(town, rng),
    )


def _gaps_pct(town: city.City, rng: np.random.Generator) -> tuple[float, float]:
    """How far GDA's gain is below the best, with even traffic and with traffic that slopes."""
    pool = city.signals(city.MICROS[0], city.random_sites(rng, 5 * SEARCHED), town.users)
    area, _ = town.to_build(city.MICROS[0], pool)
    # Eq. 8: a candidate is a place where a micro helps.
    helps = area.gains(np.arange(area.cells) < city.MACROS)[city.MACROS :] > 0
    area, watts = town.to_build(city.MICROS[0], pool[helps][:SEARCHED])
    built = np.arange(area.cells) < city.MACROS
    from_corner_m = np.abs(town.users - complex(town.users.real.min(), town.users.imag.max()))
    weights = np.column_stack([area.weight, 1 - from_corner_m / from_corner_m.max()])
    gaps = []
    for weight, best in zip(weights.T, best_ase(area.snr, built, CHOSEN, weights), strict=True):
        steps = list(islice(additions(replace(area, weight=weight), built, ~built, watts), CHOSEN))
        # The search is in single precision, so it can seem a hair worse than the greedy choice.
        gaps.append(100 * max(best - steps[-1].after, 0) / (best - steps[0].before))
    return gaps[0], gaps[1]
