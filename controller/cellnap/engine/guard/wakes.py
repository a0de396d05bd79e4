"""Sleeping cells that must wake for another cell's sake."""

from collections.abc import Container, Iterator

import numpy as np

from cellnap.engine.guard.situation import Situation
from cellnap.engine.reasons import Reason, Refusal
from cellnap.twin import Flows, Source

Wakes = Iterator[tuple[int, Refusal]]

REAL_SHARE = 0.05
_REAL_LOAD = 0.02
"""A guest matters to its host if it sends this share of its traffic, or makes this much load."""


def at_close(now: Situation, overloaded_before: Container[int]) -> Wakes:
    scenario = now.as_directed()
    visitors = now.visitors if scenario is now.scenario else scenario.visitors()
    there = visitors.where(now.troubled[visitors.receiver])
    for guest, host in zip(there.source.tolist(), there.receiver.tolist(), strict=True):
        yield guest, now.because_of(host)

    for host, refusal in now.overloaded.items():
        cells = guests(now, visitors, host)
        # If it was overloaded before, these cells have had their turn, and it was not their doing.
        if host not in overloaded_before:
            cells += possible_guests(now, host)
        yield from ((cell, refusal) for cell in cells)

    able = ~scenario.awake & ~now.troubled & ~now.locked
    yield from ((cell, Refusal(Reason.NO_COVER)) for cell in scenario.rescuers(able))


def guests(now: Situation, visitors: Flows, host: int) -> list[int]:
    """The cells that matter to `host`'s load, since their users are there.

    They all wake at once, because a full cell hides how much is wanted of it.
    """
    there = (visitors.receiver == host) & ~(now.troubled | now.locked)[visitors.source]
    matter = there & ((visitors.share >= REAL_SHARE) | (visitors.load >= _REAL_LOAD))
    cells: list[int] = visitors.source[matter if matter.any() else there].tolist()
    return cells


def possible_guests(now: Situation, host: int) -> list[int]:
    """Sleeping cells that name `host` as a cover. With no samples, the twin only guesses which of
    their covers their users chose.
    """
    name = now.name(host)
    return [
        cell
        for cell in np.flatnonzero(now.history.asleep).tolist()
        if any(name in group for group in now.inventory.cells[cell].covered_by)
        and now.twin.source(cell) != Source.SAMPLES
    ]
