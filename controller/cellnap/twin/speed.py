"""How long users wait in a cell at a given load, and how much of its traffic is slow or lost.

A cell is close to a processor-sharing queue: a download gets the resource blocks that the others
leave free. So a user's speed is its own peak rate times the *free share*, 1 - load, and the mean
number of downloads that wait is load / (1 - load). In operators' data the free share stops falling
at a tenth or so, and a twentieth is the wary guess. Moving a user to a narrower or weaker carrier
shows up too, since the same traffic makes more load there.

That needs loads alone. Where nodes report user throughput, it corrects two things: a factor for
each cell, and the curve of the free share, which all cells have in common.
"""

from dataclasses import dataclass

import numpy as np

from cellnap.model import Bools, Checkpoint, Floats, Ints
from cellnap.twin.forecast import Tail
from cellnap.twin.inventory_diff import Match

WAITING, SLOW, UNSERVED = range(3)
"""The rows of an impact, in the order of `Impact`'s fields."""

_LOADS = np.array([0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0])
_FIRST_FREE_SHARE = np.maximum(1 - _LOADS, 0.05)
_LEARNED_ABOVE = 0.3
"""Up to this load the curve is fixed, so that the level is left to the cells' factors."""
_CURVE_PRIOR, _CURVE_MEMORY = 0.5, 200.0
"""In reports near each of `_LOADS`."""
_FACTOR_MEMORY = 5.0
"""About this much of load x (1 - load), summed over snapshots, is remembered."""
_MOST_SURPRISE = np.log(2.0)
_FACTORS = np.log([0.05, 50.0])
_RISE_PER_EVIDENCE = 0.5
"""A factor is believed only so far above the usual one, in its logarithm, as its evidence goes."""
_UNKNOWN_RATES = 2.0
"""Until some cell reports throughput, users may be this many times slower than modelled."""
_LEAST_UNEVENNESS = 0.1
_UNKNOWN_UNEVENNESS = 0.6
"""A cell with neither a position nor samples has one point for all its users, but they differ."""
_LOGISTIC = 1.702
"""With this slope, the logistic curve is within 0.01 of the normal distribution."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SpeedModel:
    factor: Floats
    """For each cell, how many times as long its users wait as the curve says."""
    free_share: Floats
    """At each of `_LOADS`."""
    least_unevenness: Floats
    min_speed_bps: float
    knows_rates: bool
    """If not, `min_speed_bps` has been raised, as a margin."""
    tail: Tail

    def free_share_at(self, load: Floats) -> Floats:
        return np.interp(load, _LOADS, self.free_share)

    def impact(
        self,
        cells: Ints | slice,
        load: Floats,
        spread: Floats,
        traffic_bps: Floats,
        unevenness: Floats,
    ) -> Floats:
        """(measure, cell): what to expect, given that each load may miss by its `spread`.

        Users' peak rates are taken to be log-normal, with `unevenness` as the deviation of their
        logarithm. Their harmonic mean is what the cell would carry if it were full.
        """
        loads = load + self.tail.misses[:, None] * spread
        full_bps = traffic_bps / np.maximum(load, 1e-9)
        stretch = self.factor[cells] / self.free_share_at(loads)
        carried = np.clip(loads, 0.0, 1.0)
        sigma = np.maximum(unevenness, self.least_unevenness[cells])
        shortfall = np.log(1e-9 + self.min_speed_bps * stretch / (full_bps + 1e-9)) / sigma
        slow = 0.5 + 0.5 * np.tanh(_LOGISTIC / 2 * (shortfall - sigma / 2))
        chance = self.tail.chances
        return np.stack(
            [
                chance @ (carried * stretch),
                chance @ (carried * slow) * full_bps,
                chance @ np.maximum(loads - 1, 0.0) * full_bps,
            ]
        )


class SpeedLearner:
    def __init__(self, cells: int, min_speed_bps: float) -> None:
        self._min_speed_bps = min_speed_bps
        self._log_factor, self._evidence = np.zeros(cells), np.zeros(cells)
        self._free_share, self._curve_evidence = _FIRST_FREE_SHARE, np.zeros(len(_LOADS))

    def save(self) -> Checkpoint:
        return {
            "log_factor": self._log_factor.copy(),
            "evidence": self._evidence.copy(),
            "free_share": self._free_share,
            "curve_evidence": self._curve_evidence,
        }

    def restore(self, checkpoint: Checkpoint, cells: Match) -> None:
        self._log_factor = cells.take(checkpoint["log_factor"], self._log_factor)
        self._evidence = cells.take(checkpoint["evidence"], self._evidence)
        self._free_share = checkpoint["free_share"]
        self._curve_evidence = checkpoint["curve_evidence"]

    def model(self, tail: Tail, knows_rates: bool, knows_users: Bools) -> SpeedModel:
        return SpeedModel(
            factor=np.exp(self._in_use()),
            free_share=self._free_share,
            least_unevenness=np.where(knows_users, _LEAST_UNEVENNESS, _UNKNOWN_UNEVENNESS),
            min_speed_bps=self._min_speed_bps * (1.0 if knows_rates else _UNKNOWN_RATES),
            knows_rates=knows_rates,
            tail=tail,
        )

    def learn(self, load: Floats, waiting: Floats, steady: Bools) -> None:
        """`waiting` is measured, or NaN. Only cells that were `steady` throughout teach."""
        cells = np.flatnonzero(steady & (waiting > 0) & (load > 0))
        if not len(cells):
            return
        load, log_factor = load[cells], self._log_factor[cells]
        free_share = np.interp(load, _LOADS, self._free_share)
        error = np.log(waiting[cells] * free_share / load) - log_factor
        known = self._evidence[cells] > 0
        self._learn_curve(load[known], error[known].clip(-2 * _MOST_SURPRISE, 2 * _MOST_SURPRISE))
        error = np.where(known, error.clip(-_MOST_SURPRISE, _MOST_SURPRISE), error)

        # Near full load, an error says more about the curve than about the cell.
        weight = load * (1 - load) + 1e-9
        self._evidence[cells] = np.minimum(self._evidence[cells] + weight, _FACTOR_MEMORY)
        step = error * weight / self._evidence[cells]
        self._log_factor[cells] = np.clip(log_factor + step, *_FACTORS)

    def _learn_curve(self, load: Floats, error: Floats) -> None:
        nearness = np.array([np.interp(load, _LOADS, knot) for knot in np.eye(len(_LOADS))])
        evidence = self._curve_evidence + nearness.sum(axis=1)
        step = nearness @ error / (evidence + _CURVE_PRIOR) * (_LOADS > _LEARNED_ABOVE)
        self._free_share = np.minimum.accumulate(self._free_share * np.exp(-step)).clip(1e-3)
        self._curve_evidence = np.minimum(evidence, _CURVE_MEMORY)

    def _in_use(self) -> Floats:
        """A cell that reports no speed is taken to be like those that do.

        A short crowd gives far more waiting than the mean load explains. That would make a cell's
        sleep look like a gain, and it would not be measured again. So a high factor must be earned.
        """
        order = np.argsort(self._log_factor, kind="stable")
        evidence = self._evidence[order].cumsum()
        usual = self._log_factor[order[evidence.searchsorted(evidence[-1] / 2)]]
        own = np.where(self._evidence > 0, self._log_factor, usual)
        in_use: Floats = np.minimum(own, usual + _RISE_PER_EVIDENCE * self._evidence)
        return in_use
