"""Plan the layers afresh at every snapshot, and follow the plan once it holds still."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cellnap.sdk import CellView, Option, Policy, Proposal, Scenario, View, sleep, wake
from cellnap_plugins.knapsack.layers import Plan, solve
from cellnap_plugins.knapsack.locations import Locations, Power
from cellnap_plugins.knapsack.packing import Actions

_AHEAD = 2
"""Snapshots of forecast to plan for."""
_NOTICEABLE_LOAD = 0.02
_INCUMBENCY = 2.0
"""A sleeping cell's saving counts this many times, so that near ties do not swap cells."""
_HEADROOM = 0.2
"""The share of `capacity` that a new sleep must leave free in its receivers."""


class Knapsack(Policy):
    """Pack each layer of cells with the traffic of those below that saves the most per load."""

    capacity: Annotated[float, Option("The load up to which a cell is packed", 0.05, 1)] = 0.75
    actions: Annotated[
        Actions, Option("Move single locations (type-1), whole cells (type-2), or both")
    ] = "both"
    power: Annotated[
        Power, Option("The power that traffic adds: by the cells file, or the paper's components")
    ] = "cells"
    settle: Annotated[int, Option("Plans in a row that must agree on a switch", 1)] = 3

    def start(self) -> None:
        self._locations: Locations | None = None
        self._contrary: Counter[int] = Counter()
        """For how many plans in a row each cell has been wanted in its other state."""

    def decide(self, view: View) -> Iterator[Proposal]:
        locations = self._locations = self._locations or Locations(view, self.power)
        scenario = view.scenario(ahead=_AHEAD)
        plan = self._plan(view, scenario, locations)
        on, used = plan.on.tolist(), plan.used.round(3).tolist()
        relief = self._relieve(view, scenario)
        layers, top = locations.layer.tolist(), locations.layer.max()

        for cell in sorted(view.sleepable, key=lambda cell: layers[cell.index]):
            index, layer = cell.index, layers[cell.index]
            self._contrary[index] = self._contrary[index] + 1 if on[index] == cell.asleep else 0
            settled = self._contrary[index] >= self.settle
            if cell.held:
                proposal = wake(cell, cell.held)
            elif index in relief:
                proposal = wake(cell, "cover-busy", cover_load=relief[index])
            elif cell.asleep and not settled:
                proposal = sleep(cell, "packed")
            elif on[index]:
                reason = "top-layer" if layer == top else "needed"
                proposal = wake(cell, reason, planned_load=used[index])
            else:
                proposal = self._confirm(cell, scenario) if settled else wake(cell, "settling")
            if settled or proposal.asleep != cell.asleep:
                self._contrary[index] = 0
            yield proposal._replace(figures={"layer": layer, **proposal.figures})

    def _plan(self, view: View, scenario: Scenario, locations: Locations) -> Plan:
        asleep = np.array([cell.asleep for cell in view.cells])
        free = np.array([cell.config.may_sleep and not cell.held for cell in view.cells])
        known = np.isfinite([cell.load for cell in view.cells])
        capacity = known * min(self.capacity, view.max_load)
        awake_w = free * locations.awake_w * np.where(asleep, _INCUMBENCY, 1.0)
        return solve(locations.problem(view, scenario, capacity, awake_w), self.actions)

    def _relieve(self, view: View, scenario: Scenario) -> dict[int, float]:
        """Wake the heaviest guests of each cell that is over capacity. Gives that cell's load."""
        visitors, woken = scenario.visitors(), {}
        flows = visitors.where(visitors.load > _NOTICEABLE_LOAD)
        for flow in np.argsort(-flows.load).tolist():
            guest, load = view.cells[flows.source[flow]], scenario.load[flows.receiver[flow]]
            if load > self.capacity and guest.asleep and not scenario.awake[guest.index]:
                woken[guest.index] = round(float(load), 3)
                scenario.apply(scenario.attempt(wake=[guest.index]))
        return woken

    def _confirm(self, cell: CellView, scenario: Scenario) -> Proposal:
        """Users choose their own cell, which need not be the plan's, so the twin has a say."""
        trial = scenario.attempt(sleep=[cell.index])
        if trial.stranded:
            return wake(cell, "no-cover")
        burdened = trial.load - scenario.load[trial.cells] > _NOTICEABLE_LOAD
        load = round(float(trial.load[burdened].max(initial=0)), 3)
        if load > (1 - _HEADROOM) * self.capacity:
            return wake(cell, "cover-busy", cover_load=load)
        scenario.apply(trial)
        return sleep(cell, "packed", cover_load=load, power_w=round(trial.power_change_w, 1))
