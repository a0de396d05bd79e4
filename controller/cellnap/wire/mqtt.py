"""An MQTT client, set up alike for the daemon and for nodes."""

import asyncio
import socket
import threading
from collections.abc import Awaitable, Sequence
from types import TracebackType
from typing import Any, Self, TypeVar

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.reasoncodes import ReasonCode

from cellnap.wire.addresses import Broker

T = TypeVar("T")

QOS = 1
MAX_INCOMING = 20_000
TIMEOUT_S = 10.0
KEEPALIVE_S = 15


def mqtt_client(broker: Broker, max_incoming: int = MAX_INCOMING) -> aiomqtt.Client:
    """A client for one `async with`. Make a new one for each connection, and subscribe again.

    Failures raise `aiomqtt.MqttError`. With `max_incoming` messages unread, the newest is dropped.
    """
    client = _Client(
        broker.host,
        broker.port,
        timeout=TIMEOUT_S,
        keepalive=KEEPALIVE_S,
        max_queued_incoming_messages=max_incoming,
        # Nagle's algorithm would hold each small message until the last one is acknowledged.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = max_incoming
    return client


async def subscribe(client: aiomqtt.Client, topics: Sequence[str]) -> None:
    """Subscribe, and fail if the broker refuses: aiomqtt would carry on, deaf."""
    answers = await client.subscribe([(topic, QOS) for topic in topics])
    for topic, answer in zip(topics, answers, strict=False):
        if isinstance(answer, ReasonCode) and answer.is_failure:
            raise aiomqtt.MqttError(f"the broker refused a subscription to {topic!r}")


class _Client(aiomqtt.Client):
    """Mends three faults of aiomqtt 2.5 that matter to a client which reconnects for ever.

    It leaves a socket and a task behind when connecting fails half-way or is cancelled, it
    may start to watch a socket that has just closed, and on Python 3.11 its waits can swallow a
    cancellation.
    """

    async def __aenter__(self) -> Self:
        self._dialing = threading.Lock()
        self._abandoned = False
        try:
            return await super().__aenter__()
        except BaseException:
            await asyncio.to_thread(self._abandon)
            await self._release()
            raise

    async def __aexit__(
        self,
        exc_type: type[BaseException] | None,
        exc: BaseException | None,
        tb: TracebackType | None,
    ) -> None:
        try:
            await super().__aexit__(exc_type, exc, tb)
        except aiomqtt.MqttError:
            pass  # A failed goodbye must not replace the reason for leaving.
        finally:
            await self._release()

    def _client_connect(self) -> None:
        with self._dialing:
            if not self._abandoned:
                super()._client_connect()

    def _abandon(self) -> None:
        """Wait for the thread that dials, since it cannot be cancelled."""
        with self._dialing:
            self._abandoned = True

    async def _release(self) -> None:
        await asyncio.sleep(0)  # The socket's callbacks may still be queued for registration.
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # Or asyncio logs it as never retrieved.
        if self._misc_task:
            self._misc_task.cancel()
            await asyncio.wait([self._misc_task])

    def _on_socket_register_write(self, client: paho.Client, userdata: object, sock: Any) -> None:
        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if (descriptor := sock.fileno()) >= 0:
                self._loop.add_writer(descriptor, write)

        self._loop.call_soon_threadsafe(watch)

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        try:
            async with asyncio.timeout(self.timeout if timeout is None else timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("the broker did not answer in time") from None
