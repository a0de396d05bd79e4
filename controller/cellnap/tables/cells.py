"""Reads a cells file, and checks it so that nothing later has to."""

import math
import re
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cellnap.model import Cell, Hours, Inventory, UserError
from cellnap.tables.cell_columns import COLUMNS, NUMBERS, WATTS, near_miss
from cellnap.tables.cover import parse_cover
from cellnap.tables.delimited import read_table
from cellnap.tables.notices import quoted
from cellnap.tables.projection import project
from cellnap.tables.table import Columns, Table, plain_name
from cellnap.tables.values import is_missing, parse_each, parse_flag, parse_name, read_numbers

MAX_CELLS = 100_000
MAX_CELL_COLUMNS = 500
MAX_FROM_CENTRE_KM = 3000

# What one row says, by column. An empty field says nothing.
_Row: TypeAlias = dict[str, Any]
_DEFAULT = Cell(name="", node="")


def read_cells(path: str | Path) -> Inventory:
    """Raises `UserError`, with the row, the column and the cure, if anything is amiss."""
    table = read_table(path, COLUMNS)
    if len(table.codes) > MAX_CELLS or len(table.names) > MAX_CELL_COLUMNS:
        raise UserError(
            f"{path} is over the limit of {MAX_CELLS:,} cells or {MAX_CELL_COLUMNS} columns. "
            "Split the network, or remove columns."
        )
    extras = _read_extras(table)
    names = _read_names(table)
    rows = _read_rows(table, set(names))
    for i, (name, row) in enumerate(zip(names, rows, strict=True)):
        if any(name in group for group in row.get("covered_by", ())):
            raise table.error(i, "covered_by", f"{quoted(name)} cannot cover itself. Remove it.")
        if row.get("prbs", 0) % 1:
            raise table.error(i, "prbs", f"{row['prbs']:g} is not a whole number. Correct it.")
        row["prbs"] = int(row.get("prbs", _DEFAULT.prbs))
        row.setdefault("node", name)
        _complete_watts(table, i, row)
    _place(table, rows)
    _share_radio_watts(table, rows)
    return Inventory(
        Cell(name=name, extra=extra, **row)
        for name, extra, row in zip(names, extras, rows, strict=True)
    )


def _read_extras(table: Table) -> list[dict[str, str]]:
    extras: list[dict[str, str]] = [{} for _ in table.codes]
    taken: set[str] = set()
    for position, heading in enumerate(table.headings):
        if table.names[position]:
            continue
        if meant := near_miss(heading, table.names):
            raise UserError(
                f"{table.source}, header: {quoted(heading)} is not a column. Did you mean "
                f"{meant!r}? Rename it to that, or to something less alike if it is your own."
            )
        if (key := plain_name(heading)) in taken:
            raise UserError(f"{table.source} has two columns named {quoted(key)}. Remove one.")
        taken.add(key)
        for extra, text in zip(extras, _by_row(table.columns([position]), str), strict=True):
            if text:
                extra[key] = text
    return extras


def _read_names(table: Table) -> list[str]:
    row_of: dict[str, int] = {}
    for i, name in enumerate(_by_row(table.column("cell"), parse_name)):
        if row_of.setdefault(name, i) != i:
            first = table.row_numbers[row_of[name]]
            raise table.error(
                i, "cell", f"{quoted(name)} is also in row {first}. Rename or remove one."
            )
    return list(row_of)


def _read_rows(table: Table, cells: set[str]) -> list[_Row]:
    def name(text: str) -> str | None:
        return parse_name(text) if text else None

    def unless_missing(parse: Callable[[str], object]) -> Callable[[str], object]:
        return lambda text: None if is_missing(text) else parse(text)

    parsers: dict[str, Callable[[str], object]] = {
        "node": name,
        "radio": name,
        "area": name,
        "may_sleep": unless_missing(parse_flag),
        "widens": unless_missing(parse_flag),
        "sleep_hours": _parse_hours,
        "provides": unless_missing(_parse_services),
        "covered_by": lambda text: parse_cover(text, cells),
    }
    rows: list[_Row] = [{} for _ in table.codes]
    for column in table.names:
        if column in parsers:
            values = _by_row(table.column(column), parsers[column])
        elif column in NUMBERS:
            values = _read_numbers(table, column)
        else:
            continue
        for row, value in zip(rows, values, strict=True):
            if value is not None:
                row[column] = value
    return rows


def _by_row(column: Columns, parse: Callable[[str], Any]) -> list[Any]:
    values = parse_each(column, parse)
    return [values[code] for code in column.codes[:, 0].tolist()]


def _read_numbers(table: Table, name: str) -> list[float | None]:
    column = table.column(name)
    for code, text in enumerate(column.texts):
        # In traffic this is a gap. Here it is a failed calculation, which a default would hide.
        if text.lower() in ("nan", "#div/0!"):
            raise column.error(code, f"{quoted(text)} is not a number. Correct it or empty it.")
    peers = [i for i, other in enumerate(table.names) if other in NUMBERS]
    numbers = read_numbers(column, NUMBERS[name], peers)[:, 0].tolist()
    return [None if math.isnan(number) else number for number in numbers]


def _parse_hours(text: str) -> Hours | None:
    # "None" could mean no hours as well as no limit.
    return None if is_missing(text) and text.lower() not in ("none", "nil") else Hours.parse(text)


def _parse_services(text: str) -> frozenset[str]:
    services = (service.strip() for service in re.split("[|&,;]", text))
    return frozenset(parse_name(service) for service in services if service)


def _complete_watts(table: Table, i: int, row: _Row) -> None:
    """Missing figures keep the defaults' proportions, so a small cell gets no macro's watts."""
    given = [column for column in WATTS if column in row]
    for low, high in combinations(given, 2):
        if row[low] > row[high]:
            raise table.error(
                i,
                low,
                f"{row[low]:g} is above {high}, {row[high]:g}. "
                "Correct them so that sleep_w <= idle_w <= max_w.",
            )
    if "idle_w" not in row:
        idle_w = row.get("max_w", _DEFAULT.max_w) * _DEFAULT.idle_w / _DEFAULT.max_w
        row["idle_w"] = max(idle_w, row.get("sleep_w", 0.0))
    for column in ("sleep_w", "max_w"):
        derived_w = row["idle_w"] * getattr(_DEFAULT, column) / _DEFAULT.idle_w
        row.setdefault(column, min(derived_w, NUMBERS[column].high))


def _place(table: Table, rows: list[_Row]) -> None:
    """Checks positions, and turns `lat` and `lon` into `x_m` and `y_m`."""
    for i, row in enumerate(rows):
        for one, other in (("lat", "lon"), ("lon", "lat"), ("x_m", "y_m"), ("y_m", "x_m")):
            if one in row and other not in row:
                raise table.error(i, other, f"it is missing beside {one}. Give both or neither.")
    located = [i for i, row in enumerate(rows) if "lat" in row]
    if not located:
        return
    for i, row in enumerate(rows):
        if "x_m" in row:
            raise table.error(i, "x_m", "the file also uses lat and lon. Keep one of the pairs.")
    lat, lon = np.array([(rows[i].pop("lat"), rows[i].pop("lon")) for i in located]).T
    x_m, y_m = project(lat, lon)
    from_centre_km = np.hypot(x_m, y_m) / 1000
    if from_centre_km.max() > MAX_FROM_CENTRE_KM:
        raise table.error(
            located[from_centre_km.argmax()],
            "lat",
            f"this cell is {from_centre_km.max():,.0f} km from the network's centre, over the "
            f"limit of {MAX_FROM_CENTRE_KM:,}. Check its lat and lon, or empty both.",
        )
    for i, x, y in zip(located, x_m.tolist(), y_m.tolist(), strict=True):
        rows[i].update(x_m=round(x, 3), y_m=round(y, 3))


def _share_radio_watts(table: Table, rows: list[_Row]) -> None:
    stated_in: dict[str, int] = {}
    for i, row in enumerate(rows):
        if "radio" in row and "radio_w" in row:
            first = stated_in.setdefault(row["radio"], i)
            if row["radio_w"] != rows[first]["radio_w"]:
                raise table.error(
                    i,
                    "radio_w",
                    f"radio {quoted(row['radio'])} draws {row['radio_w']:g} here, but "
                    f"{rows[first]['radio_w']:g} in row {table.row_numbers[first]}. Give it once.",
                )
    for row in rows:
        if row.get("radio") in stated_in:
            row["radio_w"] = rows[stated_in[row["radio"]]]["radio_w"]
