"""Traffic that moves from cell to cell."""

from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap.twin.evidence import distinct


class Flows(NamedTuple):
    """One entry for each pair of cells between which traffic moves."""

    source: Ints
    receiver: Ints
    share: Floats
    """Of the source's traffic."""
    load: Floats
    """What it adds to the receiver."""

    def where(self, chosen: Bools) -> "Flows":
        return Flows(
            self.source[chosen], self.receiver[chosen], self.share[chosen], self.load[chosen]
        )


def gather(source: Ints, receiver: Ints, share: Floats, load: Floats) -> Flows:
    """Sum the entries of each pair."""
    keys = (source << 32) | receiver
    pairs = distinct(keys)
    place = pairs.searchsorted(keys)
    sums = (np.bincount(place, values, len(pairs)).astype(float) for values in (share, load))
    return Flows(pairs >> 32, pairs & 0xFFFFFFFF, *sums)
