"""Fills in frequency, PRBs and downlink share for the cells of a vendor's list."""

from collections.abc import Mapping
from typing import Any

from cellnap.model.cell import TDD_DOWNLINK_SHARE, in_unpaired_band
from cellnap.tables.carriers import band_mhz, bandwidth_prbs, channel_mhz, is_nr, is_unpaired
from cellnap.tables.cell_columns import NUMBERS
from cellnap.tables.cell_list import CellList
from cellnap.tables.notices import listed, warn


def complete_carriers(
    cells: CellList, rows: list[dict[str, Any]], extras: list[dict[str, str]]
) -> None:
    heading = cells.table.headings[cells.facts["bandwidth"]] if "bandwidth" in cells.facts else ""
    unclear: dict[str, dict[str, None]] = {"frequency_mhz": {}, "prbs": {}}
    for row, facts in zip(rows, extras, strict=True):
        said = [facts[fact] for fact in ("earfcn", "frequency", "band") if fact in facts]
        if "frequency_mhz" not in row and said:
            if (mhz := _frequency_mhz(facts)) and mhz in NUMBERS["frequency_mhz"]:
                row["frequency_mhz"] = float(mhz)
            else:
                unclear["frequency_mhz"][said[0]] = None
        unpaired = is_unpaired(*(facts.get(fact, "") for fact in ("band", "earfcn", "technology")))
        if unpaired not in (None, in_unpaired_band(row.get("frequency_mhz", 0.0))):
            row.setdefault("downlink_share", TDD_DOWNLINK_SHARE if unpaired else 1.0)
        if "prbs" not in row and "bandwidth" in facts:
            prbs = bandwidth_prbs(
                facts["bandwidth"],
                in_mhz="mhz" in heading.lower(),
                nr=is_nr(*said, facts.get("technology", "")),
                unpaired=unpaired,
                frequency_mhz=row.get("frequency_mhz"),
            )
            if prbs and prbs in NUMBERS["prbs"]:
                row["prbs"] = prbs
            else:
                unclear["prbs"][facts["bandwidth"]] = None
    for column, texts in unclear.items():
        if texts:
            event = f"left {column} at its default for some cells; add that column"
            warn(event, file=cells.table.source, not_understood=listed(list(texts)))


def _frequency_mhz(facts: Mapping[str, str]) -> float | None:
    return (
        channel_mhz(facts.get("earfcn", ""))
        or band_mhz(facts.get("frequency", ""))
        or band_mhz(facts.get("band", ""))
    )
