"""Reads protobuf's JSON form.

Protobuf's own `json_format` refuses a whole message for one odd value. Here an odd measurement
becomes NaN and an odd state becomes unknown, which costs only the cell that has it.
"""

import json
import math
from typing import Any

from cellnap.model import CellDirective, CellReport, CellState, Directive, Report, Sample
from cellnap.v1 import control_pb2
from cellnap.wire import times
from cellnap.wire.fields import MEASUREMENTS, STATE_NAMES, whole_aim
from cellnap.wire.limits import MAX_CELLS, MAX_JSON_DEPTH, MAX_SAMPLES, Malformed, check_count

Fields = dict[str, Any]

_SNAKE_CASE: dict[str, str] = {
    field.json_name: field.name
    for message in control_pb2.DESCRIPTOR.message_types_by_name.values()
    for field in message.fields
}
_STATES: dict[str | float, CellState] = {
    spelling: state for state, name in STATE_NAMES.items() for spelling in (name, state.value)
}
_MEASUREMENTS = frozenset(MEASUREMENTS)
_ALL_BUT_QUOTES_AND_BRACKETS = bytes(set(range(256)) - set(b'"[]{}'))
_BRACES_TO_BRACKETS = bytes.maketrans(b"{}", b"[]")
_TOO_DEEP = f"the JSON is nested more than {MAX_JSON_DEPTH} deep"
# Every number becomes a float, so an integer of any length is at worst infinite.
_DECODER = json.JSONDecoder(parse_int=float)


def decode_report(payload: bytes) -> Report:
    report = _parse(payload)
    cells = _cells(report)
    check_count(sum(len(_list(cell.get("samples"))) for cell in cells), MAX_SAMPLES, "samples")
    if "start" not in report:
        raise Malformed("start is missing")
    if not isinstance(urgent := report.get("urgent", False), bool):
        raise Malformed("urgent must be true or false")
    return Report(
        node=_text(report.get("node")),
        start=times.parse_timestamp(report["start"], "start"),
        duration_s=times.parse_duration(report.get("duration", "0s"), "duration"),
        cells=tuple(map(_cell_report, cells)),
        urgent=urgent,
        power_w=_number(report["power_w"]) if "power_w" in report else None,
    )


def decode_directive(payload: bytes) -> Directive:
    directive = _parse(payload)
    as_of, expires = directive.get("as_of"), directive.get("expires")
    return Directive(
        node=_text(directive.get("node")),
        as_of=0.0 if as_of is None else times.parse_timestamp(as_of, "as_of"),
        expires=None if expires is None else times.parse_timestamp(expires, "expires"),
        epoch=_uint32(directive, "epoch"),
        sequence=_uint32(directive, "sequence"),
        cells=tuple(map(_cell_directive, _cells(directive))),
    )


def _parse(payload: bytes) -> Fields:
    try:
        value = _DECODER.decode(payload.decode())
    except RecursionError:
        raise Malformed(_TOO_DEEP) from None
    except UnicodeDecodeError:
        raise Malformed("the JSON is not UTF-8") from None
    except json.JSONDecodeError as error:
        raise Malformed(f"bad JSON: {error}") from None
    _check_depth(payload)
    return _fields(value)


def _check_depth(payload: bytes) -> None:
    """Keep the brackets outside strings, then peel off the innermost pairs, a level at a time."""
    unescaped = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    outline = unescaped.translate(_BRACES_TO_BRACKETS, _ALL_BUT_QUOTES_AND_BRACKETS)
    brackets = b"".join(outline.split(b'"')[::2])
    for _ in range(MAX_JSON_DEPTH):
        if not (brackets := brackets.replace(b"[]", b"")):
            return
    raise Malformed(_TOO_DEEP)


def _cells(message: Fields) -> list[Fields]:
    if not isinstance(cells := message.get("cells", []), list):
        raise Malformed("cells must be a list")
    check_count(len(cells), MAX_CELLS, "cells")
    return [_fields(cell) for cell in cells]


def _cell_report(cell: Fields) -> CellReport:
    measured: Fields = {name: _number(cell[name]) for name in cell.keys() & _MEASUREMENTS}
    keep_awake = cell.get("keep_awake")
    return CellReport(
        cell=_text(cell.get("cell")),
        state=_state(cell.get("state")),
        samples=tuple(map(_sample, _list(cell.get("samples")))),
        cause=_text(cell.get("cause")),
        # A node that writes `true` in place of a reason still means it.
        keep_awake=(_text(keep_awake) or "unspecified") if keep_awake else "",
        **measured,
    )


def _sample(value: object) -> Sample:
    sample = _fields(value)
    heard = sample.get("rsrp_dbm")
    levels = heard.items() if isinstance(heard, dict) else ()
    return Sample(
        _number(sample["throughput_bps"]) if "throughput_bps" in sample else None,
        {_text(cell): _number(level) for cell, level in levels if level is not None},
    )


def _cell_directive(cell: Fields) -> CellDirective:
    return CellDirective(
        cell=_text(cell.get("cell")),
        state=_state(cell.get("state")),
        reason=_text(cell.get("reason")),
        handover_to=tuple(map(_text, _list(cell.get("handover_to")))),
        aim=whole_aim(_number(cell.get("azimuth_deg")), _number(cell.get("beamwidth_deg"))),
    )


def _fields(value: object) -> Fields:
    """An object's fields under their snake_case names. `null` means absent."""
    if not isinstance(value, dict):
        return {}
    fields: Fields = value
    return {_SNAKE_CASE.get(key, key): field for key, field in fields.items() if field is not None}


def _list(value: object) -> list[object]:
    return value if isinstance(value, list) else []


def _text(value: object) -> str:
    if not isinstance(value, str):
        return ""
    # JSON can spell half a surrogate pair, which no log, label or store could encode later.
    return value if value.isascii() else value.encode(errors="replace").decode()


def _number(value: object) -> float:
    if isinstance(value, float):
        return value
    try:
        return float(value) if isinstance(value, str) else math.nan
    except ValueError:
        return math.nan


def _uint32(message: Fields, field: str) -> int:
    number = _number(message.get(field, 0.0))
    if not (number.is_integer() and 0 <= number < 2**32):
        raise Malformed(f"{field} must be a whole number that fits in 32 bits")
    return int(number)


def _state(value: object) -> CellState:
    known = _STATES.get(value) if isinstance(value, str | float) else None
    return known or CellState.UNSPECIFIED
