"""The price of overload, steered so that the harm that is really done stays within an allowance.

How much an overload hurts depends on things that the twin cannot know, above all on whether nodes
send urgent reports. So the price starts high, falls while no harm is seen, and rises as soon as
some is.
"""

import math

import numpy as np

from cellnap.sdk import Scenario, View

_FIRST, _LOWEST, _HIGHEST = 10.0, 0.1, 1000.0
"""In points of the network's power for each point of its traffic."""
_SNAPSHOTS_TO_FALL = 32
"""With no harm, the price falls by a factor of e in this time."""
_MEMORY_SNAPSHOTS = 672
_FULL = 0.97
_GUESSED_LOSS = 0.1
"""The share that a full cell is taken to turn away, if it does not say."""


class Price:
    def __init__(self, allowance: float) -> None:
        """`allowance` is a share of all traffic."""
        self._allowance = allowance
        self._log_price = math.log(_FIRST)
        self._snapshots = 0
        self._usual_bps = self._usual_w = 0.0
        self._hosts: list[int] = []

    def w_per_bps(self, view: View, scenario: Scenario) -> float:
        """Take in one snapshot, and give the price for the next."""
        self._snapshots = min(self._snapshots + 1, _MEMORY_SNAPSHOTS)
        self._usual_bps += (scenario.traffic_bps.sum() - self._usual_bps) / self._snapshots
        self._usual_w += (scenario.power_w.sum() - self._usual_w) / self._snapshots
        usual_bps = max(self._usual_bps, 1.0)
        earned = scenario.traffic_bps.sum() / usual_bps
        spent = self._harm_bps(view, scenario) / (self._allowance * usual_bps)
        self._log_price += min((spent - earned) / _SNAPSHOTS_TO_FALL, 2.0)
        self._log_price = min(max(self._log_price, math.log(_LOWEST)), math.log(_HIGHEST))
        return float(math.exp(self._log_price) * self._usual_w / usual_bps)

    def watch(self, scenario: Scenario) -> None:
        """Traffic turned away in the next snapshot is our doing if the cell has visitors."""
        self._hosts = np.unique(scenario.visitors().receiver).tolist()

    def _harm_bps(self, view: View, scenario: Scenario) -> float:
        harm_bps = 0.0
        for cell in (view.cells[host] for host in self._hosts):
            if cell.unserved_bps >= 0:
                harm_bps += cell.unserved_bps
            elif cell.load >= _FULL:
                harm_bps += _GUESSED_LOSS * scenario.traffic_bps[cell.index]
        return harm_bps
