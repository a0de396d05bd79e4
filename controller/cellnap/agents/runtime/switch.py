"""Keeps one cell's radio and its life cycle in step, in both directions.

The node's life cycle says what state a cell should enter, and `Switch` starts the step that takes
the radio there: a drain, a switching off or a wake. `Radio` holds those steps. Any may be
cancelled, because a wake never waits for a sleep to finish. The other way, `Switch` reads the state
back once an interval, and tells the life cycle what others have done to the cell.

A cell is "ours" while the state file lists it, from just before the command to sleep until it is
confirmed on. Only then may the agent wake it. Any other cell that is off is locked, and left alone.
A sleep that was never confirmed may still land after the wake that undid it, so the cell stays ours
for one more `stale_s`, and is woken again if that happens. Where a sleep is the RAN's ordinary
lock, someone else's lock on a sleeping cell leaves no trace, and the agent will wake it.

A wake first reads the state, to find such a lock as can be seen. If a few reads in a row fail, the
last answer stands: a broken read then neither strands a sleeper nor lifts a lock that was seen.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import structlog

from cellnap.agents.ran import AlreadyOffError, RanError
from cellnap.agents.runtime.calls import Calls, within
from cellnap.agents.runtime.recent import SERVING, Counters, Timeline
from cellnap.agents.runtime.settings import AgentSettings, Drain
from cellnap.agents.runtime.state_file import StateFile
from cellnap.model import Cause, Cell, CellState, Inventory
from cellnap.node import CellEvent, Instant, Node

_log = structlog.get_logger()

OFF = (CellState.ASLEEP, CellState.DRAINING, CellState.LOCKED)
_LOOK_AGAIN_S = 0.2
_LOOKS_BEFORE_A_WAKE = 3
_HAND_OVER_AGAIN_S = 5.0


class Radio:
    """The steps that switch one cell off and on. Each may be cancelled at any point."""

    def __init__(self, cell: Cell, calls: Calls, state_file: StateFile) -> None:
        self.cell = cell
        self.counters = Counters(calls.settings)
        self._calls = calls
        self._state_file = state_file
        # A command that was never confirmed may yet take effect, even after the wake.
        self._in_doubt = self.ours
        self._doubt_ends_s = -math.inf
        self._seen_locked = False

    def reload(self, cell: Cell, calls: Calls) -> None:
        self.cell, self._calls, self.counters.settings = cell, calls, calls.settings

    @property
    def mutes(self) -> bool:
        return self._calls.ran.mutes

    @property
    def _settings(self) -> AgentSettings:
        return self._calls.settings

    @property
    def ours(self) -> bool:
        """Whether, if it is off, this agent did that."""
        return self.cell.name in self._state_file.held

    def warn(self, event: str, cause: object) -> None:
        self._calls.throttled.warning(event, self.cell.name, cell=self.cell.name, cause=cause)

    async def look(self) -> CellState | None:
        found = await self._calls.state(self.cell)
        self._seen_locked = found is CellState.LOCKED
        return found

    async def drain(self, to: Sequence[Cell], *, only_if_empty: bool) -> None:
        """Returns when the cell may be switched off.

        The cell is not barred, so a user who arrives after the last reading must reconnect.
        """
        began_s = time.monotonic()
        abilities = await self._calls.abilities(self.cell)
        if refusal := abilities.why_no_sleep or self._why_not_now():
            raise RanError(refusal)
        hands_over = not (abilities.why_no_handover or only_if_empty)
        releases = self._settings.drain is Drain.RELEASE and not only_if_empty
        if (abilities.sleep_moves_users and not only_if_empty) or (releases and not hands_over):
            return
        # It takes one reading to see the users, and one more to see what each handover did.
        waits_s = self.counters.period_s * (1 + len(to) * hands_over)
        limit_s = self._settings.drain_timeout_s / (2 if releases else 1) + waits_s
        try:
            async with asyncio.timeout(limit_s):
                await self._empty(began_s, deque(to), hands_over=hands_over, at_once=only_if_empty)
        except TimeoutError:
            if not releases:
                raise RanError("It was not seen empty within --drain-timeout.") from None

    async def _empty(
        self, asked_s: float, to: deque[Cell], *, hands_over: bool, at_once: bool
    ) -> None:
        """Each receiver is tried in turn, since a RAN may accept one that it cannot reach."""
        ask_again_s = asked_s
        while True:
            # A stamped RAN's next reading would come after the drain's timeout, and be as late.
            is_stamped = self._calls.ran.stamped
            reading = self.counters.last if is_stamped else self.counters.latest(after_s=asked_s)
            if reading and reading.users == 0:
                return
            if reading and reading.users and at_once:  # A phone that went idle would still be here.
                raise RanError("A user has come, and might have no other cell.")
            if reading and hands_over and time.monotonic() >= ask_again_s:
                await self._hand_over(tuple(to))
                to.rotate(-1)
                asked_s = time.monotonic()
                ask_again_s = asked_s + _HAND_OVER_AGAIN_S
            await asyncio.sleep(min(_LOOK_AGAIN_S, self._settings.interval_s))

    async def switch_off(self) -> None:
        found = await self.look()
        if found in OFF:
            raise AlreadyOffError("Someone else has switched it off.")
        if found not in (CellState.ON, None):
            raise RanError("The cell is not in service.")
        limit_s = self._settings.switch_timeout_s
        async with within(limit_s, "the cell to switch off (--switch-timeout)"):
            await self._state_file.claim(self.cell.name)
            self._in_doubt = True
            try:
                await self._calls.ran.sleep(self.cell)
            except AlreadyOffError:
                self._state_file.release(self.cell.name)
                raise
            await self._wait_for(CellState.ASLEEP)
            self._in_doubt = False

    async def switch_on(self) -> bool:
        """False if someone else has locked it meanwhile."""
        found = await self._look_for_a_lock()
        if found is CellState.LOCKED:
            return False
        if found is CellState.ASLEEP:
            self._in_doubt = False
        limit_s = self._settings.switch_timeout_s + self.cell.wake_s
        async with within(limit_s, "the cell to wake (--switch-timeout plus its wake_s)"):
            try:
                await self._calls.ran.wake(self.cell)
            except RanError:
                if found is not CellState.ON:
                    raise
            found = await self._wait_for(CellState.ON, CellState.LOCKED)
        if found is CellState.LOCKED:
            return False
        watch_s = self._settings.stale_s if self._in_doubt and found else 0.0
        self._doubt_ends_s = time.monotonic() + watch_s
        self.let_go_if_settled()
        return True

    def let_go_if_settled(self) -> None:
        """Call while the cell is known to be on."""
        if time.monotonic() >= self._doubt_ends_s:
            self.let_go()

    def let_go(self) -> None:
        self._state_file.release(self.cell.name)

    def _why_not_now(self) -> str:
        if self.ours:
            return "Its last switch has not settled."
        if not self.counters.ever_read or (self.counters.silent and not self._calls.ran.stamped):
            return "The RAN gives no load for it."
        return ""

    async def _look_for_a_lock(self) -> CellState | None:
        """A read that hung is not tried again, since users may be waiting."""
        give_up_s = time.monotonic() + self._settings.timeout_s
        for _ in range(_LOOKS_BEFORE_A_WAKE):
            with suppress(RanError):
                return await self.look()
            if time.monotonic() >= give_up_s:
                break
            await asyncio.sleep(_LOOK_AGAIN_S)
        if self._seen_locked:
            raise RanError("It was last seen locked, and its state cannot be read.")
        return None

    async def _hand_over(self, to: Sequence[Cell]) -> None:
        try:
            await self._calls.hand_over(self.cell, to)
        except RanError as error:
            self.warn("handover failed", error)

    async def _wait_for(self, *wanted: CellState) -> CellState | None:
        while True:
            try:
                if (found := await self.look()) is None or found in wanted:
                    return found
            except RanError as error:
                self.warn("cannot read the state", error)
            await asyncio.sleep(_LOOK_AGAIN_S)


@dataclass(frozen=True, slots=True)
class SwitchContext:
    """What all of an agent's switches share."""

    network: Inventory
    settings: AgentSettings
    tasks: asyncio.TaskGroup
    now: Callable[[], Instant]
    changed: asyncio.Event
    """Set at each change, since it may bring a deadline forward."""


class Switch:
    """One cell. Each has its own task for the step under way, so none waits for another.

    The life cycle says `ASLEEP` from the moment that the drain ends. Whatever interrupts the
    switching off then leads through `WAKING`, and so through a wake that is confirmed.
    """

    def __init__(self, radio: Radio, node: Node, ctx: SwitchContext) -> None:
        self.radio = radio
        self.name = radio.cell.name
        self.life = node.cells[self.name]
        self.timeline = Timeline()
        self.tried_to_look = asyncio.Event()
        self.looked_s: float | None = None
        self._node = node
        self._ctx = ctx
        self._step: asyncio.Task[None] | None = None
        self._switching_off = False
        self._shown = self.life.state
        self._changed_s = time.monotonic()
        self._unreported_cause = ""

    @property
    def state(self) -> CellState:
        """As far as it has been confirmed."""
        return CellState.DRAINING if self._switching_off else self.life.state

    def take_cause(self) -> str:
        """A directive may clear a cause before any report has carried it."""
        cause, self._unreported_cause = self.life.cause or self._unreported_cause, ""
        return cause

    def resume(self, ctx: SwitchContext) -> None:
        """A reload has cancelled its step. A sleep that was cut short is undone."""
        self._ctx = ctx
        if self._switching_off:
            self._wake()
        elif self.life.state in (CellState.DRAINING, CellState.WAKING):
            self.follow()

    def follow(self) -> None:
        """Call when the life cycle has changed state. It ends the step that was under way."""
        self._switching_off &= self.life.state is CellState.ASLEEP
        steps = {CellState.DRAINING: self._drain, CellState.WAKING: self._switch_on}
        step = self._switch_off if self._switching_off else steps.get(self.life.state)
        if self._step:
            self._step.cancel()
        if step:
            self._step = self._ctx.tasks.create_task(self._after(self._step, step))
        self._record()

    async def watch(self) -> None:
        """Notices what others do to the cell."""
        while True:
            asked_s = time.monotonic()
            try:
                found = await self.radio.look()
            except RanError as error:
                self.radio.warn("cannot read the state", error)
            else:
                is_switching = self._switching_off or self.life.state is CellState.WAKING
                if not is_switching and asked_s > self._changed_s:
                    self._accept(found or self._inferred())
                self.looked_s = time.monotonic()
                self.timeline.note(time.time(), self.state)
            self.tried_to_look.set()
            await asyncio.sleep(self._ctx.settings.interval_s)

    def _inferred(self) -> CellState | None:
        """With no state to read, traffic is the only sign that a cell is on after all."""
        reading = self.radio.counters.latest(self._changed_s + self.radio.counters.stale_s)
        is_live = reading is not None and reading.interval is None
        return CellState.ON if is_live and reading and reading.throughput_bps else None

    def _accept(self, found: CellState | None) -> None:
        state = self.life.state
        if found is CellState.LOCKED or (found in OFF and not self.radio.ours):
            self._notice(CellEvent.LOCKED)
        elif not self.radio.ours:
            if found is CellState.FAULTY:
                self._notice(CellEvent.FAILED)
            elif found is CellState.ON:
                self._notice(CellEvent.UNLOCKED, CellEvent.REPAIRED)
        elif state is CellState.LOCKED and found:
            self._notice(CellEvent.UNLOCKED)
        elif state is CellState.ASLEEP and found is CellState.ON:
            self._wake()  # The RAN restarted, or someone else switched it on.
        elif state in SERVING and found in OFF:
            # A sleep that we gave up on has landed. These two events lead to a new wake.
            self._notice(CellEvent.FAILED, CellEvent.REPAIRED)
        elif state in SERVING:
            self.radio.let_go_if_settled()

    async def _after(
        self, previous: asyncio.Task[None] | None, step: Callable[[], Awaitable[None]]
    ) -> None:
        if previous:  # It may have a command to stop, which must not outlast ours.
            await asyncio.wait([previous], timeout=self._ctx.settings.timeout_s)
        await step()

    async def _drain(self) -> None:
        network = self._ctx.network
        receivers = [network[name] for name in self.life.handover_to if name in network.index]
        try:
            await self.radio.drain(receivers, only_if_empty=self.life.only_if_empty)
        except RanError as error:
            self.radio.warn("the cell stays on", error)
            self._notice(CellEvent.DRAIN_TIMED_OUT)
        else:
            self._switching_off = True
            self._notice(CellEvent.DRAINED)

    async def _switch_off(self) -> None:
        try:
            await self.radio.switch_off()
        except AlreadyOffError:
            self._notice(CellEvent.LOCKED)
        except RanError as error:
            self.radio.warn("the cell stays on", error)
            self._wake(Cause.DRAIN_TIMEOUT)
        else:
            self._switching_off = False
            self._record()

    async def _switch_on(self) -> None:
        try:
            is_on = not self.radio.ours or await self.radio.switch_on()
        except RanError as error:
            self.radio.warn("the wake failed", error)
            self._notice(CellEvent.WAKE_FAILED)
        else:
            self.radio.counters.start_afresh()
            self._notice(CellEvent.WOKE if is_on else CellEvent.LOCKED)

    def _notice(self, *events: CellEvent) -> None:
        now = self._ctx.now()
        if [change for event in events for change in self._node.notice(self.name, event, now)]:
            self.follow()

    def _wake(self, cause: str = "") -> None:
        if self.life.wake(time.monotonic(), cause):
            self.follow()

    def _record(self) -> None:
        self._changed_s = time.monotonic()
        self._ctx.changed.set()
        if self.life.cause != Cause.WAKE_FAILED:
            self._unreported_cause = self.life.cause or self._unreported_cause
        if self.looked_s is not None or self.state is not CellState.ON:
            self.timeline.note(time.time(), self.state)
        if self.state is not self._shown and self.life.cause != Cause.WAKE_FAILED:
            self._shown = self.state
            cause = {"cause": str(self.life.cause)} if self.life.cause else {}
            _log.info("cell changed", cell=self.name, state=self.state.name.lower(), **cause)
