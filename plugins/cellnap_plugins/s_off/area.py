"""Area spectral efficiency (ASE), and what each cell does to it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from cellnap.sdk import Bools, Floats, Ints

_BLOCK = 50_000
"""Signals that are worked on together, so as to stay in the cache."""
_LEAST_EFFICIENCY = 0.1
"""In bit/s/Hz. Keeps the load of a user who hears nothing finite."""


class _Reception(NamedTuple):
    """For each point: the strongest signal, its cell, the next strongest, and all that remains."""

    server: Ints
    best: Floats
    second: Floats
    rest: Floats
    """Includes the noise."""


@dataclass(frozen=True, slots=True)
class Area:
    """Weighted points, each served by its strongest awake cell while all the others interfere.

    A place that has several carriers is one point for each.
    """

    cells: int
    snr: Floats
    """(row, point), linear."""
    weight: Floats
    hears: Ints | None = None
    """(row, point): whose signal each is. Without it, the rows are the cells."""
    outside: Floats | float = 0.0
    """At each point, the signals of cells that interfere but do not serve."""

    def ase(self, awake: Bools) -> float:
        """Eq. 4, in bit/s/Hz times the weights."""
        best, others = self._best_and_others(awake)
        return float(np.log2(1 + best / others) @ self.weight)

    def relative_to(self, awake: Bools) -> Self:
        """The same area, weighted so that these cells give an ASE of 1 if they give any."""
        return replace(self, weight=self.weight / (self.ase(awake) or 1.0))

    def gains(self, awake: Bools) -> Floats:
        """How much the ASE would rise if each cell alone were added. Void for an awake cell."""
        best, others = self._best_and_others(awake)
        best, others, weight = (x.astype(self.snr.dtype) for x in (best, others, self.weight))
        now = 1 + best / others

        def rise(snr: Floats) -> Floats:
            # Of the newcomer and the present server, the stronger serves and the weaker interferes.
            return np.log2((1 + np.maximum(snr, best) / (others + np.minimum(snr, best))) / now)

        if self.hears is not None:
            return self._by_cell(self.hears, rise(self.snr) * weight)
        blocks = np.array_split(self.snr, 1 + self.snr.size // _BLOCK)
        return np.concatenate([rise(block) @ weight for block in blocks], dtype=float)

    def sinr_losses(self, awake: Bools) -> Floats:
        """Eq. 29: what each cell's own users would lose if it alone slept."""
        server, best, second, rest = self._reception(awake)
        loss = np.log2((1 + best / (second + rest)) / (1 + second / rest))
        return self._by_cell(server, loss * self.weight)

    def snr_losses(self, awake: Bools) -> Floats:
        """Eq. 30: the same, judged from the two strongest signals and the noise."""
        server, best, second, _ = self._reception(awake)
        return self._by_cell(server, np.log2((1 + best) / (1 + second)) * self.weight)

    def handed_over(self, awake: Bools) -> Floats:
        """The load that each cell's users would put on other cells: SWES's network impact."""
        server, best, second, rest = self._reception(awake)
        efficiency = np.maximum(np.log2(1 + second / rest), _LEAST_EFFICIENCY)
        return self._by_cell(server, (best > 0) * self.weight / efficiency)

    def _signals(self, awake: Bools) -> Floats:
        return self.snr[awake] if self.hears is None else self.snr * awake[self.hears]

    def _best_and_others(self, awake: Bools) -> tuple[Floats, Floats]:
        # Doubles, or the interference would be lost in rounding beside a strong server.
        signals = self._signals(awake)
        best = signals.max(axis=0, initial=0).astype(float)
        return best, 1 + self.outside + np.maximum(signals.sum(axis=0, dtype=float) - best, 0)

    def _reception(self, awake: Bools) -> _Reception:
        signals, points = self._signals(awake).astype(float), np.arange(len(self.weight))
        row = signals.argmax(axis=0)
        server = np.flatnonzero(awake)[row] if self.hears is None else self.hears[row, points]
        best = signals[row, points]
        signals[row, points] = 0
        second = signals.max(axis=0)
        rest = 1 + self.outside + np.maximum(signals.sum(axis=0) - second, 0)
        return _Reception(server, best, second, rest)

    def _by_cell(self, cell: Ints, amount: Floats) -> Floats:
        return np.bincount(cell.ravel(), amount.ravel(), self.cells).astype(float)
