"""A local search over the set of awake cells.

A rough, linear look at every cell picks the few switches that are worth a trial on the twin. A
switch has to win a charge on top of its cost, which keeps cells from flapping.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellnap.sdk import Bools, Floats, Ints, Scenario, Trial
from cellnap_plugins.lookahead.cost import Cost
from cellnap_plugins.lookahead.experience import Experience
from cellnap_plugins.lookahead.rough import RoughLook

_CHARGE = 0.15
"""For each switch, as a share of the power that it saves or costs."""
_WORTH_A_WAKE_TRIAL = 0.6
"""The share of a cell's power that its waking must, at a rough look, remove in risk."""
_CELLS_PER_SWAP = 25
"""In each snapshot, one swap is tried for this many cells."""
_TRIALS_PER_SWAP = 4


class Switch(NamedTuple):
    """What is kept of a trial, which is large. `power_w` and `risk_w` are what it adds."""

    sleep: tuple[int, ...]
    wake: tuple[int, ...]
    cells: Ints
    strands: bool
    receiver_load: float | None
    """That of its main receiver."""
    power_w: float
    risk_w: float

    @property
    def net_w(self) -> float:
        return self.power_w + self.risk_w

    @property
    def charged_w(self) -> float:
        return self.net_w + _CHARGE * abs(self.power_w)


class Search:
    """Each step changes `scenario`, and returns the switches that it made."""

    def __init__(self, scenario: Scenario, cost: Cost, experience: Experience) -> None:
        self.scenario = scenario
        self.declined: dict[int, Switch] = {}
        """Sleeps that were tried and not made."""
        self._cost = cost
        self._experience = experience
        self._cells = len(scenario.awake)

    def wake(self, cells: Sequence[int]) -> Switch:
        switch = self._priced(trial := self.scenario.attempt(wake=cells))
        self.scenario.apply(trial)
        return switch

    def relieve(self, asleep: Bools) -> list[Switch]:
        """Wake the cells that remove more risk than they draw."""
        look, saving_w = self._look_at_wakes(), self._saving_w()
        untried = asleep.copy()
        made: list[Switch] = []
        while True:
            relief = untried * -look.risk_w / saving_w
            cell = int(relief.argmax())
            if relief[cell] < _WORTH_A_WAKE_TRIAL:
                return made
            untried[cell] = False
            switch = self._priced(trial := self.scenario.attempt(wake=[cell]))
            if switch.charged_w < 0:
                self.scenario.apply(trial)
                look.follow(switch.cells)
                made.append(switch)

    def fill(self, free: Bools) -> list[Switch]:
        """Sleep cells that save more than they risk, those that use up least headroom first."""
        return self._fill(free, self._look_at_sleeps(free), self._cells, 0.0)

    def _fill(self, free: Bools, look: RoughLook, trials: int, debt_w: float) -> list[Switch]:
        """Gives up once the rest could no longer pay off `debt_w`."""
        scenario, saving_w = self.scenario, self._saving_w()
        untried, made = free & scenario.awake, []
        for _ in range(trials):
            rough_w = look.risk_w
            untried &= rough_w * self._experience.understated < (1 - _CHARGE) * saving_w
            if not untried.any() or (saving_w - rough_w)[untried].sum() < debt_w:
                break
            cell = int(np.where(untried, look.crowding() / saving_w, np.inf).argmin())
            untried[cell] = False
            switch = self._priced(trial := scenario.attempt(sleep=[cell]))
            self._experience.note(cell, -switch.power_w, switch.risk_w, rough_w[cell])
            if self._sleep(switch, trial):
                look.follow(switch.cells)
                made.append(switch)
                debt_w += switch.net_w
        return made

    def empty_radios(self, radios: Sequence[Sequence[int]], free: Bools) -> list[Switch]:
        """Sleep a radio's last cells together, since only that saves what they share."""
        made = []
        for radio in radios:
            awake = [cell for cell in radio if self.scenario.awake[cell]]
            if len(awake) > 1 and free[awake].all():
                switch = self._priced(trial := self.scenario.attempt(sleep=awake))
                if self._sleep(switch, trial):
                    made.append(switch)
        return made

    def swap(self, asleep: Bools, free: Bools) -> list[Switch]:
        """Wake a cell where that lets better ones sleep. The sleeping cells take turns."""
        promise = 0.3 - self._look_at_wakes().risk_w / self._saving_w()
        look, made = self._look_at_sleeps(free), []
        swaps = 1 + self._cells // _CELLS_PER_SWAP
        for cell in self._experience.next_turns(asleep, promise, swaps):
            self.scenario.checkpoint()
            other = Search(self.scenario, self._cost, self._experience.hopeful())
            woken = other.wake([cell])
            after = look.with_spill(free, woken.cells)
            slept = other._fill(free, after, _TRIALS_PER_SWAP, woken.charged_w)
            if slept and woken.charged_w + sum(switch.net_w for switch in slept) < 0:
                made += [woken, *slept]
                changed = np.concatenate([switch.cells for switch in (woken, *slept)])
                look = look.with_spill(free, changed)
            else:
                self.scenario.roll_back()
        return made

    def _sleep(self, switch: Switch, trial: Trial) -> bool:
        if switch.strands or switch.charged_w >= 0:
            self.declined |= dict.fromkeys(switch.sleep, switch)
            return False
        self.scenario.apply(trial)
        return True

    def _saving_w(self) -> Floats:
        return self._experience.saving_w(self.scenario.power_w)

    def _look_at_wakes(self) -> RoughLook:
        visitors = self.scenario.visitors()
        return RoughLook(self.scenario, self._cost, visitors._replace(load=-visitors.load))

    def _look_at_sleeps(self, free: Bools) -> RoughLook:
        return RoughLook(self.scenario, self._cost, self.scenario.spill(free))

    def _priced(self, trial: Trial) -> Switch:
        main = next(iter(trial.receivers), None)
        load = None if main is None else float(trial.load[trial.cells == main][0])
        return Switch(
            sleep=trial.sleep,
            wake=trial.wake,
            cells=trial.cells,
            strands=bool(trial.stranded),
            receiver_load=load,
            power_w=trial.power_change_w,
            risk_w=self._cost.risk_change_w(self.scenario, trial),
        )
