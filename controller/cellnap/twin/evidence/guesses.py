"""Each cell's points before it has samples. They are dear, so each is made when first needed."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Ints, Inventory
from cellnap.twin.evidence.declared import declared_points
from cellnap.twin.evidence.points import NOBODY, Admission, Points
from cellnap.twin.evidence.positions import Positions
from cellnap.twin.roster import GONE, Match


class Guess(NamedTuple):
    points: Points
    usable: Ints
    """(point, HEARD): the cells that each guessed point can use. It outlasts the points."""


class Earlier(NamedTuple):
    """What was believed before a reload."""

    inventory: Inventory
    guesses: Mapping[int, Guess]
    same_radio: Match


class Guesses:
    def __init__(self, inventory: Inventory, admission: Admission, earlier: Earlier | None) -> None:
        self._inventory, self._admission = inventory, admission
        self._positions = Positions(inventory, admission)
        self.made = dict(_still_good(inventory, self._positions, earlier)) if earlier else {}

    def of(self, home: int) -> Guess:
        if home not in self.made:
            self.made[home] = self._guess(home)
        return self.made[home]

    def is_home_or_beneath(self, home: int, cells: Ints) -> Bools:
        """Which of these cells are `home` itself, or a lower band of its mast."""
        beneath: Bools = (cells == home) | self._positions.is_lower_band(home, cells)
        return beneath

    def replace_points(self, home: int, points: Points) -> None:
        """Let go of the guessed points, which are large, once samples have taken their place."""
        if home in self.made:
            self.made[home] = self.made[home]._replace(points=points)

    def _guess(self, home: int) -> Guess:
        cell = self._inventory.cells[home]
        covers = [self._inventory[name] for group in cell.covered_by for name in group]
        if cell.has_position and all(cover.has_position for cover in covers):
            points = self._positions.points(home)
        else:
            points = declared_points(self._inventory, self._admission, home)
        return Guess(points, np.where(points.usable, points.hears, NOBODY).astype(np.int32))


def _still_good(
    inventory: Inventory, positions: Positions, earlier: Earlier
) -> Iterator[tuple[int, Guess]]:
    """The guesses that outlast a reload: those of cells around which nothing has changed."""
    cells = earlier.same_radio
    near_edits = {
        home for new in np.flatnonzero(~cells.kept) for home in positions.around(int(new))
    }
    homes = cells.renumber(range(len(earlier.inventory))).tolist()
    for was, (points, usable) in earlier.guesses.items():
        home, old = homes[was], earlier.inventory.cells[was]
        if home == GONE or home in near_edits or inventory.cells[home].covered_by != old.covered_by:
            continue
        covers = [inventory.index[name] for group in old.covered_by for name in group]
        hears, usable_now = cells.renumber(points.hears), cells.renumber(usable)
        lost = (hears == GONE).sum() + (usable_now == GONE).sum()
        if cells.kept[covers].all() and lost == (points.hears < 0).sum() + (usable < 0).sum():
            renumbered = points._replace(hears=hears.astype(np.int32))
            yield home, Guess(renumbered, usable_now.astype(np.int32))
