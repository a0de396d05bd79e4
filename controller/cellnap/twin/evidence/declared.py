"""Points for a cell of which only `covered_by` is known."""

from itertools import product

import numpy as np

from cellnap.model import Inventory
from cellnap.twin import radio
from cellnap.twin.evidence.points import HEARD, NOBODY, SILENCE_DBM, Admission, Points, Source

_EFFICIENCY = 2.0
_EFFICIENCY_KEPT = 0.8
"""A user takes a quarter more resource blocks in a cell that is not its first choice."""
_DOUBT = 0.1


def declared_covers(inventory: Inventory, home: int) -> list[list[int]]:
    """Lists of cells, of each of which one must be awake. `a&b|c` gives [a, c] and [b, c]."""
    groups = inventory.cells[home].covered_by
    return [
        list(dict.fromkeys(inventory.index[name] for name in pick)) for pick in product(*groups)
    ]


def declared_points(inventory: Inventory, admission: Admission, home: int) -> Points:
    """One point for each list of covers. With none declared, the one point hears its home alone."""
    covers = declared_covers(inventory, home)
    hears = np.full((len(covers), HEARD), NOBODY)
    for row, cover in zip(hears, covers, strict=True):
        heard = [home, *cover][:HEARD]
        row[: len(heard)] = heard
    rsrp_dbm = np.where(
        hears == NOBODY, SILENCE_DBM, radio.rsrp_for(_EFFICIENCY * _EFFICIENCY_KEPT)
    )
    rsrp_dbm[:, 0] = radio.rsrp_for(_EFFICIENCY)
    weight = np.full(len(covers), 1 / len(covers))
    return Points(Source.DECLARED, hears, rsrp_dbm, admission.offers(home, hears), weight, _DOUBT)
