"""The ns-3 process. `cpp/main.cc` lists its commands."""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellnap.model import UserError
from cellnap_lab.ns3.scenario import CARRIER_PRBS, INVENTORY, TICK_MS, Scenario

NO_CELL = -1
_TIMEOUT_S = 120.0
_ATTACH_TICKS = 50
"""Users find a cell and connect in about half of this."""


class CellCounters(NamedTuple):
    prbs: int
    """Summed over subframes."""
    sent_bytes: int
    new_bytes: int
    """Without retransmissions."""
    waiting_s: float
    """The time for which users had data waiting, summed over them."""


class Connection(NamedTuple):
    """What the eNBs know of a user."""

    cell: int
    """`NO_CELL` during a handover, and without a connection."""
    sent_bytes: int
    rsrp_dbm: list[tuple[int, float]]
    """By cell, if a measurement report came."""


class Experience(NamedTuple):
    """What only the user and its server know."""

    offered_bytes: int
    delivered_bytes: int
    handovers: int
    failures: int
    """Of the radio link, or of a handover."""


class Tick(NamedTuple):
    cells: list[CellCounters]
    connections: list[Connection]
    experiences: list[Experience]


class Radio:
    """Commands take effect at the next `tick`. Cells and users go by their indices."""

    def __init__(self, commands: asyncio.StreamWriter, answers: asyncio.StreamReader) -> None:
        self._commands, self._answers = commands, answers
        self._unsent: list[str] = []

    async def attach_users(self) -> None:
        for _ in range(_ATTACH_TICKS):
            await self.tick()

    def set_demand(self, demand_bps: Iterable[float]) -> None:
        for user, bps in enumerate(demand_bps):
            self._say("rate", user, bps)

    def set_power(self, cell: int, tx_dbm: float) -> None:
        self._say("power", cell, tx_dbm)

    def hand_over(self, user: int, cell: int) -> None:
        self._say("handover", user, cell)

    async def tick(self) -> Tick:
        self._say("run", TICK_MS)
        self._commands.write("".join(self._unsent).encode())
        self._unsent.clear()
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                line = await self._answers.readline()
        except TimeoutError:
            raise UserError(
                f"Waited {_TIMEOUT_S:g} s for ns-3 to simulate {TICK_MS} ms. Try it again."
            ) from None
        if not line.endswith(b"\n"):
            raise UserError(
                "ns-3 stopped in mid-run, and any message of its own is above. "
                "The scenario is known to run on ns-3 3.37."
            )
        answer = json.loads(line)
        return Tick(
            [CellCounters(**cell) for cell in answer["cells"]],
            [Connection(*map(user.get, Connection._fields)) for user in answer["users"]],
            [Experience(*map(user.get, Experience._fields)) for user in answer["users"]],
        )

    def _lay_out(self, scenario: Scenario) -> None:
        for cell in INVENTORY:
            self._say("cell", cell.x_m, cell.y_m, cell.height_m, cell.tx_dbm)
        seeds = np.random.SeedSequence(scenario.seed).generate_state(len(scenario.positions_m))
        for position_m, seed in zip(scenario.positions_m, seeds, strict=True):
            self._say("user", *position_m, seed)

    def _say(self, *words: object) -> None:
        self._unsent.append(" ".join(map(str, words)) + "\n")


@contextlib.asynccontextmanager
async def open_radio(program: Path, scenario: Scenario) -> AsyncIterator[Radio]:
    try:
        process = await asyncio.create_subprocess_exec(
            program,
            str(CARRIER_PRBS),
            str(scenario.seed),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            # Ctrl-C is for us. Should we be killed, it ends when its input does.
            process_group=0,
        )
    except OSError as error:
        raise UserError(
            f"Cannot run {program}: {error.strerror}. "
            "Delete it, or set XDG_CACHE_HOME to a folder that programs may run from."
        ) from None
    assert process.stdin
    assert process.stdout
    try:
        radio = Radio(process.stdin, process.stdout)
        radio._lay_out(scenario)
        yield radio
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.communicate()
