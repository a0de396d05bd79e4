"""Runs an agent: readings go up as reports, and directives come down to each cell's switch.

An agent is a `Node` for each node of its RAN, and a few loops. One reads the RAN, one reports, one
takes directives and one keeps time. The last two never wait for the RAN, so a RAN that hangs cannot
keep a lease from ending. However the agent ends, it first wakes the cells that it put to sleep.

A reload ends the loops, and starts them again with a new `Config`. The nodes, with their leases,
and the cells' switches outlive that, so sleeping cells stay asleep. But a cell must be woken in the
way that it was put to sleep, so any that the new config drops or names differently wakes first.
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

import structlog

from cellnap.agents.ran import Ran, RanError, Reading
from cellnap.agents.runtime.calls import Calls
from cellnap.agents.runtime.check import announce_limits
from cellnap.agents.runtime.power import Meters
from cellnap.agents.runtime.reporter import Reporter
from cellnap.agents.runtime.settings import AgentSettings
from cellnap.agents.runtime.state_file import Recipe, StateFile
from cellnap.agents.runtime.switch import Radio, Switch, SwitchContext
from cellnap.model import Cause, CellState, Inventory, UserError
from cellnap.node import Instant, Node, StateChange, Timeouts
from cellnap.node.links import Link

_log = structlog.get_logger()

_RETRY_S = 0.2
_TICK_S = 1.0
"""The wall clock may leap past a lease's end, and no timer would know."""
_RELOADING = "Its agent is being reloaded."


class Config(NamedTuple):
    """What the agent's flags and files give it."""

    ran: Ran
    network: Inventory
    settings: AgentSettings
    meters: Meters | None = None


class Agent:
    """To reload it: `make_way`, leave `running`, `reload`, and enter `running` again."""

    def __init__(self, config: Config, state_file: StateFile) -> None:
        self.config = config
        self._calls = Calls(config.ran, config.settings)
        self._state_file = state_file
        self._radios = {c.name: Radio(c, self._calls, state_file) for c in config.ran.setup.cells}
        self._nodes: dict[str, Node] = {}
        self._switches: dict[str, Switch] = {}
        self._reporters: list[Reporter] = []
        self._changed = asyncio.Event()
        self._stamped_until: float | None = None
        self._next_report = math.inf
        """In intervals of Unix time. A reload must not skip it."""
        self._reloaded_at = -math.inf
        """By the stamps. A new `Ran` may give older readings again."""
        self._held: dict[str, str] = {}
        """The cells that a reload keeps awake, each with its own `keep_awake` from before."""

    @asynccontextmanager
    async def running(self, link: Link) -> AsyncIterator[None]:
        """Leaving it wakes nothing. `stop` does that."""
        if strangers := self._state_file.held - self._radios.keys():
            _log.warning(
                "The state file lists sleeping cells that this agent was not given. "
                "Start an agent for them with the same --state, to wake them.",
                cells=sorted(strangers)[:20],
            )
        settings, radios = self.config.settings, list(self._radios.values())
        begun = asyncio.Event()

        async def run() -> None:
            async with asyncio.TaskGroup() as tasks:
                ctx = SwitchContext(self.config.network, settings, tasks, self._now, self._changed)
                self._make_nodes(ctx, link)
                for loop in self._keep_time, self._read, self._report, self._meter:
                    tasks.create_task(loop())
                tasks.create_task(self._obey(link))
                for switch in self._switches.values():
                    tasks.create_task(switch.watch())
                tasks.create_task(announce_limits(self._calls, radios, settings))
                begun.set()

        async with asyncio.TaskGroup() as owner:
            loops = owner.create_task(run(), name="agent")
            await begun.wait()
            yield
            loops.cancel()

    async def make_way(self, config: Config, recipes: Mapping[str, Recipe]) -> None:
        """While running, wakes the cells that `config` could not, or else raises `UserError`."""
        leaving = [
            switch
            for name, switch in self._switches.items()
            if not self._state_file.wakes_alike(name, recipes.get(name, {}))
            or switch.radio.cell.may_sleep != config.network[name].may_sleep
        ]
        try:
            await self._hold_awake(leaving)
            self._state_file.refuse_changes(recipes)
        except Exception:
            self._lift_holds()
            raise

    async def _hold_awake(self, leaving: list[Switch]) -> None:
        for switch in leaving:
            self._held[switch.name] = switch.life.keep_awake
            self._keep_awake(switch, _RELOADING)
        settings = self.config.settings
        # A wake may have a sleep to cut short, and is then watched for a while.
        patience_s = settings.switch_timeout_s + 4 * settings.stale_s
        patience_s += max((switch.radio.cell.wake_s for switch in leaving), default=0.0)
        give_up_s = time.monotonic() + patience_s
        while off := [s for s in leaving if s.radio.ours and s.state is not CellState.LOCKED]:
            if time.monotonic() > give_up_s or any(s.life.cause == Cause.WAKE_FAILED for s in off):
                raise UserError(
                    f"Cell {off[0].name!r} did not wake, which it must before it is removed or "
                    "changed. Reload again once it is on, or restart the agent."
                )
            await asyncio.sleep(min(_RETRY_S, settings.interval_s))

    async def reload(self, config: Config) -> None:
        old, new = self.config.ran.setup, config.ran.setup
        if (old.target, old.options) == (new.target, new.options):
            config.ran.carry_on(self.config.ran)
        else:
            self._stamped_until = None
        if config.meters and self.config.meters:
            config.meters.carry_on(self.config.meters)
        if config.settings.interval_s != self.config.settings.interval_s:
            self._next_report = math.inf
        self._reloaded_at = self._stamped_until or -math.inf
        self._lift_holds()
        earlier, self._calls, self.config = self._calls, Calls(config.ran, config.settings), config
        radios, self._radios = self._radios, {}
        for cell in config.ran.setup.cells:
            if (radio := radios.get(cell.name)) and radio.cell.node == cell.node:
                radio.reload(cell, self._calls)
            else:
                radio = Radio(cell, self._calls, self._state_file)
            self._radios[cell.name] = radio
        await earlier.close()

    async def stop(self, *, after_crash: bool = False) -> dict[str, CellState]:
        """Wakes its cells. Those left asleep or locked are returned, and stay in the state file."""
        settings, ours = self.config.settings, [r for r in self._radios.values() if r.ours]
        found = await asyncio.gather(*(_last_wake(radio, settings, after_crash) for radio in ours))
        await self._calls.close()
        return {r.cell.name: state for r, state in zip(ours, found, strict=True) if r.ours}

    def _make_nodes(self, ctx: SwitchContext, link: Link) -> None:
        """With the nodes and switches from before a reload, where those go on."""
        by_node: dict[str, list[Radio]] = defaultdict(list)
        for radio in self._radios.values():
            by_node[radio.cell.node].append(radio)
        # These limits depend on the cell and the RAN, so `Radio` keeps them.
        timeouts = Timeouts(drain_s=math.inf, wake_s=math.inf, wake_retry_s=ctx.settings.timeout_s)
        earlier = {switch.radio: switch for switch in self._switches.values()}
        self._nodes = {name: self._nodes.get(name) or Node({}) for name in by_node}
        self._switches, self._reporters = {}, []
        for name, radios in by_node.items():
            node = self._nodes[name]
            states = {r.cell.name: CellState.ASLEEP if r.ours else CellState.ON for r in radios}
            node.set_cells(states, timeouts)
            switches = [earlier.get(radio) or Switch(radio, node, ctx) for radio in radios]
            for switch in switches:
                self._switches[switch.name] = switch
                switch.resume(ctx)
            sources = self.config.ran, self.config.meters
            self._reporters.append(
                Reporter(node, switches, *sources, link.send, ctx.settings.stale_s)
            )

    def _keep_awake(self, switch: Switch, reason: str) -> None:
        node = self._nodes[switch.radio.cell.node]
        self._follow(node.keep_awake(switch.name, reason, self._now()))

    def _lift_holds(self) -> None:
        """Lets the cells that `make_way` woke sleep again."""
        for name, reason in self._held.items():
            self._switches[name].life.keep_awake = reason
        self._held.clear()

    def _now(self) -> Instant:
        """Where readings bring their own time, the lease goes by that."""
        return Instant(self._stamped_until or time.time(), time.monotonic())

    def _follow(self, changes: Iterable[StateChange]) -> None:
        for name in {change.cell for change in changes}:
            self._switches[name].follow()

    async def _keep_time(self) -> None:
        while True:
            now = self._now()
            for node in self._nodes.values():
                self._follow(node.tick(now))
            self._changed.clear()
            due_s = min(node.due_in_s(now) for node in self._nodes.values())
            with suppress(TimeoutError):
                async with asyncio.timeout(min(due_s, _TICK_S)):
                    await self._changed.wait()

    async def _obey(self, link: Link) -> None:
        while True:
            directive = await link.receive()
            self._follow(self._nodes[directive.node].obey(directive, self._now()))
            self._changed.set()

    async def _read(self) -> None:
        ran = self.config.ran
        if ran.stamped:  # Each is reported once, so the states must be known first.
            for switch in self._switches.values():
                await switch.tried_to_look.wait()
        every_s = min(self.config.settings.interval_s, ran.read_every_s)
        while True:
            due_s = time.monotonic() + every_s
            try:
                self._take(await self._calls.read())
            except RanError as error:
                self._calls.throttled.warning("cannot read the RAN", cause=error)
                for radio in self._radios.values():
                    radio.counters.interrupt()
            await asyncio.sleep(max(due_s - time.monotonic(), every_s / 2))

    def _take(self, readings: list[Reading]) -> None:
        stamped: dict[tuple[float, float], dict[str, Reading]] = defaultdict(dict)
        read_s = time.monotonic()
        for reading in readings:
            if (switch := self._switches.get(reading.cell)) is None:
                cause = f"{reading.cell!r} is not this agent's."
                self._calls.throttled.warning("ignored a cell", cause=cause)
                continue
            if reading.interval and reading.interval[1] <= self._reloaded_at:
                continue
            switch.radio.counters.add(reading, read_s)
            if switch.name not in self._held:
                self._keep_awake(switch, reading.keep_awake)
            if reading.interval:
                stamped[reading.interval][reading.cell] = reading
        for (start, end), of_cells in sorted(stamped.items()):
            self._stamped_until = end
            for reporter in self._reporters:
                reporter.report_past(start, end, of_cells)
        self._raise_alarms()

    async def _report(self) -> None:
        """On the Unix clock's multiples of the interval, so that none straddles two snapshots."""
        interval_s = self.config.settings.interval_s
        while True:
            self._next_report = min(self._next_report, math.floor(time.time() / interval_s) + 1)
            await asyncio.sleep(self._next_report * interval_s - time.time())
            # A timer may fire a hair early. After a stall, only the latest interval is reported.
            index = max(self._next_report, math.floor(time.time() / interval_s))
            self._next_report = math.inf
            if not self._calls.ran.stamped:
                for reporter in self._reporters:
                    reporter.report_present((index - 1) * interval_s, index * interval_s)
            self._raise_alarms()
            self._state_file.retry()
            await asyncio.sleep(interval_s / 10)

    def _raise_alarms(self) -> None:
        for reporter in self._reporters:
            reporter.raise_alarm(self._now())

    async def _meter(self) -> None:
        while meters := self.config.meters:
            try:
                await meters.read()
            except RanError as error:
                self._calls.throttled.warning("cannot read the power", cause=error)
            await asyncio.sleep(self.config.settings.interval_s)


async def _last_wake(radio: Radio, settings: AgentSettings, after_crash: bool) -> CellState:
    """A cell that someone else has locked stays ours, as it may be asleep too."""
    give_up_s = time.monotonic() + settings.timeout_s
    while True:
        try:
            is_on = await radio.switch_on()
            if is_on and after_crash and radio.ours:  # The dead agent's sleep may yet land.
                await asyncio.sleep(settings.stale_s)
                is_on = await radio.switch_on()
            if is_on:
                radio.let_go()
                cause = "crashed" if after_crash else "stopping"
                _log.info("cell changed", cell=radio.cell.name, state="on", cause=cause)
            else:
                _log.warning("left a cell that someone else has locked", cell=radio.cell.name)
            return CellState.ON if is_on else CellState.LOCKED
        except RanError as error:
            if time.monotonic() >= give_up_s:
                _log.error("the wake failed", cell=radio.cell.name, cause=str(error))
                return CellState.ASLEEP
        await asyncio.sleep(_RETRY_S)
