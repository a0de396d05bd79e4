"""The two queues between nodes and a connection. They outlive any one connection."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable

import structlog

from cellnap.model import Directive, Report, UserError
from cellnap.wire import MAX_REPORT_BYTES, Encoding, WireError, decode_directive, encode_report

MIN_QUEUE = 1_000
QUEUE_PER_NODE = 8
WARN_EVERY_S = 30.0

log = structlog.get_logger()


class Mailbox:
    """A full queue drops its oldest message: both kinds describe a state, so newer is better."""

    def __init__(self, nodes: Iterable[str]) -> None:
        self.nodes = frozenset(nodes)
        if not self.nodes:
            raise UserError("There are no nodes to connect. Name at least one.")
        self.online = asyncio.Event()
        self.closing = False
        capacity = max(MIN_QUEUE, QUEUE_PER_NODE * len(self.nodes))
        self._reports: deque[tuple[str, bytes]] = deque(maxlen=capacity)
        self._posted = asyncio.Event()
        self._directives: asyncio.Queue[Directive] = asyncio.Queue(capacity)
        self._warned_at: dict[str, float] = {}

    def post(self, report: Report) -> None:
        payload = encode_report(report, Encoding.BINARY)
        if len(payload) > MAX_REPORT_BYTES:
            self.warn("dropped an oversized report", node=report.node, bytes=len(payload))
            return
        if len(self._reports) == self._reports.maxlen:
            self.warn("dropping the oldest unsent reports", queued=len(self._reports))
        self._reports.append((report.node, payload))
        self._posted.set()

    async def forward_reports(self, send: Callable[[str, bytes], Awaitable[None]]) -> None:
        """Call `send(node, payload)` for each report, until closed and empty.

        A report stays queued until `send` returns, so the next connection retries it.
        """
        while self._reports or not self.closing:
            if not self._reports:
                self._posted.clear()
                await self._posted.wait()
                continue
            oldest = self._reports[0]
            await send(*oldest)
            if self._reports[0] is oldest:  # Unless an overflow has dropped it meanwhile.
                self._reports.popleft()

    def deliver(self, payload: bytes, addressee: str | None = None) -> None:
        """Queue a directive if it is sound and ours. `addressee` is the node its topic names."""
        try:
            directive = decode_directive(payload)
        except WireError as error:
            self.warn("ignored a malformed directive", cause=str(error))
            return
        if directive.node not in self.nodes or addressee not in (None, directive.node):
            self.warn("ignored a directive for another node", node=directive.node[:100])
            return
        if self._directives.full():
            self._directives.get_nowait()
            self.warn("dropping the oldest unread directives", queued=self._directives.maxsize)
        self._directives.put_nowait(directive)

    async def next_directive(self) -> Directive:
        return await self._directives.get()

    def went_online(self, peer: object) -> None:
        log.info("connected", to=str(peer), nodes=len(self.nodes))
        self._warned_at.clear()
        self.online.set()

    def close(self) -> None:
        self.closing = True
        self._posted.set()

    def warn(self, event: str, **details: object) -> None:
        """Log an event, but each kind only once in a while."""
        now = time.monotonic()
        if now - self._warned_at.get(event, -math.inf) >= WARN_EVERY_S:
            self._warned_at[event] = now
            log.warning(event, **details)
