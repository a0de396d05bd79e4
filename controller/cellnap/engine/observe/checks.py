"""What in a report can be believed."""

from operator import attrgetter
from typing import NamedTuple

from cellnap.engine.records import Outcome
from cellnap.model import DAY_S, CellReport, CellState, Inventory, Report

SERVING = (CellState.ON, CellState.DRAINING)

_LONGEST_S = DAY_S
_FURTHEST_AHEAD_S = 366 * DAY_S
_LARGEST = 1e13
_MEASUREMENTS = attrgetter(
    *("prb_used", "prb_total", "ul_prb_used", "ul_prb_total", "throughput_bps", "unserved_bps"),
    *("users", "power_w", "setup_attempts", "setup_failures", "drops", "awake_s"),
    "user_throughput_bps",
)


class Checked(NamedTuple):
    """A report whose cells have been looked up, by their place in the inventory."""

    report: Report
    cells: dict[int, CellReport]
    implausible: set[int]
    dropped: tuple[tuple[str, Outcome], ...]


def check(report: Report, inventory: Inventory, now: float) -> Checked | Outcome:
    """The report sorted into good and bad cells, or why none of it counts."""
    if report.node not in inventory.nodes:
        return Outcome.UNKNOWN_NODE
    timed = report.duration_s > 0 or (report.urgent and report.duration_s == 0)
    if not (timed and report.start >= 0 and report.duration_s <= _LONGEST_S):
        return Outcome.MALFORMED
    if report.end > now + _FURTHEST_AHEAD_S:
        return Outcome.FUTURE

    cells: dict[int, CellReport] = {}
    implausible: set[int] = set()
    dropped = []
    for entry in report.cells:
        index = inventory.index.get(entry.cell)
        if index is None or inventory.cells[index].node != report.node:
            dropped.append((entry.cell, Outcome.UNKNOWN_CELL))
            continue
        if not _is_plausible(entry) or (index in cells and cells[index] != entry):
            dropped.append((entry.cell, Outcome.IMPLAUSIBLE))
            implausible.add(index)
        cells[index] = entry
    if dropped and not cells and not report.urgent:
        return Outcome.UNKNOWN_CELL
    return Checked(report, cells, implausible, tuple(dropped))


def is_measurement(value: float | None) -> bool:
    return value is not None and 0 <= value < _LARGEST


def _is_plausible(cell: CellReport) -> bool:
    for value in _MEASUREMENTS(cell):
        if value and not 0 <= value < _LARGEST:
            return False
    for used, total in (cell.prb_used, cell.prb_total), (cell.ul_prb_used, cell.ul_prb_total):
        if used is not None and total is not None and used > total:
            return False
    if cell.state in SERVING:
        counters_stuck = cell.prb_used == 0 and bool(cell.users or cell.throughput_bps)
        return not counters_stuck and (cell.prb_total is None or cell.prb_total >= 1)
    return cell.state != CellState.UNSPECIFIED
