"""Coverage, as *needs*: sets of cells of which one must stay awake.

The reservoir keeps typical users, and would soon forget the one in a basement. So every sample that
no steady cell covers also leaves a need, which is kept for much longer (`SampledNeeds`). A steady
cell is one that neither sleeps nor turns. The other classes look for users whom samples may have
missed: `Edges` and `SampleShare` tell where to be wary, and `CellEdgeUe` serves widened beams.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cellnap.model import DAY_S, Bools, Checkpoint, Floats, Ints, Snapshot
from cellnap.twin.evidence.points import CellSelection
from cellnap.twin.evidence.samples import SampleRows
from cellnap.twin.inventory_diff import GONE, Match
from cellnap.twin.radio import NOISE_DBM
from cellnap.twin.sites import Sites

MARGIN_DB = 3.0
"""Room for measurement noise, and for users a little worse off than those sampled."""
PROOF_SAMPLES = 400
"""From here on, a hundredth of a cell's users is missed only once in fifty times."""
WARY_SHARE = 8 / 9
"""The share of its limit on load that the guard allows where there are no samples to go by."""
_ROUNDING_DB = 1.0
_MOST_NEEDS = 32
_MOST_UNHEARD, _STRAY_USERS = 0.5, 100.0
"""Samples are partial if they leave out more than this share of users, and this many besides."""
_UNHEARD_MEMORY_S = 7 * DAY_S

_EDGE_DEVIATIONS = 1.3
"""How far beyond the worst of a few dozen users the worst of all may well be."""

_SAMPLES_TO_WIDEN = 200
_FADING_DB_PER_S = 0.1 / DAY_S
"""How fast a user who is not heard again is forgotten."""
_LEAD_DOUBT_DB = 6.0
"""How far a user's lead of one sector over the next may fall short of their patterns'."""


class Need(NamedTuple):
    home: int
    cells: frozenset[int]
    near_edge: bool = False
    """No sample has shown it, but some came close. It lapses once samples are proof."""


class Coverage:
    """Needs, looked up by any of their cells."""

    def __init__(self, needs: Iterable[Need]) -> None:
        self._needs = tuple(needs)
        self._by_cell: dict[int, list[Need]] = {}
        for need in self._needs:
            for cell in need.cells:
                self._by_cell.setdefault(cell, []).append(need)

    def __iter__(self) -> Iterator[Need]:
        return iter(self._needs)

    def unmet(self, awake: Bools, cells: Iterable[int] | None = None) -> Iterator[Need]:
        """The needs with no awake cell; with `cells`, only those that one of them could meet."""
        by_cell = self._by_cell
        needs = self._needs if cells is None else [n for c in cells for n in by_cell.get(c, ())]
        return (need for need in needs if not any(awake[cell] for cell in need.cells))


class SampleShare:
    """Whether some devices are never sampled, as when their owners have not consented.

    No number of samples then proves that a cell has no user beyond its cover. A node lists only so
    many users for each cell. A cell that lists fewer than another of its node had no more to list,
    so if it has many more users than that, they could not be heard.
    """

    def __init__(self, node_of: Ints) -> None:
        self._node_of = node_of
        self._listed = self._users = 0.0

    @property
    def partial(self) -> bool:
        return self._users - self._listed > _MOST_UNHEARD * self._users + _STRAY_USERS

    def save(self) -> Checkpoint:
        return {"listed": self._listed, "users": self._users}

    def restore(self, checkpoint: Checkpoint) -> None:
        self._listed, self._users = float(checkpoint["listed"]), float(checkpoint["users"])

    def learn(self, snapshot: Snapshot) -> None:
        listed = np.array([len(samples) for samples in snapshot.samples])
        room = np.zeros_like(listed)
        np.maximum.at(room, self._node_of, listed)
        short = (listed > 0) & (listed < room[self._node_of])
        short &= snapshot.serving & (snapshot.awake_share == 1) & (snapshot.users > 0)
        kept = np.exp(-snapshot.duration_s / _UNHEARD_MEMORY_S)
        self._listed = float(kept * self._listed + listed[short].sum())
        self._users = float(kept * self._users + snapshot.users[short].sum())


class SampledNeeds:
    def __init__(self, selection: CellSelection, kept_s: float) -> None:
        """A need lapses once its home has been listening for `kept_s` without seeing it again."""
        self._selection, self._kept_s = selection, kept_s
        cells = len(selection.steady)
        self._listened_s = np.zeros(cells)
        self.exposed = np.zeros(cells, dtype=bool)
        """Cells that have had a need."""
        self._seen_at: dict[int, dict[frozenset[int], float]] = {}

    def __iter__(self) -> Iterator[Need]:
        return (Need(home, cells) for home, seen in self._seen_at.items() for cells in seen)

    def save(self) -> Checkpoint:
        return {
            "awake_s": self._listened_s.copy(),
            "exposed": self.exposed.copy(),
            "needs": [
                {"home": home, "cells": sorted(cells), "seen_at_s": at}
                for home, seen_at in self._seen_at.items()
                for cells, at in seen_at.items()
            ],
        }

    def restore(self, checkpoint: Checkpoint, cells: Match) -> None:
        """A cell that is gone or has changed meets no need, so the others must."""
        self._listened_s = cells.take(checkpoint["awake_s"], self._listened_s)
        self.exposed = cells.take(checkpoint["exposed"], self.exposed)
        for need in checkpoint["needs"]:
            home, *covers = cells.renumber([need["home"], *need["cells"]]).tolist()
            if home != GONE:
                seen_at = self._seen_at.setdefault(home, {})
                seen_at[frozenset(covers) - {GONE}] = float(need["seen_at_s"])

    def learn(self, rows: SampleRows, listening: Bools, duration_s: float) -> Bools:
        """Says which rows left a need."""
        self._listened_s += listening * duration_s
        spare_db = self._selection.spare_db(rows.hears, rows.rsrp_dbm)
        # A cover needs no more to spare than the server has, but more than rounding can add.
        covers = spare_db >= spare_db[:, :1].clip(_ROUNDING_DB, MARGIN_DB)
        covers &= self._selection.offers(rows.hears[:, :1], rows.hears)
        covers[:, 0] = True
        needy: Bools = (covers & self._selection.is_steady(rows.hears)).sum(axis=1) == 0
        for row in np.flatnonzero(needy):
            self._note(int(rows.hears[row, 0]), frozenset(rows.hears[row, covers[row]].tolist()))
        for home, seen_at in self._seen_at.items():
            oldest_s = self._listened_s[home] - self._kept_s
            for cells in [cells for cells, at in seen_at.items() if at < oldest_s]:
                del seen_at[cells]
        return needy

    def _note(self, home: int, cells: frozenset[int]) -> None:
        """Keep only the strictest needs: meeting a set also meets every larger one."""
        self.exposed[home] = True
        seen_at = self._seen_at.setdefault(home, {})
        if any(known < cells for known in seen_at):
            return
        for larger in [known for known in seen_at if cells < known]:
            del seen_at[larger]
        seen_at[cells] = float(self._listened_s[home])
        if len(seen_at) > _MOST_NEEDS:
            del seen_at[max(seen_at, key=len)]


class Edges:
    """Finds cells whose samples come so near their cover's edge that others may be beyond it."""

    def __init__(self, selection: CellSelection) -> None:
        self._selection = selection
        cells = len(selection.steady)
        self._moments = np.zeros((3, cells))
        self._least_spare_db = np.full(cells, np.inf)
        self._least_lead_db = np.full(cells, np.inf)

    def save(self) -> Checkpoint:
        return {
            "moments": self._moments.T.copy(),
            "least_spare_db": self._least_spare_db.copy(),
            "least_lead_db": self._least_lead_db.copy(),
        }

    def restore(self, checkpoint: Checkpoint, cells: Match) -> None:
        self._moments = cells.take(checkpoint["moments"], self._moments.T).T
        self._least_spare_db = cells.take(checkpoint["least_spare_db"], self._least_spare_db)
        self._least_lead_db = cells.take(checkpoint["least_lead_db"], self._least_lead_db)

    def learn(self, rows: SampleRows) -> None:
        """A cell may admit users below the noise, but there a single one can fill it."""
        admitted_db = self._selection.spare_db(rows.hears, rows.rsrp_dbm)
        spare_db = np.minimum(admitted_db, rows.rsrp_dbm - NOISE_DBM)
        cover_db = np.where(self._selection.is_steady(rows.hears), spare_db, -np.inf).max(axis=1)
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
        close = self._least_spare_db < (_EDGE_DEVIATIONS + 6 / count) * deviation_db
        near: Bools = close & (self._least_lead_db < MARGIN_DB) & ~self._selection.steady
        return near


class CellEdgeUe:
    """Each sector's weakest user, whom a widened beam would have to reach."""

    def __init__(self, cells: int, sites: Sites, selection: CellSelection) -> None:
        self._sites = sites
        self._selection = selection
        self._spare_db = np.full((cells, 2), np.inf)
        self._samples = np.zeros(cells, dtype=np.intp)

    def save(self) -> Checkpoint:
        return {"spare_db": self._spare_db.copy(), "samples": self._samples.copy()}

    def restore(self, checkpoint: Checkpoint, cells: Match) -> None:
        self._spare_db = cells.take(checkpoint["spare_db"], self._spare_db)
        self._samples = cells.take(checkpoint["samples"], self._samples)

    def spare_db(self) -> Floats:
        """(cell, 2): how far it is above the weakest signal that its sector serves; NaN if unknown.

        First as measured, then for the weakest of all users if each stood straight ahead.
        """
        known = (self._samples[:, None] >= _SAMPLES_TO_WIDEN) & np.isfinite(self._spare_db)
        return np.where(known, self._spare_db, np.nan)

    def learn(self, rows: SampleRows, needy: Bools, snapshot: Snapshot) -> None:
        """`needy` rows are those that no steady cell covers. The others cannot be left out."""
        serving = snapshot.serving
        for home, site in self._sites.of.items():
            own = rows.hears[:, 0] == home
            # With a sector down, the others hear its users through their back lobes.
            if not own.any() or not serving[list(site)].all():
                continue
            self._samples[home] += own.sum()
            users = rows.where(own & needy)
            spare_db = users.rsrp_dbm[:, 0] - self._selection.min_rsrp_dbm[home]
            both_db = np.stack([spare_db, spare_db + self._off_axis_db(home, users)])
            faded_db = self._spare_db[home] + snapshot.duration_s * _FADING_DB_PER_S
            self._spare_db[home] = np.minimum(faded_db, both_db.min(axis=1, initial=np.inf))

    def _off_axis_db(self, home: int, users: SampleRows) -> Floats:
        """The least that each loses to the pattern, given how well it hears the next sector."""
        others = [cell for cell in self._sites.of[home] if cell != home]
        home_db = self._sites.level_db(home)
        lead_db = home_db - np.max([*map(self._sites.level_db, others)], axis=0, initial=-np.inf)
        next_dbm = np.where(np.isin(users.hears, others), users.rsrp_dbm, -np.inf).max(axis=1)
        possible = lead_db <= (users.rsrp_dbm[:, 0] - next_dbm + _LEAD_DOUBT_DB)[:, None]
        loss_db = np.where(possible, home_db.max() - home_db, np.inf).min(axis=1)
        return np.where(np.isfinite(loss_db), loss_db, 0.0)
