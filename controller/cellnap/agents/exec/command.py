"""One of the user's commands. No shell sees it, so a name can only ever be text."""

import asyncio
import os
import re
import shlex
import shutil
import signal
from collections.abc import Mapping
from contextlib import suppress
from subprocess import DEVNULL

from cellnap.agents.ran import RanError
from cellnap.environment import environment_without_secrets
from cellnap.model import UserError

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_SHELL_WORDS = {"|", "||", "&&", ";", "&", ">", ">>", "<", "2>&1"}
_MAX_OUTPUT_BYTES = 4 * 1024 * 1024
_LAST_OUTPUT_S = 0.5
"""After the command ends. A server that it started may hold its output open for good."""


class Command:
    def __init__(self, role: str, line: str) -> None:
        self._role = role
        try:
            self._words = shlex.split(line)
        except ValueError as error:
            raise UserError(
                f"The {role} command cannot be read: {error}. Mend its quotes."
            ) from None
        if operators := _SHELL_WORDS.intersection(self._words):
            raise UserError(
                f"The {role} command has {min(operators)!r}, but it runs without a shell. "
                "Put it in a script, and name that."
            )
        program = self._words[0] if self._words else ""
        if not _PLACEHOLDER.search(program) and not shutil.which(program):
            raise UserError(
                f"The {role} command starts with {program[:200]!r}, which is not a program that "
                "can be run. Give its path, and make it executable."
            )
        self.placeholders = {name for word in self._words for name in _PLACEHOLDER.findall(word)}

    def words(self, values: Mapping[str, str]) -> tuple[str, ...]:
        return tuple(_PLACEHOLDER.sub(lambda m: values.get(m[1], m[0]), w) for w in self._words)

    async def run(self, values: Mapping[str, str]) -> str:
        """Its standard output. If this is cancelled, the command and its children are killed."""
        try:
            transport, output = await _start(self.words(values))
        except (OSError, ValueError) as error:
            raise RanError(f"Cannot run the {self._role} command: {error}") from None
        try:
            await output.ended.wait()
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_OUTPUT_S):
                    await output.closed.wait()
        finally:
            _end(transport)
        if len(output.printed) > _MAX_OUTPUT_BYTES:
            raise RanError(f"The {self._role} command printed over 4 MiB.")
        if status := transport.get_returncode():
            said = output.last_errors.decode(errors="replace").strip()
            raise RanError(f"The {self._role} command ended with status {status}. {said}".strip())
        return output.printed.decode("utf-8-sig", errors="replace")


class _Output(asyncio.SubprocessProtocol):
    def __init__(self) -> None:
        self.printed = bytearray()
        self.last_errors = b""
        self.ended = asyncio.Event()
        self.closed = asyncio.Event()

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        if fd != 1:
            self.last_errors = (self.last_errors + data)[-300:]
        elif len(self.printed) <= _MAX_OUTPUT_BYTES:
            self.printed += data
        else:
            self.ended.set()

    def process_exited(self) -> None:
        self.ended.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()


async def _start(words: tuple[str, ...]) -> tuple[asyncio.SubprocessTransport, _Output]:
    """Cancelled half way, asyncio would kill the command alone, and then wait for its children."""
    loop = asyncio.get_running_loop()
    env = environment_without_secrets()
    starting = loop.create_task(
        loop.subprocess_exec(_Output, *words, stdin=DEVNULL, env=env, start_new_session=True)
    )

    def end_once_started(_: object) -> None:
        if not starting.cancelled() and not starting.exception():
            _end(starting.result()[0])

    try:
        return await asyncio.shield(starting)
    except asyncio.CancelledError:
        starting.add_done_callback(end_once_started)
        await asyncio.wait([starting])
        raise


def _end(transport: asyncio.SubprocessTransport) -> None:
    if transport.get_returncode() is None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(transport.get_pid(), signal.SIGKILL)
    transport.close()
