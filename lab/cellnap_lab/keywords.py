"""The flags of `cellnap compare` as Python's keywords: `--warm-up 1d` is `warm_up="1d"`.

`compare/flags.py` is the one list of them, so a new flag is a keyword too. A value may be the
flag's text, a number, a path or a list of those, and the checks and their messages are the
command's.
"""

import dataclasses
import operator
import sys
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

import structlog

from cellnap.cli.reading import read_options
from cellnap.cli.run_flags import LIMITS
from cellnap.model import UserError, did_you_mean
from cellnap.tables import ReadOptions
from cellnap_lab.compare.flags import SIGNATURE
from cellnap_lab.compare.setup import Request

_KINDS = {
    name: get_args(parameter.annotation)[0]
    for name, parameter in SIGNATURE.parameters.items()
    if name not in ("context", "policy", "as_json", "write_cells")
}
_READING = {field.name.removesuffix("_s") for field in dataclasses.fields(ReadOptions)}
_OF_READERS = (_READING & _KINDS.keys()) - {"timezone"}
_OF_RUN = {"snapshot", "timezone", "policy_timeout", *LIMITS}

ALL = frozenset(_KINDS)
OF_THE_NETWORK = frozenset(
    {"network", "cells", "traffic", "shapes", "may_sleep", "no_fit", "condition", "nodes_send"}
    | {"duration", "warm_up", "snapshot", "timezone", *LIMITS, *_OF_READERS}
)
"""Those that say what is emulated, and behind which guard."""
FOR_AN_ESTIMATE = frozenset({"prices", "price_per_kwh", "currency", "co2_g_per_kwh"})

_FOR_TRAFFIC = {"no_fit", "column", "unit", "total", "available", "energy_unit", "cell_column"}
_FOR_TIMED_ROWS = {"time_column", "date_order", "stamp", "interval", "where", "sheet", "encoding"}
_FOR_PRICES = {name for name in _KINDS if name.startswith("price_")} - FOR_AN_ESTIMATE


def checked(keywords: Mapping[str, object], known: Collection[str]) -> dict[str, Any]:
    """Those that are given, each of its flag's type."""
    flags = {}
    for name, value in keywords.items():
        if name not in known:
            hint = did_you_mean(name, known) or f" The keywords are {', '.join(sorted(known))}."
            raise UserError(f"There is no keyword {name[:40]!r}.{hint}")
        if (value is None or value is False) and name in ("max_slowdown", "min_speed"):
            raise UserError(f'{name}={value} could mean two things. Give "off", or leave it out.')
        if value is not None and value is not False:
            flags[name] = _typed(name, value)
    _check_each_has_its_file(set(flags))
    return flags


def _typed(name: str, value: Any) -> object:
    kind = _KINDS[name]
    try:
        if kind == Path | None:
            return Path(value)
        if kind is int:
            return int(value) if isinstance(value, str) else operator.index(value)
        if kind == float | None:
            return float(value)
    except (TypeError, ValueError):
        wanted = (
            "a path" if kind == Path | None else "a whole number" if kind is int else "a number"
        )
        raise UserError(f"{name} cannot be this {type(value).__name__}. Give {wanted}.") from None
    if kind is bool and isinstance(value, str):
        raise UserError(f"{name} cannot be text. Give True or False.")
    if kind == list[str] | None:
        several = isinstance(value, Iterable) and not isinstance(value, str)
        return list(map(str, value if several else [value]))
    return bool(value) if kind is bool else str(value)


def _check_each_has_its_file(given: set[str]) -> None:
    """A flag that says how to read a file would do nothing without one."""
    for readers, files in (
        (_FOR_TRAFFIC, ["traffic"]),
        (_FOR_TIMED_ROWS, ["traffic", "shapes"]),
        ({"cells_encoding", "cells_column"}, ["cells"]),
        (_FOR_PRICES, ["prices"]),
    ):
        if (idle := sorted(given & readers)) and given.isdisjoint(files):
            flag = "--" + idle[0].replace("_", "-")
            raise UserError(
                f"{flag} is for the file of --{' or --'.join(files)}, and there is none. "
                f"Give one, or leave {flag} out."
            )


def request_of(flags: Mapping[str, Any]) -> Request:
    """With no policies yet."""
    alike = ["network", "cells", "traffic", "shapes", "prices", "may_sleep", "nodes_send"]
    alike += ["seed", "seeds", "duration", "warm_up"]
    return Request(
        **{name: flags[name] for name in alike if name in flags},
        reading=reading(flags),
        fit=not flags.get("no_fit"),
        sweeps=flags.get("sweep", ()),
        harm_limit_pct=flags.get("harm_limit"),
        conditions=flags.get("condition", ()),
        run_flags={name: flags.get(name) for name in _OF_RUN},
    )


def reading(flags: Mapping[str, Any]) -> ReadOptions:
    return read_options(**{name: flags.get(name) for name in _OF_READERS})


def price_reading(flags: Mapping[str, Any]) -> ReadOptions:
    return read_options("price_", **{name: flags.get(name) for name in _FOR_PRICES})


def log_to_standard_error() -> None:
    """Unless the caller has set up structlog, which would otherwise write among their output."""
    if not structlog.is_configured():
        structlog.configure(logger_factory=lambda *_: structlog.PrintLogger(sys.stderr))
