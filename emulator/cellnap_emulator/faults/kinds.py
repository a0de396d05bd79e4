"""The kinds of fault, and one spell of one."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from cellnap.model import DAY_S, Cell


class Kind(StrEnum):
    """`docs/safety.md` says what each does."""

    LOST = "lost"
    REPEATED = "repeated"
    LATE = "late"
    REORDERED = "reordered"
    REPORTS_CUT = "reports-cut"
    DIRECTIVES_CUT = "directives-cut"
    SKEWED_CLOCK = "skewed-clock"
    JUMPING_CLOCK = "jumping-clock"
    REBOOT = "reboot"
    RESTART = "restart"
    FAILED_WAKE = "failed-wake"
    STUCK_DRAIN = "stuck-drain"
    DEAD_CELL = "dead-cell"
    LOCKED_CELL = "locked-cell"
    ZERO_COUNTERS = "zero-counters"
    NEGATIVE_COUNTERS = "negative-counters"
    FROZEN_COUNTERS = "frozen-counters"
    ABSURD_COUNTERS = "absurd-counters"
    CROWD = "crowd"


ON_LINKS = frozenset(
    {Kind.LOST, Kind.REPEATED, Kind.LATE, Kind.REORDERED, Kind.REPORTS_CUT, Kind.DIRECTIVES_CUT}
)
OUTAGES = frozenset({Kind.DEAD_CELL, Kind.LOCKED_CELL})
ON_CLOCKS = frozenset({Kind.SKEWED_CLOCK, Kind.JUMPING_CLOCK})
ON_NODES = ON_LINKS | ON_CLOCKS | {Kind.REBOOT, Kind.RESTART}
ON_COUNTERS = frozenset(
    {Kind.ZERO_COUNTERS, Kind.NEGATIVE_COUNTERS, Kind.FROZEN_COUNTERS, Kind.ABSURD_COUNTERS}
)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Fault:
    kind: StrEnum
    """One that is no `Kind` is for someone else to inject."""
    start: float
    end: float
    on: str | None = None
    """A node for the kinds `ON_NODES`, or else a node or a cell. `None` is all of them."""
    size: float = 0.0
    """The seconds of a delay or of a clock's error, or the factor of a crowd."""

    def hits(self, cell: Cell) -> bool:
        return self.on in (None, cell.node) or (self.on == cell.name and self.kind not in ON_NODES)

    def hits_node(self, node: str) -> bool:
        return self.on in (None, node)


def draw_size(kind: StrEnum, snapshot_s: float, rng: np.random.Generator) -> float:
    sign = 1 if rng.random() < 0.5 else -1
    match kind:
        case Kind.LATE:
            return log_uniform(snapshot_s / 100, 3 * snapshot_s, rng)
        case Kind.SKEWED_CLOCK:
            return sign * math.ceil(log_uniform(snapshot_s / 1000, snapshot_s / 2, rng))
        case Kind.JUMPING_CLOCK:
            return sign * math.ceil(log_uniform(snapshot_s / 2, max(2 * DAY_S, snapshot_s), rng))
        case Kind.CROWD:
            return rng.uniform(4, 15)
    return 0.0


def log_uniform(least: float, most: float, rng: np.random.Generator) -> float:
    return float(least * (most / least) ** rng.random())
