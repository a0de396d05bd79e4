"""The words that every other package shares: cells, reports, directives and traffic."""

from cellnap.model.arrays import Bools, Floats, Ints
from cellnap.model.cell import Cell
from cellnap.model.durations import DAY_S, HOUR_S, format_duration, parse_duration
from cellnap.model.energy import JOULES_PER_KWH
from cellnap.model.errors import UserError, did_you_mean
from cellnap.model.hours import Hours
from cellnap.model.impact import Impact, slowdown_pct
from cellnap.model.inventory import Inventory
from cellnap.model.messages import (
    Aim,
    Cause,
    CellDirective,
    CellReport,
    CellState,
    Directive,
    Report,
    Sample,
)
from cellnap.model.notes import Notes
from cellnap.model.overrides import Overrides, Pin
from cellnap.model.snapshot import Snapshot
from cellnap.model.traffic import Traffic

__all__ = [
    "DAY_S",
    "HOUR_S",
    "JOULES_PER_KWH",
    "Aim",
    "Bools",
    "Cause",
    "Cell",
    "CellDirective",
    "CellReport",
    "CellState",
    "Directive",
    "Floats",
    "Hours",
    "Impact",
    "Ints",
    "Inventory",
    "Notes",
    "Overrides",
    "Pin",
    "Report",
    "Sample",
    "Snapshot",
    "Traffic",
    "UserError",
    "did_you_mean",
    "format_duration",
    "parse_duration",
    "slowdown_pct",
]
