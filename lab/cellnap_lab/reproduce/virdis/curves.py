"""Load curves. The paper's came from an operator, and only Site-A's means are stated."""

import numpy as np

from cellnap.model import Floats

SITE_MBPS = {"low": 35.0, "medium": 44.0, "high": 53.0}

_NIGHT = 0.15
_PEAKS = (
    ((10.0, 1.0), (15.5, 0.9), (20.5, 0.5)),
    ((8.5, 0.5), (13.5, 0.7), (21.0, 1.0)),
    ((11.5, 0.8), (17.5, 1.0), (22.0, 0.6)),
)
"""The hour and height of each of a site's three hexagons' busy spells."""
_PEAK_WIDTH_H = 1.8
_ROUGHNESS = 0.15


def load_curves(rng: np.random.Generator, hexagons: int, snapshots: int) -> Floats:
    """Mb/s as (hexagon, level, snapshot). Every site repeats the same three curves (fig. 15)."""
    hour = (np.arange(snapshots) + 0.5) * 24 / snapshots
    at, height = np.array(_PEAKS).transpose(2, 0, 1)[..., None]
    apart_h = (hour - at + 12) % 24 - 12
    shape = _NIGHT + (height * np.exp(-0.5 * (apart_h / _PEAK_WIDTH_H) ** 2)).sum(axis=1)
    shape *= rng.lognormal(0, _ROUGHNESS, shape.shape)
    shape /= shape.sum(axis=0).mean()
    site_mbps = np.array(list(SITE_MBPS.values()))
    return np.tile(shape[:, None] * site_mbps[:, None], (hexagons // 3, 1, 1))
