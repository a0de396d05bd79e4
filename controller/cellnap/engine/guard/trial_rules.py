"""Rules on what a sleep would do to other cells, counting the sleeps allowed before it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cellnap.engine.guard.situation import COVER_TROUBLE, Situation
from cellnap.engine.reasons import Reason, Refusal
from cellnap.model import Floats
from cellnap.twin import Trial

_REAL_SHARE = 0.05
_REAL_LOAD = 0.01
"""A busy cell stops a sleep only if it takes this share of the traffic, or this much more load."""
_UPLINK_COST = 1.25
"""Uplink resource blocks that a user takes in a receiver, for each that it took at home."""


@dataclass(slots=True)
class Plan:
    """The network with the sleeps allowed so far in this snapshot."""

    now: Situation
    alarms: dict[int, Refusal]
    """Cells that urgent reports have warned of since the snapshot closed."""
    _load_before: Floats = field(init=False)
    _users: Floats = field(init=False)
    _ul_prbs: Floats = field(init=False)

    def __post_init__(self) -> None:
        snapshot = self.now.snapshot
        self._load_before = self.now.scenario.load.copy()
        self._users = np.nan_to_num(snapshot.users)
        self._ul_prbs = np.nan_to_num(snapshot.ul_load * snapshot.ul_prbs)

    def burdened(self, trial: Trial) -> dict[int, float]:
        """The load, with its margin, of each cell that the trial really adds to."""
        rises = trial.load - self.now.scenario.load[trial.cells] > _REAL_LOAD / 5
        rises &= trial.load - self._load_before[trial.cells] > _REAL_LOAD
        rises |= np.isin(
            trial.cells, [c for c, share in trial.receivers.items() if share >= _REAL_SHARE]
        )
        bound = trial.load + trial.spread
        return dict(zip(trial.cells[rises].tolist(), bound[rises].tolist(), strict=True))

    def users(self, trial: Trial) -> dict[int, float]:
        return _after(trial, self._users, 1.0)

    def ul_prbs(self, trial: Trial) -> dict[int, float]:
        return _after(trial, self._ul_prbs, _UPLINK_COST)

    def allow(self, trial: Trial) -> None:
        for values, after in (self._users, self.users(trial)), (self._ul_prbs, self.ul_prbs(trial)):
            values[list(after)] = list(after.values())
        self.now.scenario.apply(trial)


def _after(trial: Trial, values: Floats, cost: float) -> dict[int, float]:
    moved = cost * values[list(trial.sleep)].sum()
    return {cell: float(values[cell] + share * moved) for cell, share in trial.receivers.items()}


def has_sound_receivers(trial: Trial, plan: Plan) -> Refusal | None:
    for cell in trial.receivers:
        if cell in plan.alarms:
            return plan.alarms[cell]
        if cell in plan.now.trouble:
            return Refusal(COVER_TROUBLE[plan.now.trouble[cell]], cell=plan.now.name(cell))
    return None


def keeps_users_covered(trial: Trial, plan: Plan) -> Refusal | None:
    return Refusal(Reason.NO_COVER) if set(trial.sleep) & set(trial.stranded) else None


def is_not_relied_on(trial: Trial, plan: Plan) -> Refusal | None:
    others = [cell for cell in trial.stranded if cell not in trial.sleep]
    return Refusal(Reason.RELIED_ON, cell=plan.now.name(others[0])) if others else None


def leaves_headroom(trial: Trial, plan: Plan) -> Refusal | None:
    return _first_above(plan.burdened(trial), plan, Reason.NO_HEADROOM)


def leaves_uplink_headroom(trial: Trial, plan: Plan) -> Refusal | None:
    total = plan.now.snapshot.ul_prbs
    loads = {
        cell: prbs / total[cell] for cell, prbs in plan.ul_prbs(trial).items() if total[cell] > 0
    }
    return _first_above(loads, plan, Reason.NO_UPLINK_HEADROOM)


def leaves_room_for_users(trial: Trial, plan: Plan) -> Refusal | None:
    for cell, users in plan.users(trial).items():
        limit = plan.now.inventory.cells[cell].max_users
        if limit is not None and users >= limit:
            return Refusal(
                Reason.TOO_MANY_USERS, cell=plan.now.name(cell), users=users, limit=limit
            )
    return None


def _first_above(loads: dict[int, float], plan: Plan, reason: Reason) -> Refusal | None:
    limit = plan.now.limits.max_load
    for cell, load in loads.items():
        if not load <= limit:
            return Refusal(reason, cell=plan.now.name(cell), load=load, limit=limit)
    return None


TRIAL_RULES: tuple[Callable[[Trial, Plan], Refusal | None], ...] = (
    has_sound_receivers,
    keeps_users_covered,
    is_not_relied_on,
    leaves_headroom,
    leaves_uplink_headroom,
    leaves_room_for_users,
)
