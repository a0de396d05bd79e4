"""From the report file's records to readings.

srsenb lists each user, with all its traffic, under its primary cell alone. It does not say how much
of that a secondary cell carried, or whether the user has one. So a secondary cell is credited with
its primaries' active users and an equal share of their traffic, and the primaries keep all of it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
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

    def readings(
        self, records: list[dict[str, Any]], secondaries: Mapping[int, set[int]] | None = None
    ) -> list[Reading]:
        """A buffer may let go of many records at once. Those long before the last are left out.

        `secondaries` has, for each carrier, the others that may carry its users' traffic now.
        """
        records = [record for record in records if record.get("type") == "metrics"]
        stamps = [amount(record.get("timestamp")) for record in records]
        readings: list[Reading] = []
        for record, stamp in zip(records, stamps, strict=True):
            if not stamp or (
                stamp != self._last_stamp and (stamps[-1] or 0) - stamp < self._stale_s
            ):
                readings += self._of_record(record, secondaries or {})
            self._last_stamp = stamp
        return readings

    def _of_record(
        self, record: dict[str, Any], secondaries: Mapping[int, set[int]]
    ) -> Iterator[Reading]:
        word = "sector" if "sector_list" in record else "cell"
        entries = objects(record.get(f"{word}_list")) or []
        carriers: list[tuple[int | None, int | None, list[User]]] = []
        guests: dict[int | None, list[User]] = defaultdict(list)
        for entry in entries:
            carrier = part(entry, f"{word}_container")
            index = identifier(carrier.get("carrier_id", carrier.get("sector_id")))
            if (listed := objects(carrier.get("ue_list"))) is None:
                continue
            users = [_user(part(user, "ue_container")) for user in listed]
            carriers.append((identifier(carrier.get("pci")), index, users))
            others = secondaries.get(index, ()) if index is not None else ()
            for other in others:
                guests[other] += [_share(u, 1 + len(others)) for u in users if u.rate_bps != 0]
        for pci, index, own in carriers:
            users, throughput_bps = own + guests[index], None if guests[index] else total_bps(own)
            if cell := self._cell(pci, index, is_alone=len(entries) == 1):
                yield Reading(cell.name, estimated_load(cell, users), len(users), throughput_bps)
            else:
                name = f"carrier {index}" if pci is None else f"PCI {pci}"
                yield Reading(name, None, len(users), throughput_bps)

    def _cell(self, pci: int | None, index: int | None, *, is_alone: bool) -> Cell | None:
        if pci in self._by_pci and pci is not None:
            return self._by_pci[pci]
        cell = self._by_carrier.get(index) if index is not None else None
        cell = cell or (self._lone if is_alone else None)
        return cell if cell and (pci is None or pci_of(cell) is None) else None


def _user(fields: dict[str, Any]) -> User:
    return User(amount(fields.get("dl_bitrate")), amount(fields.get("dl_cqi")))


def _share(user: User, carriers: int) -> User:
    return User(user.rate_bps and user.rate_bps / carriers, user.cqi)
