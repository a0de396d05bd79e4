"""Which layer each cell of a real inventory belongs to."""

import math
from collections.abc import Sequence

import numpy as np

from cellnap.sdk import Cell, Ints

_MACRO_DBM = 43.0
_BANDS_PER_OCTAVE = 3
_DEEPEST = 4
"""The longest chain of `covered_by` that is followed."""


def is_macro(cell: Cell) -> bool:
    return cell.tx_dbm >= _MACRO_DBM


def layers_of(cells: Sequence[Cell]) -> Ints:
    """From 0 up: small cells, then macros, each from high bands to low, then all that never sleep.

    Among cells that are otherwise alike, a cover is above the cells that name it in `covered_by`.
    """
    depth = _depths(cells)
    keys = [
        (0, is_macro(cell), -_band(cell), -depth[cell.name]) if cell.may_sleep else (1,)
        for cell in cells
    ]
    rank = {key: layer for layer, key in enumerate(sorted(set(keys)))}
    return np.array([rank[key] for key in keys], dtype=np.intp)


def _band(cell: Cell) -> int:
    return round(_BANDS_PER_OCTAVE * math.log2(cell.frequency_mhz))


def _depths(cells: Sequence[Cell]) -> dict[str, int]:
    """How many covers stand above each cell. A ring of covers is cut where it closes."""
    covers = {cell.name: [name for group in cell.covered_by for name in group] for cell in cells}
    depth: dict[str, int] = {}

    def visit(name: str, steps_left: int) -> int:
        if name not in depth and steps_left:
            depth[name] = -1
            above = max((visit(cover, steps_left - 1) for cover in covers[name]), default=-1)
            depth[name] = min(above + 1, _DEEPEST)
        return depth.get(name, -1)

    return {name: visit(name, _DEEPEST + 1) for name in covers}
