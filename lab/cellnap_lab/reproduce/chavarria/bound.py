"""The fractional knapsack: what one layer could save if it might take part of an action."""

import numpy as np

from cellnap.model import Floats, Ints
from cellnap_plugins.knapsack.packing import Moves


def fractional_gain_w(moves: Moves) -> Floats:
    """For each receiver, net of its own cost. Cells must nest, and every move need some room."""
    receiver, need, gain_w = _pieces(moves)
    order = np.lexsort((-gain_w / need, receiver))
    receiver, need, gain_w = receiver[order], need[order], gain_w[order]
    taken = np.clip((moves.room[receiver] - _before(receiver, need)) / need, 0, 1)
    packed_w = np.bincount(receiver, taken * np.maximum(gain_w, 0), len(moves.room))
    return np.maximum(packed_w - moves.on_cost_w, 0)


def _pieces(moves: Moves) -> tuple[Ints, Floats, Floats]:
    """Actions that do not overlap, so that no watt is counted twice.

    A cell's best moves stand alone for as long as they beat the rest of its Type 2 action in watts
    per unit of room. The others share that rest's gain, in proportion to their need.
    """
    order = np.lexsort((-moves.gain_w / moves.need, moves.source))
    source, need, gain_w = moves.source[order], moves.need[order], moves.gain_w[order]
    off_w = moves.off_gain_w[source]
    rest_w = np.bincount(source, gain_w)[source] - _before(source, gain_w) + off_w
    rest_need = np.bincount(source, need)[source] - _before(source, need)
    beaten = gain_w * rest_need <= rest_w * need
    shared = beaten | (_before(source, 1.0 * beaten) > 0)
    shared_w = np.bincount(source, gain_w * shared)[source] + off_w
    shared_need = np.bincount(source, need * shared)[source]
    gain_w[shared] = shared_w[shared] * need[shared] / shared_need[shared]
    return moves.receiver[order], need, gain_w


def _before(group: Ints, values: Floats) -> Floats:
    """The sum of the earlier values in the same group. `group` is sorted."""
    running = values.cumsum() - values
    before: Floats = running - running[group.searchsorted(group)]
    return before
