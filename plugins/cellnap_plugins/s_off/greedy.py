"""Greedy choice by ASE per watt, for deployment (GDA, eq. 22) and central switching (eq. 24)."""

from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from cellnap.sdk import Bools, Floats
from cellnap_plugins.s_off.area import Area

_LEAST_W = 1e-3


class Addition(NamedTuple):
    cell: int
    before: float
    """The ASE without it."""
    after: float


def per_watt(ase: Floats, power_w: Floats) -> Floats:
    """Finite even for a cell that draws nothing."""
    return ase / np.maximum(power_w, _LEAST_W)


def additions(area: Area, awake: Bools, candidates: Bools, power_w: Floats) -> Iterator[Addition]:
    """Every candidate in turn, each the one that then adds the most ASE per watt."""
    awake, ase = awake.copy(), area.ase(awake)
    while (left := candidates & ~awake).any():
        cell = int(np.where(left, per_watt(area.gains(awake), power_w), -np.inf).argmax())
        awake[cell] = True
        before, ase = ase, area.ase(awake)
        yield Addition(cell, before, ase)


def deploy(area: Area, built: Bools, power_w: Floats, target: float) -> Iterator[Addition]:
    """GDA. It stops short of the target if no site that is left raises the ASE (eq. 8)."""
    steps = additions(area, built, ~built, power_w)
    return takewhile(lambda step: step.before < min(target, step.after), steps)


def needed_above(area: Area, awake: Bools, free: Bools, power_w: Floats, most: float) -> Floats:
    """Central switching, for all targets up to `most` at once.

    Gives, for each cell, the target above which it is on, starting from the cells `awake`.
    """
    needed, reached = np.where(awake, -np.inf, np.inf), -np.inf
    for step in additions(area, awake, free, power_w):
        # An addition can lower the ASE, and a target that has been met stays met.
        reached = max(reached, step.before)
        if reached >= most:
            break
        needed[step.cell] = reached
    return needed
