"""What both encodings read from the schema, so that a new measurement is listed only there."""

from cellnap.model import CellState
from cellnap.v1 import control_pb2

MEASUREMENTS = tuple(
    field.name
    for field in control_pb2.CellReport.DESCRIPTOR.fields
    if field.type == field.TYPE_DOUBLE
)
STATE_BY_NUMBER = {state.value: state for state in CellState}
STATE_NAMES = {state: f"CELL_STATE_{state.name}" for state in CellState}
