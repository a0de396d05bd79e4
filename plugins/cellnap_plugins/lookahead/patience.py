"""When a cell should be awake only so that the twin can learn from it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cellnap.sdk import Cell, CellView, View

_FIRST_LOOK = 5
_LONGER_LOOK = 8
_FIRST_REFRESH, _REFRESH = 48, 288
_LONGEST_LOOK = 96
"""All of these are in snapshots."""
_PROOF_SAMPLES = 400
"""A group that makes up a hundredth of a cell's users is then missed once in fifty times."""
_SAME_MAST_M = 30.0


class Patience:
    def __init__(self, view: View) -> None:
        steady = np.array([_place(cell.config) for cell in view.cells if not cell.config.may_sleep])
        self._backed = {
            cell.index
            for cell in view.sleepable
            if cell.config.covered_by or (abs(steady - _place(cell.config)) < _SAME_MAST_M).any()
        }
        """Cells with a declared cover, or one on their own mast."""
        self._refreshed: set[int] = set()

    def save(self) -> dict[str, Any]:
        return {"refreshed": sorted(self._refreshed)}

    def restore(self, notes: dict[str, Any], index_now: Mapping[int, int]) -> None:
        self._refreshed = {index_now[cell] for cell in notes["refreshed"] if cell in index_now}

    def is_learning(self, cell: CellView, view: View) -> bool:
        """A cell that is not backed may be all that a basement has, so it waits for more samples.

        If no cell is backed, none could sleep meanwhile, so the wait is shorter.
        """
        seen = round(cell.observed_s / view.snapshot_s)
        if cell.index in self._backed or not 0 < cell.samples < _PROOF_SAMPLES:
            return seen < _FIRST_LOOK
        return seen < (_LONGEST_LOOK if self._backed else _LONGER_LOOK)

    def needs_refresh(self, cell: CellView, view: View) -> bool:
        """A sleeping cell is in no sample. One seen only at night is soon looked at by day."""
        briefly_seen = cell.observed_s < _FIRST_REFRESH * view.snapshot_s
        limit = _FIRST_REFRESH if briefly_seen and cell.index not in self._refreshed else _REFRESH
        due = cell.asleep and cell.samples > 0 and cell.since_s >= limit * view.snapshot_s
        if due:
            self._refreshed.add(cell.index)
        return due


def _place(cell: Cell) -> complex:
    return complex(math.nan if cell.x_m is None else cell.x_m, cell.y_m or 0.0)
