"""One link for many nodes, which connects again whenever it must."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

from cellnap.model import Directive, Report, UserError
from cellnap.node.links import over_grpc, over_mqtt
from cellnap.node.links.mailbox import Mailbox
from cellnap.wire import Address, Backoff, Broker

FLUSH_S = 1.0
# A peer that accepts each connection only to drop it must not reset the back-off.
STEADY_S = 5.0


class Link:
    """Carries reports and directives, each in order. `open_link` makes one."""

    def __init__(self, nodes: Iterable[str], peer: Address | Broker) -> None:
        self._peer = peer
        self._mailbox = Mailbox(nodes)

    async def connected(self, timeout_s: float) -> bool:
        """Wait for a connection. Over MQTT that is to the broker: the controller may be absent."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._mailbox.online.wait()
        return self._mailbox.online.is_set()

    def send(self, report: Report) -> None:
        """Queue a report without waiting. A full queue drops its oldest."""
        self._mailbox.post(report)

    async def receive(self) -> Directive:
        """The next directive for any of the nodes. Cancelling the wait loses none."""
        return await self._mailbox.next_directive()

    async def _stay_connected(self) -> None:
        backoff = Backoff()
        while not self._mailbox.closing:
            began = time.monotonic()
            try:
                await self._carry()
            except* ConnectionError as errors:
                self._mailbox.warn(
                    "waiting for a connection", to=str(self._peer), cause=str(errors.exceptions[0])
                )
            if self._mailbox.online.is_set() and time.monotonic() - began > STEADY_S:
                backoff.reset()
            self._mailbox.online.clear()
            if not self._mailbox.closing:
                await backoff.wait()

    async def _carry(self) -> None:
        if isinstance(self._peer, Broker):
            await over_mqtt.carry(self._peer, self._mailbox)
        else:
            await over_grpc.carry(self._peer, self._mailbox)

    @asynccontextmanager
    async def _running(self) -> AsyncIterator[None]:
        try:
            async with asyncio.TaskGroup() as tasks:
                connection = tasks.create_task(self._stay_connected(), name="link")
                yield
                self._mailbox.close()
                if self._mailbox.online.is_set():
                    await asyncio.wait([connection], timeout=FLUSH_S)
                connection.cancel()
        except ExceptionGroup as group:
            # The caller's own error leaves `async with` as it was raised, not inside a group.
            first, *others = group.exceptions
            if others:
                raise
            raise first from first.__cause__


@asynccontextmanager
async def open_link(
    nodes: Iterable[str], *, grpc: str | None = None, mqtt: str | None = None
) -> AsyncIterator[Link]:
    """A link to the controller at `grpc="HOST:PORT"`, or through `mqtt="mqtt://HOST:PORT"`.

    It connects in the background. On leaving, queued reports get up to `FLUSH_S` to go out.
    """
    link = Link(nodes, _peer(grpc, mqtt))
    async with link._running():
        yield link


def _peer(grpc: str | None, mqtt: str | None) -> Address | Broker:
    if grpc is not None and mqtt is None:
        return Address.parse(grpc)
    if mqtt is not None and grpc is None:
        return Broker.parse(mqtt)
    raise UserError(
        "A node needs exactly one way to reach the controller. "
        "Give either --grpc HOST:PORT or --mqtt mqtt://HOST:PORT."
    )
