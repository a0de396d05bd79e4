"""Section 5.1: hexagon 0 has a constant load, while that of all the others varies."""

import numpy as np

from cellnap.model import Floats
from cellnap_lab.reproduce.virdis.network import Network
from cellnap_lab.reproduce.virdis.radio import needed_rbs

OWN_MBPS = 15.0
NEIGHBOURS_MBPS = np.linspace(2.5, 25, 10)
SETTINGS = {
    "all micros off": (False, False),
    "only the neighbours' on": (False, True),
    "all micros on": (True, True),
}
"""Whether hexagon 0's micros are on, and whether the others are."""


def macro_rbs(rng: np.random.Generator, rings: int, drops: int) -> dict[str, Floats]:
    """What hexagon 0's macro needs in each setting, by its neighbours' load."""
    network = Network(rings)
    demand_mbps = np.tile(NEIGHBOURS_MBPS, (network.hexagons, len(SETTINGS)))
    demand_mbps[0] = OWN_MBPS
    own_on, others_on = np.repeat(list(SETTINGS.values()), len(NEIGHBOURS_MBPS), axis=0).T
    micros_on = np.tile(others_on, (network.hexagons, 2, 1))
    micros_on[0] = own_on
    rbs = [needed_rbs(network.drop(rng, None), demand_mbps, micros_on)[0, 0] for _ in range(drops)]
    return dict(zip(SETTINGS, np.mean(rbs, axis=0).reshape(len(SETTINGS), -1), strict=True))
