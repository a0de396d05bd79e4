"""The network with the sleeps allowed so far in one snapshot."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from cellnap.engine.guard import slowdown
from cellnap.engine.guard.situation import Situation
from cellnap.engine.guard.wakes import REAL_SHARE
from cellnap.engine.reasons import Reason, Refusal
from cellnap.model import Floats
from cellnap.model.cell import uplink_block
from cellnap.twin import Trial

_REAL_STEP = 0.002
_REAL_RISE = 0.01
"""Load that one sleep, and all of a snapshot's together, must add to a cell to be its burden."""
_UPLINK_COST = 1.25
"""How much more of the uplink a user takes in a receiver than it took at home."""


class Plan:
    """The twin keeps count of downlink load. Users and uplink load move in the same shares."""

    def __init__(self, now: Situation, alarms: Mapping[int, Refusal]) -> None:
        self.now = now
        self.scenario = now.scenario.copy()
        self.receivers: dict[int, list[int]] = {}
        """The main ones of each sleep that it has allowed."""
        self.alarms = alarms
        """Cells that urgent reports have warned of since the last decision."""
        self._most = math.ceil(now.limits.max_sleep_share * len(now.inventory))
        self.room = self._most
        """How many more cells may fall asleep."""
        self.added = slowdown.adding(now)
        """What all its sleeps add to each measure of the promise."""
        self._load_before = now.scenario.load
        self._users = np.nan_to_num(now.snapshot.users)
        self._ul_prbs = np.nan_to_num(now.snapshot.ul_load * now.snapshot.ul_prbs)

    def no_room(self) -> Refusal:
        return Refusal(Reason.TOO_MANY_AT_ONCE, limit=self._most)

    def burdened(self, trial: Trial) -> dict[int, float]:
        """The load, with its margin, of each cell that the trial really adds to."""
        rises = trial.load - self.scenario.load[trial.cells] > _REAL_STEP
        rises &= trial.load - self._load_before[trial.cells] > _REAL_RISE
        rises[trial.cells.searchsorted(main_receivers(trial))] = True
        bound = (trial.load + trial.spread) * self.now.growth[trial.cells]
        return dict(zip(trial.cells[rises].tolist(), bound[rises].tolist(), strict=True))

    def users(self, trial: Trial) -> dict[int, float]:
        return _after(trial, self._users, lambda _: 1.0, 1.0)

    def ul_prbs(self, trial: Trial) -> dict[int, float]:
        cells = self.now.inventory.cells
        return _after(trial, self._ul_prbs, lambda cell: uplink_block(cells[cell]), _UPLINK_COST)

    def allow(self, trial: Trial) -> None:
        for values, after in (self._users, self.users(trial)), (self._ul_prbs, self.ul_prbs(trial)):
            values[list(after)] = list(after.values())
        self.room -= sum(not self.now.history.asleep[cell] for cell in trial.sleep)
        self.receivers |= dict.fromkeys(trial.sleep, main_receivers(trial))
        self.added = self.added + trial.impact_change
        self.scenario.apply(trial)


def main_receivers(trial: Trial) -> list[int]:
    return [cell for cell, share in trial.receivers.items() if share >= REAL_SHARE]


def _after(
    trial: Trial, values: Floats, size: Callable[[int], float], cost: float
) -> dict[int, float]:
    """The receivers' values after the trial. Each cell counts in units of its own `size`."""
    moved = cost * sum(values[cell] * size(cell) for cell in trial.sleep)
    return {
        cell: float(values[cell] + share * moved / size(cell))
        for cell, share in trial.receivers.items()
    }
