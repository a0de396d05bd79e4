"""Confidence intervals for a mean over independent runs."""

import math
import statistics
from collections.abc import Sequence

import numpy as np

_STEPS = 20_000


def interval_95(values: Sequence[float]) -> list[float] | None:
    """Student's interval, as its two ends. One value has none."""
    if len(values) < 2:
        return None
    mean = statistics.fmean(values)
    reach = _student_t(0.95, len(values) - 1) * statistics.stdev(values) / math.sqrt(len(values))
    return [mean - reach, mean + reach]


def _student_t(confidence: float, freedom: int) -> float:
    """With t = sqrt(freedom) tan(a), the density of a is proportional to cos(a)^(freedom - 1)."""
    edges = np.linspace(0, math.pi / 2, _STEPS + 1)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(confidence * mass[-1], mass, edges[1:]))
