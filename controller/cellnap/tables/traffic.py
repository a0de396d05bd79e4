"""Reads a traffic file, long or wide, and lines it up with an inventory."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cellnap.model import Floats, Inventory, Traffic, UserError, did_you_mean
from cellnap.tables.delimited import read_table
from cellnap.tables.grid import check_size, fit_grid
from cellnap.tables.notices import quoted, warn
from cellnap.tables.series import wide_series
from cellnap.tables.table import Table
from cellnap.tables.times import read_times
from cellnap.tables.values import Range, parse_each, parse_name, read_numbers

_MEASURES = {
    "prb_pct": Range(0, 100, "%"),
    "throughput_mbps": Range(0, 1e6, "Mbps"),
    "users": Range(0, 1e6),
    "power_w": Range(0, 1e6, "W"),
}
_LOADS = {"prb_pct", "throughput_mbps"}
_NAMES_LISTED = 10


def read_traffic(
    path: str | Path, inventory: Inventory | None = None, *, timezone: str = "UTC"
) -> Traffic:
    """Times that name no zone are in `timezone`.

    With an inventory, the result has exactly its cells, in its order: one that the file lacks is
    all NaN. Without, it has the file's cells in order of appearance.
    """
    table = read_table(path, ["time", "cell", *_MEASURES])
    if "cell" in table.names:
        start, interval_s, names, measures = _read_long(table, timezone)
    elif _LOADS.intersection(table.names):
        raise UserError(f"{path} has no column 'cell'. Add it, or rename the one that names cells.")
    else:
        start, interval_s, names, load = wide_series(table, _MEASURES["prb_pct"], timezone)
        measures = {"prb_pct": load}
    if "prb_pct" in measures and 0 < np.fmax.reduce(measures["prb_pct"], axis=None) <= 1:
        warn("no load is above 1%; if these are fractions, multiply them by 100", file=str(path))
    if inventory is not None:
        _compare_names(table.source, names, inventory)
        measures = {
            measure: _in_order_of(inventory, table.source, names, values)
            for measure, values in measures.items()
        }
        names = inventory.names
    return Traffic(start=start, interval_s=interval_s, cells=names, **measures)


def _read_long(
    table: Table, timezone: str
) -> tuple[float, float, tuple[str, ...], dict[str, Floats]]:
    others = [h for h, name in zip(table.headings, table.names, strict=True) if name is None]
    columns = {measure: table.column(measure) for measure in _MEASURES if measure in table.names}
    peers = [column.positions[0] for column in columns.values()]
    values = {m: read_numbers(column, _MEASURES[m], peers) for m, column in columns.items()}
    values = {m: numbers for m, numbers in values.items() if not np.isnan(numbers).all()}
    if not _LOADS.intersection(values):
        raise UserError(
            f"{table.source} has no values under 'prb_pct' or 'throughput_mbps'. Its columns are "
            f"{_listed(table.headings, ())} Fill one of the two, or rename the load column."
        )
    if others:
        warn("skipped columns", file=table.source, columns=_listed(others, list(_MEASURES)))
    cells = table.column("cell")
    names = tuple(parse_each(cells, parse_name))
    times = read_times(table, timezone, cells.codes[:, 0], np.hstack(list(values.values())))
    grid = fit_grid(table, times)
    laid = {m: grid.lay_out(columns[m], values[m], cells.codes, len(names)) for m in values}
    return grid.start, grid.interval_s, names, laid


def _compare_names(source: str, names: Sequence[str], inventory: Inventory) -> None:
    present = set(names)
    unknown = [name for name in names if name not in inventory.index]
    absent = [name for name in inventory.names if name not in present]
    if len(unknown) == len(names):
        raise UserError(
            f"{source} has no cell of the cells file. It has {_listed(unknown[:3], absent)} The "
            f"cells file has {_listed(absent[:3], ())} Use the same names in both."
        )
    for event, these, those in (
        ("skipped traffic of cells that are not in the cells file", unknown, absent),
        ("cells have no traffic", absent, unknown),
    ):
        if these:
            warn(event, file=source, count=len(these), cells=_listed(these, those))


def _listed(names: Sequence[str], near: Sequence[str]) -> str:
    """The first few names, each with its nearest match."""
    hints = {name: did_you_mean(name, near).strip() for name in names[:_NAMES_LISTED]}
    shown = [f"{quoted(name)} ({hint})" if hint else quoted(name) for name, hint in hints.items()]
    more = f" and {len(names) - _NAMES_LISTED:,} more" if len(names) > _NAMES_LISTED else ""
    return f"{', '.join(shown)}{more}."


def _in_order_of(inventory: Inventory, source: str, names: Sequence[str], values: Floats) -> Floats:
    check_size(source, len(values), len(inventory))
    ordered = np.full((len(values), len(inventory)), np.nan)
    shared = [i for i, name in enumerate(names) if name in inventory.index]
    ordered[:, [inventory.index[names[i]] for i in shared]] = values[:, shared]
    return ordered
