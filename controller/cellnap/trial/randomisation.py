"""The ratio of a total with saving on to the same total with it off, and how sure that is.

The interval is Fisher's randomisation test, inverted. Suppose that saving multiplies each block's
total by some ratio. Divide the on blocks by it, and what is left owes nothing to the schedule. So
the schedule that was drawn should explain it no better than the others that might have been. If it
is among the best or the worst 2.5% of them, that ratio is ruled out. The rest are the interval.

This assumes nothing of the noise, which matters: a few congested days hold most of the waiting, and
seven pairs of days are too few to estimate its variance from. It has a price. Five pairs can fall
only 32 ways, so none is as rare as 2.5%, and there is no interval before the sixth.

A schedule's score is its correlation with the blocks, once what the calendar explains is taken out:
each day's weather, weekends and a trend. How well that is done sets the width, but not the level.
Nothing is taken out for load or traffic, which sleep changes. A score is linear in the blocks, so
each other schedule overtakes the real one at just one ratio, and the limits are ranks of those.

With one area and blocks of a day or more, the test is exact if the ratio is the same in every
block. But areas save different shares, as do the hours of the day. So each such *stratum* has its
own ratio fitted, and it is their mean that is tested. That is not exact: see `benchmarks/proof.py`.
"""

from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Floats, Ints

_TAIL = 0.025
_DRAWS = 1000
_SHARED, _FREE = 4.0, 1e4
"""How far terms are expected to move a block, in units of its own noise: what all strata share,
and a stratum's own level and ratio. This is the ridge that keeps a few blocks from overfitting."""


class Design(NamedTuple):
    """What the schedule and the calendar say of each block. An area's are together and in order."""

    on: Bools
    area: Ints
    stratum: Ints
    """Its area, and with blocks under a day its time of day."""
    span_s: Floats
    days: Floats
    """(block, day of the trial): shares of its time."""
    weekend: Floats
    """The share of its time."""


class Ratio(NamedTuple):
    value: float
    low: float
    high: float
    """Zero and infinity, where the blocks vary too much to set a limit."""


def ratio(design: Design, rates: Floats, used: Bools) -> Ratio | None:
    """On against off, by the `used` blocks' mean `rates`. None if they are too few."""
    schedules = _schedules(design, used)
    if not (rank := int(_TAIL * len(schedules))) or not rates[used].any():
        return None
    design = Design._make(column[used] for column in design)
    strata = np.equal.outer(design.stratum, np.unique(design.stratum)).astype(float)
    levels = rates[used] @ strata / strata.sum(axis=0)
    values = rates[used] / (strata @ np.where(levels > 0, levels, 1))
    sizes = levels * (design.span_s @ strata)

    signs = (schedules - 0.5) * (strata @ (sizes / sizes.max() / strata.sum(axis=0)))
    scores = _unexplained(signs, design, strata, sizes)
    scores /= np.sqrt(np.maximum((scores * signs).sum(axis=1, keepdims=True), 1e-18))
    # At a given ratio, a schedule's score is on / ratio - off. The real one comes first.
    on, off = scores @ (values * design.on), -scores @ (values * ~design.on)
    ahead, behind = np.maximum([on[0] - on[1:], off[0] - off[1:]], 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        # One that passes it the other way round is NaN here, and counts against both limits.
        value, even = on[0] / off[0], ahead / behind
    low, high = np.sort(np.fmax(even, 0))[rank - 1], np.sort(np.fmin(even, np.inf))[-rank]
    return Ratio(float(np.fmin(np.fmax(value, low), high)), float(low), float(high))


def is_long_enough(design: Design) -> bool:
    """Whether there would be an interval, if every block had data."""
    return _TAIL * len(_schedules(design, np.ones_like(design.on))) >= 1


def _schedules(design: Design, used: Bools) -> Bools:
    """(schedule, used block): the real one, and then others that might have been, all different.

    If the blocks are in pairs of one on and one off, each pair is tossed for again. If not, each
    stratum's arms are shuffled. Areas with mirrored schedules may have shared a coin, so do here.
    """
    on, area = design.on, design.area
    patterns = np.split(on, np.flatnonzero(np.diff(area)) + 1)
    seeds = ((arms != arms[0]).astype(int) for arms in patterns)
    lots = np.hstack([np.random.default_rng(seed).random((_DRAWS, len(seed))) for seed in seeds])
    is_second = (np.arange(len(on)) - area.searchsorted(area)) % 2 == 1
    first = np.arange(len(on)) - is_second
    if (on != on[first])[is_second].all():
        others = (on ^ (lots[:, first] < 0.5))[:, used]
    else:
        stratum = design.stratum[used]
        others = on[used][np.argsort(stratum + lots[:, used])][:, stratum.argsort().argsort()]
    return np.array(list({arms.tobytes(): arms for arms in (on[used], *others)}.values()))


def _unexplained(rows: Floats, design: Design, strata: Floats, sizes: Floats) -> Floats:
    """What is left of each row after a ridge regression on all but the strata's mean effect."""
    from scipy.linalg import null_space  # type: ignore[import-untyped]

    trend = design.days @ np.linspace(0, 1, design.days.shape[1])
    # Only another area can show what a day's weather was.
    days = design.days if np.ptp(design.area) else design.days[:, :0]
    terms = np.hstack(
        [
            _FREE * strata,
            _FREE * (strata * design.on[:, None]) @ null_space(sizes[None]),
            _SHARED * np.column_stack([days, design.weekend, trend]),
            strata * design.weekend[:, None],
        ]
    )
    fitted = np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]), terms.T)
    return np.asarray(rows - rows @ terms @ fitted)
