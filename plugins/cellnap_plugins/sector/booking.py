"""The paper's test of a station's sleep, on the twin's typical users: each must find room."""

from collections.abc import Sequence

import numpy as np

from cellnap.sdk import Floats, Points, Scenario
from cellnap_plugins.sector.association import Rule, associate

_FLOOR_DBM = -117.0
"""The paper's static interference: 8 dB over the noise in a resource element."""
_LEAST_EFFICIENCY, _BEST_EFFICIENCY = 0.2, 4.8


def finds_room(
    points: Points,
    scenario: Scenario,
    leaving: Sequence[int],
    prbs: Floats,
    max_load: float,
    rule: Rule,
) -> bool:
    """Whether the users of the cells `leaving` can all be booked on other awake cells."""
    serves = points.usable & scenario.awake[points.hears]
    place = serves.argmax(axis=1)
    server = np.take_along_axis(points.hears, place[:, None], axis=1)[:, 0]
    users = np.flatnonzero(np.isin(server, leaving) & serves.any(axis=1))
    hosts, snr_db = points.hears[users], points.rsrp_dbm[users] - _FLOOR_DBM
    efficiency = (0.75 * np.log2(1 + 10 ** (snr_db / 10))).clip(_LEAST_EFFICIENCY, _BEST_EFFICIENCY)
    need = points.demand_bps[users, None] / efficiency
    # In resource blocks, such that together they come to what the twin says these users take now.
    now = need[np.arange(len(users)), place[users]].sum()
    need *= (scenario.load * prbs)[list(leaving)].sum() / max(now, 1e-9)
    need[~serves[users] | np.isin(hosts, leaving)] = np.inf
    room = np.maximum(max_load - scenario.load, 0) * prbs
    return associate(hosts, snr_db, need, room, rule) is not None
