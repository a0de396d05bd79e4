"""What both encodings read from the schema, so that a new measurement is listed only there."""

import math

from cellnap.model import Aim, CellState
from cellnap.v1 import control_pb2

MEASUREMENTS = tuple(
    field.name
    for field in control_pb2.CellReport.DESCRIPTOR.fields
    if field.type == field.TYPE_DOUBLE
)
STATE_BY_NUMBER = {state.value: state for state in CellState}
STATE_NAMES = {state: f"CELL_STATE_{state.name}" for state in CellState}


def whole_aim(azimuth_deg: float, beamwidth_deg: float) -> Aim | None:
    """An aim with an absurd figure is none."""
    is_whole = math.isfinite(azimuth_deg) and 0 < beamwidth_deg <= 360
    return Aim(azimuth_deg, beamwidth_deg) if is_whole else None
