"""The greedy knapsack between two layers (the paper's algorithms 1 to 3).

A Type 1 action moves one location up. A Type 2 action moves all of a cell's, and switches it off.
"""

from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np

from cellnap.sdk import Bools, Floats, Ints

Actions = Literal["both", "type-1", "type-2"]

_LEAST_NEED = 1e-12


class Moves(NamedTuple):
    """The locations that could move up. No cell is both a source and a receiver."""

    source: Ints
    receiver: Ints
    need: Floats
    """Of the receiver's room."""
    gain_w: Floats
    """The dynamic power that the move saves, which may be negative (eq. 24)."""
    room: Floats
    """Per cell, as are the rest: the capacity that it has left."""
    off_gain_w: Floats
    """What it saves once all its moves are made: nothing, if a location has to stay."""
    on_cost_w: Floats
    """What it costs to become a receiver: nothing, if it serves someone already."""


def pack(moves: Moves, actions: Actions = "both") -> Bools:
    """Which of the moves to make."""
    return _without_losers(moves, _fill(moves, _by_efficiency(moves, actions)))


def _by_efficiency(moves: Moves, actions: Actions) -> list[list[int]]:
    """The moves of each action that saves power, most watts per unit of room first (eq. 29)."""
    cells = len(moves.room)
    count = np.bincount(moves.source, minlength=cells)
    single_w = moves.gain_w + (moves.off_gain_w * (count == 1))[moves.source]
    whole_w = np.bincount(moves.source, moves.gain_w, cells) + moves.off_gain_w
    singles = np.flatnonzero((single_w > 0) & (actions != "type-2"))
    wholes = np.flatnonzero((whole_w > 0) & (moves.off_gain_w > 0) & (actions != "type-1"))

    grouped, ends = moves.source.argsort(kind="stable").tolist(), count.cumsum()[wholes]
    spans = zip((ends - count[wholes]).tolist(), ends.tolist(), strict=True)
    members = singles[:, None].tolist() + [grouped[start:end] for start, end in spans]
    gain_w = np.append(single_w[singles], whole_w[wholes])
    need = np.append(moves.need[singles], np.bincount(moves.source, moves.need, cells)[wholes])
    order = np.argsort(-gain_w / np.maximum(need, _LEAST_NEED), kind="stable")
    return [members[action] for action in order.tolist()]


def _fill(moves: Moves, actions: list[list[int]]) -> Bools:
    """Take each action in turn, if what is left of it still fits and still saves power."""
    source, receiver, need, gain_w, room, off_gain_w, _ = (array.tolist() for array in moves)
    made = [False] * len(source)
    for action in actions:
        left = [move for move in action if not made[move]]
        wanted: dict[int, float] = defaultdict(float)
        left_w = off_gain_w[source[action[0]]]
        for move in left:
            wanted[receiver[move]] += need[move]
            left_w += gain_w[move]
            if wanted[receiver[move]] > room[receiver[move]]:
                break
        else:
            if left_w > 0:
                for move in left:
                    made[move] = True
                    room[receiver[move]] -= need[move]
    return np.array(made, dtype=bool)


def _without_losers(moves: Moves, made: Bools) -> Bools:
    """Leave off each receiver whose moves save less than it costs (eq. 21 against eq. 22).

    Where cells nest, one round settles it. Where a cell lies under two receivers, the loss of one
    undoes its Type 2 action, and so may make a loser of the other.
    """
    cells = len(moves.room)
    share_w = moves.off_gain_w[moves.source] / np.bincount(moves.source)[moves.source]
    while True:
        emptied = (np.bincount(moves.source, ~made, cells) == 0)[moves.source]
        saved_w = np.bincount(moves.receiver, made * (moves.gain_w + emptied * share_w), cells)
        loser = (moves.on_cost_w > 0) & (saved_w <= moves.on_cost_w)
        kept: Bools = made & ~loser[moves.receiver] & (emptied | (moves.gain_w > 0))
        if (kept == made).all():
            return kept
        made = kept
