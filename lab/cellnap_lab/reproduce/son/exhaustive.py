"""Section 5.2's optimal exhaustive search (OES), against which GDA is measured."""

from itertools import combinations

import numpy as np

from cellnap.model import Bools, Floats


def best_ase(snr: Floats, built: Bools, count: int, weights: Floats) -> Floats:
    """The highest ASE that any `count` of the other sites give, for each column of `weights`.

    Every choice is a subset of one half of the sites and one of the other, so that signals are
    summed once for each subset and not once for each choice.
    """
    one, other = np.array_split(snr[~built], 2)
    weights = weights.astype(snr.dtype)
    best = np.zeros(weights.shape[1])
    for size in range(max(count - len(other), 0), min(count, len(one)) + 1):
        tops, rests = _subsets(other, count - size, snr[:0])
        for top, rest in zip(*_subsets(one, size, snr[built]), strict=True):
            sinr = np.maximum(tops, top) / (rests + (1 + rest) + np.minimum(tops, top))
            best = np.maximum(best, (np.log2(1 + sinr) @ weights).max(axis=0))
    return best


def _subsets(sites: Floats, size: int, always: Floats) -> tuple[Floats, Floats]:
    """(subset, point): the strongest signal, and the sum of the others."""
    tops, rests = [], []
    for chosen in combinations(range(len(sites)), size):
        signals = np.vstack([always, sites[list(chosen)]]).astype(float)
        tops.append(signals.max(axis=0, initial=0))
        rests.append(signals.sum(axis=0) - tops[-1])
    return np.array(tops, dtype=sites.dtype), np.array(rests, dtype=sites.dtype)
