"""From the report file's records to readings."""

from collections.abc import Iterator
from typing import Any

from cellnap.agents.columns import numbered, pci_of, require_pcis
from cellnap.agents.json_values import amount, identifier, objects, part
from cellnap.agents.loads import User, estimated_load, total_bps
from cellnap.agents.ran import Reading
from cellnap.model import Cell

_MAX_CARRIER = 255


class Metrics:
    """Cells are known by `pci`. Early 2021 builds have only `carrier_id`, named `sector_id`."""

    def __init__(self, cells: tuple[Cell, ...], stale_s: float) -> None:
        self._by_carrier = numbered(cells, "carrier_id", _MAX_CARRIER)
        has_carriers = len(self._by_carrier) == len(cells)
        self._by_pci = numbered(cells) if has_carriers else require_pcis(cells)
        self._lone = cells[0] if len(cells) == 1 and not has_carriers else None
        self._stale_s = stale_s
        self._last_stamp: float | None = None

    def readings(self, records: list[dict[str, Any]]) -> list[Reading]:
        """A buffer may let go of many records at once. Those long before the last are left out."""
        records = [record for record in records if record.get("type") == "metrics"]
        stamps = [amount(record.get("timestamp")) for record in records]
        readings: list[Reading] = []
        for record, stamp in zip(records, stamps, strict=True):
            if not stamp or (
                stamp != self._last_stamp and (stamps[-1] or 0) - stamp < self._stale_s
            ):
                readings += self._of_record(record)
            self._last_stamp = stamp
        return readings

    def _of_record(self, record: dict[str, Any]) -> Iterator[Reading]:
        word = "sector" if "sector_list" in record else "cell"
        entries = objects(record.get(f"{word}_list")) or []
        for entry in entries:
            carrier = part(entry, f"{word}_container")
            pci = identifier(carrier.get("pci"))
            index = identifier(carrier.get("carrier_id", carrier.get("sector_id")))
            listed = objects(carrier.get("ue_list"))
            if listed is None:
                continue
            users = [_user(part(user, "ue_container")) for user in listed]
            if cell := self._cell(pci, index, is_alone=len(entries) == 1):
                yield Reading(cell.name, estimated_load(cell, users), len(users), total_bps(users))
            else:
                name = f"carrier {index}" if pci is None else f"PCI {pci}"
                yield Reading(name, None, len(users), total_bps(users))

    def _cell(self, pci: int | None, index: int | None, *, is_alone: bool) -> Cell | None:
        if pci in self._by_pci and pci is not None:
            return self._by_pci[pci]
        cell = self._by_carrier.get(index) if index is not None else None
        cell = cell or (self._lone if is_alone else None)
        return cell if cell and (pci is None or pci_of(cell) is None) else None


def _user(fields: dict[str, Any]) -> User:
    return User(amount(fields.get("dl_bitrate")), amount(fields.get("dl_cqi")))
