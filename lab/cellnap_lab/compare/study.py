"""What is to be compared, and what comes of one run.

A `Study` is some rows and seeds on one `Course`. A run's `Result` has the emulator's totals and,
for a live policy, a `Tally` of what the guard and the twin did, with a `Timeline` of each cell.
Energy depends only on each cell's `Usage`, so an estimate can cost a timeline at other watts
without a rerun.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from cellnap.engine import Decision, Limits, Reason
from cellnap.engine.guard.account import ADDED_SLOW_PCT, ADDED_UNSERVED_PCT, FLOOR
from cellnap.model import Bools, CellState, Floats, Inventory, slowdown_pct
from cellnap.policies import Failure
from cellnap_emulator.accounting import Ledger, Promise, Totals
from cellnap_emulator.network import Power
from cellnap_emulator.scenario import Scenario
from cellnap_lab.output import OnProgress
from cellnap_lab.stats import judged_totals

_NO_ALARM = (Reason.OUTSIDE_HOURS, Reason.STALE, Reason.COVER_SILENT, Reason.SLOWDOWN)
_NO_DATA = (Reason.STALE, Reason.COVER_SILENT, Reason.AWAITING_REPORT, Reason.LEARNING)
_RECOVERING = (Reason.WOKE_RECENTLY, Reason.BUDGET_SPENT, Reason.TOO_MANY_AT_ONCE, "settling")
_UP_TO_THE_POLICY = (Reason.NO_PROPOSAL, Reason.POLICY_FAILED)


@dataclass(frozen=True, slots=True)
class Usage:
    """Tables are (snapshot, cell)."""

    starts: Floats
    awake: Floats
    """The share of the snapshot."""
    load: Floats
    """NaN in a gap."""

    def __getitem__(self, snapshots: slice) -> Self:
        return type(self)(self.starts[snapshots], self.awake[snapshots], self.load[snapshots])

    def power_w(self, inventory: Inventory) -> Floats:
        """By the emulator's curves, with whatever watts these cells have. NaN in a gap."""
        curves, radio_of = Power(inventory), inventory.radio_of
        power_w = curves.sleep_w + self.awake * (curves.idle_w - curves.sleep_w)
        power_w += curves.load_w * self.load
        if curves.radio_w.any():
            for watts, awake in zip(power_w, np.nan_to_num(self.awake, nan=1.0), strict=True):
                sharing = np.maximum(np.bincount(radio_of, awake), 1)
                watts += awake * (curves.radio_w / sharing)[radio_of]
        return power_w


@dataclass(slots=True)
class Timeline:
    ends: list[float] = field(default_factory=list)
    asleep: list[Bools] = field(default_factory=list)
    load: list[Floats] = field(default_factory=list)
    blind: list[Bools] = field(default_factory=list)
    """Kept awake for want of data, or by the waits that follow that, whatever its traffic."""
    awake_for: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Snapshots with data, by cell and reason."""
    receivers: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Sleeps, by cell and a cell that was to take its users."""
    wakes: Counter[str] = field(default_factory=Counter)
    forced_wakes: list[tuple[int, int]] = field(default_factory=list)
    """The snapshot and the cell of each, unless the cause was the clock, a gap or the slowdown."""

    def add(self, decision: Decision, woken: set[str], forced: set[str]) -> None:
        """A cell that woke during the snapshot counts as awake for all of it."""
        self.ends.append(decision.as_of)
        self.asleep.append(decision.state == CellState.ASLEEP)
        self.load.append(decision.load.astype(np.float32))
        before = self.blind[-1].tolist() if self.blind else [False] * len(decision.verdicts)
        blind = [
            verdict.reason in _NO_DATA or (was and verdict.reason in _RECOVERING)
            for verdict, was in zip(decision.verdicts, before, strict=True)
        ]
        self.blind.append(np.array(blind))
        self.awake_for.update(
            (verdict.cell, str(verdict.reason))
            for verdict, known in zip(decision.verdicts, np.isfinite(decision.load), strict=True)
            if known and verdict.state is CellState.ON
        )
        switches = decision.batch.switches
        self.receivers.update(
            (each.cell, receiver) for each in switches for receiver in each.handover_to
        )
        self.wakes.update(woken)
        self.forced_wakes += [
            (len(self.ends) - 1, cell)
            for cell, verdict in enumerate(decision.verdicts)
            if verdict.cell in forced and verdict.reason not in _NO_ALARM
        ]

    def usage(self, snapshot_s: float) -> Usage:
        starts = np.array(self.ends) - snapshot_s
        return Usage(starts, 1.0 - np.array(self.asleep), np.array(self.load, dtype=float))


@dataclass(slots=True)
class Tally:
    allowed_sleeps: int = 0
    """A policy proposes a sleep anew in each snapshot, and each time counts."""
    refusals: Counter[str] = field(default_factory=Counter)
    forced_wakes: int = 0
    prediction_errors: list[float] = field(default_factory=list)
    waiting_s: float = 0.0
    baseline_waiting_s: float = 0.0
    timeline: Timeline = field(default_factory=Timeline, compare=False, repr=False)

    @property
    def shown_slowdown_pct(self) -> float:
        """The controller's own estimate, as the daemon would show it."""
        return slowdown_pct(self.waiting_s, self.baseline_waiting_s)

    def add(self, decision: Decision, previous: Decision | None) -> None:
        self.allowed_sleeps += len(_asleep(decision))
        self.refusals += decision.refusals
        self.prediction_errors += decision.prediction_errors
        self.waiting_s += decision.waiting_s
        self.baseline_waiting_s += decision.baseline_waiting_s
        woken = _woken(decision, previous) if previous else set()
        forced = woken - _released(decision)
        self.forced_wakes += len(forced)
        self.timeline.add(decision, woken, forced)


def _asleep(decision: Decision) -> set[str]:
    return {verdict.cell for verdict in decision.verdicts if verdict.state is CellState.ASLEEP}


def _woken(decision: Decision, previous: Decision) -> set[str]:
    """Answers to urgent reports are in no decision, but show as a difference between two."""
    switched = {verdict.cell for verdict in decision.batch.switches}
    return _asleep(previous) - (_asleep(decision) - switched)


def _released(decision: Decision) -> set[str]:
    """The wakes that the policy chose. Its reasons are plain text, even if spelt as the guard's."""
    return {
        verdict.cell
        for verdict in decision.batch.switches
        if verdict.state is CellState.ON
        and (not isinstance(verdict.reason, Reason) or verdict.reason in _UP_TO_THE_POLICY)
    }


def promise_of(limits: Limits, unserved_pct: float = ADDED_UNSERVED_PCT) -> Promise:
    """The guard's promise, for the emulator to judge by the truth."""
    return Promise(
        max_slowdown=limits.max_slowdown,
        min_speed_bps=limits.min_speed_bps,
        added_slow_pct=ADDED_SLOW_PCT,
        added_unserved_pct=unserved_pct,
        floor=FLOOR,
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class Course:
    """What is the same for every row."""

    scenario: Scenario
    snapshot_s: float = 900.0
    warm_up_s: float = 0.0
    """A whole number of snapshots."""
    timezone: str = "UTC"
    limits: Limits = field(default_factory=Limits)
    policy_timeout_s: float = 10.0

    def totals(self, ledger: Ledger) -> Totals:
        return judged_totals(
            ledger, warm_up_s=self.warm_up_s, min_speed_bps=self.limits.min_speed_bps
        )


@dataclass(frozen=True, slots=True)
class Result:
    totals: Totals
    tally: Tally | None = None
    """Only a live policy has a guard and a twin."""
    failures: tuple[Failure, ...] = ()
    parquet: bytes = field(default=b"", repr=False)
    """Its rows for `--trace`, if it was `traced`."""


class Row(Protocol):
    """A kind of row. Its result depends on nothing but the course and the seed."""

    effort: ClassVar[float]
    """Roughly how long it takes, next to a live policy. Longer runs start first."""

    def run(
        self, course: Course, seed: int, on_progress: OnProgress, traced: bool = False
    ) -> Result: ...


class Variant(NamedTuple):
    """A policy at one setting of its swept options."""

    label: str
    """Its row's, which `--policy` would take."""
    swept: Mapping[str, str]


@dataclass(frozen=True, slots=True, kw_only=True)
class Study:
    course: Course
    rows: Mapping[str, Row]
    """By label. The first is the baseline."""
    seeds: range
    policies: Mapping[str, Sequence[Variant]] = field(default_factory=dict)
    """The rows after the first, by the text given to `--policy`."""
    harm_limit_pct: float = ADDED_UNSERVED_PCT
    network: str | None = None
    """The name of a built-in one."""
    conditions: tuple[str, ...] = ()
    inputs: tuple[Mapping[str, str | None], ...] = ()
    """Each file's role, path and hash."""

    @property
    def promise(self) -> Promise:
        """What every row is judged by."""
        return promise_of(self.course.limits, self.harm_limit_pct)
