"""The online decider (section 4.2.3)."""

from enum import IntEnum

import numpy as np

from cellnap.sdk import Bools, Ints


class Verdict(IntEnum):
    """Every verdict but the first means on."""

    PATTERN_OFF = 0
    PATTERN_ON = 1
    AREA_OVERLOADED = 2
    NOT_UNDERLOADED = 3


def decide(*, asleep: Bools, underloaded: Bools, overloaded: Bools, pattern_on: Bools) -> Ints:
    """A `Verdict` for each cell. `overloaded` and `pattern_on` are those of its area."""
    return np.select(
        [overloaded, pattern_on, ~asleep & ~underloaded],
        [Verdict.AREA_OVERLOADED, Verdict.PATTERN_ON, Verdict.NOT_UNDERLOADED],
        Verdict.PATTERN_OFF,
    )
