"""A wide table: `time`, then a column of numbers for each name."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellnap.model import Floats, UserError
from cellnap.tables.delimited import read_table
from cellnap.tables.grid import fit_grid
from cellnap.tables.notices import quoted, warn
from cellnap.tables.table import Table
from cellnap.tables.times import read_times
from cellnap.tables.values import Range, is_missing, parse_name, read_numbers


class Series(NamedTuple):
    """`values` is (interval, name), with NaN for a gap. `start` is in Unix seconds."""

    start: float
    interval_s: float
    names: tuple[str, ...]
    values: Floats


def read_series(path: str | Path, *, timezone: str = "UTC") -> Series:
    """A wide table of non-negative numbers in any unit."""
    return wide_series(read_table(path, ["time"]), Range(0, 1e18, "%"), timezone)


def wide_series(table: Table, allowed: Range, timezone: str) -> Series:
    positions = _value_positions(table)
    if not positions:
        raise UserError(f"{table.source} has no column of numbers. Add one for each cell.")
    try:
        names = tuple(parse_name(table.headings[i]) for i in positions)
    except UserError as error:
        raise UserError(f"{table.source}, header: {error}") from None
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise UserError(f"{table.source} has two columns named {quoted(name)}. Remove one.")
    columns = table.columns(positions)
    values = read_numbers(columns, allowed, positions)
    if np.isnan(values).all():
        raise UserError(f"{table.source} has no values, only gaps. Export it again.")
    grid = fit_grid(table, read_times(table, timezone, np.zeros(len(values), int), values))
    laid = grid.lay_out(columns, values, np.arange(len(names)), len(names))
    return Series(grid.start, grid.interval_s, names, laid)


def _value_positions(table: Table) -> list[int]:
    """Every column but the times, and remarks: those with words and not one digit."""
    has_digit = np.array([bool(re.search(r"\d", text)) for text in table.texts])[table.codes]
    positions, remarks = [], []
    for i, name in enumerate(table.names):
        if name == "time":
            continue
        if has_digit[:, i].any() or all(map(is_missing, table.columns([i]).texts)):
            positions.append(i)
        else:
            remarks.append(quoted(table.headings[i]))
    if remarks:
        warn("skipped columns", file=table.source, columns=", ".join(remarks[:10]))
    return positions
