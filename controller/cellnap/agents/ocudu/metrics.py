"""From the scheduler's metrics to readings."""

from collections import defaultdict
from typing import Any

from cellnap.agents.columns import require_pcis, whole
from cellnap.agents.json_values import amount, identifier, objects, part
from cellnap.agents.loads import User, counted_load, estimated_load, total_bps
from cellnap.agents.ran import Reading
from cellnap.model import Cell

_PRBS_BY_SLOT = "pdsch_prbs_used_per_tdd_slot_idx"
_MOST_SLOTS = 640
_ROUNDED_AWAY_PRBS = 0.5


class Metrics:
    def __init__(self, cells: tuple[Cell, ...]) -> None:
        self._cells = cells
        self._by_pci = require_pcis(cells)
        self._dl_slots = {c.name: whole(c, "dl_slots", _MOST_SLOTS, least=1) for c in cells}
        self._slots_used: dict[str, set[int]] = defaultdict(set)
        self.users: dict[str, list[tuple[int, int]]] = {}
        """The PCI and RNTI of each user that a cell last listed."""
        self.notes: dict[str, str] = {}

    def readings(self, frame: dict[str, Any]) -> list[Reading]:
        entries = objects(frame.get("cells")) or []
        entries = [entry for entry in entries if part(entry, "cell_metrics")]
        readings = []
        for entry in entries:
            pci = _pci(entry)
            if cell := self._cell(pci, is_alone=len(entries) == 1):
                readings.append(self._reading(cell, entry))
            elif pci is not None:
                users = objects(entry.get("ue_list", []))
                readings.append(Reading(f"PCI {pci}", users=None if users is None else len(users)))
        # Some builds name a cell only through its users. The empty ones are then those left over.
        seen = {reading.cell for reading in readings}
        left_over = [cell for cell in self._cells if cell.name not in seen]
        nameless = [entry for entry in entries if _pci(entry) is None and "ue_list" not in entry]
        if len(entries) == len(self._cells) and len(nameless) == len(left_over):
            readings += map(self._reading, left_over, nameless)
        return readings

    def _cell(self, pci: int | None, *, is_alone: bool) -> Cell | None:
        if self._by_pci:
            return None if pci is None else self._by_pci.get(pci)
        return self._cells[0] if is_alone else None

    def _reading(self, cell: Cell, entry: dict[str, Any]) -> Reading:
        listed = objects(entry.get("ue_list", []))
        if listed is None:
            return Reading(cell.name)
        pci, rntis = _pci(entry), [identifier(user.get("rnti")) for user in listed]
        self.users[cell.name] = [(pci, rnti) for rnti in rntis if rnti and pci is not None]
        users = [User(amount(user.get("dl_brate")), amount(user.get("cqi"))) for user in listed]
        rate_bps, counters = total_bps(users), part(entry, "cell_metrics")
        if _PRBS_BY_SLOT not in counters:
            self.notes[cell.name] = (
                "The gNB counts no resource blocks for it (FDD, or an old build), so its load is "
                "estimated from bit rates. With enable_sched_ue off, it would look empty."
            )
            return Reading(cell.name, estimated_load(cell, users), len(users), rate_bps)
        load = self._tdd_load(cell, counters[_PRBS_BY_SLOT])
        if load is None:
            return Reading(cell.name, None, len(users) or None, rate_bps if users else None)
        if load and not users:  # Per-user metrics are off, or the last user has just left.
            return Reading(cell.name, load)
        load = counted_load(
            load, unseen_prbs=_ROUNDED_AWAY_PRBS, users=len(users), throughput_bps=rate_bps
        )
        return Reading(cell.name, load, len(users), rate_bps)

    def _tdd_load(self, cell: Cell, by_slot: object) -> float | None:
        if not isinstance(by_slot, list) or not 0 < len(by_slot) <= _MOST_SLOTS:
            return None
        prbs = [count for value in by_slot if (count := amount(value)) is not None]
        if len(prbs) < len(by_slot):
            return None
        if max(prbs) > cell.prbs:
            self.notes[cell.name] = (
                f"The gNB uses {max(prbs):g} resource blocks in it, more than its {cell.prbs}. "
                "Correct prbs in the cells file."
            )
            return None
        used = self._slots_used[cell.name]
        used.update(slot for slot, count in enumerate(prbs) if count)
        if (dl_slots := self._dl_slots[cell.name]) is None:
            self.notes[cell.name] = (
                "It has no dl_slots in the cells file, so its load reads high until every "
                "downlink slot of the TDD period has carried data."
            )
        return sum(prbs) / (cell.prbs * max(dl_slots or 1, len(used)))


def _pci(entry: dict[str, Any]) -> int | None:
    holders = [part(entry, "cell_metrics"), *(objects(entry.get("ue_list")) or [])]
    return next((pci for each in holders if (pci := identifier(each.get("pci"))) is not None), None)
