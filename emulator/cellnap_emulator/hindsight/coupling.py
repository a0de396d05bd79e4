"""A linear model of how one cell's activity changes the load of the others."""

import numpy as np

from cellnap.model import Bools, Floats
from cellnap_emulator.radio.efficiency import bps_per_prb
from cellnap_emulator.radio.serving import Flow, Radio, activity

_WOKEN_ACTIVITY = 0.3


def coupling(radio: Radio, flow: Flow, awake: Bools) -> Floats:
    """(rival, cell): relative growth in load per unit of the rival's activity.

    Each slope is taken over a whole flip of the rival, since that is the change it will price.
    """
    spots, cells = flow.offer.spots, len(awake)
    paths, active = radio.paths(spots, radio.choose(spots, awake)), activity(flow.load, awake)
    step = np.where(active > 0, -active, np.float32(_WOKEN_ACTIVITY)).take(paths.rival)
    noise = np.maximum(paths.interference(active)[:, None] + step * paths.rival_snr, 1)
    slowdown = flow.bps_per_prb[:, None] / bps_per_prb(paths.snr[:, None] / noise)
    prbs = flow.offer.bps / flow.bps_per_prb
    slope = prbs[:, None] * ((slowdown - 1) / step)
    # Users who hear a sleeping rival above their server would move to it instead.
    slope *= (step < 0) | (paths.rival_snr < paths.snr[:, None])
    pair = paths.rival * cells + paths.cell[:, None]
    added = np.bincount(pair.ravel(), slope.ravel(), (cells + 1) * cells).reshape(-1, cells)
    return (added[:-1] / np.maximum(np.bincount(paths.cell, prbs, cells), 1e-9)).astype(np.float32)
