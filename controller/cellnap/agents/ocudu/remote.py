"""The gNB's remote control server: JSON over a WebSocket."""

import asyncio
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from cellnap.agents.json_values import json_object, part
from cellnap.agents.ran import RanError
from cellnap.wire import Address

_MOST_FRAMES = 1024
_MAX_FRAME_BYTES = 16 * 1024 * 1024
_QUIET_S = 0.01
_LONGEST_READ_S = 0.25
_CLOSE_S = 0.5


class RefusedError(RanError):
    """The gNB answered, with an error."""


class UnknownCommandError(RefusedError):
    """This build does not have the command."""


class Remote:
    def __init__(self, target: str, stale_s: float) -> None:
        self._url = f"ws://{Address.parse(target.strip().removeprefix('ws://').rstrip('/'))}"
        self._stale_s = stale_s
        self._feed: ClientConnection | None = None
        self._heard_s = 0.0

    async def ask(self, command: str, **fields: object) -> dict[str, Any]:
        """On a connection of its own: replies carry no id, and none may wait behind another."""
        with self._reaching():
            connection = await self._connect()
            try:
                result = await _exchange(connection, command, fields)
                await connection.close()
                return result
            finally:
                connection.transport.abort()

    async def metrics(self) -> list[dict[str, Any]]:
        """The frames that have come since the last call."""
        if time.monotonic() - self._heard_s > self._stale_s:
            self.close()  # A host that restarted leaves a connection that only looks open.
        frames: list[dict[str, Any]] = []
        with self._reaching():
            try:
                feed = self._feed or await self._subscribe()
                until_s = time.monotonic() + _LONGEST_READ_S
                with suppress(TimeoutError):
                    while len(frames) < _MOST_FRAMES and time.monotonic() < until_s:
                        async with asyncio.timeout(_QUIET_S):
                            frames.append(json_object(await feed.recv()) or {})
                        self._heard_s = time.monotonic()
            except BaseException:
                self.close()
                raise
        return frames

    def close(self) -> None:
        if self._feed:
            self._feed.transport.abort()
        self._feed = None

    async def _subscribe(self) -> ClientConnection:
        feed = self._feed = await self._connect()
        try:
            await _exchange(feed, "metrics_subscribe", {})
        except UnknownCommandError:
            raise RanError(
                "The gNB offers no metrics. Set metrics.enable_json to true in its settings. "
                "Releases before 25.10 send them over UDP only, which this agent cannot read."
            ) from None
        self._heard_s = time.monotonic()
        return feed

    async def _connect(self) -> ClientConnection:
        return await connect(
            self._url,
            proxy=None,
            open_timeout=None,
            ping_interval=None,
            close_timeout=_CLOSE_S,
            max_size=_MAX_FRAME_BYTES,
            max_queue=_MOST_FRAMES,
        )

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (OSError, WebSocketException) as error:
            raise RanError(
                f"Cannot talk to the gNB at {self._url}: {error}. See that it runs with "
                "remote_control.enabled, and check --target."
            ) from None


async def _exchange(
    connection: ClientConnection, command: str, fields: dict[str, object]
) -> dict[str, Any]:
    await connection.send(json.dumps({"cmd": command, **fields}))
    while True:
        reply = json_object(await connection.recv()) or {}
        if "error" in reply and reply.get("cmd", command) == command:
            cause = str(reply["error"])[:300]
            kind = UnknownCommandError if cause.startswith("Unknown command") else RefusedError
            raise kind(f"The gNB refuses {command}: {cause}.")
        if reply.get("cmd") == command:
            return part(reply, "result")
