"""The radio network with some antennas re-aimed. Users stay where they are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cellnap.model import Aim, Cell, Inventory
from cellnap_emulator.radio.placement import Survey
from cellnap_emulator.radio.propagation import Propagation
from cellnap_emulator.radio.serving import Radio
from cellnap_emulator.radio.spots import tabulate_spots
from cellnap_emulator.scenario import Conditions


def can_turn(cell: Cell) -> bool:
    return cell.widens and cell.has_position and cell.azimuth_deg is not None


class Aiming:
    def __init__(
        self, inventory: Inventory, surveys: Sequence[Survey], conditions: Conditions, seed: int
    ) -> None:
        self._inventory, self._surveys, self._seed = inventory, surveys, seed
        placed = [i for i, cell in enumerate(inventory) if cell.has_position]
        self._number = {cell: number for number, cell in enumerate(placed)}
        self._propagation = Propagation([inventory.cells[i] for i in placed], conditions, seed)

    def radio(self, aims: Mapping[int, Aim]) -> Radio:
        surveys = [self._survey(found, aims) for found in self._surveys]
        spots = tabulate_spots(self._inventory, surveys, self._seed, loyal=False)
        return Radio(self._inventory, spots)

    def _survey(self, found: Survey, aims: Mapping[int, Aim]) -> Survey:
        columns = np.flatnonzero(np.isin(found.near, list(aims)))
        if not len(columns):
            return found
        cells = found.near[columns].tolist()
        rsrp_dbm = found.rsrp_dbm.copy()
        rsrp_dbm[:, columns] += self._propagation.change_db(
            found.places, np.array([self._number[cell] for cell in cells]), [aims[c] for c in cells]
        )
        return replace(found, rsrp_dbm=rsrp_dbm)
