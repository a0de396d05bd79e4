"""Room in the receivers, of which ASE says nothing. This is ours, not the paper's."""

from functools import cached_property

import numpy as np

from cellnap.sdk import Bools, View

_SLEEP_SHARE = 0.75
_WAKE_SHARE = 0.95
"""Of the guard's limit on load. Between the two, a cell stays as it is."""
_NOTICEABLE_LOAD = 0.01
"""A cell does not stay awake to spare a busy one less than this."""


class Headroom:
    """Loads are those forecast for the next snapshot, plus a standard deviation."""

    def __init__(self, view: View) -> None:
        self._scenario = view.scenario(ahead=1)
        self._sleep_below = _SLEEP_SHARE * view.max_load
        self._wake_above = _WAKE_SHARE * view.max_load
        self.slept: list[int] = []

    @property
    def awake(self) -> Bools:
        return self._scenario.awake

    @cached_property
    def cramped(self) -> Bools:
        """The awake cells whose users would not fit elsewhere: at a glance, then by trial."""
        scenario = self._scenario
        flows = scenario.spill()
        load = (scenario.load + scenario.spread)[flows.receiver] + flows.load
        cramped = np.zeros(len(scenario.awake), dtype=bool)
        cramped[flows.source[(flows.load > _NOTICEABLE_LOAD) & (load > self._sleep_below)]] = True
        return cramped

    def relieve(self, asleep: Bools) -> dict[int, float]:
        """Wake the heaviest guests of each crowded cell. Gives the load that woke each."""
        scenario, woken = self._scenario, {}
        guests = scenario.visitors()
        guests = guests.where(asleep[guests.source] & (guests.load > _NOTICEABLE_LOAD))
        for entry in np.argsort(-guests.load):
            guest, host = int(guests.source[entry]), guests.receiver[entry]
            load = float(scenario.load[host] + scenario.spread[host])
            if load > self._wake_above and not scenario.awake[guest]:
                woken[guest] = load
                self.wake([guest])
        return woken

    def wake(self, cells: list[int]) -> None:
        if cells:
            self._scenario.apply(self._scenario.attempt(wake=cells))

    def try_sleep(self, cell: int) -> bool:
        """Count the cell as asleep from now on, if its users stay covered and fit."""
        scenario = self._scenario
        trial = scenario.attempt(sleep=[cell])
        felt = trial.load - scenario.load[trial.cells] > _NOTICEABLE_LOAD
        if trial.stranded or ((trial.load + trial.spread)[felt] > self._sleep_below).any():
            self.cramped[cell] = True
            return False
        scenario.apply(trial)
        self.slept.append(cell)
        return True
