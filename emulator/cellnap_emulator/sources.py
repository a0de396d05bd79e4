"""Scenarios from the built-in city or from a user's files."""

from datetime import UTC, datetime
from pathlib import Path

from cellnap.model import DAY_S, Traffic
from cellnap.tables import read_cells, read_traffic
from cellnap_emulator.layout import city_cells
from cellnap_emulator.scenario import Conditions, Scenario, Shapes

_MONDAY = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
_WEEK_S = 7 * DAY_S


def city(
    name: str = "city",
    *,
    sites: int = 9,
    duration_s: float | None = None,
    shapes: Shapes | None = None,
    conditions: Conditions | None = None,
) -> Scenario:
    """A week in a city of about 12 cells per macro site. `name` and `sites` fix its layout."""
    return Scenario(
        inventory=city_cells(name, sites),
        start=shapes.start if shapes else _MONDAY,
        duration_s=_WEEK_S if duration_s is None else duration_s,
        demand=shapes,
        conditions=conditions or Conditions(),
    )


def from_files(
    cells_path: Path | str | None,
    traffic_path: Path | str | None,
    *,
    timezone: str = "UTC",
    duration_s: float | None = None,
    conditions: Conditions | None = None,
) -> Scenario:
    """With no cells, the built-in city's. With no traffic, a week of the built-in rhythm."""
    inventory = read_cells(Path(cells_path)) if cells_path else city().inventory
    traffic = (
        read_traffic(Path(traffic_path), inventory, timezone=timezone) if traffic_path else None
    )
    if duration_s is None:
        duration_s = _span_s(traffic) if traffic else _WEEK_S
    return Scenario(
        inventory=inventory,
        start=traffic.start if traffic else _MONDAY,
        duration_s=duration_s,
        demand=traffic,
        conditions=conditions or Conditions(),
    )


def _span_s(traffic: Traffic) -> float:
    tables = (traffic.prb_pct, traffic.throughput_mbps)
    return traffic.interval_s * max(len(table) for table in tables if table is not None)
