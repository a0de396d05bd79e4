"""The kinds of row: always-on, a live policy, and hindsight."""

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from typing import ClassVar
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.engine import Advice
from cellnap.engine.guard.account import ADDED_UNSERVED_PCT
from cellnap.model import UserError, did_you_mean
from cellnap.policies import Failure, PolicySpec, PolicySupervisor, installed_policies
from cellnap.policies.loading import load_policy
from cellnap.sdk import View
from cellnap.sdk.policy import DEFAULT_SEED
from cellnap_emulator.accounting import SLOW_BPS, Ledger, Promise, added, served
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.hindsight import hindsight
from cellnap_emulator.network import Network
from cellnap_emulator.replay import always_on, replay
from cellnap_lab.compare.study import Course, Result, Row, Tally, promise_of
from cellnap_lab.compare.traces import Recorder, replayed
from cellnap_lab.loop import Loop
from cellnap_lab.output import OnProgress

BASELINE = "always-on"
HINDSIGHT = "hindsight"
_AIM = 0.99
"""Of an allowance. Loads are solved to a tolerance, so a replay can show a little more."""


@dataclass(frozen=True, slots=True)
class AlwaysOn:
    effort: ClassVar[float] = 0.1

    def run(
        self, course: Course, seed: int, on_progress: OnProgress, traced: bool = False
    ) -> Result:
        ledger = always_on(course.scenario, seed=seed, snapshot_s=course.snapshot_s)
        return _of_replay(course, seed, ledger, traced)


@dataclass(frozen=True, slots=True)
class Hindsight:
    effort: ClassVar[float] = 3.0
    limit_pct: float = ADDED_UNSERVED_PCT

    def run(
        self, course: Course, seed: int, on_progress: OnProgress, traced: bool = False
    ) -> Result:
        counted_s = course.scenario.duration_s - course.warm_up_s
        shares = itertools.count(step=course.snapshot_s / counted_s)
        promise = promise_of(course.limits, self.limit_pct)
        ledger = hindsight(
            course.scenario,
            promise,
            seed=seed,
            snapshot_s=course.snapshot_s,
            warm_up_s=course.warm_up_s,
            timezone=ZoneInfo(course.timezone),
            on_snapshot=lambda: on_progress(next(shares)),
        )
        return _of_replay(course, seed, _kept_to_the_end(course, seed, promise, ledger), traced)


def _kept_to_the_end(course: Course, seed: int, promise: Promise, plan: Ledger) -> Ledger:
    """Hindsight plans each day alone, so the final 24 hours can hold what two days spend.

    It gives up the snapshots there that harm most for what they save, until the rest fit.
    """
    all_on = always_on(course.scenario, seed=seed, snapshot_s=course.snapshot_s)
    day = course.totals(all_on).days[-1]
    final = range(-round(day.span_s / course.snapshot_s), 0)
    slow_bps = SLOW_BPS if promise.min_speed_bps is None else promise.min_speed_bps
    entries, schedule = list(plan.entries), list(plan.schedule)

    def harm_per_joule(snapshot: int) -> float:
        ours, awake = entries[snapshot], all_on.entries[snapshot]
        harm = added(served([ours], slow_bps), served([awake], slow_bps)) / promise.allowance(day)
        return float(np.max(harm)) / max(awake.energy_j - ours.energy_j, 1.0)

    if promise.kept(course.totals(plan).days[-1], day):
        return plan
    for snapshot in sorted(final, key=harm_per_joule, reverse=True):
        entries[snapshot], schedule[snapshot] = all_on.entries[snapshot], all_on.schedule[snapshot]
        if promise.used(served(entries[final.start :], slow_bps), day) <= _AIM:
            break
    return replay(Network(course.scenario, seed, course.snapshot_s), schedule)


class _RaisedError(Exception):
    """A policy raised where nothing can set it aside."""


@dataclass(frozen=True, slots=True)
class Live:
    """A policy behind the guard, as in the daemon."""

    effort: ClassVar[float] = 1.0
    spec: PolicySpec

    def run(
        self, course: Course, seed: int, on_progress: OnProgress, traced: bool = False
    ) -> Result:
        # Sending each view to a worker costs several milliseconds, so our own policies do without
        # one. Should one of them raise, the run starts over like anyone else's.
        if ships_with_cellnap(self.spec):
            with contextlib.suppress(_RaisedError):
                ask = ask_directly(self.spec, seed)
                return _emulate(course, seed, ask, on_progress, traced)
        failures: list[Failure] = []
        with PolicySupervisor(
            [self.spec], timeout_s=course.policy_timeout_s, seed=seed, on_failure=failures.append
        ) as p:
            result = _emulate(course, seed, p.ask, on_progress, traced)
        return replace(result, failures=tuple(failures))


def spec_of(text: str, pickled: Mapping[str, bytes]) -> PolicySpec:
    """`pickled` has the policies that were given in Python, by the names that stand for them."""
    spec = PolicySpec.parse(text)
    return spec if spec.path else replace(spec, pickled=pickled.get(spec.name, b""))


def load_rows(
    texts: Sequence[str], pickled: Mapping[str, bytes], timeout_s: float
) -> dict[str, Row]:
    """The baseline, then each text once. Every policy is loaded, so a mistake shows at once."""
    rows: dict[str, Row] = {BASELINE: AlwaysOn()}
    for text in dict.fromkeys(texts):
        spec = spec_of(text, pickled)
        if is_hindsight(spec):
            rows[text] = _hindsight(spec)
            continue
        _check(spec, timeout_s)
        if spec != PolicySpec(BASELINE):
            rows[text] = Live(spec)
    return rows


def is_hindsight(spec: PolicySpec) -> bool:
    return spec.path is None and spec.name == HINDSIGHT


def ask_directly(spec: PolicySpec, seed: int = DEFAULT_SEED) -> Callable[[View], list[Advice]]:
    policy = load_policy(spec, seed)

    def ask(view: View) -> list[Advice]:
        try:
            return [Advice(spec.name, tuple(policy.decide(view)))]
        except Exception as error:
            raise _RaisedError from error

    return ask


def _of_replay(course: Course, seed: int, ledger: Ledger, traced: bool) -> Result:
    parquet = replayed(course, seed, ledger.schedule) if traced else b""
    return Result(course.totals(ledger), parquet=parquet)


def _emulate(
    course: Course,
    seed: int,
    ask: Callable[[View], Sequence[Advice]],
    on_progress: OnProgress,
    traced: bool,
) -> Result:
    emulator = Emulator(course.scenario, seed=seed, snapshot_s=course.snapshot_s)
    loop = Loop(emulator, timezone=course.timezone, limits=course.limits)
    counted_after = emulator.now + course.warm_up_s + course.snapshot_s / 2
    tally, previous, recorder = Tally(), None, Recorder(course)

    def record() -> None:
        if traced and (meter := emulator.last_meter):
            reasons = [str(verdict.reason) for verdict in loop.engine.verdicts]
            recorder.add(emulator.ledger.entries[-1], meter, [*emulator.states.values()], reasons)

    for view in loop.views(record):
        decision = loop.decide(ask(view))
        if decision.as_of > counted_after:
            tally.add(decision, previous)
        previous = decision
        on_progress(len(emulator.ledger.entries) / emulator.snapshots)
    parquet = recorder.finish() if traced else b""
    return Result(course.totals(emulator.ledger), tally, parquet=parquet)


def ships_with_cellnap(spec: PolicySpec) -> bool:
    ours = metadata.distribution("cellnap").entry_points.select(group="cellnap.policies")
    return spec.path is None and spec.name in ours.names


def _check(spec: PolicySpec, timeout_s: float) -> None:
    unknown = not (spec.path or spec.pickled) and spec.name not in installed_policies()
    if unknown and (hint := did_you_mean(spec.name, [HINDSIGHT])):
        raise UserError(f"There is no policy called {spec.name!r}.{hint}")
    if ships_with_cellnap(spec):
        load_policy(spec)
    else:
        with PolicySupervisor([spec], timeout_s=timeout_s):
            pass


def _hindsight(spec: PolicySpec) -> Hindsight:
    if not spec.options:
        return Hindsight()
    limit_pct = math.nan
    with contextlib.suppress(ValueError):
        limit_pct = float(spec.options.get("limit_pct", ""))
    if len(spec.options) > 1 or not 0 <= limit_pct <= 100:
        raise UserError(
            "hindsight has one option: the points of unserved traffic that it may add, "
            "from 0 to 100. Write it like hindsight:limit_pct=0.05."
        )
    return Hindsight(limit_pct)
