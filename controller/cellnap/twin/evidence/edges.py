"""Cells whose samples come so near the edge of their cover that other users may be beyond it."""

import numpy as np

from cellnap.model import Bools, Notes
from cellnap.twin.evidence.coverage import MARGIN_DB
from cellnap.twin.evidence.points import Admission
from cellnap.twin.evidence.samples import Rows
from cellnap.twin.roster import Match

_DEVIATIONS = 1.3
"""How far beyond the worst of a few dozen users the worst of all may well be."""


class Edges:
    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        cells = len(admission.steady)
        self._moments = np.zeros((3, cells))
        self._least_spare_db = np.full(cells, np.inf)
        self._least_lead_db = np.full(cells, np.inf)

    def save(self) -> Notes:
        return {
            "moments": self._moments.T.copy(),
            "least_spare_db": self._least_spare_db.copy(),
            "least_lead_db": self._least_lead_db.copy(),
        }

    def restore(self, notes: Notes, cells: Match) -> None:
        self._moments = cells.take(notes["moments"], self._moments.T).T
        self._least_spare_db = cells.take(notes["least_spare_db"], self._least_spare_db)
        self._least_lead_db = cells.take(notes["least_lead_db"], self._least_lead_db)

    def learn(self, rows: Rows) -> None:
        spare_db = self._admission.spare_db(rows.hears, rows.rsrp_dbm)
        cover_db = np.where(self._admission.is_steady(rows.hears), spare_db, -np.inf).max(axis=1)
        covered = np.isfinite(cover_db)
        home, cover_db = rows.hears[covered, 0], cover_db[covered]
        for power, moment in enumerate(self._moments):
            moment += np.bincount(home, cover_db**power, len(moment))
        np.minimum.at(self._least_spare_db, home, cover_db)
        np.minimum.at(self._least_lead_db, home, cover_db - spare_db[covered, 0])

    def near(self) -> Bools:
        """A cover that is always the stronger of the two reaches wherever the cell does."""
        count = np.maximum(self._moments[0], 1)
        mean_db, square = self._moments[1:] / count
        deviation_db = np.sqrt(np.maximum(square - mean_db**2, 0))
        close = self._least_spare_db < (_DEVIATIONS + 6 / count) * deviation_db
        near: Bools = close & (self._least_lead_db < MARGIN_DB) & ~self._admission.steady
        return near
