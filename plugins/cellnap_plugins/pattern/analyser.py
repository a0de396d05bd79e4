"""The offline analyser (section 4.2.2): the cheapest pattern within a budget of switch-ons.

The paper hands an integer program to a solver. A dynamic program over (slot, on or off, switch-ons
used) finds the same optimum. Arrays are (area, slot). `saving_w` is the power with the area's cells
on minus that with them off, and NaN where they must be on.
"""

import numpy as np

from cellnap.sdk import Bools, Floats, Ints


def plan_day(saving_w: Floats, switch_ons: Ints | int) -> Bools:
    """Where each area is on, in a day that repeats: a switch-on at midnight counts too."""
    yes = np.ones(len(saving_w), dtype=bool)
    saved_on, ending_on = _best(saving_w, switch_ons, was_on=yes, end_on=yes, end_off=~yes)
    saved_off, ending_off = _best(saving_w, switch_ons, was_on=~yes, end_on=~yes, end_off=yes)
    return np.where((saved_off > saved_on)[:, None], ending_off, ending_on)


def plan_rest(saving_w: Floats, switch_ons: Ints | int, was_on: Bools) -> Bools:
    """The same for the slots that remain (section 4.3). An area that no plan fits is on."""
    yes = np.ones(len(saving_w), dtype=bool)
    saved, on = _best(saving_w, switch_ons, was_on=was_on, end_on=yes, end_off=yes)
    return np.where(np.isfinite(saved)[:, None], on, True)


def count_switch_ons(on: Bools, was_on: Bools | None = None) -> Ints:
    """By default the day repeats."""
    before = np.column_stack([on[:, -1] if was_on is None else was_on, on[:, :-1]])
    count: Ints = (on & ~before).sum(axis=1)
    return count


def _best(
    saving_w: Floats, switch_ons: Ints | int, *, was_on: Bools, end_on: Bools, end_off: Bools
) -> tuple[Floats, Bools]:
    """The greatest sum of savings, and its pattern. A tie goes to fewer switch-ons."""
    areas, slots = saving_w.shape
    budget = np.broadcast_to(switch_ons, areas)
    used = np.arange(budget.max(initial=0) + 1)
    gain_w = np.where(np.isnan(saving_w), -np.inf, saving_w)

    # The best sums so far, as (area, switch-ons used), for a last slot that is on or off.
    on, off, waking = np.full((3, areas, len(used)), -np.inf)
    on[was_on, 0] = off[~was_on, 0] = 0.0
    woke, stayed_off = np.empty((2, slots, areas, len(used)), dtype=bool)
    for slot in range(slots):
        waking[:, 1:] = off[:, :-1]
        woke[slot], stayed_off[slot] = waking > on, off > on
        on, off = np.maximum(on, waking), np.maximum(on, off) + gain_w[:, slot, None]

    allowed = (used <= budget[:, None])[:, :, None] & np.stack([end_on, end_off], 1)[:, None]
    ends = np.where(allowed, np.stack([on, off], 2), -np.inf).reshape(areas, 2 * len(used))
    count, last = np.divmod(ends.argmax(axis=1), 2)
    is_on, area = last == 0, np.arange(areas)
    pattern = np.empty((areas, slots), dtype=bool)
    for slot in reversed(range(slots)):
        pattern[:, slot] = is_on
        rose = is_on & woke[slot, area, count]
        is_on = np.where(is_on, ~rose, ~stayed_off[slot, area, count])
        count = count - rose
    return ends.max(axis=1), pattern
