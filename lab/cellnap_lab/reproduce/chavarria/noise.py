"""The one fitted parameter. The paper gives no link budget, so noise stands for all of it."""

from statistics import fmean

import numpy as np

from cellnap_lab.reproduce.chavarria.scenario import Scenario
from cellnap_lab.reproduce.fitting import fit
from cellnap_plugins.knapsack.layers import solve

_QUIETEST_DBM, _LOUDEST_DBM = -125.0, -95.0


def fit_noise_dbm(scenarios: list[Scenario], l0_load_pct: float) -> float:
    """The level at which L0 carries this much. More noise keeps more users on near stations."""

    def too_quiet(noise_dbm: float) -> bool:
        return fmean(_l0_load_pct(scenario, noise_dbm) for scenario in scenarios) < l0_load_pct

    return fit(too_quiet, _QUIETEST_DBM, _LOUDEST_DBM)


def _l0_load_pct(scenario: Scenario, noise_dbm: float) -> float:
    on_l0 = solve(scenario.problem(noise_dbm)).layer == 0
    return float(100 * np.average(on_l0, weights=scenario.rate_bps.ravel()))
