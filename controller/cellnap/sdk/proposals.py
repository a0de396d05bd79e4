"""What a policy answers."""

from collections.abc import Mapping
from typing import NamedTuple

from cellnap.sdk.view import CellView


class Proposal(NamedTuple):
    """Make one with `sleep` or `wake`."""

    cell: str
    asleep: bool
    reason: str
    figures: Mapping[str, float | str]


def sleep(cell: CellView | str, reason: str, /, **figures: float | str) -> Proposal:
    """Propose that a cell falls or stays asleep. `reason` is a short code such as `low-load`."""
    return Proposal(cell if isinstance(cell, str) else cell.name, True, reason, figures)


def wake(cell: CellView | str, reason: str, /, **figures: float | str) -> Proposal:
    """Have a cell wake or stay awake. Nothing overrules this."""
    return Proposal(cell if isinstance(cell, str) else cell.name, False, reason, figures)
