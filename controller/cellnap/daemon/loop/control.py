"""Drives the engine: gives it reports and the time, asks the policies, sends what it orders."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Container

import structlog

from cellnap.daemon.loop.advisers import Advisers
from cellnap.daemon.loop.dispatch import Dispatch
from cellnap.daemon.loop.keeper import Keeper
from cellnap.daemon.loop.stepping import in_thread, stepped
from cellnap.daemon.metrics import Metrics
from cellnap.daemon.throttle import ThrottledLog
from cellnap.daemon.transport.router import Route
from cellnap.engine import Advice, Decision, Engine, EngineSettings, Orders, Outcome, Receipt
from cellnap.engine.shadow import Shadow
from cellnap.model import Inventory, Notes, Overrides, Report
from cellnap.sdk import View
from cellnap.wire.times import format_timestamp

_log = structlog.get_logger()

# Most policies answer sooner, and then each node gets exactly one directive for the snapshot.
_RESCUE_AFTER_S = 1.0
# The event loop's timers do not follow a step of the system clock, or a suspend.
_LONGEST_WAIT_S = 1.0


class Control:
    """The engine's only caller. It calls from the event loop, and sends long work to a thread."""

    def __init__(
        self,
        engine: Engine | Shadow,
        advisers: Advisers,
        dispatch: Dispatch,
        keeper: Keeper,
        metrics: Metrics,
        *,
        on_report: Callable[[Report, float], None],
        on_decision: Callable[[Decision], None],
    ) -> None:
        self.engine = engine
        self.decision: Decision | None = None
        self.other_areas_nodes: Container[str] = ()
        self._advisers = advisers
        self._dispatch = dispatch
        self._keeper = keeper
        self._metrics = metrics
        self._on_report = on_report
        self._on_decision = on_decision
        self._reported = asyncio.Event()
        self._deciding = asyncio.Lock()
        self._decided = asyncio.Condition()
        self._as_of = -math.inf
        self._deadline: float | None = None
        self._throttled = ThrottledLog()

    def receive(self, report: Report, route: Route) -> Receipt:
        if report.node in self.other_areas_nodes:
            return Receipt(Outcome.OTHER_AREA)
        now = time.time()
        self._dispatch.router.heard(report.node, route)
        receipt = self.engine.receive(report, now)
        if receipt.outcome == Outcome.URGENT:
            self._send(receipt.orders, reported_at=report.end)
        if receipt.outcome != Outcome.UNKNOWN_NODE:
            self._on_report(report, now)
        # To wake the loop for each report would cost as much as taking it in.
        if not self.engine.awaits_nodes() or self.engine.deadline() != self._deadline:
            self._reported.set()
        return receipt

    def overrule(self) -> Orders:
        """Tells the engine of the pins, the pause and the store's health as they now are."""
        books, failing = self._keeper.books, self._keeper.error is not None
        pins = tuple(books.pins.values())
        overrides = Overrides(pins=pins, paused=books.paused, store_failing=failing)
        self._send(orders := self.engine.overrule(overrides, time.time()))
        self._dispatch.show_overrides(self.engine.verdicts)
        return orders

    async def reload(self, inventory: Inventory, settings: EngineSettings) -> None:
        """Between two decisions. If it raises, nothing has changed."""
        async with self._deciding:
            reloading = self.engine.reloading(inventory, settings, time.time())
            self.engine, orders = await stepped(reloading, self._keep_lease)
            self._dispatch.snapshot_s = settings.snapshot_s
            self._send(orders)
            self._dispatch.router.serve(inventory.nodes)
            self._keeper.save(self._standing, self._learned)
            self._reported.set()

    @contextlib.asynccontextmanager
    async def running(self, wake_on_stop: Callable[[], bool]) -> AsyncIterator[None]:
        """Its last act is to order every cell awake, unless they are another daemon's by then.
        After a fault of its own it does so whatever `wake_on_stop` says."""
        self._keeper.on_health = self._note_health
        self._note_health()
        async with asyncio.TaskGroup() as tasks:
            task, watch = tasks.create_task(self._run()), tasks.create_task(self._watch())
            try:
                yield
            finally:
                failed = any(
                    t.done() and not t.cancelled() and t.exception() for t in (task, watch)
                )
                task.cancel()
                watch.cancel()
                self._keeper.on_health = lambda: None
                if (failed or wake_on_stop()) and not self._keeper.deposed.is_set():
                    self._send(self.engine.wake_all())

    async def decided_up_to(self, moment: float) -> None:
        async with self._decided:
            await self._decided.wait_for(lambda: self._as_of >= moment)

    async def _run(self) -> None:
        while True:
            # So at most one decision's sleeps are unrecorded at a crash, and a thawed owner learns
            # that it was deposed before it acts.
            await self._keeper.settled()
            if self._keeper.deposed.is_set():
                return
            async with self._deciding:
                self._reported.clear()
                began = time.perf_counter()
                if view := await stepped(self.engine.closing(time.time()), self._keep_lease):
                    await self._decide(view, began)
            if view is None:
                await self._wait_for_report_or_deadline()

    async def _watch(self) -> None:
        """Apart from `_run`, since a silent cover cannot wait for policies or for the store."""
        while True:
            await asyncio.sleep(_LONGEST_WAIT_S)
            if (orders := self.engine.watch(time.time())) != Orders():
                self._send(orders)

    async def _wait_for_report_or_deadline(self) -> None:
        deadline = self._deadline = self.engine.deadline()
        wait_s = None if deadline is None else min(deadline - time.time(), _LONGEST_WAIT_S)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await self._reported.wait()

    async def _keep_lease(self) -> None:
        if self._keeper.lapsed:
            await self._keeper.settled()

    async def _decide(self, view: View, began: float) -> None:
        advice = await self._ask(view)
        decision = self.decision = await stepped(self.engine.deciding(advice), self._keep_lease)
        await self._dispatch.decided(decision, advice)
        self._keeper.save(self._standing, self._learned)
        self._metrics.record(decision, time.perf_counter() - began)
        as_of = format_timestamp(decision.as_of)
        _log.debug("snapshot closed", as_of=as_of, refusals=dict(decision.refusals))
        if overdue := decision.overdue_wakes:
            self._throttled.warning("cells have not woken", count=len(overdue), cells=overdue[:10])
        books = self._keeper.books
        if ended := [p for p in books.pins.values() if not p.overlaps(decision.as_of, math.inf)]:
            books.unpin(ended)
            self.overrule()
        self._on_decision(decision)
        async with self._decided:
            self._as_of = decision.as_of
            self._decided.notify_all()

    async def _ask(self, view: View) -> list[Advice]:
        loop = asyncio.get_running_loop()
        rescue = loop.call_later(_RESCUE_AFTER_S, lambda: self._send(self.engine.rescue()))
        try:
            advice = await self._advisers.ask(view)
            await self._keep_lease()
            return advice
        finally:
            rescue.cancel()

    def _note_health(self) -> None:
        if self._keeper.deposed.is_set():
            self._dispatch.fall_silent()
        else:
            self.overrule()

    def _send(self, orders: Orders, reported_at: float | None = None) -> None:
        self._dispatch.send(orders, self.engine.network_time(time.time()), reported_at)
        if orders.changes or reported_at is None:
            self._keeper.save(self._standing)

    def _standing(self) -> Notes:
        return self.engine.standing()

    async def _learned(self) -> Notes | None:
        if self._deciding.locked():
            return None
        async with self._deciding:
            learned = await in_thread(self.engine.learned)
            return {"engine": learned, "policies": self._advisers.learned()}
