"""Where a cell's users are guessed to be, until it has samples.

If the cell and its declared covers have positions, users are scattered around it under an urban
path-loss model (`Positions`). Otherwise there is one point for each way in which `covered_by` lets
it be covered. Guesses are slow to make, so `PathLossPrior` makes each when it is first needed, and
keeps it through a reload unless something nearby was edited.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Floats, Ints, Inventory
from cellnap.twin import radio
from cellnap.twin.evidence.points import (
    HEARD,
    NOBODY,
    SILENCE_DBM,
    CellSelection,
    HomePoints,
    Source,
    reorder,
)
from cellnap.twin.inventory_diff import GONE, Match
from cellnap.twin.sites import SAME_MAST_M

DECLARED_EFFICIENCY = 0.8
"""A user takes a quarter more resource blocks in a declared cover than at home."""
_AT_HOME_DBM, _IN_COVER_DBM = radio.rsrp_for(2.0), radio.rsrp_for(2.0 * DECLARED_EFFICIENCY)
_DECLARED_DOUBT = 0.1

_CANDIDATES = 768
_POINTS = 48
_NEIGHBOURS = 60
_NEAREST_M, _FARTHEST_M = 15.0, 20_000.0
_SHADOWING_DB = 6.0
_WALL_DB = 12.0
_COVER_MARGIN_DB = 12.0
"""The model knows no buildings, so a cell on another site counts only with this much to spare."""
_POSITION_DOUBT = 0.35
_RADIUS_M = np.geomspace(_NEAREST_M, _FARTHEST_M, _CANDIDATES)


def declared_covers(inventory: Inventory, home: int) -> list[list[int]]:
    """Lists of cells, of each of which one must be awake. `a&b|c` gives [a, c] and [b, c]."""
    groups = inventory.cells[home].covered_by
    return [
        list(dict.fromkeys(inventory.index[name] for name in pick)) for pick in product(*groups)
    ]


def declared_points(inventory: Inventory, selection: CellSelection, home: int) -> HomePoints:
    """One point for each list of covers. With none declared, the one point hears its home alone."""
    covers = declared_covers(inventory, home)
    hears = np.full((len(covers), HEARD), NOBODY)
    for row, cover in zip(hears, covers, strict=True):
        heard = [home, *cover][:HEARD]
        row[: len(heard)] = heard
    rsrp_dbm = np.where(hears == NOBODY, SILENCE_DBM, _IN_COVER_DBM)
    rsrp_dbm[:, 0] = _AT_HOME_DBM
    usable, weight = selection.offers(home, hears), np.full(len(covers), 1 / len(covers))
    return HomePoints(Source.DECLARED, hears, rsrp_dbm, usable, weight, _DECLARED_DOUBT)


class Positions:
    def __init__(self, inventory: Inventory, selection: CellSelection) -> None:
        self._inventory = inventory
        self._selection = selection
        self._place = inventory.column("x_m") + 1j * inventory.column("y_m")
        self._azimuth_deg = inventory.column("azimuth_deg")
        self._beamwidth_deg = inventory.column("beamwidth_deg")
        self._height_m = inventory.column("height_m")
        self._frequency_mhz = inventory.column("frequency_mhz").round()
        subcarriers = 12 * inventory.column("prbs")
        self._element_dbm = inventory.column("tx_dbm") - 10 * np.log10(subcarriers)
        gain_db = np.where(np.isnan(self._azimuth_deg), 5.0, 15.0)
        # Urban macro without line of sight (3GPP TR 38.901, table 7.4.1-1), less its distance term.
        loss_db = 13.54 + 20 * np.log10(inventory.column("frequency_mhz") / 1000) + _WALL_DB
        self._rsrp_at_1m_dbm = self._element_dbm + gain_db - loss_db
        mount = np.nan_to_num([self._place.real, self._place.imag, self._height_m])
        self._mount = np.unique(mount, axis=1, return_inverse=True)[1].ravel()
        beam = np.nan_to_num([self._mount, self._azimuth_deg, self._beamwidth_deg], nan=np.inf)
        self._antenna = np.unique(beam, axis=1, return_inverse=True)[1].ravel()
        """Cells with the same number share a mount, and an antenna's pattern on it."""

    def points(self, home: int) -> HomePoints:
        """Scatter users around `home`, and keep those that would choose it."""
        rng = np.random.default_rng(home)
        declared = sorted({c for cover in declared_covers(self._inventory, home) for c in cover})
        cells = self.neighbours(home, declared)
        apart_m = np.abs(self._place[cells] - self._place[home])
        places = self._place[home] + _RADIUS_M * np.exp(2j * np.pi * rng.random(_CANDIDATES))
        mean_dbm = self._rsrp_dbm(cells, places)
        sites, site_of = np.unique(np.round(self._place[cells] / SAME_MAST_M), return_inverse=True)
        shadowing_db = rng.normal(0, _SHADOWING_DB, (_CANDIDATES, len(sites)))
        rsrp_dbm: Floats = mean_dbm + shadowing_db.T[site_of].T

        own = self._choosing_first(cells, rsrp_dbm)
        own = own[np.unique(np.linspace(0, len(own) - 1, _POINTS).astype(int))]
        mean_dbm, rsrp_dbm = mean_dbm[own], rsrp_dbm[own]
        usable = self._covers(cells, mean_dbm, apart_m < SAME_MAST_M)
        is_declared = np.isin(cells, declared)
        usable = (usable | is_declared) & self._selection.offers(home, cells)

        rank = rsrp_dbm + 1000 * is_declared
        rank[:, 0] = np.inf
        hears, rsrp_dbm = reorder(np.argsort(-rank), np.broadcast_to(cells, rank.shape), rsrp_dbm)
        hears, rsrp_dbm = reorder(self._selection.preference(hears, rsrp_dbm), hears, rsrp_dbm)
        usable = ((hears[:, :, None] == cells) & usable[:, None, :]).any(axis=2)
        order = self._sure_covers_first(home, hears, usable, declared)
        hears, rsrp_dbm = reorder(order, hears, rsrp_dbm)
        usable = np.take_along_axis(usable, order, 1)
        weight = _traffic_share(_RADIUS_M[own], apart_m)
        hears, rsrp_dbm = hears.astype(np.int32), rsrp_dbm.astype(np.float32)
        return HomePoints(Source.POSITIONS, hears, rsrp_dbm, usable, weight, _POSITION_DOUBT)

    def is_lower_band(self, home: int, cells: Ints) -> Bools:
        """Which of these cells are a lower band of the mast of `home`, and so reach further.

        One that sends a weaker reference signal must make up for that with room to spare, since
        the bands of a mast do not fade quite alike. Another node's cell must be at the very same
        place: one that is a few metres off may be on the other side of a wall.
        """
        apart_m, node_of = np.abs(self._place[cells] - self._place[home]), self._inventory.node_of
        same_mast = (apart_m == 0) | ((apart_m < SAME_MAST_M) & (node_of[cells] == node_of[home]))
        lead_db = self._element_dbm[cells] - self._element_dbm[home]
        band_db = 20 * np.log10(self._frequency_mhz[home] / self._frequency_mhz[cells])
        strong = (lead_db >= -0.5) | (lead_db + band_db >= _SHADOWING_DB)
        lower: Bools = same_mast & (band_db > 0) & strong
        return lower

    def _sure_covers_first(
        self, home: int, hears: Ints, usable: Bools, declared: list[int]
    ) -> Ints:
        """A wary order of preference for each point.

        Users indoors reach fewer cells than the model thinks, and end up on the narrow coverage
        band. If they were not expected there, their load would pass for that cell's own, and their
        sleep for free. So all go to a cover that is sure, and every other one to the last resort.
        """
        sure = usable & (self.is_lower_band(home, hears) | np.isin(hears, declared))
        rank = sure.astype(int)
        rank[::2] += (sure & self._selection.is_steady(hears))[::2]
        rank[:, 0] = 3
        return np.argsort(-rank, axis=1, kind="stable")

    def neighbours(self, home: int, declared: list[int]) -> Ints:
        """`home`, then its declared covers and the nearest cells, of those that have a position."""
        distance_m = np.abs(self._place - self._place[home])
        distance_m[declared] *= 0
        distance_m[home] = -1
        last = min(_NEIGHBOURS, len(distance_m)) - 1
        cells = np.flatnonzero(distance_m <= np.fmin(np.partition(distance_m, last)[last], np.inf))
        return cells[np.argsort(distance_m[cells], kind="stable")[:_NEIGHBOURS]]

    def _rsrp_dbm(self, cells: Ints, places: Floats) -> Floats:
        """(place, cell), without shadowing. Each mount and antenna is worked out once."""
        mounts, mount_of = _one_of_each(cells, self._mount)
        offset = places - self._place[mounts, None]
        distance_m = np.hypot(np.abs(offset), np.maximum(self._height_m[mounts, None], 1.0))

        sectors = np.isfinite(self._azimuth_deg[cells])
        antennas, antenna_of = _one_of_each(cells[sectors], self._antenna)
        masts, mast_of = _one_of_each(antennas, self._mount)
        bearing_deg = 90 - np.degrees(np.angle(places - self._place[masts, None]))
        off_axis_deg = (bearing_deg[mast_of] - self._azimuth_deg[antennas, None] + 180) % 360 - 180
        antenna_db = np.minimum(12 * (off_axis_deg / self._beamwidth_deg[antennas, None]) ** 2, 25)

        rsrp_dbm: Floats = np.repeat(self._rsrp_at_1m_dbm[cells, None], len(places), axis=1)
        rsrp_dbm[sectors] -= antenna_db[antenna_of]
        rsrp_dbm -= (39.08 * np.log10(distance_m))[mount_of]
        return rsrp_dbm.T

    def _choosing_first(self, cells: Ints, rsrp_dbm: Floats) -> Ints:
        """The rows that prefer the first cell; failing enough of them, those that nearly do."""
        in_range = self._selection.spare_db(cells, rsrp_dbm) >= 0
        rank = rsrp_dbm + self._selection.bias_db[cells] - 100 * ~in_range
        lead_db = rank[:, 0] - rank.max(axis=1) - 100 * ~in_range[:, 0]
        return np.flatnonzero(lead_db >= min(0.0, np.sort(lead_db)[-_POINTS // 2]))

    def _covers(self, cells: Ints, mean_dbm: Floats, same_site: Bools) -> Bools:
        spare_db = self._selection.spare_db(cells, mean_dbm)
        # Cells on one mast meet the same buildings, so there it is enough to be no weaker.
        no_weaker = same_site & (spare_db >= spare_db[:, :1] - 1)
        return no_weaker | (spare_db >= _COVER_MARGIN_DB)


def _one_of_each(cells: Ints, kind: Ints) -> tuple[Ints, Ints]:
    """A cell of each kind among these, and for each of these the place of its kind."""
    _, first, place = np.unique(kind[cells], return_index=True, return_inverse=True)
    return cells[first], place


def _traffic_share(radius_m: Floats, apart_m: Floats) -> Floats:
    """Users are spread evenly as far as the next site, and thin out beyond it."""
    elsewhere_m = apart_m[apart_m >= SAME_MAST_M]
    reach_m = max(float(elsewhere_m.min()), 300.0) if len(elsewhere_m) else 1000.0
    # The radii are evenly spaced in their logarithm, so each stands for an area of radius squared.
    weight: Floats = radius_m**2 / (1 + (radius_m / reach_m) ** 4)
    share: Floats = weight / weight.sum()
    return share


class Guess(NamedTuple):
    points: HomePoints
    usable: Ints
    """(point, HEARD): the cells that each guessed point can use. It outlasts the points."""


class Earlier(NamedTuple):
    """What was believed before a reload."""

    inventory: Inventory
    guesses: Mapping[int, Guess]
    same_radio: Match


class PathLossPrior:
    def __init__(
        self, inventory: Inventory, selection: CellSelection, earlier: Earlier | None
    ) -> None:
        self._inventory, self._selection = inventory, selection
        self._positions = Positions(inventory, selection)
        self.made = dict(_still_good(inventory, self._positions, earlier)) if earlier else {}

    def of(self, home: int) -> Guess:
        if home not in self.made:
            self.made[home] = self._guess(home)
        return self.made[home]

    def is_home_or_beneath(self, home: int, cells: Ints) -> Bools:
        """Which of these cells are `home` itself, or a lower band of its mast."""
        beneath: Bools = (cells == home) | self._positions.is_lower_band(home, cells)
        return beneath

    def replace_points(self, home: int, points: HomePoints) -> None:
        """Let go of the guessed points, which are large, once samples have taken their place."""
        if home in self.made:
            self.made[home] = self.made[home]._replace(points=points)

    def _guess(self, home: int) -> Guess:
        cell = self._inventory.cells[home]
        covers = [self._inventory[name] for group in cell.covered_by for name in group]
        if cell.has_position and all(cover.has_position for cover in covers):
            points = self._positions.points(home)
        else:
            points = declared_points(self._inventory, self._selection, home)
        return Guess(points, np.where(points.usable, points.hears, NOBODY).astype(np.int32))


def _still_good(
    inventory: Inventory, positions: Positions, earlier: Earlier
) -> Iterator[tuple[int, Guess]]:
    """The guesses that outlast a reload: those of cells around which nothing has changed."""
    cells = earlier.same_radio
    edited = np.flatnonzero(~cells.kept).tolist()
    near_edits = {home for new in edited for home in positions.neighbours(new, []).tolist()}
    homes = cells.renumber(range(len(earlier.inventory))).tolist()
    for was, (points, usable) in earlier.guesses.items():
        home, old = homes[was], earlier.inventory.cells[was]
        if home == GONE or home in near_edits or inventory.cells[home].covered_by != old.covered_by:
            continue
        covers = [inventory.index[name] for group in old.covered_by for name in group]
        hears, new_usable = cells.renumber(points.hears), cells.renumber(usable)
        lost = (hears == GONE).sum() + (new_usable == GONE).sum()
        if cells.kept[covers].all() and lost == (points.hears < 0).sum() + (usable < 0).sum():
            renumbered = points._replace(hears=hears.astype(np.int32))
            yield home, Guess(renumbered, new_usable.astype(np.int32))
