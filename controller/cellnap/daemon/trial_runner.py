"""Joins a trial (`trial/course.py`) to the daemon: its decisions, its store and its log.

Readings are not kept in memory, since a large network's would fill it. They are read back and
judged when someone asks, and the result stands until the next hour's readings begin.
"""

import asyncio
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import structlog

from cellnap.daemon.settings import DaemonSetup
from cellnap.daemon.store_writer import StoreWriter
from cellnap.engine import Decision
from cellnap.model import Block
from cellnap.store import Journal
from cellnap.store.trials import unpacked
from cellnap.trial.course import Plan, Trial
from cellnap.trial.effect import is_running, judge
from cellnap.wire.fields import format_timestamp

_log = structlog.get_logger()


class TrialRunner:
    def __init__(self, setup: DaemonSetup, stored: Mapping[str, Plan], writer: StoreWriter) -> None:
        self.setup = setup
        self.trial = Trial(stored, setup.settings.areas)
        self._writer = writer
        self._paused = self._was_paused = False
        self._told_of: DaemonSetup | None = None
        self._judging = asyncio.Lock()
        self._proof: tuple[int, dict[str, Any]] | None = None

    @property
    def schedule(self) -> tuple[Block, ...]:
        return self.trial.schedule

    def note_pause(self, paused: bool) -> None:
        """A snapshot with any pause in it is a gap, in either arm."""
        self._paused = paused
        self._was_paused |= paused

    def decided(self, decision: Decision) -> bool:
        """Whether the schedule has changed."""
        settings, inventory, _ = self.setup
        engine, trial = settings.engine, self.trial
        measured = (
            None if self._was_paused else trial.measure(decision, inventory, engine.snapshot_s)
        )
        measured = measured or trial.close(decision.as_of, inventory)
        self._was_paused = self._paused
        # A snapshot's notice lets cells be up in time for a first off block.
        moment = decision.as_of + engine.delay_s(decision.as_of, time.time()) + engine.snapshot_s
        changed = trial.follow(settings.trial, inventory, engine, moment)
        self._writer.buffer.record_trial(changed, measured)
        if self.schedule and (changed or self._told_of is not self.setup):
            self._tell(moment)
        return bool(changed)

    async def proof(self) -> dict[str, Any]:
        """As `cellnap verify --json` has it. There must be a schedule. Raises `StoreError`."""
        async with self._judging:
            revision, schedule, plan = self.trial.revision, self.schedule, self.trial.plan
            if not self._proof or self._proof[0] != revision:
                since = min(schedule).start
                pages = await self._writer.read(lambda past: past.trials.pages(since))
                packed = [await self._writer.read(partial(_page, keys)) for keys in pages]
                self._proof = revision, await asyncio.to_thread(_judged, schedule, plan, packed)
            return self._proof[1]

    def _tell(self, moment: float) -> None:
        plan, self._told_of = self.trial.plan, self.setup
        start, end = format_timestamp(min(self.schedule).start), format_timestamp(plan.end)
        _log.info("trial", start=start, end=end, blocks=len(plan.spans), seed=plan.seed)
        if plan.end > moment and not plan.meets(self.setup.settings.trial):
            _log.warning(
                "A trial that is under way keeps its seed and its blocks' length. The new ones "
                "start another as it ends, so its result would never be shown. To see that, take "
                "them back until then. To end it now, reload with --trial off."
            )
        elif plan.end <= moment and plan.is_shorter_than(self.setup.settings.trial):
            _log.warning(
                "A trial that has finished cannot be made longer, since its result has been "
                "shown. To start a new one, give another --trial-seed."
            )


def _page(keys: list[str], past: Journal) -> list[bytes]:
    return past.trials.page(keys)


def _judged(schedule: tuple[Block, ...], plan: Plan, packed: list[list[bytes]]) -> dict[str, Any]:
    areas = {block.area for block in schedule}
    # The closing readings are of today's areas, which may have been renamed since the end.
    ours = [
        r for r in unpacked(packed) if areas.intersection(r.areas) or r.start == plan.end == r.end
    ]
    return judge(
        schedule,
        ours,
        timezone=plan.timezone,
        max_slowdown=plan.max_slowdown,
        running=is_running(schedule, ours),
    ).as_json()
