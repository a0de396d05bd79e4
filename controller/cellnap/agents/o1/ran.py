"""The agent that takes load from a folder, and switches cells through a NETCONF server.

The two sources differ in age. Load is as late as the files, so no sleep may rest on files that are
too old. A cell's state comes from the server within seconds, so its word stands wherever it has
one.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import ClassVar, Self

from cellnap.agents.files import Files
from cellnap.agents.files.periods import span_of
from cellnap.agents.o1.login import PASSWORD_VARIABLE, read_login
from cellnap.agents.o1.nrm import NotFoundError, Rules, SleepControl, dn_of
from cellnap.agents.parsing import seconds
from cellnap.agents.ran import Abilities, Ran, RanError, Reading, Setup
from cellnap.model import Cell, CellState, UserError, format_duration
from cellnap.throttle import ThrottledLog

_MAX_DELAY_S = 1800.0
_LOCK_DROPS_USERS = (
    "A lock hands nobody over, and files show only that a cell was empty in their last period."
)
_NODE_MOVES_USERS = "The node is left to hand its users over. Check that yours does."
_LOCK_UNSEEN = "Its NRCellDU was not found, so a lock shows only in the files."
_UNCONFIRMED = "Only the setting is read back, not what the radio does."


class Freshness:
    """Keeps cells awake while the measurements are too old to speak for the present.

    By the reports' clock, last night's file would put cells to sleep at noon.
    """

    def __init__(self, cells: Sequence[Cell], most_s: float) -> None:
        self._sleepers = [cell.name for cell in cells if cell.may_sleep]
        self._most_s = most_s
        self.newest = -math.inf

    def objection(self, now: float) -> str:
        """Why no sleep may start, if none may."""
        return self._why(self.newest, now)

    def marked(self, readings: Sequence[Reading], now: float) -> list[Reading]:
        """Those of a period that is too old say `keep_awake`."""
        if not readings:
            return []
        last = max((span_of(reading) for reading in readings), key=lambda span: span.end)
        self.newest = last.end
        if self.objection(now):  # A sleeping cell may be in no file, and must wake too.
            listed = {r.cell for r in readings if span_of(r).end == last.end}
            unlisted = [Reading(n, interval=last) for n in self._sleepers if n not in listed]
            readings = [*readings, *unlisted]
        return [replace(r, keep_awake=self._why(span_of(r).end, now)) for r in readings]

    def _why(self, end: float, now: float) -> str:
        if abs(now - end) <= self._most_s:
            return ""
        side = "old" if end < now else "ahead of the clock"
        return f"The measurements are over {format_duration(self._most_s)} {side} (max-delay)."


class O1(Ran):
    """A NETCONF server with the 3GPP TS 28.541 model. Load comes from files, as for `files`."""

    target_help = "USER@HOST[:PORT]"
    options: ClassVar[Mapping[str, str]] = {
        "folder": "Where the measurement files arrive. Required.",
        "key-file": "The user's private SSH key.",
        "password-file": f"Holds the password, or the key's. Or set {PASSWORD_VARIABLE}.",
        "known-hosts": "Holds the server's host key. Default: ~/.ssh/known_hosts.",
        "control": "What switches a cell: energy-saving (the default) or administrative.",
        "read-back": "state (the default), or setting for a server that only stores edits.",
        "max-delay": "Older measurements keep every cell awake. Default: 30m. In a lab, off.",
        **Files.options,
    }
    stamped = True
    interval_s = Files.interval_s
    timeout_s = Files.timeout_s

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if find_spec("ncclient") is None:
            raise UserError("This agent needs the extra `o1`. In a clone: pip install '.[o1]'")
        from cellnap.agents.o1.netconf import Netconf, with_usable_key
        from cellnap.agents.o1.server import EditBatcher, Server

        options = setup.options
        if "folder" not in options:
            raise UserError("Give --set folder=FOLDER, where the measurement files arrive.")
        for cell in setup.cells:
            dn_of(cell)
        self._files = Files(replace(setup, target=options["folder"]))
        self._rules = Rules(
            control=SleepControl(_choice(options, "control", *SleepControl)),
            by_setting=_choice(options, "read-back", "state", "setting") == "setting",
        )
        is_off = options.get("max-delay", "").lower() == "off"
        most_s = math.inf if is_off else seconds(options, "max-delay")
        self._freshness = Freshness(setup.cells, _MAX_DELAY_S if most_s is None else most_s)
        netconf = Netconf(with_usable_key(read_login(setup.target, options)), setup.stale_s)
        self._server = Server(netconf, setup.cells, self._rules)
        self._batcher = EditBatcher(self._server)
        self._throttled = ThrottledLog()
        self._shown: set[str] = set()
        self._lock_unseen: set[str] = set()
        """Cells of which the server shows no object that can be locked."""
        self._slept_until: dict[str, float] = {}
        """When each was last seen in a sleep."""

    async def read(self) -> list[Reading]:
        readings = self._as_reported(await self._files.read())
        if readings and (objection := self._freshness.objection(time.time())):
            self._throttled.warning("every cell is kept awake", cause=objection)
        return readings

    async def peek(self) -> list[Reading]:
        await self._batcher.look()
        return self._as_reported(await self._files.peek())

    def node_power_w(self, node: str, start: float, end: float) -> float | None:
        return self._files.node_power_w(node, start, end)

    async def state(self, cell: Cell) -> CellState | None:
        try:
            found = (await self._batcher.look()).find(cell)
        except NotFoundError as error:
            if cell.name in self._shown:  # Silence must not pass for a switch confirmed.
                raise RanError(str(error)) from None
            return None
        self._shown.add(cell.name)
        (self._lock_unseen.discard if found.unit else self._lock_unseen.add)(cell.name)
        if found.state in (CellState.DRAINING, CellState.ASLEEP):
            self._slept_until[cell.name] = time.time()
        return found.state

    async def abilities(self, cell: Cell) -> Abilities:
        try:
            found = (await self._batcher.recent()).find(cell)
        except NotFoundError as error:
            return Abilities(why_no_sleep=str(error))
        read_only = "" if self._server.is_writable else "The server takes no edits."
        why_no_sleep = read_only or found.why_no_sleep or self._freshness.objection(time.time())
        notes: tuple[str, ...] = () if found.is_confirmable or why_no_sleep else (_UNCONFIRMED,)
        notes += () if found.unit else (_LOCK_UNSEEN,)
        if why_no_sleep or self._rules.by_lock:
            return Abilities(
                why_no_sleep=why_no_sleep, why_no_handover=_LOCK_DROPS_USERS, notes=notes
            )
        return Abilities(sleep_moves_users=True, notes=(_NODE_MOVES_USERS, *notes))

    async def sleep(self, cell: Cell) -> None:
        await self._batcher.switch(cell.name, asleep=True)

    async def wake(self, cell: Cell) -> None:
        await self._batcher.switch(cell.name, asleep=False)

    def carry_on(self, earlier: Self) -> None:
        """Or late files would have a sleep from before the reload taken for an outage."""
        dns = {cell.name: dn_of(cell) for cell in earlier.setup.cells}
        same = {cell.name for cell in self.setup.cells if dns.get(cell.name) == dn_of(cell)}
        self._shown, self._lock_unseen = earlier._shown & same, earlier._lock_unseen & same
        self._slept_until = {name: at for name, at in earlier._slept_until.items() if name in same}
        self._freshness.newest = earlier._freshness.newest

    async def close(self) -> None:
        self._batcher.close()
        await self._files.close()

    def _as_reported(self, readings: list[Reading]) -> list[Reading]:
        readings = [r if self._files_know_state(r) else replace(r, state=None) for r in readings]
        return self._freshness.marked(readings, time.time())

    def _files_know_state(self, reading: Reading) -> bool:
        """Only where the server cannot tell, since the files would call a sleep an outage."""
        if reading.cell not in self._lock_unseen:
            return reading.cell not in self._shown
        began_awake = span_of(reading).start > self._slept_until.get(reading.cell, -math.inf)
        return began_awake and reading.state is not CellState.ON


def _choice(options: Mapping[str, str], key: str, *choices: str) -> str:
    """The first is the default."""
    chosen = options.get(key, choices[0]).lower()
    if chosen not in choices:
        raise UserError(f"--set {key}: {chosen[:40]!r} is unknown. Give {' or '.join(choices)}.")
    return chosen
