"""What provisioning makes of random drops, and the one parameter that is fitted to the paper."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from cellnap_lab.reproduce.fitting import fit
from cellnap_lab.reproduce.hossain.network import Drop, Setting
from cellnap_plugins.sector.provision import Variant, provision

FITTED_SAVING_PCT = 44.0
"""The paper's for JDSBS-II at its default setting."""


class Outcome(NamedTuple):
    power_before: float
    power_after: float
    stations_asleep_pct: float

    @property
    def saving_pct(self) -> float:
        return 100 * (1 - self.power_after / self.power_before)


def provisioned(setting: Setting, variant: Variant, seed: Sequence[int]) -> Outcome:
    """The same seed gives the same sessions to every variant."""
    drop = Drop(setting, np.random.default_rng(seed))
    before = drop.power
    provision(drop, variant)
    return Outcome(before, drop.power, 100 * drop.stations_asleep)


def fit_interference_db(seeds: Sequence[Sequence[int]]) -> float:
    """Savings fall with interference."""

    def saves_too_much(interference_db: float) -> bool:
        setting = Setting(interference_db=interference_db)
        saving_pct = fmean(provisioned(setting, "jdsbs-2", seed).saving_pct for seed in seeds)
        return saving_pct > FITTED_SAVING_PCT

    return fit(saves_too_much, 0.0, 16.0)
