"""What the agents share in making sense of a RAN.

Its JSON may be cut short or of a shape that we do not know, so each value is picked out with a
check, and is otherwise unknown. It knows its cells by numbers, such as the PCI, which users give in
columns of the cells file. And it may count resource blocks coarsely or not at all, so a load may
have to be corrected, or estimated from bit rates.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from cellnap.model import Cell, UserError, parse_duration
from cellnap.wire import blaming

_LARGEST = 1e13
_MAX_PCI = 1007
# A spreadsheet may have added the ".0".
_WHOLE = re.compile(r"0x(?P<hex>[0-9a-f]{1,16})|(?P<decimal>[0-9]{1,18})(?:[.,]0+)?", re.IGNORECASE)
_SIGNALLING = 0.001
"""The least load of a cell with users. At zero, the controller may take its counter for dead."""
# Bits per resource element at CQI 1 to 15: TS 36.213, table 7.2.3-1.
_EFFICIENCY = (
    *(0.15, 0.23, 0.38, 0.60, 0.88, 1.18, 1.48, 1.91),
    *(2.41, 2.73, 3.32, 3.90, 4.52, 5.12, 5.55),
)
_UNREPORTED_CQI = 7
_DATA_ELEMENTS_PER_S = 120_000
"""In one resource block at 15 kHz spacing, less control and reference signals."""
_BEST_BPS_PER_PRB = 1e6


def json_object(text: str | bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def part(parent: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Empty if it is missing or not an object."""
    value = parent.get(key)
    return value if isinstance(value, dict) else {}


def objects(value: object) -> list[dict[str, Any]] | None:
    """`None` unless it is a list of nothing but objects."""
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return value
    return None


def amount(value: object, most: float = _LARGEST) -> float | None:
    """`None` unless it is a number from 0 to `most`."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if 0 <= value <= most else None


def identifier(value: object) -> int | None:
    number = amount(value)
    return int(number) if number is not None and number.is_integer() else None


def seconds(options: Mapping[str, str], key: str) -> float | None:
    """The duration that `--set` gives for this key, if it gives one."""
    with blaming(f"--set {key}"):
        return parse_duration(options[key]) if key in options else None


def whole(cell: Cell, column: str, most: int, *, least: int = 0) -> int | None:
    """Decimal, or hexadecimal after `0x`. `None` if the cell has no such value."""
    text = cell.extra.get(column, "").strip()
    if not text:
        return None
    if match := _WHOLE.fullmatch(text):
        number = int(match["hex"], 16) if match["hex"] else int(match["decimal"])
        if least <= number <= most:
            return number
    raise UserError(
        f"Cell {cell.name!r} has the {column} {text[:40]!r}. Write a whole number from {least} to "
        f"{most}, in decimal or after 0x."
    )


def pci_of(cell: Cell) -> int | None:
    return whole(cell, "pci", _MAX_PCI)


def numbered(cells: Iterable[Cell], column: str = "pci", most: int = _MAX_PCI) -> dict[int, Cell]:
    """The cells that have a number in `column`, by that number."""
    found: dict[int, Cell] = {}
    for cell in cells:
        number = whole(cell, column, most)
        if number is not None and found.setdefault(number, cell) is not cell:
            raise UserError(
                f"Cells {found[number].name!r} and {cell.name!r} have the same {column}, so the "
                "agent cannot tell them apart. Correct one, or pick this RAN's cells with --node."
            )
    return found


def require_pcis(cells: tuple[Cell, ...]) -> dict[int, Cell]:
    """A lone cell may do without one."""
    found = numbered(cells)
    if len(cells) > 1 and (unnamed := [cell.name for cell in cells if pci_of(cell) is None]):
        raise UserError(
            f"Cell {unnamed[0]!r} has no pci, and this RAN names its cells by that. Fill in a pci "
            "column in the cells file, or pick this RAN's cells with --node."
        )
    return found


class User(NamedTuple):
    rate_bps: float | None
    cqi: float | None


def total_bps(users: Sequence[User]) -> float | None:
    rates = [user.rate_bps for user in users if user.rate_bps is not None]
    return sum(rates) if len(rates) == len(users) else None


def estimated_load(cell: Cell, users: Sequence[User]) -> float | None:
    """From each user's rate and channel quality. It assumes one layer, so MIMO reads high."""
    if total_bps(users) is None:
        return None
    prbs = sum((user.rate_bps or 0.0) / _bps_per_prb(user.cqi) for user in users)
    return min(max(prbs / cell.prbs, _SIGNALLING), 1.0) if users else 0.0


def counted_load(
    load: float, *, unseen_prbs: float, users: float | None, throughput_bps: float | None
) -> float | None:
    """From a counter that rounds `unseen_prbs` down to zero. With more traffic, it is stuck."""
    if load > 0 or throughput_bps is None or not (users or throughput_bps):
        return load
    if throughput_bps > unseen_prbs * _BEST_BPS_PER_PRB:
        return None
    return _SIGNALLING


def _bps_per_prb(cqi: float | None) -> float:
    index = round(cqi) if cqi is not None and 1 <= cqi <= len(_EFFICIENCY) else _UNREPORTED_CQI
    return _EFFICIENCY[index - 1] * _DATA_ELEMENTS_PER_S
