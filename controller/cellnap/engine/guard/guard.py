"""Applies the rules: at each snapshot's close, to each proposal, and to each urgent report."""

import math
from collections.abc import Iterable
from itertools import chain

import numpy as np

from cellnap.engine.guard import wakes
from cellnap.engine.guard.cell_rules import TO_FALL_ASLEEP, TO_STAY_ASLEEP
from cellnap.engine.guard.harm import HarmWatch
from cellnap.engine.guard.history import History
from cellnap.engine.guard.situation import Situation
from cellnap.engine.guard.trial_rules import TRIAL_RULES, Plan
from cellnap.engine.observe import Checked
from cellnap.engine.reasons import Reason, Refusal
from cellnap.engine.settings import Limits
from cellnap.model import Bools, Cause, Inventory, Snapshot
from cellnap.twin import Twin


class Guard:
    """It only judges. Whoever switches a cell tells `history`."""

    def __init__(self, inventory: Inventory, limits: Limits, snapshot_s: float) -> None:
        self._inventory = inventory
        self._limits = limits
        self.history = History(len(inventory), snapshot_s)
        self.watch = HarmWatch(len(inventory))
        self.now: Situation | None = None
        self.held: dict[int, Refusal] = {}
        """The cells that must be awake until the next snapshot, whatever is proposed."""
        self._alarms: dict[int, Refusal] = {}

    def review(self, snapshot: Snapshot, implausible: Bools, twin: Twin) -> Situation:
        """Take in a closed snapshot, and work out `held`."""
        history = self.history
        history.advance(snapshot)
        now = self.now = Situation(
            self._inventory, self._limits, history, snapshot, implausible, twin
        )
        visitors = now.scenario.visitors()
        for cell, refusal, grave in {
            h.cell: h for h in reversed(self.watch.review(now, visitors))
        }.values():
            history.hold(cell, refusal, grave=grave)
        ended = dict(self._ended_by_node(enumerate(snapshot.cause), snapshot.serving))
        needed = chain(
            wakes.leave_troubled(now, visitors),
            wakes.relieve_overloaded(now, visitors),
            wakes.restore_coverage(now),
        )
        for cell, refusal in needed:
            if history.asleep[cell]:
                ended.setdefault(cell, refusal)

        self._alarms, self.held = {}, {}
        for cell, asleep in enumerate(history.asleep.tolist()):
            refusals = (rule(cell, now) for rule in (TO_STAY_ASLEEP if asleep else TO_FALL_ASLEEP))
            if first := next(filter(None, refusals), ended.get(cell)):
                self.held[cell] = first
        return now

    def vet(self, proposed: Iterable[int]) -> dict[int, Refusal]:
        """The proposed sleeps that are refused. Earlier ones are served first."""
        assert self.now is not None
        plan, asleep = Plan(self.now, self._alarms), self.history.asleep
        room = most = math.ceil(self._limits.max_sleep_share * len(self._inventory))
        refused = {}
        # A sleep that the node has not carried out yet is judged again, ahead of new ones.
        for cell in sorted(proposed, key=lambda cell: not asleep[cell]):
            if cell in self.held:
                refused[cell] = self.held[cell]
            elif not asleep[cell] and room == 0:
                refused[cell] = Refusal(Reason.TOO_MANY_AT_ONCE, limit=most)
            elif self.now.scenario.awake[cell]:
                trial = self.now.scenario.attempt(sleep=[cell])
                if refusal := next(filter(None, (rule(trial, plan) for rule in TRIAL_RULES)), None):
                    refused[cell] = refusal
                else:
                    plan.allow(trial)
                    room -= not asleep[cell]
        return refused

    def answer(self, checked: Checked) -> dict[int, Refusal]:
        """The cells that must be awake after an urgent report. They are `held` too."""
        if (now := self.now) is None:
            return {}
        alarms = dict(wakes.alarms(checked, now))
        self._alarms |= alarms
        causes = ((cell, entry.cause) for cell, entry in checked.cells.items())
        needed = dict(self._ended_by_node(causes, np.ones(len(self._inventory), dtype=bool)))
        for cell, entry in checked.cells.items():
            if entry.keep_awake:
                needed[cell] = Refusal(Reason.KEEP_AWAKE, why=entry.keep_awake[:200])
        for cell, refusal in wakes.answer_alarms(now, alarms):
            needed.setdefault(cell, refusal)
        self.held = needed | self.held
        return needed

    def _ended_by_node(self, causes: Iterable[tuple[int, str]], serving: Bools) -> wakes.Wakes:
        for cell, cause in causes:
            if cause and self.history.asleep[cell] and serving[cell]:
                if cause == Cause.DRAIN_TIMEOUT:
                    self.history.hold(cell, Refusal(Reason.DRAIN_TIMEOUT))
                    yield cell, Refusal(Reason.DRAIN_TIMEOUT)
                elif cause == Cause.LEASE_EXPIRED:
                    yield cell, Refusal(Reason.LEASE_EXPIRED)
