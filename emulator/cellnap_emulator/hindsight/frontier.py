"""The best awake sets found in each snapshot, kept so that the price can be chosen afterwards."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from cellnap.model import Bools
from cellnap_emulator.hindsight.search import Point

_PRICES = (1e-9, 1e3)
_HALVINGS = 40


class Frontier:
    """The points that no other beats on both power and unserved traffic."""

    def __init__(self, points: Iterable[Point], all_on: Point) -> None:
        kept: list[Point] = []
        for point in sorted(points, key=lambda point: (point.power_w, point.unserved_bps)):
            if not kept or point.unserved_bps < kept[-1].unserved_bps:
                kept.append(point)
        self.offered_bps = float(all_on.flow.offered_bps.sum())
        self._awake = [point.awake for point in kept]
        self._power_w = np.array([point.power_w for point in kept])
        self._added_bps = np.array([point.unserved_bps - all_on.unserved_bps for point in kept])

    def awake(self, price: float) -> Bools:
        return self._awake[self._best(price)]

    def added_bps(self, price: float) -> float:
        return float(self._added_bps[self._best(price)])

    def _best(self, price: float) -> int:
        return int(np.argmin(self._power_w + price * self._added_bps))


def lowest_price(frontiers: Sequence[Frontier], limit_pct: float) -> float:
    """At which sleeping adds no more than `limit_pct` points of unserved traffic."""
    budget_bps = limit_pct / 100 * sum(frontier.offered_bps for frontier in frontiers)
    low, high = _PRICES
    for _ in range(_HALVINGS):
        price = math.sqrt(low * high)
        if sum(frontier.added_bps(price) for frontier in frontiers) <= budget_bps:
            high = price
        else:
            low = price
    return high
