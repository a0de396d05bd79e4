"""The controller's records in the API's terms."""

import math
from datetime import UTC, datetime

from cellnap import model, store
from cellnap.daemon.api import schemas
from cellnap.engine import Reason
from cellnap.engine.meanings import MEANINGS
from cellnap.store.records import Power

_LAST_MOMENT = datetime(9999, 12, 30, tzinfo=UTC).timestamp()


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(min(max(seconds, 0.0), _LAST_MOMENT), UTC)


def maybe_moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else moment(seconds)


def wanted(asleep: bool) -> schemas.Wanted:
    return "asleep" if asleep else "on"


def pin(of: model.Pin) -> schemas.Pin:
    start, end = maybe_moment(of.start), maybe_moment(of.end)
    return schemas.Pin(id=of.id, cell=of.cell, area=of.area, start=start, end=end, note=of.note)


def power(of: Power) -> schemas.Power:
    at, power_w, baseline_w, asleep, waiting, baseline = of
    slowdown = (
        None if waiting is None or baseline is None else model.slowdown_pct(waiting, baseline)
    )
    return schemas.Power(
        at=moment(at),
        power_w=power_w,
        baseline_power_w=baseline_w,
        asleep=asleep,
        slowdown_pct=slowdown,
    )


def entry(of: store.Entry) -> schemas.Entry:
    return schemas.Entry(
        at=moment(of.at),
        cell=of.cell,
        state=wanted(of.asleep),
        reason=of.reason,
        meaning=_meaning(of),
        figures={name: _figure(value) for name, value in of.figures.items()},
        figures_in_words=_figures_in_words(of),
        handover_to=list(of.handover_to),
        wishes=[
            schemas.Wish(
                policy=policy, state="failed" if asleep is None else wanted(asleep), reason=reason
            )
            for policy, asleep, reason in of.wishes
        ],
        load=of.load,
    )


def _policy_behind(of: store.Entry) -> str | None:
    return next((w.policy for w in of.wishes if w[1:] == (of.asleep, of.reason)), None)


def _meaning(of: store.Entry) -> str:
    policy = _policy_behind(of)
    if policy is None and not of.asleep and of.reason in MEANINGS:
        return MEANINGS[of.reason].replace("`", "") + "."
    who = f"The policy {policy}" if policy else "A policy"
    if of.asleep:
        return f"{who} wants it asleep, and the guard found that others can carry its users."
    return f"{who} wants it awake."


def _figures_in_words(of: store.Entry) -> str | None:
    if _policy_behind(of):
        return None
    numbers = {name: value for name, value in of.figures.items() if not isinstance(value, str)}
    match of.reason, numbers:
        case Reason.SLOWDOWN, {"added_waiting": added, "limit": limit, "day_slowdown_pct": day}:
            now = f"add {_brief(60 * added)} s of waiting a minute over the whole network"
            allowed, past = f"{_brief(60 * limit)} s", f"slowed users by {day:z.1f}%"
        case Reason.TOO_SLOW, {"added_slow_mbps": added, "limit": limit, "day_added_slow_pct": day}:
            now = f"put {_brief(added)} Mb/s more traffic below the minimum speed"
            allowed, past = f"{_brief(limit)} Mb/s", f"did so to {day:z.2f}% of all traffic"
        case Reason.UNSERVED, {
            "added_unserved_mbps": added,
            "limit": limit,
            "day_added_unserved_pct": day,
        }:
            now = f"leave {_brief(added)} Mb/s more traffic unserved"
            allowed, past = f"{_brief(limit)} Mb/s", f"did so to {day:z.3f}% of all traffic"
        case _:
            return None
    return (
        f"With it asleep, sleeps would {now}, where {allowed} is allowed. "
        f"Over the last day they {past}. These are the twin's estimates."
    )


def _brief(value: float) -> str:
    """To three digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,f}".rstrip("0").rstrip(".")


def _figure(value: float | str) -> float | str | None:
    if isinstance(value, str):
        return value
    return round(value, 4) if math.isfinite(value) else None
