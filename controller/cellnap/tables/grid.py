"""Rows in any order, laid out at a regular interval."""

from dataclasses import dataclass

import numpy as np

from cellnap.model import Floats, Ints, UserError, format_duration
from cellnap.tables.notices import quoted
from cellnap.tables.table import MAX_FIELDS, Columns, Table

# Past both of these, a period is too empty to be anything but a mistyped date.
_SPARSE_INTERVALS = 5000
_SPARSE_RATIO = 50


@dataclass(frozen=True, slots=True)
class Grid:
    start: float
    interval_s: float
    length: int
    slots: Ints  # each row's interval, or -1 if it has none

    def lay_out(self, columns: Columns, values: Floats, owners: Ints, width: int) -> Floats:
        """(interval, owner) from the `values` of `columns`."""
        table = columns.table
        check_size(table.source, self.length, width)
        slots = self.slots[:, None]
        present = ~np.isnan(values) & (slots >= 0)
        places, given = (slots * width + owners)[present], values[present]
        laid = np.full(self.length * width, np.nan)
        laid[places] = given
        if len(lost := np.flatnonzero(laid[places] != given)):
            rival = np.argmax((places == places[lost[0]]) & (given != given[lost[0]]))
            pair = sorted((lost[0], rival))
            (first, _), (second, column) = np.argwhere(present)[pair]
            raise table.error(
                second,
                table.headings[columns.positions[column]],
                f"{given[pair[1]]:g} contradicts {given[pair[0]]:g} in row "
                f"{table.row_numbers[first]}, for the same cell and time. Remove one, or name "
                "the file's time zone if the clocks went back then.",
            )
        return laid.reshape(self.length, width)


def check_size(source: str, intervals: int, cells: int) -> None:
    if intervals * cells > MAX_FIELDS:
        raise UserError(
            f"{source} spans {intervals:,} intervals of {cells:,} cells, over the limit of "
            f"{MAX_FIELDS:,} values. Use fewer cells or a shorter period."
        )


def fit_grid(table: Table, times: Floats) -> Grid:
    """The regular intervals that the rows' times (NaN for none) fall on."""
    times_ms = np.round(times * 1000)
    distinct = np.unique(times_ms[~np.isnan(times)]).astype(np.int64)
    if len(distinct) < 2:
        raise UserError(f"{table.source} needs rows for two times or more, to show its interval.")

    def error(time_ms: int, problem: str) -> UserError:
        row = int(np.argmax(times_ms == time_ms))
        column = table.column("time")
        return table.error(row, "time", f"{quoted(column.texts[column.codes[row, 0]])} {problem}")

    steps = np.diff(distinct)
    step = int(np.gcd.reduce(steps))
    usual = _commonest(steps)
    # One time that is off the beat must not pass for a finer interval full of gaps.
    if step != usual and np.mean(steps == step) < 0.25:
        off_beat = distinct[distinct % usual != _commonest(distinct % usual)]
        interval = format_duration(usual / 1000)
        raise error(off_beat[0], f"is off the file's {interval} interval. Correct or remove it.")
    length = int(distinct[-1] - distinct[0]) // step + 1
    if length > max(_SPARSE_INTERVALS, _SPARSE_RATIO * len(distinct)):
        gap = int(steps.argmax())
        stray = distinct[gap if gap + 1 < len(distinct) / 2 else gap + 1]
        raise error(stray, "is far from the other times. Correct it, or split the file there.")
    slots = np.nan_to_num((times_ms - distinct[0]) / step, nan=-1).astype(np.int64)
    return Grid(int(distinct[0]) / 1000, step / 1000, length, slots)


def _commonest(numbers: Ints) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])
