"""Writes protobuf's JSON form on one line, with snake_case names. Empty fields are left out."""

import json
import math

from cellnap.model import CellDirective, CellReport, Directive, Report, Sample
from cellnap.wire import times
from cellnap.wire.fields import MEASUREMENTS, STATE_NAMES

Fields = dict[str, object]


def encode_report(report: Report) -> bytes:
    fields = _present(
        node=report.node,
        start=times.format_timestamp(report.start),
        duration=times.format_duration(report.duration_s),
        urgent=bool(report.urgent),
        cells=[_cell_report(cell) for cell in report.cells],
        power_w=_number(report.power_w),
    )
    return json.dumps(fields).encode()


def encode_directive(directive: Directive) -> bytes:
    fields = _present(
        node=directive.node,
        as_of=times.format_timestamp(directive.as_of),
        expires=None if directive.expires is None else times.format_timestamp(directive.expires),
        epoch=directive.epoch,
        sequence=directive.sequence,
        cells=[_cell_directive(cell) for cell in directive.cells],
    )
    return json.dumps(fields).encode()


def _cell_report(cell: CellReport) -> Fields:
    return _present(
        cell=cell.cell,
        state=STATE_NAMES[cell.state],
        **{name: _number(getattr(cell, name)) for name in MEASUREMENTS},
        samples=[_sample(sample) for sample in cell.samples] or None,
        cause=cell.cause or None,
        keep_awake=cell.keep_awake or None,
    )


def _sample(sample: Sample) -> Fields:
    return _present(
        throughput_bps=_number(sample.throughput_bps),
        rsrp_dbm={cell: _number(level) for cell, level in sample.rsrp_dbm.items()},
    )


def _cell_directive(cell: CellDirective) -> Fields:
    return _present(
        cell=cell.cell,
        state=STATE_NAMES[cell.state],
        reason=cell.reason or None,
        handover_to=cell.handover_to or None,
        **(cell.aim._asdict() if cell.aim else {}),
    )


def _present(**fields: object) -> Fields:
    return {name: value for name, value in fields.items() if value is not None}


def _number(value: float | None) -> float | str | None:
    if value is None:
        return None
    # JSON has no NaN or Infinity. Protobuf spells them as Python does, but in quotes.
    return float(value) if math.isfinite(value) else json.dumps(float(value))
