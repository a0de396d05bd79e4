"""The controller from one start to its death. It takes the steps of `cellnap.daemon.loop` in
their order, with timers on the simulated clock in place of tasks."""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import Protocol

import numpy as np

from cellnap.engine import Advice, Engine, Orders, Outcome
from cellnap.model import DAY_S, Directive, Overrides, Report
from cellnap.store import Batch, Books, Store
from cellnap_lab.stress.adviser import Adviser
from cellnap_lab.stress.kinds import Mishap
from cellnap_lab.stress.plan import Plan

_RESCUE_AFTER_S = 1.0
_ROUNDING_S = 1e-3
_RETENTION_S = 30 * DAY_S
_LEARNED_SHARE = 0.3
"""Of the decisions after which it is saved. So a restart often finds it older than the standing."""


class Host(Protocol):
    """The machine that the controller runs on."""

    @property
    def now(self) -> float: ...

    @property
    def clock(self) -> float:
        """What it takes the time to be."""

    @property
    def mishaps(self) -> set[StrEnum]: ...

    def step(self, name: str) -> None:
        """Raises if the controller dies before this step."""

    def send(self, directive: Directive) -> None: ...

    def decided(self, as_of: float, advice: Advice) -> None: ...

    def held(self, cells: set[str]) -> None: ...

    def stored(self, batch: Batch) -> None: ...


class Term:
    def __init__(self, plan: Plan, store: Store, host: Host, rng: np.random.Generator) -> None:
        self._plan, self._store, self._host, self._rng = plan, store, host, rng
        kept = store.claim(host.clock)
        assert kept is not None, "nobody shares a SQLite store"
        self.books = Books(kept, _RETENTION_S)
        self._engine = Engine(
            plan.scenario.inventory,
            plan.settings,
            epoch=kept.epoch,
            now=host.clock,
            standing=kept.standing,
            learned=kept.learned,
        )
        self._adviser = Adviser(plan.policy, rng)
        self._timers: dict[Callable[[], None], float] = {}
        self._advice: Advice | None = None
        self._writing: Batch | None = None
        self._unsaved = self._has_learned = self._failing = False

    @property
    def due(self) -> float:
        """When `work` next has something to do, if nothing else happens first."""
        deadline = self._engine.deadline() if self._may_close else None
        by_clock = min(math.inf if deadline is None else deadline, self._watch_at)
        return min([by_clock - (self._host.clock - self._host.now), *self._timers.values()])

    @property
    def _watch_at(self) -> float:
        """The daemon looks once a second."""
        return float(np.floor(self._engine.watch_at())) + 1

    def receive(self, report: Report) -> None:
        receipt = self._engine.receive(report, self._host.clock)
        if receipt.outcome == Outcome.URGENT:
            self._send(receipt.orders, always_save=False)

    def overrule(self) -> None:
        pins, paused = tuple(self.books.pins.values()), self.books.paused
        overrides = Overrides(pins=pins, paused=paused, store_failing=self._failing)
        self._send(self._engine.overrule(overrides, self._host.clock))

    def work(self) -> None:
        """Do all that is due."""
        while self._fire_timer() or self._begin_write() or self._close():
            pass
        if self._host.clock >= self._watch_at - _ROUNDING_S:
            self._send(self._engine.watch(max(self._host.clock, self._watch_at)), always_save=False)

    @property
    def _may_close(self) -> bool:
        settled = self._failing or not (self._unsaved or self._writing)
        return settled and self._advice is None

    def _fire_timer(self) -> bool:
        action = min(self._timers, key=self._timers.__getitem__, default=None)
        if action is None or self._timers[action] > self._host.now:
            return False
        del self._timers[action]
        action()
        return True

    def _close(self) -> bool:
        if not self._may_close or not (view := self._engine.close(self._host.clock)):
            return False
        self._host.step("ask the policy")
        self._advice, takes_s = self._adviser.ask(view, self._host.mishaps)
        self._timers[self._rescue] = self._host.now + _RESCUE_AFTER_S
        self._timers[self._decide] = self._host.now + takes_s
        return True

    def _rescue(self) -> None:
        self._send(self._engine.rescue())

    def _decide(self) -> None:
        assert self._advice is not None
        advice, self._advice = self._advice, None
        self._timers.pop(self._rescue, None)
        decision = self._engine.decide([advice])
        self.books.note_decision(decision, [advice], self._plan.settings.snapshot_s, self._host.now)
        self._host.held({v.cell for v in self._engine.verdicts if "retry_in_s" in v.figures})
        self._send(decision.orders)
        self._host.decided(decision.as_of, advice)
        self._has_learned |= self._rng.random() < _LEARNED_SHARE

    def _send(self, orders: Orders, *, always_save: bool = True) -> None:
        for directive in orders.directives:
            self._host.step("send a directive")
            self._host.send(directive)
        if orders.changes or always_save:
            self.books.note_changes(orders.changes, self._engine.network_time(self._host.clock))
            self._unsaved = True

    def _begin_write(self) -> bool:
        """The daemon's retries, once a second, change nothing until the disk has room."""
        in_vain = self._failing and Mishap.FULL_DISK in self._host.mishaps
        if not self._unsaved or self._writing or in_vain:
            return False
        self._unsaved, self._writing = False, self.books.take()
        self._writing.standing = self._engine.standing()
        self._timers[self._end_write] = self._host.now + self._plan.write_s
        return True

    def _end_write(self) -> None:
        assert self._writing is not None
        batch, self._writing = self._writing, None
        self._host.step("write the standing")
        if failing := Mishap.FULL_DISK in self._host.mishaps:
            self.books.put_back(batch)
            self._unsaved = True
        else:
            self._store.write(batch)
            self._host.stored(batch)
            if self._has_learned and self._advice is None:
                self._host.step("write what was learned")
                self._store.write(Batch(learned=self._engine.learned()))
                self._has_learned = False
        if failing != self._failing:
            self._failing = failing
            self.overrule()
