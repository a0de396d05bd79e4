"""The twin's link model. Calibration corrects its level for each cell, so only its shape counts."""

import math

import numpy as np

from cellnap.model import Bools, Floats

NOISE_DBM = -125.0
"""Per 15 kHz resource element, with a 7 dB noise figure."""
IDLE_ACTIVITY = 0.05
"""Reference signals make an empty cell interfere this much, relative to a full one."""

_PRB_HZ = 180e3


def snr(rsrp_dbm: Floats) -> Floats:
    return np.exp((rsrp_dbm - NOISE_DBM) * (math.log(10) / 10))


def to_dbm(snr: Floats) -> Floats:
    return NOISE_DBM + 10 * np.log10(snr)


def prb_rate_bps(sinr: Floats) -> Floats:
    """Attenuated Shannon (3GPP TR 36.942, A.2): 0.6 log2(1 + SINR), at most 4.4 bit/s/Hz."""
    return _PRB_HZ * np.clip(0.6 * np.log2(1 + sinr), 0.08, 4.4)


def rsrp_for(efficiency: float) -> float:
    """The RSRP in dBm that gives `efficiency` bit/s/Hz where nothing interferes."""
    return NOISE_DBM + 10 * math.log10(2 ** (efficiency / 0.6) - 1)


def activity(load: Floats, awake: Bools) -> Floats:
    """How much each cell interferes, from 0 to 1."""
    busy = IDLE_ACTIVITY + (1 - IDLE_ACTIVITY) * np.minimum(load, 1.0)
    return (busy * awake).astype(np.float32)
