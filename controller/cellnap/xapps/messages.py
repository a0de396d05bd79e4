"""Views and proposals as the messages of `xapp.proto`."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from datetime import UTC, timedelta

from cellnap.model import Aim, Cell, Impact
from cellnap.sdk import CellView, Proposal, View
from cellnap.v1 import xapp_pb2 as pb

_MEASUREMENTS = (
    "since_s",
    "load",
    "prbs",
    "users",
    "throughput_bps",
    "user_throughput_bps",
    "unserved_bps",
    "power_w",
    "observed_s",
)


def snapshot_of(view: View, *, with_inventory: bool) -> pb.Snapshot:
    snapshot = pb.Snapshot(
        local_time=view.local_time.isoformat(),
        max_load=view.max_load,
        overload=view.overload,
        allowance=impact_of(view.allowance),
        spent=impact_of(view.spent),
        cells=map(_cell, view.cells),
        inventory=[_config(cell.config) for cell in view.cells] if with_inventory else (),
    )
    snapshot.end.FromDatetime(view.local_time.astimezone(UTC) - timedelta(seconds=view.delay_s))
    snapshot.duration.FromTimedelta(timedelta(seconds=view.snapshot_s))
    return snapshot


def advice_of(proposals: Iterable[Proposal]) -> pb.Advice:
    return pb.Advice(
        proposals=(
            pb.Proposal(
                cell=cell,
                asleep=asleep,
                reason=reason,
                figures=(_figure(name, value) for name, value in figures.items()),
                aim=_aim(aim),
            )
            for cell, asleep, reason, figures, aim in proposals
        )
    )


def proposals_in(advice: pb.Advice) -> Iterator[Proposal]:
    """Unchecked. A figure with no value is `None`, for the check to refuse."""
    for each in advice.proposals:
        figures = {
            figure.name: (kind := figure.WhichOneof("value")) and getattr(figure, kind)
            for figure in each.figures
        }
        aim = aim_in(each.aim) if each.HasField("aim") else None
        yield Proposal(each.cell, each.asleep, each.reason, figures, aim)  # type: ignore[arg-type]


def impact_of(impact: Impact) -> pb.Impact:
    return pb.Impact(**impact._asdict())


def aim_in(aim: pb.Aim) -> Aim:
    return Aim(aim.azimuth_deg, aim.beamwidth_deg)


def _cell(cell: CellView) -> pb.CellSnapshot:
    known = {name: x for name in _MEASUREMENTS if math.isfinite(x := getattr(cell, name))}
    return pb.CellSnapshot(
        cell=cell.name,
        may_sleep=cell.config.may_sleep,
        state=cell.state.value,  # type: ignore[arg-type]
        asleep=cell.asleep,
        held=cell.held or "",
        evidence=cell.evidence,
        samples=cell.samples,
        aim=_aim(cell.aim),
        **known,
    )


def _config(cell: Cell) -> pb.CellConfig:
    columns = ((field.name, getattr(cell, field.name)) for field in dataclasses.fields(cell))
    return pb.CellConfig(
        cell=cell.name,
        node=cell.node,
        sleep_hours=str(cell.sleep_hours or ""),
        covered_by="|".join(map("&".join, cell.covered_by)),
        provides=sorted(cell.provides),
        radio=cell.radio or "",
        widens=cell.widens,
        area=cell.area or "",
        numbers={n: x for n, x in columns if isinstance(x, int | float) and type(x) is not bool},
        extra=cell.extra,
    )


def _figure(name: str, value: float | str) -> pb.Figure:
    if isinstance(value, str):
        return pb.Figure(name=name, text=value)
    return pb.Figure(name=name, number=value)


def _aim(aim: Aim | None) -> pb.Aim | None:
    return pb.Aim(**aim._asdict()) if aim else None
