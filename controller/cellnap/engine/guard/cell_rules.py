"""Rules that keep a cell awake whatever its load. The first to refuse gives the reason."""

from collections.abc import Callable
from datetime import datetime

from cellnap.engine.guard.situation import COVER_TROUBLE, Situation
from cellnap.engine.reasons import Reason, Refusal

CellRule = Callable[[int, Situation], Refusal | None]


def is_not_locked(cell: int, now: Situation) -> Refusal | None:
    return Refusal(Reason.LOCKED) if now.locked[cell] else None


def may_sleep(cell: int, now: Situation) -> Refusal | None:
    return None if now.inventory.cells[cell].may_sleep else Refusal(Reason.MAY_NOT_SLEEP)


def is_not_kept_awake(cell: int, now: Situation) -> Refusal | None:
    why = now.snapshot.keep_awake[cell]
    return Refusal(Reason.KEEP_AWAKE, why=why[:200]) if why else None


def is_sound(cell: int, now: Situation) -> Refusal | None:
    return Refusal(now.trouble[cell]) if cell in now.trouble else None


def is_within_hours(cell: int, now: Situation) -> Refusal | None:
    """For the whole of the coming snapshot."""
    hours, snapshot = now.inventory.cells[cell].sleep_hours, now.snapshot
    if hours is None:
        return None
    times = (snapshot.end + share * snapshot.duration_s for share in (0, 0.5, 0.9999))
    if all(datetime.fromtimestamp(time, snapshot.local_time.tzinfo) in hours for time in times):
        return None
    return Refusal(Reason.OUTSIDE_HOURS, hours=str(hours))


def has_sound_neighbours(cell: int, now: Situation) -> Refusal | None:
    if (other := now.needed_by.get(cell)) is None:
        return None
    return Refusal(COVER_TROUBLE[now.trouble[other]], cell=now.name(other))


def is_not_held(cell: int, now: Situation) -> Refusal | None:
    hold = now.history.holds.get(cell)
    if hold is None or hold.until <= now.history.number:
        return None
    left_s = (hold.until - now.history.number) * now.snapshot.duration_s
    return Refusal(hold.refusal.reason, **hold.refusal.figures, retry_in_s=left_s)


def has_settled(cell: int, now: Situation) -> Refusal | None:
    seen, needed = now.history.seen_awake[cell], now.limits.min_awake
    return (
        Refusal(Reason.WOKE_RECENTLY, snapshots=seen, limit=needed)
        if seen < max(needed, 1)
        else None
    )


def has_budget(cell: int, now: Situation) -> Refusal | None:
    spent, budget = now.history.switch_ons_in_a_day(cell), now.limits.max_switch_ons
    return Refusal(Reason.BUDGET_SPENT, switch_ons=spent, limit=budget) if spent >= budget else None


TO_STAY_ASLEEP: tuple[CellRule, ...] = (
    is_not_locked,
    may_sleep,
    is_not_kept_awake,
    is_sound,
    is_within_hours,
    has_sound_neighbours,
    is_not_held,
)
TO_FALL_ASLEEP: tuple[CellRule, ...] = (*TO_STAY_ASLEEP, has_budget, has_settled)
