"""Checked against srsran/srsRAN_4G at 1fab3df."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from cellnap.agents.columns import pci_of, whole
from cellnap.agents.ran import Abilities, Ran, RanError, Reading, Setup
from cellnap.agents.srsran.console import Console
from cellnap.agents.srsran.metrics import Metrics
from cellnap.agents.srsran.report_file import ReportFile
from cellnap.agents.srsran.rr_conf import Carrier, read_carriers
from cellnap.model import Cell, CellState, UserError, parse_duration

_FADE_DB = range(-3, -61, -3)
_MUTE_DB = -100
_MAX_CELL_ID = 255
_FLUSH_S = 0.5
_WRITE_S = 0.01
_LIMITS = (
    "srsenb counts no resource blocks, so load is estimated from bit rates.",
    "A sleep only mutes the cell, and stops no hardware. The gain cannot be read back.",
)
_NO_RR = "Without rr.conf, a secondary cell's traffic shows only in its primary cell."


class Srsran(Ran):
    """srsRAN 4G eNBs: the JSON report file, and a gain ramp on the console."""

    target_help = "REPORT.json"
    options: ClassVar[Mapping[str, str]] = {
        "console": "The FIFO that srsenb has as its standard input. Without it, no cell sleeps.",
        "rr": "srsenb's rr.conf, for its gains and secondary cells. Default: beside the console.",
        "fade": "How long the gain takes to fall. Keep it under --switch-timeout. Default: 10s.",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._file = ReportFile(Path(setup.target))
        self._metrics = Metrics(setup.cells, setup.stale_s)
        console = setup.options.get("console")
        self._console = Console(Path(console)) if console else None
        beside = Path(console or setup.target).parent / "rr.conf"
        self._rr = Path(setup.options.get("rr") or beside)
        self._carriers: tuple[Carrier, ...] = ()
        self._rr_read_in: int | None = None
        """How often the eNB had restarted when its rr.conf was read."""
        try:
            self._fade_s = parse_duration(setup.options.get("fade", "10s"))
        except UserError as error:
            raise UserError(f"--set fade: {error}") from None
        self._ids = {cell.name: whole(cell, "cell_id", _MAX_CELL_ID) for cell in setup.cells}
        self._shown: set[str] = set()
        self._muted_in: dict[str, int] = {}
        """For each muted cell, how often the eNB had restarted by then."""

    async def read(self) -> list[Reading]:
        with suppress(RanError, TimeoutError):  # Without a flush, records only come later.
            async with asyncio.timeout(_FLUSH_S):
                await self._send("flush")
            await asyncio.sleep(_WRITE_S)
        records = await asyncio.to_thread(self._file.new_records)
        with suppress(RanError):  # `abilities` tells of it.
            await self._read_rr()
        readings = self._metrics.readings(records, self._secondaries())
        self._shown |= {reading.cell for reading in readings} & self._ids.keys()
        return readings

    async def state(self, cell: Cell) -> CellState | None:
        """All that can be told is that a restart, which empties the file, has undone a mute."""
        restarts = self._file.restarts
        return CellState.ON if self._muted_in.get(cell.name, restarts) != restarts else None

    async def abilities(self, cell: Cell) -> Abilities:
        try:
            await self._send("flush")
            if why := self._why_unnamed(cell):
                return Abilities(why_no_sleep=why, notes=_LIMITS[:1])
            gain_db = await self._configured_gain(cell)
        except RanError as error:
            unknown = () if self._carriers else (_NO_RR,)
            return Abilities(why_no_sleep=str(error), notes=(_LIMITS[0], *unknown))
        notes = (*_LIMITS, f"A wake sets {gain_db:g} dB, as in {self._rr}.")
        return Abilities(why_no_handover="srsenb has no command for handover.", notes=notes)

    async def sleep(self, cell: Cell) -> None:
        gain_db = await self._configured_gain(cell)
        for fall_db in _FADE_DB:
            await self._set_gain(cell, max(gain_db + fall_db, _MUTE_DB))
            await asyncio.sleep(self._fade_s / len(_FADE_DB))
        await self._set_gain(cell, _MUTE_DB)
        self._muted_in[cell.name] = self._file.restarts

    async def wake(self, cell: Cell) -> None:
        """If rr.conf has been lost since the sleep, srsenb's default gain is better than none."""
        with suppress(RanError):
            await self._read_rr()
        carrier = self._carrier(cell)
        await self._set_gain(cell, carrier.gain_db if carrier else 0)
        self._muted_in.pop(cell.name, None)

    async def close(self) -> None:
        if self._console:
            self._console.close()

    async def _read_rr(self) -> None:
        """Once in each run of the eNB, which does not follow later edits either."""
        if self._rr_read_in != (restarts := self._file.restarts):
            self._carriers = await asyncio.to_thread(read_carriers, self._rr)
            self._rr_read_in = restarts

    def _carrier(self, cell: Cell) -> Carrier | None:
        cell_id, pci = self._ids[cell.name], pci_of(cell)
        found = (c for c in self._carriers if c.cell_id == cell_id and pci in (None, c.pci))
        return next(found, None)

    async def _configured_gain(self, cell: Cell) -> float:
        await self._read_rr()
        if (carrier := self._carrier(cell)) is None:
            raise RanError(
                f"{self._rr} has no cell with its cell_id and pci. Correct the cells file, or give "
                "the file that srsenb uses as --set rr=FILE."
            )
        return carrier.gain_db

    def _secondaries(self) -> dict[int, set[int]]:
        """For each carrier, by its place in rr.conf, its secondary cells that are not muted."""
        muted = {self._ids[name] for name, run in self._muted_in.items() if run == self._rr_read_in}
        places = {c.cell_id: n for n, c in enumerate(self._carriers) if c.cell_id not in muted}
        return {
            place: {places[each] for each in carrier.secondaries if each in places} - {place}
            for place, carrier in enumerate(self._carriers)
        }

    def _why_unnamed(self, cell: Cell) -> str:
        """Another eNB's cells, which this one never shows, may well have the same cell_id."""
        if (cell_id := self._ids[cell.name]) is None:
            return "It needs its cell_id, as in rr.conf, in the cells file."
        if twins := [name for name in self._shown - {cell.name} if self._ids[name] == cell_id]:
            return (
                f"It has the same cell_id as {min(twins)!r}, so a sleep could mute the wrong one. "
                "Correct the cells file."
            )
        return ""

    async def _set_gain(self, cell: Cell, gain_db: float) -> None:
        if self._ids[cell.name] is None:
            raise RanError("It has no cell_id in the cells file.")
        await self._send(f"cell_gain {self._ids[cell.name]} {gain_db:g}")

    async def _send(self, command: str) -> None:
        if self._console is None:
            raise RanError("The agent has no console. Give --set console=FIFO.")
        await self._console.send(command)
