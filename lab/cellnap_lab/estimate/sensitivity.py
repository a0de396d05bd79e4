"""How far the saving moves if an assumption is off.

Other watts are costed on the same switching. Other traffic, nodes or steering change what the
controller does, so those are run again, on two days alone.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellnap.model import DAY_S, Cell, Floats, Inventory, Traffic
from cellnap_emulator.ledger import Totals
from cellnap_lab.compare.study import Course
from cellnap_lab.compare.usage import Usage
from cellnap_lab.estimate.ground import Ground
from cellnap_lab.figures import slowdown_pct
from cellnap_lab.starter.draft import is_guessed

RERUN_S = 2 * DAY_S
_MORE_TRAFFIC = 1.25


class WhatIf(NamedTuple):
    assumption: str
    change_kwh: float
    """In the saving, over the period."""
    added_unserved_pct: float | None = None
    uncovered_pct: float | None = None
    slowdown_pct: float | None = None
    """These three only where it was run again."""


def _scaled(factor: float) -> Callable[[Cell], Cell]:
    keys = ("idle_w", "max_w", "sleep_w", "radio_w")
    return lambda cell: replace(cell, **{key: factor * getattr(cell, key) for key in keys})


_OTHER_WATTS: dict[str, Callable[[Cell], Cell]] = {
    "A sleeping cell draws twice as much": lambda c: replace(
        c, sleep_w=min(2 * c.sleep_w, c.idle_w)
    ),
    "A sleeping cell draws half as much": lambda c: replace(c, sleep_w=c.sleep_w / 2),
    "Every cell draws 20% less": _scaled(0.8),
    "Every cell draws 20% more": _scaled(1.2),
    "Power rises twice as steeply with load": lambda c: replace(c, max_w=2 * c.max_w - c.idle_w),
}


def recosted(ground: Ground, run: Usage) -> Iterator[WhatIf]:
    usual_kwh = _saved_kwh(ground, ground.today, run, ground.inventory)
    for assumption, change in _OTHER_WATTS.items():
        other = Inventory(map(change, ground.inventory))
        yield WhatIf(assumption, _saved_kwh(ground, ground.today, run, other) - usual_kwh)


def other_courses(course: Course) -> dict[str, Course]:
    """A first day of learning would weigh too much in two, so it is left out if there is time."""
    usual = course.scenario
    if usual.duration_s >= DAY_S + RERUN_S:
        day_s = math.ceil(DAY_S / course.snapshot_s) * course.snapshot_s
        course = replace(course, warm_up_s=max(course.warm_up_s, day_s))
    usual = replace(usual, duration_s=min(usual.duration_s, course.warm_up_s + RERUN_S))
    others = {}
    if isinstance(usual.demand, Traffic):
        others["Traffic is 25% higher"] = replace(usual, demand=_busier(usual.demand))
    if any(is_guessed(cell, "bias_db") for cell in usual.inventory):
        cells = (replace(c, bias_db=0) if is_guessed(c, "bias_db") else c for c in usual.inventory)
        others["Nothing steers users to higher bands"] = replace(usual, inventory=Inventory(cells))
    plain = replace(usual.conditions, sample_share=0.0, urgent_reports=False)
    if plain != usual.conditions:
        others["Nodes send periodic counters only"] = replace(usual, conditions=plain)
    return {text: replace(course, scenario=scenario) for text, scenario in others.items()}


def rerun(
    ground: Ground, run: Usage, assumption: str, course: Course, pair: Sequence[Totals]
) -> WhatIf | None:
    """`pair` is always-on and the policy. Their saving is held against `run`'s on the same days.

    None if that saved nothing, since no ratio follows from it.
    """
    base, other = pair
    first = round((course.warm_up_s - ground.course.warm_up_s) / course.snapshot_s)
    awake, days = ground.all_awake, slice(first, first + base.snapshots)
    usual_kwh = _saved_kwh(ground, awake[days], run[days], ground.inventory)
    if usual_kwh <= 1e-4 * base.energy_kwh:
        return None
    ratio = (base.energy_kwh - other.energy_kwh) / usual_kwh
    change_kwh = (ratio - 1) * _saved_kwh(ground, awake, run, ground.inventory)
    added_pct = other.unserved_pct - base.unserved_pct
    return WhatIf(assumption, change_kwh, added_pct, other.uncovered_pct, slowdown_pct(other, base))


def _saved_kwh(ground: Ground, before: Usage, after: Usage, inventory: Inventory) -> float:
    return float(ground.kwh(before.power_w(inventory) - after.power_w(inventory), 0).sum())


def _busier(traffic: Traffic) -> Traffic:
    def more(table: Floats | None, ceiling: float = np.inf) -> Floats | None:
        return None if table is None else np.minimum(table * _MORE_TRAFFIC, ceiling)

    return replace(
        traffic,
        prb_pct=more(traffic.prb_pct, 100),
        throughput_mbps=more(traffic.throughput_mbps),
        users=more(traffic.users),
    )
