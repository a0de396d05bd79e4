"""The awake sets found in each snapshot of a day, and the choice of one for each snapshot.

Each set draws some power and spends some of the day's three allowances. To choose is a knapsack
problem. Prices solve most of it: given the watts that each allowance is worth, each snapshot takes
its cheapest set, and the prices rise until the day is within its allowances. What that leaves
unspent is then used up, one snapshot at a time.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap_emulator.hindsight.search import Point

_PRICES_W = (1e-3, 1e9)
_HALVINGS = 24
_ROUNDS = 6


class Frontier:
    """The points that no other beats on power and on every kind of harm. All-on comes first."""

    def __init__(self, points: Iterable[Point], all_on: Point) -> None:
        points = [all_on, *(point for point in points if point is not all_on)]
        table = np.array([[point.power_w, *point.harm - all_on.harm] for point in points])
        no_better: Bools = np.all(table[:, None] >= table, axis=2)
        beaten: Bools = np.any(no_better & ~no_better.T, axis=1)
        kept = [0, *(1 + np.flatnonzero(~beaten[1:]))]
        self.awake = [points[number].awake for number in kept]
        self.power_w, self.added = table[kept, 0], table[kept, 1:]


class Choice:
    """`shares` is (harm, allowance): what a unit of harm spends if it lasts the whole day."""

    def __init__(self, frontiers: Sequence[Frontier], shares: Floats) -> None:
        self._frontiers, self._rows = frontiers, np.arange(len(frontiers))
        width = max(len(frontier.awake) for frontier in frontiers)
        self._power_w = np.full((len(frontiers), width), np.inf)
        self._spent = np.zeros((len(frontiers), width, len(shares)))
        for row, frontier in enumerate(frontiers):
            self._power_w[row, : len(frontier.awake)] = frontier.power_w / len(frontiers)
            self._spent[row, : len(frontier.awake)] = frontier.added @ shares / len(frontiers)

    def prices_w(self, aim: float = 1.0) -> Floats:
        """The watts that each whole allowance is worth, if this share of each may be spent."""
        prices_w = np.zeros(self._spent.shape[2])
        for kind in [*range(len(prices_w))] * _ROUNDS:
            prices_w[kind] = 0
            cost_w, spent = self._power_w + self._spent @ prices_w, self._spent[..., kind]
            low, high = _PRICES_W
            for _ in range(_HALVINGS):
                price_w = math.sqrt(low * high)
                if spent[self._rows, (cost_w + price_w * spent).argmin(axis=1)].sum() <= aim:
                    high = price_w
                else:
                    low = price_w
            prices_w[kind] = high
        return prices_w

    def schedule(self, aim: float) -> list[Bools]:
        """The awake cells of each snapshot, spending at most this share of each allowance."""
        prices_w = self.prices_w(aim)
        cost_w = self._power_w + self._spent @ prices_w
        chosen = cost_w.argmin(axis=1)
        self._come_within(chosen, cost_w, aim)
        self._use_up(chosen, prices_w, aim)
        return [each.awake[number] for each, number in zip(self._frontiers, chosen, strict=True)]

    def _come_within(self, chosen: Ints, cost_w: Floats, aim: float) -> None:
        """One price can undo another's work. Take the cheapest ways out, or else all-on."""
        while (excess := np.maximum(self._spent[self._rows, chosen].sum(0) - aim, 0).sum()) > 0:
            relief = excess - np.maximum(self._spent_after(chosen) - aim, 0).sum(axis=2)
            dearer_w = cost_w - cost_w[self._rows, chosen, None]
            rate = np.where(relief > 1e-12, dearer_w / np.maximum(relief, 1e-12), np.inf)
            if not np.isfinite(rate.min()):
                chosen[:] = 0
                return
            row, column = divmod(int(rate.argmin()), rate.shape[1])
            chosen[row] = column

    def _use_up(self, chosen: Ints, prices_w: Floats, aim: float) -> None:
        """While a change saves power and still fits, make the one that saves most for its harm."""
        harm_w = self._spent @ prices_w
        while True:
            saved_w = self._power_w[self._rows, chosen, None] - self._power_w
            fits = (saved_w > 0) & (self._spent_after(chosen) <= aim).all(axis=2)
            if not fits.any():
                return
            rate = saved_w / np.maximum(harm_w - harm_w[self._rows, chosen, None], 1e-12)
            row, column = divmod(int(np.where(fits, rate, 0).argmax()), rate.shape[1])
            chosen[row] = column

    def _spent_after(self, chosen: Ints) -> Floats:
        """(snapshot, point, allowance): the day's spending if that one snapshot changed."""
        now = self._spent[self._rows, chosen]
        after: Floats = now.sum(axis=0) + self._spent - now[:, None]
        return after
