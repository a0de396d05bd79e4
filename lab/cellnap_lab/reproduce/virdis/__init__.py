"""Virdis et al., 2017: an offline pattern and an online decider for micro nodes."""

from functools import partial

import numpy as np

from cellnap_lab.reproduce import Reproduction, Run
from cellnap_lab.reproduce.virdis import claims, plots
from cellnap_lab.reproduce.virdis.days import Outcome, Size, run_day
from cellnap_lab.reproduce.virdis.neighbours import macro_rbs
from cellnap_lab.reproduce.virdis.network import Network

_FULL, _FULL_DAYS = Size(rings=2, snapshots=96, drops=20), 6
_QUICK, _QUICK_DAYS = Size(rings=1, snapshots=48, drops=10), 3


def reproduce(run: Run) -> Reproduction:
    size, count = (_QUICK, _QUICK_DAYS) if run.quick else (_FULL, _FULL_DAYS)

    def day(job: int) -> Outcome:
        return run_day(np.random.default_rng([run.seed, job // 2]), size, hotspots=job % 2 == 1)

    outcomes = run.map(day, range(2 * count))
    days = {"uniform users": outcomes[::2], "hotspots": outcomes[1::2]}
    rbs = macro_rbs(np.random.default_rng([run.seed, count]), size.rings, size.drops)
    return Reproduction(
        figures=claims.figures(days),
        rankings=claims.rankings(days, rbs),
        plots={
            "saving": partial(plots.saving, days),
            "patterns": partial(plots.patterns, days["hotspots"][0]),
            "neighbours": partial(plots.neighbours, rbs),
        },
        notes=[
            f"{Network(size.rings).hexagons} hexagons, {size.snapshots} snapshots a day and "
            f"{size.drops} training drops; {count} days for each distribution of users.",
            "Nothing is fitted. Our copy lacks the paper's parameters and load curves, so assumed "
            "values stand in, with made-up curves of Site-A's stated means.",
        ],
    )
