"""The reports that wait for one peer, so that a slow or frozen one holds up no other."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable

import structlog

from cellnap.node.links.warnings import Warnings
from cellnap.wire import InFlight

log = structlog.get_logger()


class Lane:
    def __init__(self, peer: str, capacity: int, on_change: Callable[[], None]) -> None:
        self.online = False
        self.closing = False
        self._peer = peer
        self._on_change = on_change
        self._reports: deque[tuple[str, bytes]] = deque(maxlen=capacity)
        self._in_flight: InFlight[tuple[str, bytes]] = InFlight(self._given_up)
        self._passed_by: dict[str, bytes] = {}
        self._posted = asyncio.Event()
        self._warnings = Warnings(to=peer)
        self.warn = self._warnings.warn

    def post(self, node: str, payload: bytes) -> None:
        self._catch_up()
        if len(self._reports) == self._reports.maxlen:
            self.warn("dropping the oldest unsent reports", queued=len(self._reports))
        self._reports.append((node, payload))
        self._posted.set()

    def pass_by(self, node: str, payload: bytes) -> None:
        """Another peer takes this report. If ours comes up, it needs only each node's newest:
        the other may have been frozen, but a standby has no use for days of history."""
        self._reports.clear()
        self._passed_by[node] = payload

    async def forward_reports(self, send: Callable[[str, bytes], Awaitable[None]]) -> None:
        """Call `send(node, payload)` for each report, until closed and empty.

        A report is kept until `send` returns, so the next connection retries it. Several calls
        may run at once, to have that many reports on their way, still in order.
        """
        self._catch_up()
        while self._reports or not self.closing:
            if not self._reports:
                self._posted.clear()
                await self._posted.wait()
                continue
            oldest = self._reports.popleft()
            await self._in_flight.hold(oldest, send(*oldest))

    def went_online(self, nodes: int) -> None:
        log.info("connected", to=self._peer, nodes=nodes)
        self._warnings.forget()
        self.online = True
        self._on_change()

    def went_offline(self) -> None:
        self._reports = deque([*self._in_flight.take_back(), *self._reports], self._reports.maxlen)
        self.online = False
        self._on_change()

    def close(self) -> None:
        self.closing = True
        self._posted.set()

    def _given_up(self, report: tuple[str, bytes]) -> None:
        node, payload = report
        self.warn("dropped a report that ends every connection", node=node, bytes=len(payload))

    def _catch_up(self) -> None:
        self._reports.extend(self._passed_by.items())
        self._passed_by.clear()
