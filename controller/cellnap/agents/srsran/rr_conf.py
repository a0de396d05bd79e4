"""Reads from srsenb's `rr.conf` the two facts that the running eNB cannot be asked.

They are each cell's `tx_gain`, which `cell_gain` overwrites, and its `scell_list`, the cells that
also carry its users' traffic. The file is in libconfig's format.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cellnap.agents.ran import RanError

_MOST_BYTES = 2**20
_TOKEN = re.compile(
    r"""//[^\n]* | \#[^\n]* | /\*.*?(?:\*/|\Z)
    | ( "(?:[^"\\]|\\.)*" | [{}()\[\]=:] | [^\s{}()\[\]=:;,"\#/]+ )""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]"}
_PCIS = 504


class Carrier(NamedTuple):
    """One entry of `cell_list`. Its place there is the metrics' `carrier_id`."""

    cell_id: int
    pci: int
    gain_db: float
    secondaries: frozenset[int]
    """By `cell_id`."""


def read_carriers(path: Path) -> tuple[Carrier, ...]:
    try:
        if path.exists() and not path.is_file():
            raise OSError(0, "it is not a plain file")
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            text = file.read(_MOST_BYTES)
        tokens = [*filter(None, _TOKEN.findall(text)), "}"]
        if "@include" not in tokens:
            return tuple(map(_carrier, _group(iter(tokens))["cell_list"]))
        cause = "it has an @include, which is not followed"
    except OSError as error:
        cause = error.strerror or "it cannot be opened"
    except (ValueError, LookupError, TypeError, StopIteration, RecursionError):
        cause = "it has no sound cell_list"
    raise RanError(f"Cannot read {path}: {cause}. Give the file that srsenb uses as --set rr=FILE.")


def _carrier(entry: Any) -> Carrier:
    cell_id, pci = _whole(entry["cell_id"]), _whole(entry["pci"]) % _PCIS
    if not math.isfinite(gain_db := float(entry.get("tx_gain", 0))):
        raise ValueError(gain_db)
    secondaries = frozenset(_whole(each["cell_id"]) for each in entry.get("scell_list", ()))
    return Carrier(cell_id, pci, gain_db, secondaries)


def _whole(token: Any) -> int:
    text = str(token).lower().rstrip("l")
    return int(text, 16 if text.startswith("0x") else 10)


def _group(tokens: Iterator[str]) -> dict[str, Any]:
    settings = {}
    while (name := next(tokens)) != "}":
        if name.startswith('"'):  # The rest of a string that was written in pieces.
            continue
        if next(tokens) not in ("=", ":"):
            raise ValueError(name)
        settings[name] = _value(next(tokens), tokens)
    return settings


def _value(first: str, tokens: Iterator[str]) -> Any:
    if first == "{":
        return _group(tokens)
    if first in _CLOSERS:
        return [_value(token, tokens) for token in iter(tokens.__next__, _CLOSERS[first])]
    return first
