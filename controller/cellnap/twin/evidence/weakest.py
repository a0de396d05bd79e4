"""Each sector's weakest user, whom a widened beam would have to reach."""

import numpy as np

from cellnap.model import DAY_S, Bools, Floats, Snapshot
from cellnap.twin.evidence.points import Admission
from cellnap.twin.evidence.samples import Rows
from cellnap.twin.sites import Sites

_ENOUGH_SAMPLES = 200
_FADING_DB_PER_S = 0.1 / DAY_S
"""How fast a user who is not heard again is forgotten."""


class Weakest:
    def __init__(self, cells: int, sites: Sites, admission: Admission) -> None:
        self._sites = list(dict.fromkeys(sites.of.values()))
        self._admission = admission
        self._spare_db = np.full(cells, np.inf)
        self._samples = np.zeros(cells, dtype=np.intp)

    def spare_db(self) -> Floats:
        """How far that user is above the weakest signal that its sector serves. NaN if unknown."""
        known = (self._samples >= _ENOUGH_SAMPLES) & np.isfinite(self._spare_db)
        return np.where(known, self._spare_db, np.nan)

    def learn(self, rows: Rows, needy: Bools, snapshot: Snapshot) -> None:
        """`needy` rows are those that no steady cell covers. The others cannot be left out."""
        if not self._sites:
            return
        # With a sector down, the others hear its users through their back lobes.
        whole, up = np.zeros(len(self._samples), dtype=bool), snapshot.serving
        for site in map(list, self._sites):
            whole[site] = up[site].all()
        home = rows.hears[:, 0]
        heard = np.bincount(home, minlength=len(whole)) * whole
        self._samples += heard
        self._spare_db += (heard > 0) * snapshot.duration_s * _FADING_DB_PER_S
        spare_db, counts = self._admission.spare_db(home, rows.rsrp_dbm[:, 0]), needy & whole[home]
        np.minimum.at(self._spare_db, home[counts], spare_db[counts])
