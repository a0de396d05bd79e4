"""From two layers to m: each is packed in turn from all those below (the paper's section 4.3)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cellnap.sdk import Bools, Floats, Ints
from cellnap_plugins.knapsack.packing import Actions, Moves, pack

NO_CELL = -1


@dataclass(frozen=True, slots=True, kw_only=True)
class Problem:
    """`cell`, `need` and `dynamic_w` are (layer, location), lowest layer first."""

    cell: Ints
    """Who would serve the location if the layers below were off. Only row 0 has no `NO_CELL`."""
    need: Floats
    """Of that cell's capacity."""
    dynamic_w: Floats
    """What it would add to that cell's power."""
    capacity: Floats
    """Per cell."""
    awake_w: Floats
    """Per cell: idle power less off power, or nothing if it stays on anyway."""


@dataclass(frozen=True, slots=True)
class Plan:
    """Which layer serves each location. A cell is on if it serves one."""

    problem: Problem
    layer: Ints

    @classmethod
    def lowest(cls, problem: Problem) -> Self:
        return cls(problem, np.zeros(problem.cell.shape[1], dtype=np.intp))

    @property
    def server(self) -> Ints:
        return self.problem.cell[self._places]

    @property
    def on(self) -> Bools:
        return np.bincount(self.server, minlength=len(self.problem.capacity)) > 0

    @property
    def used(self) -> Floats:
        """Of each cell's capacity."""
        return self._per_cell(self.problem.need)

    @property
    def power_w(self) -> Floats:
        """What each cell draws beyond its off power."""
        return self.on * self.problem.awake_w + self._per_cell(self.problem.dynamic_w)

    def moves(self, layer: int) -> tuple[Ints, Moves]:
        """The locations that this layer could take, and their moves."""
        problem, server = self.problem, self.server
        movable = (problem.cell[layer] != NO_CELL) & (problem.cell[layer] != server)
        locations = np.flatnonzero(movable)
        tied = np.bincount(server, ~movable, len(problem.capacity)) > 0
        on = self.on
        return locations, Moves(
            source=server[locations],
            receiver=problem.cell[layer, locations],
            need=problem.need[layer, locations],
            gain_w=(problem.dynamic_w[self._places] - problem.dynamic_w[layer])[locations],
            room=problem.capacity - self.used,
            off_gain_w=problem.awake_w * (on & ~tied),
            on_cost_w=problem.awake_w * ~on,
        )

    def with_layer(self, layer: int, actions: Actions = "both") -> Self:
        locations, moves = self.moves(layer)
        chosen = self.layer.copy()
        chosen[locations[pack(moves, actions)]] = layer
        return type(self)(self.problem, chosen)

    @property
    def _places(self) -> tuple[Ints, Ints]:
        return self.layer, np.arange(len(self.layer))

    def _per_cell(self, table: Floats) -> Floats:
        cells = len(self.problem.capacity)
        return np.bincount(self.server, table[self._places], cells).astype(float)


def solve(problem: Problem, actions: Actions = "both") -> Plan:
    plan = Plan.lowest(problem)
    for layer in range(1, len(problem.cell)):
        plan = plan.with_layer(layer, actions)
    return plan
