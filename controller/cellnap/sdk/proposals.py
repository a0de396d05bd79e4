"""What a policy answers."""

from collections.abc import Mapping
from typing import NamedTuple

from cellnap.model import Aim
from cellnap.sdk.view import CellView


class Proposal(NamedTuple):
    """Make one with `sleep`, `wake` or `aim`."""

    cell: str
    asleep: bool
    reason: str
    figures: Mapping[str, float | str]
    aim: Aim | None = None


def sleep(cell: CellView | str, reason: str, /, **figures: float | str) -> Proposal:
    """Propose that a cell falls or stays asleep. `reason` is a short code such as `low-load`."""
    return Proposal(cell if isinstance(cell, str) else cell.name, True, reason, figures)


def wake(cell: CellView | str, reason: str, /, **figures: float | str) -> Proposal:
    """Have a cell wake or stay awake. Nothing overrules this."""
    return Proposal(cell if isinstance(cell, str) else cell.name, False, reason, figures)


def aim(
    cell: CellView | str,
    azimuth_deg: float,
    beamwidth_deg: float,
    reason: str,
    /,
    **figures: float | str,
) -> Proposal:
    """Propose that an awake cell which `widens` is re-aimed, to cover a sleeping sector.

    It lasts only while it is proposed. The guard judges a site's aims and sleeps together.
    """
    return wake(cell, reason, **figures)._replace(aim=Aim(azimuth_deg, beamwidth_deg))
