"""A sleeping cell is in no sample. Recall how it sounded from the nearest remembered point."""

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap.twin.evidence.points import NOBODY, SILENCE_DBM, reorder


def recall(
    hears: Ints, rsrp_dbm: Floats, old_hears: Ints, old_rsrp_dbm: Floats, awake: Bools
) -> tuple[Ints, Floats, Ints]:
    """New rows of one serving cell, completed from the old points that it now serves.

    Also gives each row's home. A row whose home is not the server belongs to a visitor from a
    sleeping cell. `awake` has a spare entry for `NOBODY`.
    """
    old_awake_dbm = np.where(awake[old_hears], old_rsrp_dbm, SILENCE_DBM)
    cells = np.unique(np.concatenate([hears.ravel(), old_hears.ravel()]))
    new, old = _dense(cells, hears, rsrp_dbm), _dense(cells, old_hears, old_awake_dbm)
    # A list stops at its weakest cell, so two lists can be compared only above that level.
    floor = np.maximum(_weakest(new)[:, None], _weakest(old))[:, :, None] - 3
    gap_db = np.maximum(new[:, None], floor) - np.maximum(old, floor)
    compared = (new[:, None] > floor) | (old > floor)
    nearest = ((gap_db**2).sum(axis=2) / np.maximum(compared.sum(axis=2), 1)).argmin(axis=1)

    listed = (old_hears[nearest, :, None] == hears[:, None, :]).any(axis=2)
    unheard = ~awake[old_hears[nearest]] & ~listed
    hears = np.hstack([hears, np.where(unheard, old_hears[nearest], NOBODY)])
    rsrp_dbm = np.hstack([rsrp_dbm, np.where(unheard, old_rsrp_dbm[nearest], SILENCE_DBM)])
    strength = rsrp_dbm.copy()
    strength[:, 0] = np.inf
    hears, rsrp_dbm = reorder(np.argsort(-strength, axis=1, kind="stable"), hears, rsrp_dbm)
    return hears, rsrp_dbm, old_hears[nearest, 0]


def _dense(cells: Ints, hears: Ints, rsrp_dbm: Floats) -> Floats:
    dense = np.full((len(hears), len(cells)), SILENCE_DBM, dtype=np.float32)
    dense[np.arange(len(hears))[:, None], np.searchsorted(cells, hears)] = rsrp_dbm
    return dense


def _weakest(dense: Floats) -> Floats:
    weakest: Floats = np.where(dense > SILENCE_DBM, dense, 0).min(axis=1)
    return weakest
