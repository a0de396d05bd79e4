"""The agent for any RAN: the user's own commands read the load, and switch the cells.

A command is split into words as a shell would, and `{cell}` and other columns are then filled in.
No shell reads it, so a name can only ever be text. A command that is cancelled, as a sleep is when
a wake overtakes it, is killed with its children. So is a sleep whose agent is killed, or it could
land after the wake that follows the crash.
"""

import asyncio
import json
import os
import re
import shlex
import shutil
import signal
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from subprocess import DEVNULL, PIPE
from typing import Any, ClassVar

from cellnap.agents.parsing import amount, counted_load, json_object
from cellnap.agents.ran import Abilities, Ran, RanError, Reading, Setup
from cellnap.environment import environment_without_secrets
from cellnap.model import DAY_S, Cell, CellState, UserError, did_you_mean

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_SHELL_WORDS = {"|", "||", "&&", ";", "&", ">", ">>", "<", "2>&1"}
_MAX_OUTPUT_BYTES = 4 * 1024 * 1024
_LAST_OUTPUT_S = 0.5
"""After the command ends. A server that it started may hold its output open for good."""
_TETHER = """
exec 3<&0 </dev/null
(read -r _ <&3; kill -s KILL 0) >/dev/null 2>&1 &
(exec "$@" 3<&-)
status=$?
{ kill -s KILL $!; wait $!; } 2>/dev/null
exit $status
"""
"""Runs its arguments, unread, and kills their process group if standard input ends meanwhile."""
_EXAMPLE = '{"cell": "NAME", "prb_pct": 12.5, "users": 3}'
_STATES = {
    "on": CellState.ON,
    "off": CellState.ASLEEP,
    "stopping": CellState.DRAINING,
    "starting": CellState.WAKING,
    "locked": CellState.LOCKED,
    "faulty": CellState.FAULTY,
}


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
        self.placeholders = {name for word in self._words for name in _PLACEHOLDER.findall(word)}

    def check_program(self) -> None:
        program = self._words[0] if self._words else ""
        if not _PLACEHOLDER.search(program) and not shutil.which(program):
            raise UserError(
                f"The {self._role} command starts with {program[:200]!r}, which is not a program "
                "that can be run. Give its path, and make it executable."
            )

    def words(self, values: Mapping[str, str]) -> tuple[str, ...]:
        return tuple(_PLACEHOLDER.sub(lambda m: values.get(m[1], m[0]), w) for w in self._words)

    async def run(self, values: Mapping[str, str]) -> str:
        """Its standard output. If this is cancelled, the command and its children are killed."""
        try:
            transport, output = await _start(self.words(values), tethered=self._role == "sleep")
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


async def _start(
    words: tuple[str, ...], *, tethered: bool
) -> tuple[asyncio.SubprocessTransport, _Output]:
    """Cancelled half way, asyncio would kill the command alone, and then wait for its children."""
    loop = asyncio.get_running_loop()
    env = environment_without_secrets()
    stdin = PIPE if tethered else DEVNULL
    if tethered:
        words = "/bin/sh", "-c", _TETHER, "sleep", *words
    starting = loop.create_task(
        loop.subprocess_exec(_Output, *words, stdin=stdin, env=env, start_new_session=True)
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


class Printed:
    """Reads what the load command prints: a JSON object for each cell, one a line or in a list."""

    def __init__(self, setup: Setup) -> None:
        self._prbs = {cell.name: cell.prbs for cell in setup.cells}
        self._stale_s = setup.stale_s
        self._seen: set[str] = set()

    def readings(self, output: str) -> list[Reading]:
        entries = [entry for entry in _entries(output) if isinstance(entry.get("cell"), str | int)]
        if output.strip() not in ("", "[]") and not entries:
            raise RanError(
                f"The load command printed {output[:100]!r}. It must print a line for each cell, "
                f"like {_EXAMPLE}."
            )
        fresh = [entry for entry in entries if self._is_fresh(entry)]
        # A measurement counts once, so that the agent can tell how often the RAN makes one.
        seen, self._seen = self._seen, {repr(entry) for entry in fresh if "time" in entry}
        return [self._reading(entry) for entry in fresh if repr(entry) not in seen]

    def _is_fresh(self, entry: dict[str, Any]) -> bool:
        if "time" not in entry:
            return True
        stamp = _number(entry["time"])
        # Milliseconds would lie far ahead, and so pass for fresh for ever.
        if entry["time"] and (stamp is None or stamp > time.time() + DAY_S):
            raise RanError(
                f"The load command printed the time {str(entry['time'])[:40]!r}. It must be in "
                "Unix seconds, as from `date +%s`."
            )
        return time.time() - (stamp or 0) <= self._stale_s

    def _reading(self, entry: dict[str, Any]) -> Reading:
        name = str(entry["cell"])
        if "prb_pct" in entry:
            used, total = _number(entry["prb_pct"]), _number(100)
        else:
            used = _number(entry.get("prb_used"))
            total = _number(entry.get("prb_total", self._prbs.get(name)))
        load = used / total if used is not None and total and used <= total else None
        users, mbps = _number(entry.get("users")), _number(entry.get("throughput_mbps"))
        rate_bps = None if mbps is None else mbps * 1e6
        if load is not None:
            load = counted_load(load, unseen_prbs=0.5, users=users, throughput_bps=rate_bps)
        speed_mbps, reason = _number(entry.get("user_throughput_mbps")), entry.get("keep_awake")
        return Reading(
            name,
            load=load,
            users=users,
            throughput_bps=rate_bps,
            user_throughput_bps=speed_mbps and speed_mbps * 1e6,
            power_w=_number(entry.get("power_w")),
            keep_awake=str(reason) if reason else "",
        )


def _number(value: object) -> float | None:
    """Scripts often quote theirs, as do Prometheus and jq."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    return amount(value)


def _entries(output: str) -> list[dict[str, Any]]:
    try:
        whole = json.loads(output)
    except (ValueError, RecursionError):
        return [entry for line in output.split("\n") if (entry := json_object(line))]
    items = whole if isinstance(whole, list) else [whole]
    return [item for item in items if isinstance(item, dict)]


class Exec(Ran):
    """Any RAN: your own commands read load, sleep and wake. They run without a shell."""

    target_help = "'LOAD COMMAND'"
    options: ClassVar[Mapping[str, str]] = {
        "sleep": "A command that switches {cell} off. It may name your own columns too, as {pci}.",
        "wake": "A command that switches {cell} on, and is harmless if it is on.",
        "state": f"A command that prints one of: {', '.join(_STATES)}.",
        "handover": "A command that moves the users of {cell} to the cell {to}.",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if ("sleep" in setup.options) != ("wake" in setup.options):
            raise UserError("Give both --set sleep=COMMAND and --set wake=COMMAND, or neither.")
        self._load = Command("load", setup.target)
        self._commands = {role: Command(role, line) for role, line in setup.options.items()}
        self._printed = Printed(setup)
        self._columns = {column for cell in setup.cells for column in _values(cell)}
        self._load_values = {name: self._shared(name) for name in self._named_by(self._load)}
        if not setup.only_wakes:
            self._check_commands()

    async def read(self) -> list[Reading]:
        return self._printed.readings(await self._load.run(self._load_values))

    async def state(self, cell: Cell) -> CellState | None:
        if "state" not in self._commands or self._lacks(cell, "state"):
            return None
        word = (await self._run("state", cell)).strip().lower()
        if word not in _STATES:
            raise RanError(f"The state command printed {word[:100]!r}, not {', '.join(_STATES)}.")
        return _STATES[word]

    async def abilities(self, cell: Cell) -> Abilities:
        if "sleep" not in self._commands:
            return Abilities(why_no_sleep="There is no --set sleep=COMMAND.")
        if why := next(filter(None, (self._lacks(cell, role) for role in self._commands)), ""):
            return Abilities(why_no_sleep=why)
        unread = "There is no --set state=COMMAND, so a switch cannot be read back."
        return Abilities(
            why_no_handover="" if "handover" in self._commands else "There is no handover command.",
            notes=() if "state" in self._commands else (unread,),
        )

    async def hand_over(self, cell: Cell, to: Sequence[Cell]) -> None:
        if not to and "to" in self._commands["handover"].placeholders:
            raise RanError("The controller named no cell to take its users.")
        await self._run("handover", cell, to=to[0].name if to else "")

    async def sleep(self, cell: Cell) -> None:
        await self._run("sleep", cell)

    async def wake(self, cell: Cell) -> None:
        await self._run("wake", cell)

    async def _run(self, role: str, cell: Cell, **more: str) -> str:
        if role not in self._commands:
            raise RanError(f"There is no --set {role}=COMMAND.")
        if why := self._lacks(cell, role):
            raise RanError(why)
        return await self._commands[role].run(_values(cell) | more)

    def _lacks(self, cell: Cell, role: str) -> str:
        empty = self._named_by(self._commands[role]) - _values(cell).keys()
        return f"It has no {min(empty)}, which the {role} command needs." if empty else ""

    def _named_by(self, command: Command) -> set[str]:
        """Its columns. Other braces are left as they are, since awk and jq have their own."""
        return command.placeholders & self._columns

    def _shared(self, column: str) -> str:
        values = {_values(cell).get(column, "") for cell in self.setup.cells}
        if len(values) > 1:
            raise UserError(
                f"The load command runs once for all cells, and their {{{column}}} differs. Take "
                "it out, or run an agent for each node with --node."
            )
        return values.pop()

    def _check_commands(self) -> None:
        for command in self._load, *self._commands.values():
            command.check_program()
        for role, command in self._commands.items():
            self._check_placeholders(role, command)
        if "sleep" in self._commands:
            self._check_sleeps_differ()

    def _check_placeholders(self, role: str, command: Command) -> None:
        known = self._columns | ({"to"} if role == "handover" else set())
        for name in command.placeholders - known:
            if hint := did_you_mean(name, self._columns):
                raise UserError(f"The {role} command has {{{name}}}, which is no column.{hint}")
        if len(self.setup.cells) > 1 and not self._named_by(command):
            raise UserError(
                f"The {role} command would be the same for every cell. Put {{cell}} in it, or "
                "another column of the cells file."
            )

    def _check_sleeps_differ(self) -> None:
        owners: dict[tuple[str, ...], Cell] = {}
        for cell in self.setup.cells:
            if not self._lacks(cell, "sleep"):
                first = owners.setdefault(self._commands["sleep"].words(_values(cell)), cell)
                if first is not cell and (first.may_sleep or cell.may_sleep):
                    raise UserError(
                        f"The sleep command would be the same for {first.name!r} and "
                        f"{cell.name!r}, so it could switch off the wrong one. Put {{cell}} in it, "
                        "or a column in which they differ."
                    )


def _values(cell: Cell) -> dict[str, str]:
    return {**cell.extra, "cell": cell.name, "node": cell.node}
