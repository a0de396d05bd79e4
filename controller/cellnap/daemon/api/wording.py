"""The controller's records in the API's terms."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime

from cellnap import model, store
from cellnap.daemon.api import phrases, schemas
from cellnap.engine import Condition
from cellnap.engine.meanings import CONDITIONS, MEANINGS
from cellnap.policies import PolicySpec
from cellnap.store.records import Power, Wish

Policies = Mapping[str, PolicySpec]
"""By label."""

_LAST_MOMENT = datetime(9999, 12, 30, tzinfo=UTC).timestamp()


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(min(max(seconds, 0.0), _LAST_MOMENT), UTC)


def maybe_moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else moment(seconds)


def wanted(asleep: bool) -> schemas.Wanted:
    return "asleep" if asleep else "on"


def pin(of: model.Pin) -> schemas.Pin:
    start, end = maybe_moment(of.start), maybe_moment(of.end)
    return schemas.Pin(
        id=of.id, cell=of.cell, area=of.area, start=start, end=end, note=of.note, lost=of.lost
    )


def power(of: Power) -> schemas.Power:
    at, power_w, baseline_w, asleep, waiting, baseline, missing = of
    slowdown = (
        None if waiting is None or baseline is None else model.slowdown_pct(waiting, baseline)
    )
    return schemas.Power(
        at=moment(at),
        power_w=power_w,
        baseline_power_w=baseline_w,
        asleep=asleep,
        missing=missing,
        slowdown_pct=slowdown,
    )


def entry(of: store.Entry, policies: Policies) -> schemas.Entry:
    policy = next((w.policy for w in of.wishes if w[1:] == (of.asleep, of.reason)), None)
    vocabulary = _vocabulary(policy, policies) if policy else None
    because = vocabulary.reasons.get(of.reason) if vocabulary else None
    # A shipped policy may only repeat why the guard holds a cell.
    the_guards = not of.asleep and of.reason in MEANINGS and not because
    if the_guards and (policy is None or vocabulary or "retry_in_s" in of.figures):
        meaning, setting = (
            MEANINGS[of.reason].replace("`", "") + ".",
            phrases.SETTINGS.get(of.reason),
        )
        figures = phrases.guard_figures(of.reason, of.figures)
        retry_in_s = of.figures.get("retry_in_s")
    else:
        who = f"The policy {policy}" if policy else "A policy"
        meaning = f"{who} wants it {'asleep' if of.asleep else 'awake'}"
        meaning += f": {because}." if because else "."
        meaning += " The guard found that others can carry its users." * of.asleep
        figures = phrases.in_words(vocabulary.figures, of.figures) if vocabulary else None
        setting = retry_in_s = None
    return schemas.Entry(
        at=moment(of.at),
        cell=of.cell,
        state=wanted(of.asleep),
        reason=of.reason,
        meaning=meaning,
        figures={name: _figure(value) for name, value in of.figures.items()},
        figures_in_words=figures,
        until=moment(of.at + retry_in_s) if isinstance(retry_in_s, float) else None,
        setting=setting,
        handover_to=list(of.handover_to),
        wishes=[_wish(wish, policies) for wish in of.wishes],
        load=of.load,
    )


def event(of: store.Entry, condition: Condition, policies: Policies) -> schemas.Event:
    found = {"condition": condition, "condition_in_words": CONDITIONS[condition]}
    return schemas.Event.model_validate(dict(entry(of, policies)) | found)


def _wish(of: Wish, policies: Policies) -> schemas.Wish:
    vocabulary, meaning = _vocabulary(of.policy, policies), None
    if vocabulary and of.asleep is not None:
        held = "the guard holds it awake" if of.reason in MEANINGS else None
        meaning = vocabulary.reasons.get(of.reason, held)
    return schemas.Wish(
        policy=of.policy,
        state="failed" if of.asleep is None else wanted(of.asleep),
        reason=of.reason,
        meaning=meaning,
    )


def _vocabulary(label: str, policies: Policies) -> phrases.Vocabulary | None:
    """A label from before a change of settings starts with its policy's name, unless it was set."""
    if spec := policies.get(label):
        return None if spec.path else phrases.POLICIES.get(spec.name)
    return phrases.POLICIES.get(label.partition(":")[0])


def _figure(value: float | str) -> float | str | None:
    if isinstance(value, str):
        return value
    return round(value, 4) if math.isfinite(value) else None
