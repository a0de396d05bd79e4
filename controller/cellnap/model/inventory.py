"""All the cells of a network, in a fixed order that every per-cell array shares."""

from collections.abc import Iterable, Iterator

import numpy as np

from cellnap.model.arrays import Bools, Floats, Ints
from cellnap.model.cell import Cell


class Inventory:
    """Immutable. Its cells have unique names, and `covered_by` names only cells among them."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        self.cells = tuple(cells)
        self.names = tuple(cell.name for cell in self.cells)
        self.index = {name: i for i, name in enumerate(self.names)}
        members: dict[str, list[int]] = {}
        for i, cell in enumerate(self.cells):
            members.setdefault(cell.node, []).append(i)
        self.nodes = {node: tuple(indices) for node, indices in members.items()}
        self.node_of = _numbered(cell.node for cell in self.cells)
        # A cell that shares no radio has one of its own.
        self.radio_of = _numbered(cell.radio or i for i, cell in enumerate(self.cells))
        self.may_sleep: Bools = np.array([cell.may_sleep for cell in self.cells], dtype=bool)
        self.declares_cover: Bools = np.array([bool(c.covered_by) for c in self.cells], dtype=bool)
        self.covers: dict[str, list[int]] = {}
        """For each cell that is named in a `covered_by`, the cells that name it."""
        for i, cell in enumerate(self.cells):
            for name in {name for group in cell.covered_by for name in group}:
                self.covers.setdefault(name, []).append(i)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.cells)

    def __getitem__(self, name: str) -> Cell:
        return self.cells[self.index[name]]

    def column(self, name: str) -> Floats:
        """A numeric field of every cell, with NaN where it has none."""
        return np.array([getattr(cell, name) for cell in self.cells], dtype=float)


def _numbered(keys: Iterable[object]) -> Ints:
    """Each key's number, counting distinct keys from zero in order of first appearance."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)
