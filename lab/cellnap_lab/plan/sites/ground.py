"""The area that a plan is judged on: a lattice of users, weighted by where the traffic is."""

import math
from collections.abc import Sequence

import numpy as np

from cellnap.model import Cell, Floats, Inventory, Traffic, UserError
from cellnap_emulator.radio.placement import carriers
from cellnap_lab.plan.sites.signals import NOISE_DBM, Places, lattice, place_of, snr
from cellnap_plugins.s_off.area import Area

MAX_SIGNALS = 50_000_000
_BORDER_M = 300.0
_USUAL_PLACES = 10_000


def user_places(cells: Sequence[Cell], step_m: float | None) -> Places:
    """(north, east), over the rectangle that holds the cells and a border."""
    place, border = place_of(cells), complex(_BORDER_M, _BORDER_M)
    low = complex(place.real.min(), place.imag.min()) - border
    size = complex(np.ptp(place.real), np.ptp(place.imag)) + 2 * border
    step_m = step_m or math.sqrt(size.real * size.imag / _USUAL_PLACES)
    if step_m > min(size.real, size.imag):
        raise UserError(
            f"The sites span {size.real:,.0f} by {size.imag:,.0f} m, too little for users "
            f"{step_m:,.0f} m apart. Check the positions, or lower --grid."
        )
    layers = len(set(carriers(Inventory(cells))))
    if (signals := size.real * size.imag / step_m**2 * len(cells) * layers) > MAX_SIGNALS:
        raise UserError(
            f"With users {step_m:,.0f} m apart there are {signals:,.0f} signals to weigh, over the "
            f"limit of {MAX_SIGNALS:,}. Give --grid "
            f"{math.ceil(step_m * math.sqrt(signals / MAX_SIGNALS))} or more, or plan less area."
        )
    return lattice(low, low + size, step_m)


def peak_traffic(traffic: Traffic, cells: Inventory) -> Floats:
    """Each cell's, in the network's busiest interval. A gap counts as that cell's mean."""
    amount = traffic.throughput_mbps
    if traffic.prb_pct is not None and (amount is None or np.isnan(amount).all()):
        amount = traffic.prb_pct * cells.column("lte_prbs")
    assert amount is not None
    known = np.isfinite(amount)
    amount = np.where(known, amount, np.nansum(amount, axis=0) / np.maximum(known.sum(axis=0), 1))
    peak: Floats = amount[amount.sum(axis=1).argmax()]
    return peak


def survey(
    built: Sequence[Cell], candidates: Sequence[Cell], places: Places, traffic: Floats | None
) -> tuple[Area, Floats]:
    """The area, whose cells are those built and then the candidates; and each place's users."""
    cells = [*built, *candidates]
    signals, carrier = snr(cells, places), carriers(Inventory(cells))
    users: Floats = np.ones(len(places))
    if traffic is not None:
        users = _spread(traffic, built, signals[: len(built)], places)
    prbs = np.array([cell.lte_prbs for cell in cells])
    on_each = [carrier == number for number in np.unique(carrier)]
    area = Area(
        len(cells),
        np.hstack([signals * members[:, None] for members in on_each]),
        np.concatenate([users * prbs[members].max() for members in on_each]),
    )
    return area.relative_to(np.arange(len(cells)) < len(built)), users


def _spread(traffic: Floats, cells: Sequence[Cell], signals: Floats, places: Places) -> Floats:
    """Each cell's traffic, evenly over where it is in range and the strongest on its carrier."""
    if not traffic.any():
        raise UserError("No cell that has a position has any traffic. Check it, or drop --traffic.")
    carrier, users = carriers(Inventory(cells)), np.zeros(len(places))
    strongest = {number: signals[carrier == number].max(axis=0) for number in set(carrier)}
    for index, (cell, place) in enumerate(zip(cells, place_of(cells), strict=True)):
        floor = 10 ** ((cell.min_rsrp_dbm - NOISE_DBM) / 10)
        own = signals[index] >= np.maximum(strongest[carrier[index]], floor)
        if not own.any():
            own[np.abs(places - place).argmin()] = True
        users[own] += traffic[index] / own.sum()
    return users
