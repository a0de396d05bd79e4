"""What is to be compared, and what comes of one run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

from cellnap.engine import Limits
from cellnap.engine.guard.account import ADDED_SLOW_PCT, ADDED_UNSERVED_PCT, FLOOR
from cellnap.policies import Failure
from cellnap_emulator.ledger import Ledger, Totals
from cellnap_emulator.promise import Promise
from cellnap_emulator.scenario import Scenario
from cellnap_lab.compare.tally import Tally
from cellnap_lab.progress import OnProgress

Json = dict[str, Any]

DEFAULT_HARM_LIMIT_PCT = ADDED_UNSERVED_PCT


def promise_of(limits: Limits, unserved_pct: float = DEFAULT_HARM_LIMIT_PCT) -> Promise:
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
        return ledger.totals(warm_up_s=self.warm_up_s, min_speed_bps=self.limits.min_speed_bps)


@dataclass(frozen=True, slots=True)
class Result:
    totals: Totals
    tally: Tally | None = None
    """Only a live policy has a guard and a twin."""
    failures: tuple[Failure, ...] = ()


class Contender(Protocol):
    """A kind of row. Its result depends on nothing but the course and the seed."""

    effort: ClassVar[float]
    """Roughly how long it takes, next to a live policy. Longer runs start first."""

    def run(self, course: Course, seed: int, on_progress: OnProgress) -> Result: ...


class Variant(NamedTuple):
    """A policy at one setting of its swept options."""

    label: str
    """Its row's, which `--policy` would take."""
    swept: Mapping[str, str]


@dataclass(frozen=True, slots=True, kw_only=True)
class Study:
    course: Course
    rows: Mapping[str, Contender]
    """By label. The first is the baseline."""
    seeds: range
    policies: Mapping[str, Sequence[Variant]] = field(default_factory=dict)
    """The rows after the first, by the text given to `--policy`."""
    harm_limit_pct: float = DEFAULT_HARM_LIMIT_PCT
    network: str | None = None
    """The name of a built-in one."""
    conditions: tuple[str, ...] = ()
    inputs: tuple[Mapping[str, str | None], ...] = ()
    """Each file's role, path and hash."""

    @property
    def promise(self) -> Promise:
        """What every row is judged by."""
        return promise_of(self.course.limits, self.harm_limit_pct)
