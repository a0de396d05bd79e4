"""Drives the engine: gives it reports and the time, asks the policies, sends what it orders."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable
from datetime import UTC, datetime
from typing import TypeVar

import structlog

from cellnap.daemon.metrics import Metrics
from cellnap.daemon.router import Route, Router
from cellnap.daemon.throttle import ThrottledLog
from cellnap.engine import Advice, Decision, Engine, Orders, Receipt
from cellnap.model import CellState, Report
from cellnap.policies import Panel, Parcel
from cellnap.sdk import View

T = TypeVar("T")

_log = structlog.get_logger()

# Most policies answer sooner, and then each node gets exactly one directive for the snapshot.
_RESCUE_AFTER_S = 1.0
# The event loop's timers do not follow a step of the system clock, or a suspend.
_LONGEST_WAIT_S = 1.0


class Control:
    """The engine's only caller. It stays on the event loop, so it needs no lock."""

    def __init__(
        self,
        engine: Engine,
        panel: Panel,
        router: Router,
        metrics: Metrics,
        on_decision: Callable[[Decision], None],
    ) -> None:
        self._engine = engine
        self._panel = panel
        self._router = router
        self._metrics = metrics
        self._on_decision = on_decision
        self._reported = asyncio.Event()
        self._decided = asyncio.Condition()
        self._as_of = -math.inf
        self._throttled = ThrottledLog()

    def receive(self, report: Report, route: Route) -> Receipt:
        self._router.heard(report.node, route)
        receipt = self._engine.receive(report, time.time())
        self._send(receipt.orders)
        self._reported.set()
        return receipt

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """However it ends, its last act is to order every cell awake."""
        async with asyncio.TaskGroup() as tasks:
            task = tasks.create_task(self._run())
            try:
                yield
            finally:
                task.cancel()
                self._send(self._engine.wake_all())

    async def decided_up_to(self, moment: float) -> None:
        async with self._decided:
            await self._decided.wait_for(lambda: self._as_of >= moment)

    async def _run(self) -> None:
        while True:
            self._reported.clear()
            began = time.perf_counter()
            view = self._engine.close(time.time())
            if view is None:
                await self._wait_for_report_or_deadline()
            else:
                await self._decide(view, began)

    async def _wait_for_report_or_deadline(self) -> None:
        deadline = self._engine.deadline()
        wait_s = None if deadline is None else min(deadline - time.time(), _LONGEST_WAIT_S)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await self._reported.wait()

    async def _decide(self, view: View, began: float) -> None:
        decision = self._engine.decide(await self._ask(view))
        self._send(decision.orders)
        self._metrics.record(decision, time.perf_counter() - began)
        _log.debug("snapshot closed", as_of=_iso(decision.as_of), refusals=dict(decision.refusals))
        if overdue := decision.overdue_wakes:
            self._throttled.warning("cells have not woken", count=len(overdue), cells=overdue[:10])
        self._on_decision(decision)
        async with self._decided:
            self._as_of = decision.as_of
            self._decided.notify_all()

    async def _ask(self, view: View) -> list[Advice]:
        # Packed here, since an urgent report may change the engine's state while the thread runs.
        parcel = Parcel(view)
        loop = asyncio.get_running_loop()
        rescue = loop.call_later(_RESCUE_AFTER_S, lambda: self._send(self._engine.rescue()))
        try:
            return await unblocked(self._panel, lambda: self._panel.ask(parcel))
        finally:
            rescue.cancel()

    def _send(self, orders: Orders) -> None:
        self._router.send(orders.directives)
        self._metrics.count_switches(len(orders.switches))
        for verdict in orders.switches:
            _log.info(
                "sleep" if verdict.state is CellState.ASLEEP else "wake",
                cell=verdict.cell,
                reason=verdict.reason,
                figures={
                    name: round(value, 4) if isinstance(value, float) else value
                    for name, value in verdict.figures.items()
                },
                **({"handover_to": list(verdict.handover_to)} if verdict.handover_to else {}),
            )


async def unblocked(panel: Panel, call: Callable[[], T]) -> T:
    """Waits for the panel in a thread. That cannot be cancelled, so the panel is interrupted."""
    waiting = asyncio.get_running_loop().run_in_executor(None, call)
    try:
        return await asyncio.shield(waiting)
    except asyncio.CancelledError:
        panel.interrupt()
        await asyncio.gather(waiting, return_exceptions=True)
        raise


def _iso(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat().replace("+00:00", "Z")
