"""The one fitted parameter. The paper gives no link budget, so noise stands for all of it."""

from statistics import fmean

import numpy as np

from cellnap_lab.reproduce.chavarria.scenario import Scenario
from cellnap_plugins.knapsack.layers import solve

_QUIETEST_DBM, _LOUDEST_DBM = -125.0, -95.0
_HALVINGS = 7


def fit_noise_dbm(scenarios: list[Scenario], l0_load_pct: float) -> float:
    """The level at which L0 carries this much. More noise keeps more users on near stations."""
    low, high = _QUIETEST_DBM, _LOUDEST_DBM
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        carried_pct = fmean(_l0_load_pct(scenario, middle) for scenario in scenarios)
        low, high = (middle, high) if carried_pct < l0_load_pct else (low, middle)
    return (low + high) / 2


def _l0_load_pct(scenario: Scenario, noise_dbm: float) -> float:
    on_l0 = solve(scenario.problem(noise_dbm)).layer == 0
    return float(100 * np.average(on_l0, weights=scenario.rate_bps.ravel()))
