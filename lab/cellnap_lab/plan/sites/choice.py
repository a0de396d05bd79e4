"""Chooses among the candidates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cellnap.model import Cell, Floats, Inventory, Traffic, UserError
from cellnap_lab.plan.sites.ground import peak_traffic, survey, user_places
from cellnap_lab.plan.sites.signals import Places
from cellnap_plugins.s_off.greedy import deploy


@dataclass(frozen=True, slots=True)
class Plan:
    built: list[Cell]
    """The cells that have positions."""
    candidates: list[Cell]
    sites: list[tuple[Cell, float]]
    """In the order of choice, each with the percentage of ASE gained so far."""
    places: Places
    """(north, east), as is `users`."""
    users: Floats


def choose_sites(
    cells: Inventory,
    candidates: Inventory,
    traffic: Traffic | None,
    gain_pct: float,
    step_m: float | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Plan:
    placed = [index for index, cell in enumerate(cells) if cell.has_position]
    built = [cells.cells[index] for index in placed]
    everything = [*built, *candidates]
    places = user_places(everything, step_m)
    peak = peak_traffic(traffic, cells)[placed] if traffic else None
    area, users = survey(built, candidates.cells, places.ravel(), peak)
    power_w = np.array([cell.max_w + cell.radio_w for cell in everything])
    sites, gained_pct = [], 0.0
    for step in deploy(area, np.arange(area.cells) < len(built), power_w, 1 + gain_pct / 100):
        gained_pct = 100 * (step.after - 1)
        sites.append((everything[step.cell], gained_pct))
        on_progress(min(gained_pct / gain_pct, 1))
    if gained_pct < gain_pct:
        why = "there are no more" if len(sites) == len(candidates) else "no other adds to it"
        raise UserError(
            f"The target of {gain_pct:g}% more area spectral efficiency cannot be met: "
            f"{len(sites)} of the {len(candidates)} candidates give {gained_pct:.2f}%, and {why}. "
            "Lower --gain, or add candidates."
        )
    return Plan(built, list(candidates), sites, places, users.reshape(places.shape))
