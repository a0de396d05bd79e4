"""The twin's link model. Calibration corrects its level for each cell, so only its shape counts."""

import math

import numpy as np

from cellnap.model import Bools, Floats

NOISE_DBM = -125.0
"""Per 15 kHz resource element, with a 7 dB noise figure."""
_IDLE_ACTIVITY = 0.12
"""Reference signals make an empty cell interfere this much, relative to a full one."""

_PRB_HZ = 180e3
_USEFUL_SHARE = 0.7
_GAP = 1.15


def snr(rsrp_dbm: Floats) -> Floats:
    return np.exp((rsrp_dbm - NOISE_DBM) * (math.log(10) / 10))


def to_dbm(snr: Floats) -> Floats:
    dbm: Floats = NOISE_DBM + 10 * np.log10(snr)
    return dbm


def prb_rate_bps(sinr: Floats) -> Floats:
    """Shannon's bound, less a real link's overhead and coding gap, between its extreme schemes."""
    return _PRB_HZ * np.clip(_USEFUL_SHARE * np.log2(1 + sinr / _GAP), 0.1, 4.8)


def rsrp_for(efficiency: float) -> float:
    """The RSRP in dBm that gives `efficiency` bit/s/Hz where nothing interferes."""
    return NOISE_DBM + 10 * math.log10(_GAP * (2 ** (efficiency / _USEFUL_SHARE) - 1))


def activity(load: Floats, awake: Bools) -> Floats:
    """How much each cell interferes, from 0 to 1."""
    busy = _IDLE_ACTIVITY + (1 - _IDLE_ACTIVITY) * np.minimum(load, 1.0)
    return (busy * awake).astype(np.float32)
