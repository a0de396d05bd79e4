"""Chooses the best evidence of where each cell's users are, and keeps it up to date.

Enough samples are best (`samples`). Until then, points are guessed from positions or `covered_by`
(`priors`). Either way the result is one table of `points`, and the needs of `coverage`.
"""

from collections.abc import Iterator

import numpy as np

from cellnap.model import DAY_S, Bools, Checkpoint, Ints, Inventory, Snapshot
from cellnap.twin.evidence.coverage import (
    PROOF_SAMPLES,
    CellEdgeUe,
    Coverage,
    Edges,
    Need,
    SampledNeeds,
    SampleShare,
)
from cellnap.twin.evidence.points import NOBODY, CellSelection, HomePoints, UeTable, reorder
from cellnap.twin.evidence.priors import Earlier, PathLossPrior, declared_covers
from cellnap.twin.evidence.samples import KEPT, Outages, Reservoir, SampleRows, recall, tabulate
from cellnap.twin.inventory_diff import Edits, Match
from cellnap.twin.sites import Sites

_ENOUGH_SAMPLES = 12
"""From here on, samples are better evidence than positions or `covered_by`."""
_FEWEST_SAMPLES = 4
"""For a cell that has neither."""
_NEEDS_KEPT_S = 28 * DAY_S
"""Counted only while the home is awake to hear the user again."""
_OUTAGE_NEEDS_KEPT_S = 7200.0
"""From the end of the outage in which they were seen. A user who still has one is seen again."""
_SNAPSHOTS_PER_LOOK = 4
"""Typical users change slowly. Coverage is learned from every sample, but a full reservoir is
offered only some snapshots' samples, and all of those just after its cell wakes."""


class Evidence:
    def __init__(self, inventory: Inventory, earlier: Earlier | None = None) -> None:
        self._inventory = inventory
        self.selection = CellSelection(inventory)
        self._reservoir = Reservoir(len(inventory), self.selection)
        self._sampled_needs = SampledNeeds(self.selection, _NEEDS_KEPT_S)
        self._outage_needs = SampledNeeds(self.selection, _OUTAGE_NEEDS_KEPT_S)
        self.sample_share = SampleShare(inventory.node_of)
        self._outages = Outages(self.selection.steady)
        self.sites = Sites(inventory)
        self.cell_edge = CellEdgeUe(len(inventory), self.sites, self.selection)
        self._edges = Edges(self.selection)
        self._prior = PathLossPrior(inventory, self.selection, earlier)
        self._guessed_needs: dict[tuple[int, bool], list[Need]] = {}
        self._sampled_points: dict[int, HomePoints] = {}
        self._ues: UeTable | None = None
        self._coverage: Coverage | None = None
        self.awake_for = np.zeros(len(inventory), dtype=np.intp)
        """For how many snapshots in a row each cell has served."""
        has_guess = [cell.has_position or bool(cell.covered_by) for cell in inventory]
        self._enough = np.where(has_guess, _ENOUGH_SAMPLES, _FEWEST_SAMPLES)
        self.samples: Ints = np.zeros(len(inventory), dtype=np.intp)
        """How many each cell has reported in all."""

    @property
    def ues(self) -> UeTable:
        if self._ues is None:
            sampled, homes = self._sampled_points, range(len(self._inventory))
            self._ues = UeTable([sampled.get(h) or self._prior.of(h).points for h in homes])
        return self._ues

    @property
    def coverage(self) -> Coverage:
        if self._coverage is None:
            needs = *self._precautions(), *self._sampled_needs, *self._outage_needs
            self._coverage = Coverage(needs)
        return self._coverage

    def as_earlier(self, same_radio: Match) -> Earlier:
        """Points that samples have replaced are replaced again when the checkpoint is restored."""
        return Earlier(self._inventory, self._prior.made, same_radio)

    def save(self, number: int) -> Checkpoint:
        return {
            "samples": self.samples,
            "awake_for": self.awake_for,
            "reservoir": self._reservoir.save(number),
            "coverage": self._sampled_needs.save(),
            "outage_needs": self._outage_needs.save(),
            "outages": self._outages.save(),
            "sample_share": self.sample_share.save(),
            "edges": self._edges.save(),
            "weakest": self.cell_edge.save(),
        }

    def restore(self, checkpoint: Checkpoint, edits: Edits, number: int) -> None:
        cells = edits.same_radio
        self.awake_for = cells.take(checkpoint["awake_for"], self.awake_for)
        self._reservoir.restore(checkpoint["reservoir"], cells, number)
        self._sampled_needs.restore(checkpoint["coverage"], cells)
        if "outages" in checkpoint:
            self._outage_needs.restore(checkpoint["outage_needs"], cells)
            self._outages.restore(checkpoint["outages"], cells)
        if "sample_share" in checkpoint:
            self.sample_share.restore(checkpoint["sample_share"])

        # A user whom a steady cell covered left no need. Where such a cell can no longer be
        # counted on, only the samples in the reservoir can be judged again.
        listeners = cells.renumber(Reservoir.listeners(checkpoint["reservoir"], edits.same_cover))
        lost_cover = np.isin(np.arange(len(self.samples)), listeners)
        samples = cells.take(checkpoint["samples"], self.samples)
        self.samples = np.where(lost_cover, np.minimum(samples, KEPT), samples)
        self._edges.restore(checkpoint["edges"], cells.only(~lost_cover))
        self.cell_edge.restore(checkpoint["weakest"], cells.only(~lost_cover))
        rows = self._reservoir.rows(lost_cover)
        self._sampled_needs.learn(rows, lost_cover, 0.0)
        self._edges.learn(rows)
        self._adopt(np.arange(len(self.samples)))

    def learn(self, snapshot: Snapshot, server: Ints, aimed: Bools) -> None:
        """`server` is the cell that served each point of `ues` in this snapshot.

        `aimed` cells may have been re-aimed in it, so how they sounded is not how they usually do.
        """
        self.awake_for = np.where(snapshot.serving, self.awake_for + 1, 0)
        self.sample_share.learn(snapshot)
        rows = tabulate(snapshot.samples, self._inventory.index)
        rows = rows.where(snapshot.serving[rows.hears[:, 0]])
        if aimed.any():
            rows = rows.where(~aimed[rows.hears[:, 0]])
            rows = rows._replace(hears=np.where(aimed[rows.hears], NOBODY, rows.hears))
        rows = self._away_from_outages(rows, snapshot)
        if not len(rows.hears):
            return
        self.samples = self.samples + np.bincount(rows.hears[:, 0], minlength=len(self.samples))
        needy = self._sampled_needs.learn(rows, snapshot.serving, snapshot.duration_s)
        self._edges.learn(rows)
        self.cell_edge.learn(rows, needy, snapshot)
        if snapshot.number % _SNAPSHOTS_PER_LOOK:
            eager = (self.awake_for <= _SNAPSHOTS_PER_LOOK) | ~self._reservoir.full()
            rows = rows.where(eager[rows.hears[:, 0]])
        if aimed.any():  # Around them, even who is served by whom is not as usual.
            rows = rows.where(~np.isin(rows.hears[:, 0], self.ues.listeners(aimed.nonzero()[0])))
        self._adopt(self._keep(rows, server, snapshot))

    def _away_from_outages(self, rows: SampleRows, snapshot: Snapshot) -> SampleRows:
        """The others say nothing of the usual network, but their users need cover meanwhile."""
        clear = np.ones_like(snapshot.serving)
        if len(down := self._outages.follow(snapshot)):
            clear[self.ues.listeners(down)] = False
        usual, before = clear[rows.hears[:, 0]], set(self._outage_needs)
        self._outage_needs.learn(rows.where(~usual), clear, snapshot.duration_s)
        if set(self._outage_needs) != before:
            self._coverage = None
        return rows.where(usual)

    def _adopt(self, changed: Ints) -> None:
        """Bring the points and the coverage up to date with these cells' reservoirs."""
        homes = changed[self._reservoir.counts(changed) >= self._enough[changed]]
        for home, points in self._reservoir.points(homes):
            self._sampled_points[home] = points
            self._prior.replace_points(home, points)
            self._ues = None
        self._coverage = None

    def _precautions(self) -> Iterator[Need]:
        """Needs that stand in for the users whom samples have not found, or never can."""
        few = (self.samples < PROOF_SAMPLES) | self.sample_share.partial
        # Where samples show users whom only sleepable cells cover, there are probably others.
        unproven = ~self.ues.sampled | (self._sampled_needs.exposed & few)
        for home in np.flatnonzero(unproven).tolist():
            key = home, bool(self.ues.sampled[home])
            if key not in self._guessed_needs:
                self._guessed_needs[key] = self._guess_needs(*key)
            yield from self._guessed_needs[key]
        for home in np.flatnonzero(self._edges.near() & few).tolist():
            if self.samples[home] < PROOF_SAMPLES or not self._inventory.cells[home].covered_by:
                yield Need(home, frozenset([home]), near_edge=True)

    def _guess_needs(self, home: int, sampled: bool) -> list[Need]:
        """What `covered_by` asks for, and what the first guess says of sleepable cells.

        A guess is not cover: positions know nothing of the building in which one small cell is all
        that a user has. So until samples bear it out, only a lower band of the same mast counts.
        """
        usable = self._prior.of(home).usable
        has_cover = self._inventory.cells[home].covered_by
        declared = declared_covers(self._inventory, home) if has_cover else []
        if not (sampled or declared):
            usable = np.where(self._prior.is_home_or_beneath(home, usable), usable, NOBODY)
        needs = {frozenset([home, *cover]) for cover in declared}
        for cells in usable[~self.selection.is_steady(usable).any(axis=1)]:
            needs.add(frozenset(cells[cells != NOBODY].tolist()))
        return [Need(home, cells) for cells in needs if not any(other < cells for other in needs)]

    def _keep(self, rows: SampleRows, server: Ints, snapshot: Snapshot) -> Ints:
        """Offer the samples to their cells' reservoirs, and name the cells that took some."""
        weight, priority = self._reservoir.draw(rows, snapshot.number)
        wanted = priority > self._reservoir.threshold(rows.hears[:, 0])
        rows, own = recall(rows.where(wanted), self.ues, server, np.append(snapshot.serving, False))
        rows, weight, priority = rows.where(own), weight[wanted][own], priority[wanted][own]
        order = self.selection.preference(rows.hears, rows.rsrp_dbm)
        hears, rsrp_dbm = reorder(order, rows.hears, rows.rsrp_dbm)
        return self._reservoir.add(hears, rsrp_dbm, weight, priority)
