"""Sections 5.2 to 5.4: train on the load curves, then live through a day in several ways."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Floats
from cellnap_lab.reproduce.virdis.curves import load_curves
from cellnap_lab.reproduce.virdis.network import OBSERVED, RBS, Drop, Network
from cellnap_lab.reproduce.virdis.radio import needed_rbs, variable_power_w
from cellnap_plugins.pattern.analyser import plan_day
from cellnap_plugins.pattern.decider import Verdict, decide
from cellnap_plugins.pattern.training import Training

RISK = 0.05
_HOTSPOT_SNAPSHOTS = 5


class Way(NamedTuple):
    """How a day is run."""

    switch_ons: int = 0
    fixed: bool | None = None
    """For a baseline: whether all micros are on."""
    noise: float = 0.0
    """Each load departs from its curve by up to this share."""
    underload: float = 0.2


ALL_ON, ALL_OFF = Way(fixed=True), Way(fixed=False)
BUDGETS = (Way(1), Way(2), Way(3))
NOISY, NOISY_ALL_ON = Way(3, noise=0.4), Way(fixed=True, noise=0.4)
LAX = Way(3, underload=0.5)
WAYS = (ALL_ON, ALL_OFF, *BUDGETS, NOISY, NOISY_ALL_ON, LAX)


class Size(NamedTuple):
    rings: int
    snapshots: int
    drops: int


@dataclass(frozen=True, slots=True)
class Outcome:
    """Of the central triplet. Each way's arrays are by load level."""

    power_w: dict[Way, Floats]
    overloaded_rbs: dict[Way, Floats]
    load_mbps: Floats
    """Of hexagon 0 at high load, by snapshot. So are its `patterns`."""
    patterns: dict[Way, Bools]

    def saving_pct(self, way: Way, baseline: Way = ALL_ON) -> Floats:
        return 100 * (1 - self.power_w[way] / self.power_w[baseline])


def run_day(rng: np.random.Generator, size: Size, hotspots: bool) -> Outcome:
    network = Network(size.rings)
    curves = load_curves(rng, network.hexagons, size.snapshots)
    spots = [k // _HOTSPOT_SNAPSHOTS % 2 if hotspots else None for k in range(size.snapshots)]
    saving_w = train(rng, network, curves, spots, size.drops).saving_w(RISK)
    patterns = {
        way: np.full(curves.shape, way.fixed)
        if way.fixed is not None
        else plan_day(saving_w, way.switch_ons).reshape(curves.shape)
        for way in WAYS
    }

    # Cases are each way at each load level.
    levels = curves.shape[1]
    pattern_on = np.concatenate(list(patterns.values()), axis=1)
    micros_on = np.repeat(pattern_on[:, None, :, -1], 2, axis=1)
    noise = np.repeat([way.noise for way in WAYS], levels)
    power_w, overloaded_rbs = np.zeros((2, len(WAYS) * levels))
    for k, spot in enumerate(spots):
        drop, luck = network.drop(rng, spot), rng.uniform(-1, 1, (network.hexagons, 1))
        demand_mbps = np.tile(curves[:, :, k], len(WAYS)) * (1 + noise * luck)
        micros_on = _react(drop, demand_mbps, micros_on, pattern_on[:, :, k])
        rbs = needed_rbs(drop, demand_mbps, micros_on)
        power_w += variable_power_w(rbs, micros_on)[OBSERVED].sum(axis=0) / size.snapshots
        overloaded_rbs += np.maximum(rbs[OBSERVED] - RBS, 0).sum(axis=(0, 1))
    return Outcome(
        dict(zip(WAYS, power_w.reshape(-1, levels), strict=True)),
        dict(zip(WAYS, overloaded_rbs.reshape(-1, levels), strict=True)),
        curves[0, -1],
        {way: patterns[way][0, -1] for way in BUDGETS},
    )


def train(
    rng: np.random.Generator, network: Network, curves: Floats, spots: list[int | None], drops: int
) -> Training:
    """Section 4.2.1. Its areas are each hexagon at each load level.

    A drop serves all the snapshots with its distribution of users, as each is judged alone.
    """
    hexagons, levels, snapshots = curves.shape
    training = Training(hexagons * levels, snapshots)
    for spot in dict.fromkeys(spots):
        slots = [k for k in range(snapshots) if spots[k] == spot]
        demand_mbps = curves[:, :, slots].reshape(hexagons, -1)
        on = np.ones((hexagons, 2, demand_mbps.shape[1]), dtype=bool)
        for _ in range(drops):
            drop = network.drop(rng, spot)
            rbs_on, rbs_off = needed_rbs(drop, demand_mbps, on), needed_rbs(drop, demand_mbps, ~on)
            saving_w = variable_power_w(rbs_on, on) - variable_power_w(rbs_off, ~on)
            overloaded = rbs_off[:, 0] > RBS
            shape = -1, len(slots)
            training.add(slots, saving_w.reshape(shape), overloaded.reshape(shape))
    return training


def _react(drop: Drop, demand_mbps: Floats, micros_on: Bools, pattern_on: Bools) -> Bools:
    """The decider sees a snapshot's load before it is served, as X2 load indications allow."""
    levels = demand_mbps.shape[1] // len(WAYS)
    rbs = needed_rbs(drop, demand_mbps, micros_on)
    verdicts = decide(
        asleep=~micros_on,
        underloaded=rbs[:, 1:] < RBS * np.repeat([way.underload for way in WAYS], levels),
        overloaded=rbs.max(axis=1, keepdims=True) > RBS,
        pattern_on=pattern_on[:, None],
    )
    fixed = np.repeat([way.fixed is not None for way in WAYS], levels)
    return np.where(fixed, micros_on, verdicts != Verdict.PATTERN_OFF)
