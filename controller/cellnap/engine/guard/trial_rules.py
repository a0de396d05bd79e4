"""Rules on what a sleep would do to other cells, counting the sleeps allowed before it.

A rule counts once `TRIAL_RULES` lists it.
"""

from collections.abc import Callable

from cellnap.engine.guard import slowdown
from cellnap.engine.guard.plan import Plan, main_receivers
from cellnap.engine.reasons import Reason, Refusal
from cellnap.twin import Trial


def has_sound_receivers(trial: Trial, plan: Plan) -> Refusal | None:
    for cell in trial.receivers:
        if plan.now.lost[cell]:
            return plan.now.because_of(cell)
        if plan.now.draining[cell]:
            return Refusal(Reason.NO_COVER, cell=plan.now.name(cell))
    return None


def has_news_of_receivers(trial: Trial, plan: Plan) -> Refusal | None:
    now = plan.now
    outdated = [cell for cell in trial.receivers if now.outdated[cell]]
    if not outdated or now.history.asleep[list(trial.sleep)].all():
        return None
    return Refusal(Reason.AWAITING_REPORT, cell=now.name(outdated[0]))


def heeds_alarms(trial: Trial, plan: Plan) -> Refusal | None:
    return next((plan.alarms[cell] for cell in main_receivers(trial) if cell in plan.alarms), None)


def keeps_users_covered(trial: Trial, plan: Plan) -> Refusal | None:
    return next((plan.now.no_cover(cell) for cell in trial.sleep if cell in trial.stranded), None)


def is_not_relied_on(trial: Trial, plan: Plan) -> Refusal | None:
    others = [cell for cell in trial.stranded if cell not in trial.sleep]
    return Refusal(Reason.RELIED_ON, cell=plan.now.name(others[0])) if others else None


def leaves_headroom(trial: Trial, plan: Plan) -> Refusal | None:
    now = plan.now
    limit = now.limits.max_load if now.sampled[list(trial.sleep)].all() else now.limits.wary_load
    return _first_above(plan.burdened(trial), limit, plan, Reason.NO_HEADROOM)


def leaves_uplink_headroom(trial: Trial, plan: Plan) -> Refusal | None:
    total = plan.now.snapshot.ul_prbs
    loads = {
        cell: prbs / total[cell] for cell, prbs in plan.ul_prbs(trial).items() if total[cell] > 0
    }
    return _first_above(loads, plan.now.limits.wary_load, plan, Reason.NO_UPLINK_HEADROOM)


def leaves_room_for_users(trial: Trial, plan: Plan) -> Refusal | None:
    for cell, users in plan.users(trial).items():
        limit = plan.now.inventory.cells[cell].max_users
        if limit is not None and users >= limit:
            return Refusal(
                Reason.TOO_MANY_USERS, cell=plan.now.name(cell), users=users, limit=limit
            )
    return None


def spares_the_overloaded(trial: Trial, plan: Plan) -> Refusal | None:
    """A receiver may turn traffic away at a low mean load. The sleep would be undone at once."""
    overloaded = plan.now.overloaded
    return next((overloaded[cell] for cell in main_receivers(trial) if cell in overloaded), None)


def keeps_users_speed(trial: Trial, plan: Plan) -> Refusal | None:
    return slowdown.refusal(trial, plan.added, plan.now)


def _first_above(
    loads: dict[int, float], limit: float, plan: Plan, reason: Reason
) -> Refusal | None:
    for cell, load in loads.items():
        if not load <= limit:
            return Refusal(reason, cell=plan.now.name(cell), load=load, limit=limit)
    return None


TRIAL_RULES: tuple[Callable[[Trial, Plan], Refusal | None], ...] = (
    has_sound_receivers,
    has_news_of_receivers,
    heeds_alarms,
    keeps_users_covered,
    is_not_relied_on,
    leaves_headroom,
    leaves_uplink_headroom,
    leaves_room_for_users,
    spares_the_overloaded,
    keeps_users_speed,
)


def first_refusal(trial: Trial, plan: Plan) -> Refusal | None:
    return next(filter(None, (rule(trial, plan) for rule in TRIAL_RULES)), None)
