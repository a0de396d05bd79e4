"""Bits per resource block from SINR: the attenuated Shannon bound of TR 36.942, annex A."""

import math

import numpy as np

from cellnap.model import Floats

NOISE_DBM = -174 + 10 * math.log10(15e3) + 9
"""Per resource element, with a 9 dB noise figure."""
_PRB_HZ = 180e3
_ATTENUATION = 0.6
_MIN_SINR = 0.1
_MAX_SINR = 2 ** (4.4 / _ATTENUATION) - 1


def bps_per_prb(sinr: Floats) -> Floats:
    """`sinr` is linear. A user below the least SINR is still served, at the least rate."""
    rate: Floats = _PRB_HZ * _ATTENUATION * np.log2(1 + np.clip(sinr, _MIN_SINR, _MAX_SINR))
    return rate


def degraded(sinr: float, efficiency: float) -> float:
    """The SINR that gives this share of the rate at `sinr`."""
    return math.pow(1 + sinr, efficiency) - 1
