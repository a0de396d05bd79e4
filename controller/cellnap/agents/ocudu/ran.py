"""Checked against ocudu/ocudu at 20adc72, and at 9b0cfa6 for the metrics."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, ClassVar

from cellnap.agents.json_values import objects
from cellnap.agents.ocudu.identity import DEFAULT_PLMN, Identities
from cellnap.agents.ocudu.metrics import Metrics
from cellnap.agents.ocudu.remote import RefusedError, Remote, UnknownCommandError
from cellnap.agents.ran import Abilities, Ran, RanError, Reading, Setup
from cellnap.model import Cell, CellState

_STATES = {
    ("unlocked", "enabled"): CellState.ON,
    ("unlocked", "disabled"): CellState.FAULTY,
    ("locked", "disabled"): CellState.ASLEEP,
    ("locked", "enabled"): CellState.DRAINING,
    ("shutting_down", "enabled"): CellState.DRAINING,
    ("shutting_down", "disabled"): CellState.DRAINING,
}


class Ocudu(Ran):
    """OCUDU and srsRAN Project gNBs: WebSocket metrics, cell lock and unlock."""

    target_help = "HOST:PORT"
    options: ClassVar[Mapping[str, str]] = {
        "plmn": f"For cells that have no plmn in the cells file. Default: {DEFAULT_PLMN}.",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._remote = Remote(setup.target, setup.stale_s)
        self._metrics = Metrics(setup.cells)
        self._ids = Identities(setup.cells, setup.options.get("plmn", DEFAULT_PLMN))
        self._has_status: set[str] = set()
        self._lock_refused: set[str] = set()

    async def read(self) -> list[Reading]:
        frames = await self._remote.metrics()
        return [reading for frame in frames for reading in self._metrics.readings(frame)]

    async def state(self, cell: Cell) -> CellState | None:
        try:
            status = await self._status(cell)
        except RefusedError:
            if cell.name in self._has_status:
                raise
            return None  # Its nci is wrong, which `abilities` says. Its load is still of use.
        if status is None:
            return None
        state = _STATES.get((str(status.get("admin_state")), str(status.get("operational_state"))))
        if state is None:
            raise RanError(f"The gNB gives a state that we do not know: {str(status)[:200]}")
        is_barred = state is CellState.ON and status.get("cell_barred")
        return CellState.DRAINING if is_barred else state

    async def abilities(self, cell: Cell) -> Abilities:
        note = self._metrics.notes.get(cell.name)
        notes: tuple[str, ...] = (note,) if note else ()
        try:
            reads_back = await self._status(cell) is not None
        except RefusedError as error:
            return Abilities(why_no_sleep=self._with_cure(error, cell), notes=notes)
        if not (reads_back or await self._has("cell_status") or await self._has("cell_unlock")):
            why = "This build has no cell_lock, as in srsRAN Project and OCUDU 26.04."
            return Abilities(why_no_sleep=why, notes=notes)
        if not self._ids.cgi(cell):
            return Abilities(why_no_sleep="It needs an nci in the cells file.", notes=notes)
        if not reads_back:
            notes += (
                "This build has no cell_status, so a switch cannot be read back, and only a sleep "
                f"will show whether its nci and the plmn {self._ids.plmn(cell)} are right.",
            )
        if not await self._has("trigger_handover"):
            return Abilities(why_no_handover="This build has no trigger_handover.", notes=notes)
        if not self._ids.handover_target(cell):
            why = "Handover needs a pci and a tac for each cell in the cells file."
            return Abilities(why_no_handover=why, notes=notes)
        return Abilities(notes=notes)

    async def hand_over(self, cell: Cell, to: Sequence[Cell]) -> None:
        target = next(filter(None, map(self._ids.handover_target, to)), None)
        if target is None:
            raise RanError("No cell that could take its users has a pci and a tac.")
        refusal = None
        for pci, rnti in self._metrics.users.get(cell.name, ()):
            try:
                await self._remote.ask("trigger_handover", serving_pci=pci, rnti=rnti, **target)
            except RefusedError as error:  # That user may have left. The others must still move.
                refusal = error
        if refusal:
            raise refusal

    async def sleep(self, cell: Cell) -> None:
        self._lock_refused.discard(cell.name)
        try:
            await self._remote.ask("cell_lock", cgi=self._ids.cgi(cell))
        except RefusedError as error:
            self._lock_refused.add(cell.name)
            raise RanError(self._with_cure(error, cell)) from None

    async def wake(self, cell: Cell) -> None:
        if cell.name in self._lock_refused:
            return  # There is nothing to undo, and an unlock might be refused for ever.
        cgi = self._ids.cgi(cell)
        await self._remote.ask("cell_unlock", cgi=cgi)
        # A lock bars the cell first. If it failed half way, the bar stays.
        with suppress(RefusedError):
            if (await self._status(cell) or {}).get("cell_barred"):
                await self._remote.ask("cell_unbar", cgi=cgi)

    async def close(self) -> None:
        self._remote.close()

    def _with_cure(self, refusal: RefusedError, cell: Cell) -> str:
        return (
            f"{refusal} Check its nci. If its plmn is not {self._ids.plmn(cell)}, give that in the "
            "cells file, or with --set plmn=MCC-MNC."
        )

    async def _status(self, cell: Cell) -> dict[str, Any] | None:
        if not (cgi := self._ids.cgi(cell)):
            return None
        try:
            status = await self._remote.ask("cell_status", cgi=cgi)
        except UnknownCommandError:
            return None
        self._has_status.add(cell.name)
        return status

    async def _has(self, command: str) -> bool:
        with suppress(RefusedError):
            if listed := objects((await self._remote.ask("help")).get("commands")):
                return any(entry.get("name") == command for entry in listed)
        try:
            await self._remote.ask(command)  # With no arguments, it is refused and does nothing.
        except RefusedError as error:
            return not isinstance(error, UnknownCommandError)
        return True
