"""Algorithm 1: who serves each user, and on how many resource blocks (RBs); and their power.

Many cases are solved at once on one drop of users. They are the last axis of every array.
"""

import numpy as np

from cellnap.model import Bools, Floats
from cellnap_lab.reproduce.virdis.network import RBS, USERS, Drop, Singles

_ASSOCIATIONS = 3
_MOST_ROUNDS = 30
_SETTLED = 0.005
_FITS_IN_CACHE = 30_000
"""Users times cases that are worked on at once."""
_RANGE_EXPANSION = 10 ** (6 / 10)
_LEAST_SINR, _MOST_BPS_PER_HZ = 0.1, 4.4
# A macro with two transceivers and a micro with one, as in Table I of Hsu et al.
_MACRO_FULL_W = 2 * 4.7 * 20
_MICRO_ON_W, _MICRO_FULL_W = 56.0 - 39.0, 2.6 * 6.3


def needed_rbs(drop: Drop, demand_mbps: Floats, micros_on: Bools) -> Floats:
    """(hexagon, node, case), from (hexagon, case) and (hexagon, micro, case). It may pass RBS."""
    hexagons, cases = demand_mbps.shape
    # Micros that are off in every case serve nobody, so nobody has a choice.
    nodes = 3 if micros_on.any() else 1
    own = drop.own[:nodes].swapaxes(0, 1)
    user_bps = (demand_mbps[:, None] * 1e6 / USERS).astype(np.float32)
    bias = np.ones((hexagons, 3, 1, cases), dtype=np.float32)
    bias[:, 1:, 0] = _RANGE_EXPANSION * micros_on
    serves = np.ones((hexagons, nodes, USERS, cases), dtype=np.float32)
    wanted = own[:, 0] * serves[:, 0]
    total = np.empty((hexagons, USERS, cases), dtype=np.float32)
    rbs, busy = np.zeros((2, hexagons, 3, cases), dtype=np.float32)
    step = max(_FITS_IN_CACHE // (USERS * cases), 1)
    for round_ in range(_MOST_ROUNDS):
        # Node x overlaps a share n_x / M of anyone's RBs (eq. 3), which gives the SINR of eq. 4.
        np.matmul(drop.heard, busy.reshape(-1, cases), out=total.reshape(-1, cases))
        for few in (slice(first, first + step) for first in range(0, hexagons, step)):
            total[few] += 1
            if round_ < _ASSOCIATIONS and nodes > 1:
                rivals = np.maximum(total[few, None] - own[few] * busy[few, :, None], 1)
                serves[few] = _best(bias[few] * own[few] / rivals)
                wanted[few] = np.einsum("hnuc,hnu->huc", serves[few], own[few, :, :, 0])
            server_busy = np.einsum("hnuc,hnc->huc", serves[few], busy[few, :nodes])
            sinr = wanted[few] / np.maximum(total[few] - wanted[few] * server_busy, 1)
            user_rbs = user_bps[few] / _bps_per_rb(sinr)
            rbs[few, :nodes] = np.einsum("hnuc,huc->hnc", serves[few], user_rbs)
        before, busy = busy, np.minimum(rbs / RBS, 1)
        if round_ >= _ASSOCIATIONS and np.abs(busy - before).max() < _SETTLED:
            break
    return rbs.astype(np.float64)


def variable_power_w(rbs: Floats, micros_on: Bools) -> Floats:
    """(hexagon, case): all but what a macro draws idle and a micro draws off."""
    busy = np.minimum(rbs / RBS, 1)
    micros_w = _MICRO_ON_W * micros_on + _MICRO_FULL_W * busy[:, 1:]
    power_w: Floats = _MACRO_FULL_W * busy[:, 0] + micros_w.sum(axis=1)
    return power_w


def _best(merit: Singles) -> Bools:
    """Which node wins, along axis 1. This is several times faster than `argmax`."""
    macro = (merit[:, 0] >= merit[:, 1]) & (merit[:, 0] >= merit[:, 2])
    first = ~macro & (merit[:, 1] >= merit[:, 2])
    return np.stack([macro, first, ~macro & ~first], axis=1)


def _bps_per_rb(sinr: Singles) -> Singles:
    """Shannon's bound, attenuated and truncated by assumed values. Nobody is out of range."""
    bps_per_hz = 0.6 * np.log2(1 + np.maximum(sinr, _LEAST_SINR))
    return np.asarray(180e3 * np.minimum(bps_per_hz, _MOST_BPS_PER_HZ), np.float32)
