"""A daemon's trial as it runs: each area's plan, and the readings that it gathers.

The settings say what trial is wanted, and the store has each area's `Plan`. After every decision,
`Trial.follow` brings the two together. So a first start, a restart, a takeover and a reload are all
one case, and a block that has begun is never drawn again.

- With the same settings, or with no `--trial` at all, the plans stay as they are, even once they
  have finished. So a restart neither ends a trial nor starts a second.
- Another duration adds blocks, or drops some that have not begun. `off` ends the trial early.
- A trial that has finished is never taken up again. Its result has been seen by then, and to go on
  only after results that displease would make the intervals miss more often than they say.
- Another seed or block length starts a new trial, but only once this one has finished.
- An area that is new joins at the next pair of blocks. One that goes keeps its plan, and its
  readings have a gap until it comes back.

Plans are by area and not by daemon, so that shards can be split and joined in mid-trial.
"""

import math
import secrets
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Self

from cellnap.engine import Decision, EngineSettings
from cellnap.model import DAY_S, HOUR_S, Block, Inventory
from cellnap.trial.readings import Readings, of_decision, of_nothing
from cellnap.trial.schedule import Span, areas_of, block_count, drawn, spans_from

_SEEDS = 10**9


class Terms(NamedTuple):
    """The trial that the settings ask for. None is not given, and a duration of zero is `off`."""

    duration_s: float | None = None
    block_s: float | None = None
    seed: int | None = None


class Plan(NamedTuple):
    """All that one area's blocks are drawn from, and what its readings are judged by."""

    seed: int
    block_s: float
    timezone: str
    max_slowdown: float | None
    spans: tuple[Span, ...] = ()
    first: int = 0
    """The number of the block at which the area joined."""

    @property
    def end(self) -> float:
        return self.spans[-1][1] if self.spans else -math.inf

    def blocks(self, area: str) -> list[Block]:
        return drawn(self.spans, area, self.seed)[self.first :]

    def meets(self, terms: Terms) -> bool:
        return terms.seed in (None, self.seed) and terms.block_s in (None, self.block_s)

    def is_shorter_than(self, terms: Terms) -> bool:
        return len(self.spans) < block_count(terms.duration_s or 0, self.block_s)

    def next_pair(self, moment: float) -> int:
        """The number of the first block of the first pair that has not begun."""
        return 2 * math.ceil(sum(start < moment for start, _ in self.spans) / 2)

    def lasting(self, duration_s: float, moment: float) -> Self:
        if self.spans and self.end <= moment:
            return self
        if not duration_s:
            begun = ((start, min(end, moment)) for start, end in self.spans if start < moment)
            return self._replace(spans=tuple(begun))
        count = block_count(duration_s, self.block_s)
        if (more := count - len(self.spans)) <= 0:
            return self._replace(spans=self.spans[: max(count, self.next_pair(moment))])
        added = spans_from(max(moment, self.end), more, self.block_s, self.timezone)
        return self._replace(spans=(*self.spans, *added))


def last_to_end(plans: Mapping[str, Plan]) -> Plan:
    return max(plans.values(), key=lambda plan: plan.end)


def schedule_of(plans: Mapping[str, Plan]) -> tuple[Block, ...]:
    return tuple(block for area in sorted(plans) for block in plans[area].blocks(area))


class Trial:
    """It does no I/O. `shard` is the areas that the daemon was told to manage, if any."""

    def __init__(self, stored: Mapping[str, Plan], shard: Collection[str]) -> None:
        self.plans = {area: plan for area, plan in stored.items() if area in shard or not shard}
        self.schedule = schedule_of(self.plans)
        self.revision = 0
        """It rises about once an hour, when the readings are worth judging again."""
        self._of_other_shards = [plan for area, plan in stored.items() if area not in self.plans]
        self._open: Readings | None = None
        self._open_in: object = None
        self._closed_at: float | None = None

    @property
    def plan(self) -> Plan:
        """The one that ends last. There must be a schedule."""
        return last_to_end(self.plans)

    def follow(
        self, terms: Terms, inventory: Inventory, settings: EngineSettings, moment: float
    ) -> dict[str, Plan]:
        """Returns the plans that it changed. Nothing changes before `moment`."""
        plans = {
            area: plan
            for area, plan in self.plans.items()
            if plan.end > moment or not terms.duration_s or (plan.spans and plan.meets(terms))
        }
        if terms.duration_s and not plans:
            theirs = (p for p in self._of_other_shards if p.end > moment and p.meets(terms))
            seed = secrets.randbelow(_SEEDS) if terms.seed is None else terms.seed
            own = Plan(seed, terms.block_s or DAY_S, settings.timezone, None)
            plan = next(theirs, own)
            plans = dict.fromkeys(areas_of(inventory), plan._replace(first=plan.next_pair(moment)))
        if terms.duration_s is not None:
            plans = {area: plan.lasting(terms.duration_s, moment) for area, plan in plans.items()}
        if running := [area for area, plan in plans.items() if plan.end > moment]:
            longest = last_to_end(plans)
            joining = longest._replace(first=longest.next_pair(moment))
            plans = dict.fromkeys(areas_of(inventory), joining) | plans
            promise = settings.limits.max_slowdown
            plans |= {area: plans[area]._replace(max_slowdown=promise) for area in running}
        # An area that has gone must not bring an earlier trial's blocks into a new one.
        plans |= {a: plan._replace(spans=()) for a, plan in self.plans.items() if a not in plans}
        if changed := {area: plan for area, plan in plans.items() if plan != self.plans.get(area)}:
            self.plans, self.schedule = plans, schedule_of(plans)
            self.revision += 1
        return changed

    def measure(
        self, decision: Decision, inventory: Inventory, snapshot_s: float
    ) -> Readings | None:
        """The readings that this snapshot begins or adds to. None if it is in no block."""
        middle = decision.as_of - snapshot_s / 2
        if not (blocks := blocks_at(self.schedule, middle)):
            return None
        new, old = of_decision(decision, inventory, snapshot_s), self._open
        within = (middle // HOUR_S, blocks, new.cells, new.areas)
        goes_on = old is not None and within == self._open_in and middle > old.end
        self._open, self._open_in = old.then(new) if old and goes_on else new, within
        self.revision += not goes_on or any(block.end < middle + snapshot_s for block in blocks)
        return self._open

    def close(self, as_of: float, inventory: Inventory) -> Readings | None:
        """Empty readings at the trial's end, given once that has passed.

        They show that no more are to come, even if the last hours were paused or never seen.
        """
        if not self.schedule or as_of < (end := self.plan.end) or end == self._closed_at:
            return None
        self._closed_at = end
        self.revision += 1
        return of_nothing(end, inventory)


def blocks_at(schedule: Sequence[Block], moment: float) -> list[Block]:
    return [block for block in schedule if block.start <= moment < block.end]
