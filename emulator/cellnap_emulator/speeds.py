"""Users' throughput as a histogram. Histograms add, so any span of time has its percentiles."""

import numpy as np

from cellnap.model import Floats

_LEAST_BPS = 1e3
_BINS_PER_DECADE = 20
BINS = 1 + 7 * _BINS_PER_DECADE
"""The first holds users with no service; the rest are logarithmic."""


def histogram(bps: Floats, weights: Floats) -> Floats:
    decades = np.log10(np.maximum(bps, _LEAST_BPS) / _LEAST_BPS, dtype=np.float32)
    bins = np.minimum(1 + (decades * _BINS_PER_DECADE).astype(np.intp), BINS - 1) * (bps > 0)
    return np.bincount(bins, weights, BINS).astype(float, copy=False)


def below(counts: Floats, bps: float) -> float:
    """How much of the histogram is slower than this, taking each bin to be evenly filled."""
    position = 1 + np.log10(max(bps, _LEAST_BPS) / _LEAST_BPS) * _BINS_PER_DECADE
    return float(counts @ np.clip(position - np.arange(BINS), 0, 1))


def percentile_bps(counts: Floats, percent: float) -> float:
    slower = np.cumsum(counts)
    target = slower[-1] * percent / 100
    found = int(np.searchsorted(slower, target))
    if found == 0:
        return 0.0
    within = (target - slower[found - 1]) / counts[found]
    return float(_LEAST_BPS * 10 ** ((found - 1 + within) / _BINS_PER_DECADE))
