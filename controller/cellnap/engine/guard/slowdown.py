"""Holds the sleeps to the account's pace: refuses those that would pass it, and ends those that do.

Both go by the twin, under the demand of the snapshot just ended. If the twin is wrong, the account
still is not, since it is fed by what nodes measure. Once it is overdrawn, measurements overrule the
twin here too.
"""

from collections.abc import Collection

import numpy as np

from cellnap.engine.guard.situation import Situation
from cellnap.engine.reasons import Reason, Refusal
from cellnap.model import Bools, Floats
from cellnap.twin import Scenario, Trial
from cellnap.twin.speed import SLOW, UNSERVED, WAITING

_NEW_SLEEPS_UP_TO = 0.8
"""Of the pace. The gap keeps a cell from sleeping again as soon as it has been woken."""


def adding(now: Situation) -> Floats:
    """What the present sleeps add to each measure."""
    predicted, measured = now.baseline.predicted, now.baseline.added
    return np.where(now.budget.overdrawn, np.maximum(predicted, measured), predicted)


def refusal(trial: Trial, added: Floats, now: Situation) -> Refusal | None:
    """`added` is what the sleeps before this one add."""
    limit = _NEW_SLEEPS_UP_TO * now.budget.pace
    for measure, change in enumerate(trial.impact_change):
        if change > 0 and added[measure] + change > limit[measure]:
            return _reason(measure, added[measure] + change, limit[measure], now)
    return None


def wakes(now: Situation, held: Collection[int]) -> dict[int, Refusal]:
    """The sleepers that cost users most for each watt that they save, until the pace is kept.

    The `held` cells wake anyway, and their relief counts first.
    """
    added, pace = adding(now), now.budget.pace
    if not (added > pace).any():
        return {}
    scenario, woken = now.scenario.copy(), {}
    down = ~scenario.awake & ~now.troubled & ~now.locked
    if waking := [
        c for c in np.flatnonzero(down).tolist() if c in held or not now.history.asleep[c]
    ]:
        scenario.apply(trial := scenario.attempt(wake=waking))
        added = added + trial.impact_change
    for measure in np.flatnonzero(added > pace).tolist():
        why = _reason(measure, added[measure], pace[measure], now)
        for cell in _dearest_first(measure, down & ~scenario.awake, scenario, now):
            if added[measure] <= pace[measure]:
                break
            trial = scenario.attempt(wake=[cell])
            if trial.impact_change[measure] < 0 or _twin_is_wrong(measure, now):
                scenario.apply(trial)
                added = added + trial.impact_change
                woken[cell] = why
    return woken


def _twin_is_wrong(measure: int, now: Situation) -> bool:
    """The promise is being broken, by far more than the twin can account for."""
    unexplained = now.baseline.added[measure] - now.baseline.predicted[measure]
    return bool(now.budget.day.allowance_used > 1 and unexplained > now.budget.pace[measure])


def _dearest_first(measure: int, cells: Bools, scenario: Scenario, now: Situation) -> list[int]:
    flows = scenario.visitors()
    relief = -scenario.impacts_of(flows._replace(load=-flows.load))[measure]
    cost = np.bincount(flows.source, relief, len(cells)) - now.baseline.impact[measure]
    power = now.twin.network.power
    cost /= np.maximum(power.idle_w - power.sleep_w + power.radio_w / 2, 1e-3)
    order = np.argsort(-cost, kind="stable")
    dearest: list[int] = order[cells[order]].tolist()
    return dearest


def _reason(measure: int, added: float, limit: float, now: Situation) -> Refusal:
    day = now.budget.day
    if measure == WAITING:
        figures = {"added_waiting": added, "day_slowdown_pct": day.slowdown_pct}
        return Refusal(Reason.SLOWDOWN, **figures, limit=limit)
    reason, name, day_pct = {
        SLOW: (Reason.TOO_SLOW, "slow", day.added_slow_pct),
        UNSERVED: (Reason.UNSERVED, "unserved", day.added_unserved_pct),
    }[measure]
    figures = {f"added_{name}_mbps": added / 1e6, f"day_added_{name}_pct": day_pct}
    return Refusal(reason, **figures, limit=limit / 1e6)
