"""Reads a table of electricity prices."""

import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellnap.model import Floats, UserError
from cellnap.tables.delimited import read_table
from cellnap.tables.grid import fit_grid
from cellnap.tables.notices import quoted, warn
from cellnap.tables.table import Columns
from cellnap.tables.times import read_times
from cellnap.tables.values import Range, read_numbers

_PRICE = "price_per_mwh"
# Wide enough for currencies with small units.
_ALLOWED = Range(-1e9, 1e9)


class Prices(NamedTuple):
    """`per_mwh[i]` holds from `start + i * interval_s`, in Unix seconds. NaN is a gap."""

    start: float
    interval_s: float
    per_mwh: Floats


def read_prices(path: str | Path, *, timezone: str = "UTC") -> Prices:
    """`time,price_per_mwh`, in any currency. Times that name no zone are in `timezone`."""
    table = read_table(path, ["time", _PRICE])
    others = [quoted(h) for h, name in zip(table.headings, table.names, strict=True) if not name]
    if _PRICE not in table.names:
        raise UserError(
            f"{table.source} has no column {_PRICE!r}; beside the time it has "
            f"{', '.join(others[:10]) or 'nothing'}. Give the prices per MWh under that heading."
        )
    column = _without_currency(table.column(_PRICE))
    values = read_numbers(column, _ALLOWED, list(column.positions))
    if np.isnan(values).all():
        raise UserError(f"{table.source} has no prices, only gaps. Export it again.")
    if others:
        warn("skipped columns", file=table.source, columns=", ".join(others[:10]))
    grid = fit_grid(table, read_times(table, timezone, np.zeros(len(values), int), values))
    per_mwh = grid.lay_out(column, values, np.zeros(1, int), 1)[:, 0]
    return Prices(grid.start, grid.interval_s, per_mwh)


def _without_currency(column: Columns) -> Columns:
    """Less the sign that a spreadsheet adds. Two different signs stay, and so are refused."""
    signs = [char for char in set("".join(column.texts)) if unicodedata.category(char) == "Sc"]
    if len(signs) != 1:
        return column
    return replace(column, texts=[text.replace(signs[0], "").strip() for text in column.texts])
