"""The protobuf messages and gRPC stubs, generated from `proto/cellnap/v1` by `make stubs`."""

from cellnap.v1.control_pb2 import (
    CELL_STATE_ASLEEP,
    CELL_STATE_DRAINING,
    CELL_STATE_FAULTY,
    CELL_STATE_LOCKED,
    CELL_STATE_ON,
    CELL_STATE_UNSPECIFIED,
    CELL_STATE_WAKING,
    CellDirective,
    CellReport,
    CellState,
    Directive,
    Report,
    Sample,
)
from cellnap.v1.control_pb2_grpc import (
    ControlServiceServicer,
    ControlServiceStub,
    add_ControlServiceServicer_to_server,
)

__all__ = [
    "CELL_STATE_ASLEEP",
    "CELL_STATE_DRAINING",
    "CELL_STATE_FAULTY",
    "CELL_STATE_LOCKED",
    "CELL_STATE_ON",
    "CELL_STATE_UNSPECIFIED",
    "CELL_STATE_WAKING",
    "CellDirective",
    "CellReport",
    "CellState",
    "ControlServiceServicer",
    "ControlServiceStub",
    "Directive",
    "Report",
    "Sample",
    "add_ControlServiceServicer_to_server",
]
