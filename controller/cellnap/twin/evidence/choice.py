"""Chooses the best evidence there is for each cell, and keeps it up to date."""

import numpy as np

from cellnap.model import Bools, Floats, Ints, Inventory, Snapshot
from cellnap.twin.evidence.bank import Bank
from cellnap.twin.evidence.coverage import Coverage, Need, SampledNeeds
from cellnap.twin.evidence.declared import declared_covers, declared_points
from cellnap.twin.evidence.points import Admission, Points, Source, reorder
from cellnap.twin.evidence.positions import Positions
from cellnap.twin.evidence.recall import recall
from cellnap.twin.evidence.samples import Reservoir, Rows, tabulate

_ENOUGH_SAMPLES = 12
"""From here on, samples are better evidence than positions or `covered_by`."""
_FEWEST_SAMPLES = 4
"""For a cell that has neither."""


class Evidence:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._admission = Admission(inventory)
        self._reservoir = Reservoir(len(inventory), self._admission)
        self._sampled_needs = SampledNeeds(inventory, self._admission)
        self._declared_needs = [
            Need(home, frozenset([home, *cover]))
            for home, cell in enumerate(inventory)
            if cell.covered_by
            for cover in declared_covers(inventory, home)
        ]
        positions = Positions(inventory, self._admission)
        self._points = [self._first_guess(positions, home) for home in range(len(inventory))]
        self.bank = Bank(self._points)
        self.coverage = Coverage(self._declared_needs)

    def learn(self, snapshot: Snapshot) -> None:
        rows = tabulate(snapshot.samples, self._inventory.index)
        if not len(rows.hears):
            return
        self._sampled_needs.learn(rows, snapshot.serving, snapshot.duration_s)
        for home in self._keep(rows, np.append(snapshot.serving, False), snapshot.number):
            cell = self._inventory.cells[home]
            enough = _ENOUGH_SAMPLES if cell.has_position or cell.covered_by else _FEWEST_SAMPLES
            if self._reservoir.count(home) >= enough:
                self._points[home] = self._reservoir.points(home)
        self.bank = Bank(self._points)
        unproven = [n for n in self._declared_needs if self.bank.source[n.home] != Source.SAMPLES]
        self.coverage = Coverage([*unproven, *self._sampled_needs])

    def _first_guess(self, positions: Positions, home: int) -> Points:
        cell = self._inventory.cells[home]
        covers = [self._inventory[name] for group in cell.covered_by for name in group]
        if cell.has_position and all(cover.has_position for cover in covers):
            return positions.points(home)
        return declared_points(self._inventory, self._admission, home)

    def _keep(self, rows: Rows, awake: Bools, number: int) -> list[int]:
        """Offer the samples to their cells' reservoirs, and name the cells that took some."""
        weight, priority = self._reservoir.draw(rows, number)
        server = rows.hears[:, 0]
        wanted = priority > self._reservoir.threshold(server)
        old_server, _ = self.bank.choose(np.arange(len(self.bank.home)), awake)
        homes: list[int] = np.unique(server[wanted]).tolist()
        for home in homes:
            new = np.flatnonzero(wanted & (server == home))
            hears, rsrp_dbm, own = self._complete(rows, new, old_server, awake)
            self._reservoir.add(
                home, hears[own], rsrp_dbm[own], weight[new[own]], priority[new[own]]
            )
        return homes

    def _complete(
        self, rows: Rows, new: Ints, old_server: Ints, awake: Bools
    ) -> tuple[Ints, Floats, Bools]:
        """One server's samples with the sleeping cells put back, and which are not visitors."""
        hears, rsrp_dbm, server = rows.hears[new], rows.rsrp_dbm[new], rows.hears[new[0], 0]
        own = np.ones(len(new), dtype=bool)
        old = self.bank.rows_near(np.array([server]))
        old = old[(old_server[old] == server) & self.bank.sampled[old]]
        if self.bank.source[server] == Source.SAMPLES and len(old):
            hears, rsrp_dbm, home = recall(
                hears, rsrp_dbm, self.bank.hears[old], self.bank.rsrp_dbm[old], awake
            )
            own = home == server
        return *reorder(self._admission.preference(hears, rsrp_dbm), hears, rsrp_dbm), own
