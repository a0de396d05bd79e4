"""An agent as a process: running and reloading until a signal, or printing what `--check` finds.

An agent must leave no cell asleep that nobody will wake. So every way of ending wakes its cells,
and if that fails it names them and exits with status 1. If it is killed, its watcher wakes them.
A start wakes what a crash has left, even if a mistake in its settings then stops it.
"""

import asyncio
import os
import signal
from collections.abc import AsyncIterator
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    asynccontextmanager,
    closing,
    nullcontext,
    suppress,
)
from typing import Self

import structlog
import typer

from cellnap.agents.ran import can_switch
from cellnap.agents.runtime.agent import Agent
from cellnap.agents.runtime.check import Findings, check
from cellnap.agents.runtime.leftovers import wake_leftovers
from cellnap.agents.runtime.state_file import StateFile
from cellnap.cli.agent_settings import Settings, read_settings, state_files
from cellnap.cli.agent_watcher import watched
from cellnap.cli.flags import Flags
from cellnap.cli.stopping import hold_until_signal
from cellnap.cli.text import aligned, printable
from cellnap.model import UserError
from cellnap.node.links import Link

_log = structlog.get_logger()
_HEADINGS = ("cell", "state", "load", "users", "Mbit/s", "watts", "could sleep")


class Session:
    """An agent and its link. A reload makes the link again only if its settings or nodes differ."""

    def __init__(self, flags: Flags, settings: Settings, state_file: StateFile) -> None:
        self._flags = flags
        self._settings = settings
        self._state_file = state_file
        self._agent = Agent(settings.config, state_file)
        self._linked, self._running = AsyncExitStack(), AsyncExitStack()
        self.left_asleep: list[str] = []

    @asynccontextmanager
    async def serving(self, linking: AbstractAsyncContextManager[Link]) -> AsyncIterator[Self]:
        async with self._linked:
            try:
                async with self._running:
                    self._link = await self._linked.enter_async_context(linking)
                    await self._run("started")
                    yield self
            finally:
                # These do nothing. If they were ignored instead, a wake command would inherit that.
                for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
                    signal.signal(number, lambda *_: None)
                self.left_asleep = sorted(await self._agent.stop())

    async def reload(self) -> None:
        old = self._settings
        try:
            new = await asyncio.to_thread(read_settings, self._flags, os.environ)
            if (type(new.config.ran), new.state) != (type(old.config.ran), old.state):
                raise UserError("The kind and the state file change only at a restart.")
            linking = None if new.linking == old.linking else new.linking.checked()
            await self._agent.make_way(new.config, new.recipes)
        except Exception as error:
            # Even a fault of ours must not end an agent whose old settings work.
            is_ours = not isinstance(error, UserError)
            _log.error("reload refused", cause=str(error), exc_info=is_ours)
            return
        self._settings = new
        await self._running.aclose()
        self._state_file.follow(new.recipes)
        if linking:
            self._link.flush_s = 0.0  # A pause in the reports could wake cells.
            await self._linked.aclose()
            self._link = await self._linked.enter_async_context(linking)
        await self._agent.reload(new.config)
        await self._run("reloaded")

    async def _run(self, event: str) -> None:
        await self._running.enter_async_context(self._agent.running(self._link))
        ran, state = self._settings.config.ran, str(self._settings.state)
        _log.info(event, cells=len(ran.setup.cells), state_file=state if can_switch(ran) else None)
        if self._state_file.fault:
            _log.warning("cannot keep a state file", cause=self._state_file.fault)
        for warning in self._settings.warnings:
            _log.warning(warning)


def run_until_signal(flags: Flags, log: int | None) -> None:
    settings = None
    try:
        settings = read_settings(flags, os.environ)
        asleep = _serve(flags, settings, log)
    except Exception:  # Such as a typo, or a certificate that has expired.
        _wake_leftovers(flags, settings)
        raise
    if asleep:
        _log.error(
            "These cells may still be off. Start the agent again to wake them.", cells=asleep
        )
        raise typer.Exit(1)
    _log.info("stopped")


def _serve(flags: Flags, settings: Settings, log: int | None) -> list[str]:
    """Returns the cells that would not wake at the end."""
    _wake_leftovers(flags, settings, starting=True)
    switches = can_switch(settings.config.ran)
    with (
        closing(StateFile(settings.state, ever_made=switches)) as file,
        watched(settings.state, log) if switches else nullcontext(),
    ):
        file.refuse_changes(settings.recipes)
        file.follow(settings.recipes)
        session = Session(flags, settings, file)
        asyncio.run(hold_until_signal(session.serving(settings.linking.checked()), Session.reload))
    return session.left_asleep


def _wake_leftovers(flags: Flags, settings: Settings | None, *, starting: bool = False) -> None:
    for path in state_files(flags, os.environ):
        with suppress(UserError):  # A start that needs this file says what is wrong with it.
            own = settings.recipes if settings and settings.state == path else None
            wake_leftovers(path, own, starting=starting)


def print_check(flags: Flags) -> None:
    config, _, state, warnings, _ = read_settings(flags, os.environ)
    findings = asyncio.run(check(config.ran, config.settings, state, config.meters))
    if findings.rows:
        print(*_table(findings), sep="\n")
    if remarks := _remarks(findings) + warnings:
        print("", *map(printable, remarks), sep="\n")
    if findings.faults:
        raise UserError("\n".join(findings.faults))


def _table(findings: Findings) -> list[str]:
    lines: list[tuple[str, ...]] = [_HEADINGS]
    for name, state, reading, could_sleep, _ in findings.rows:
        figures = (
            _figure(reading.load, "{:.1%}"),
            _figure(reading.users, "{:g}"),
            _figure(reading.throughput_bps and reading.throughput_bps / 1e6, "{:.2f}"),
            _figure(findings.watts.get(("cell", name), reading.power_w), "{:.1f}"),
        )
        lines.append((printable(name), state, *figures, could_sleep))
    return aligned(lines, "<<>>>><")


def _remarks(findings: Findings) -> list[str]:
    cells_by_note: dict[str, list[str]] = {}
    for row in findings.rows:
        for note in row.notes:
            cells_by_note.setdefault(note, []).append(row.cell)
    return [f"{', '.join(cells)}: {note}" for note, cells in cells_by_note.items()] + [
        f"Node {name} draws {watts:.1f} W."
        for (level, name), watts in findings.watts.items()
        if level == "node"
    ]


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)
