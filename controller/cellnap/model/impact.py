"""What users feel of a network, in the three measures that cellnap makes a promise about.

Operators judge speed by *user throughput*: the volume that users downloaded, over the time for
which they had data waiting (`DRB.UEThpDl` in 3GPP TS 28.552). Volume and waiting both add over
cells and over time, while speeds do not. So all sums are of waiting, and a speed is worked out
last. Sleep leaves the volume as it is, so the slowdown follows from the waiting alone.
"""

from typing import NamedTuple


class Impact(NamedTuple):
    """Means over some time, or changes in them."""

    waiting: float = 0.0
    """Seconds of waiting in each second, which is the mean number of downloads under way."""
    slow_bps: float = 0.0
    """Traffic that is carried at less than the minimum speed."""
    unserved_bps: float = 0.0
    """Traffic that is turned away."""


def slowdown_pct(waiting: float, baseline_waiting: float) -> float:
    """How far user throughput is below the baseline's, for the same traffic."""
    return 100 * (1 - baseline_waiting / waiting) if waiting > 0 else 0.0
