"""The softmodem's telnet server: a line goes in, and text comes back up to a prompt."""

import asyncio
import re
import time
from contextlib import suppress

from cellnap.agents.ran import RanError
from cellnap.wire import Address

_PROMPT = re.compile(rb"softmodem\w*> $")
_PROMPT_BYTES = 40
_MAX_REPLY_BYTES = 1024 * 1024
_GAP_S = 0.005
"""Two `o1 stats` within a millisecond make the gNB divide by zero."""
_HARMLESS = "help"
"""A connection's first command. A gNB that recovers from a hang runs, back to back, the command
of each connection that was given up on meanwhile."""


class Telnet:
    """The server takes one client. Staying connected keeps others out of a wake's way."""

    def __init__(self, target: str, patience_s: float) -> None:
        self._address = Address.parse(target)
        self._patience_s = patience_s
        self._turn = asyncio.Lock()
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._received = b""
        self._owed_since_s: float | None = None
        self.connections = 0

    async def ask(self, command: str) -> str:
        async with self._turn:
            try:
                await self._settle()
                if self._streams is None:
                    address = self._address
                    self._streams = await asyncio.open_connection(address.host, address.port)
                    self.connections += 1
                    await self._exchange(_HARMLESS)
                await asyncio.sleep(_GAP_S)
                return await self._exchange(command)
            except OSError as error:
                self.close()
                raise RanError(
                    f"Cannot talk to the gNB at {self._address}: {error}. See that it runs with "
                    "--telnetsrv --telnetsrv.shrmod o1, and check --target."
                ) from None

    def close(self) -> None:
        if self._streams:
            self._streams[1].close()
        self._streams, self._received, self._owed_since_s = None, b"", None

    async def _exchange(self, command: str) -> str:
        assert self._streams is not None
        self._owed_since_s = time.monotonic()
        self._streams[1].write(f"{command}\n".encode())
        return await self._reply()

    async def _settle(self) -> None:
        """The reply to a cancelled command must not pass for the next one's."""
        if self._owed_since_s is not None:
            with suppress(OSError):  # A timeout is one too.
                async with asyncio.timeout(
                    self._owed_since_s + self._patience_s - time.monotonic()
                ):
                    await self._reply()
        if self._owed_since_s is not None or (self._streams and self._streams[0].at_eof()):
            self.close()

    async def _reply(self) -> str:
        assert self._streams is not None
        while not _PROMPT.search(self._received[-_PROMPT_BYTES:]):
            if len(self._received) > _MAX_REPLY_BYTES:
                raise ConnectionError("its reply has no end")
            if not (data := await self._streams[0].read(_MAX_REPLY_BYTES)):
                raise ConnectionError("it hung up")
            self._received += data
        reply, self._received, self._owed_since_s = self._received, b"", None
        return _PROMPT.sub(b"", reply).decode(errors="replace").replace("\r", "")
