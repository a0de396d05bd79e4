"""The one form that all evidence takes: weighted points, each with the few cells that it hears."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Floats, Ints, Inventory
from cellnap.twin.sites import steady_cells

HEARD = 10
"""Cells kept for each point."""
NOBODY = -1
"""Fills unused places. Per-cell arrays that it indexes carry one spare entry at the end."""
SILENCE_DBM = -200.0


class Source(StrEnum):
    SAMPLES = "samples"
    POSITIONS = "positions"
    DECLARED = "covered-by"


class Points(NamedTuple):
    """Where one cell, their home, finds its users.

    Arrays are (point, HEARD). A row starts with the home and goes on in order of preference.
    """

    source: Source
    hears: Ints
    rsrp_dbm: Floats
    usable: Bools
    weight: Floats
    """Each point's share of the home's traffic."""
    doubt: float
    """How far off, as a share, a load that is predicted from these points may be."""


class Admission:
    """Which cells would take a user, and in what order the user would try them."""

    def __init__(self, inventory: Inventory) -> None:
        self.min_rsrp_dbm = np.append(inventory.column("min_rsrp_dbm"), np.inf)
        self.bias_db = np.append(inventory.column("bias_db"), 0.0)
        self.steady = steady_cells(inventory)
        self._steady_or_nobody = np.append(self.steady, False)
        services = list(dict.fromkeys([frozenset[str](), *(cell.provides for cell in inventory)]))
        self._services = np.array([*(services.index(cell.provides) for cell in inventory), 0])
        self._includes = np.array(
            [[needed <= offered for offered in services] for needed in services]
        )

    def is_steady(self, hears: Ints) -> Bools:
        """Whether each heard cell can always be counted on."""
        return self._steady_or_nobody[hears]

    def offers(self, home: int | Ints, hears: Ints) -> Bools:
        """Whether each heard cell provides every service that `home` does."""
        includes = self._includes[self._services[home], self._services[hears]]
        offered: Bools = includes & (hears != NOBODY)
        return offered

    def spare_db(self, hears: Ints, rsrp_dbm: Floats) -> Floats:
        """How far each signal is above the weakest that its cell serves."""
        spare_db: Floats = rsrp_dbm - self.min_rsrp_dbm[hears]
        return spare_db

    def preference(self, hears: Ints, rsrp_dbm: Floats) -> Ints:
        """Column order for each row: the home stays first, then the highest RSRP plus bias."""
        rank = rsrp_dbm + self.bias_db[hears]
        rank[:, 0] = np.inf
        return np.argsort(-rank, axis=1, kind="stable")


def reorder(order: Ints, hears: Ints, rsrp_dbm: Floats) -> tuple[Ints, Floats]:
    """Both arrays with each row in the given column order, cut or padded to `HEARD` columns."""
    order = order[:, :HEARD]
    rows = np.arange(len(order))[:, None]
    new_hears = np.full((len(order), HEARD), NOBODY)
    new_rsrp_dbm = np.full((len(order), HEARD), SILENCE_DBM)
    new_hears[:, : order.shape[1]] = hears[rows, order]
    new_rsrp_dbm[:, : order.shape[1]] = rsrp_dbm[rows, order]
    return new_hears, new_rsrp_dbm
