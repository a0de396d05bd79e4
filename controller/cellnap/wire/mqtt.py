"""An MQTT client, set up alike for the daemon and for nodes."""

import asyncio
import logging
import socket
import ssl
import threading
from collections.abc import Awaitable, Callable, Sequence
from types import TracebackType
from typing import Any, Self, TypeVar

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from cellnap.wire.addresses import Broker

T = TypeVar("T")

QOS = 1
MAX_INCOMING = 20_000
TIMEOUT_S = 10.0
KEEPALIVE_S = 15


class HungUp(aiomqtt.MqttError):
    """The broker closed the connection without answering the request to connect."""


def mqtt_client(
    broker: Broker,
    *,
    tls: ssl.SSLContext | None = None,
    user: str | None = None,
    password: str | None = None,
    on_denied: Callable[[str], None] | None = None,
) -> aiomqtt.Client:
    """A client for one `async with`. Make a new one for each connection, and subscribe again.

    Failures raise `aiomqtt.MqttError`. With `MAX_INCOMING` messages unread, the newest is dropped.
    With `on_denied` it speaks MQTT 5, in which a broker says why it drops a published message.
    """
    client = _Client(
        broker.host,
        broker.port,
        tls_context=tls,
        username=user,
        password=password,
        protocol=aiomqtt.ProtocolVersion.V5 if on_denied else aiomqtt.ProtocolVersion.V311,
        timeout=TIMEOUT_S,
        keepalive=KEEPALIVE_S,
        max_queued_incoming_messages=MAX_INCOMING,
        # Nagle's algorithm would hold each small message until the last one is acknowledged.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = MAX_INCOMING
    client.on_denied = on_denied
    return client


async def subscribe(client: aiomqtt.Client, topics: Sequence[str]) -> None:
    """Subscribe, and fail if the broker refuses: aiomqtt would carry on, deaf."""
    answers = await client.subscribe([(topic, QOS) for topic in topics])
    for topic, answer in zip(topics, answers, strict=False):
        if isinstance(answer, ReasonCode) and answer.is_failure:
            raise aiomqtt.MqttError(f"the broker refused a subscription to {topic!r}")


class _LastError(logging.Logger):
    """paho only logs why a socket failed, and would do so at every attempt to connect."""

    text = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


class _Client(aiomqtt.Client):
    """Mends faults of aiomqtt 2.5 that matter to a client which reconnects for ever.

    It leaves a socket and a task behind when connecting fails half-way or is cancelled, it
    may start to watch a socket that has just closed, and on Python 3.11 its waits can swallow a
    cancellation. It also overlooks a broker that hangs up before its first answer, as one does
    over a certificate, and one that denies a published message.

    It has no public hook for any of these, so this overrides its private methods.
    """

    on_denied: Callable[[str], None] | None = None

    async def __aenter__(self) -> Self:
        self._last_error = _LastError("paho", logging.ERROR)
        self._client.enable_logger(self._last_error)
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
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # Or asyncio logs it as never retrieved.
        if self._misc_task:
            self._misc_task.cancel()
            await asyncio.wait([self._misc_task])

    def _on_disconnect(
        self,
        client: paho.Client,
        userdata: object,
        flags: paho.DisconnectFlags,
        reason_code: ReasonCode,
        properties: Properties | None = None,
    ) -> None:
        if not self._connected.done():
            cause = self._last_error.text or "it gave no reason"
            self._connected.set_exception(HungUp(f"the broker hung up at once: {cause}"))
        elif not self._connected.cancelled():
            super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_publish(
        self,
        client: paho.Client,
        userdata: object,
        mid: int,
        reason_code: ReasonCode,
        properties: Properties,
    ) -> None:
        if self.on_denied and reason_code.is_failure:
            self.on_denied(str(reason_code))
        super()._on_publish(client, userdata, mid, reason_code, properties)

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
