"""The paper's provisioning, run on the twin whenever the network is expected to be quiet."""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import Annotated, Any

from cellnap.sdk import CellView, Option, Policy, Proposal, View, aim, sleep, wake
from cellnap_plugins.sector.association import Rule
from cellnap_plugins.sector.live import Limits, LiveNetwork, Why
from cellnap_plugins.sector.provision import Variant, provision
from cellnap_plugins.sector.schedule import Schedule
from cellnap_plugins.sector.stations import find_stations, with_covered_cells

_RETRY_SNAPSHOTS = 4
"""A cell that failed a trial, or had to be woken, waits this long for its next trial."""


class Sector(Policy):
    """Sleep sectors and whole stations, and widen the sectors that stay (Hossain et al.)."""

    variant: Annotated[
        Variant,
        Option("ds: sectors; dsbs: stations; jdsbs-1: stations first; jdsbs-2: sectors first"),
    ] = "jdsbs-2"
    association: Annotated[
        Rule, Option("The order in which a station's users are booked on its neighbours")
    ] = "sinr"
    threshold: Annotated[
        float, Option("Start sleeps only while the network's expected load is below this", 0, 1)
    ] = 0.65
    blocking: Annotated[
        float, Option("The accepted chance that a cell which took users fills up", 1e-4, 0.5)
    ] = 0.01
    margin: Annotated[
        float, Option("The load that a sleep must leave spare besides, against flapping", 0, 1)
    ] = 0.15
    utility: Annotated[
        float, Option("A sleep must bring the power that it touches below this share", 0, 1)
    ] = 1.0

    def start(self) -> None:
        self._schedule = Schedule()
        self._stations: list[list[int]] = []
        self._waiting: dict[int, tuple[int, Why]] = {}
        """For each waiting cell, the snapshot at which its wait ends, and why it waits."""
        self._snapshot = 0

    def save_notes(self) -> dict[str, Any]:
        return {"schedule": self._schedule.save()}

    def load_notes(self, notes: dict[str, Any], view: View) -> None:
        self._schedule.restore(notes["schedule"])

    def decide(self, view: View) -> Iterator[Proposal]:
        self._stations = self._stations or self._find_stations(view)
        self._snapshot += 1
        self._waiting = {c: each for c, each in self._waiting.items() if each[0] > self._snapshot}
        limits = Limits(self.blocking, view.overload - self.margin, view.overload)
        network = LiveNetwork(view, self._stations, limits, self.association)
        network.relieve(whole_stations=self.variant == "dsbs")

        expected = self._expected_load(view)
        usual = Why("network-busy", {"expected_load": round(expected, 3)})
        if expected < self.threshold:
            network.leave_alone(self._waiting)
            provision(network, self.variant, threshold=self.threshold, utility_below=self.utility)
            usual = Why("needed", {})
        for index in network.why.keys() - network.asleep:
            self._waiting[index] = self._snapshot + _RETRY_SNAPSHOTS, network.why[index]

        # The guard takes sleeps in order, so they go in the order in which they were tried.
        for index in dict.fromkeys([*network.why, *range(len(view.cells))]):
            cell = view.cells[index]
            if index in network.aims:
                yield aim(cell, *network.aims[index], "widened")
            elif index in network.asleep:
                why = network.why.get(index) or Why("low-load", _load_figure(cell))
                yield sleep(cell, why.reason, **why.figures)
            elif cell.config.may_sleep and cell.held:
                yield wake(cell, cell.held)
            elif cell.config.may_sleep:
                why = self._waiting[index][1] if index in self._waiting else usual
                yield wake(cell, why.reason, **why.figures | _load_figure(cell))

    def _find_stations(self, view: View) -> list[list[int]]:
        cells = [cell.config for cell in view.cells]
        stations = find_stations(cells)
        # DS keeps a station's last sector, so by itself it would never sleep a lone cell.
        return with_covered_cells(cells, stations) if self.variant == "ds" else stations

    def _expected_load(self, view: View) -> float:
        """The estimate for this time of day or, until there is one, the load just measured."""
        load = _network_load(view)
        self._schedule.note(view.local_time - timedelta(seconds=view.delay_s), load)
        estimate = self._schedule.estimate(view.local_time)
        return next((each for each in (estimate, load) if math.isfinite(each)), 1.0)


def _network_load(view: View) -> float:
    """The resource blocks in use, as a share of those of all cells that report."""
    known = [cell for cell in view.cells if math.isfinite(cell.load)]
    used = sum(cell.load * cell.config.lte_prbs for cell in known if not cell.asleep)
    return used / sum(cell.config.lte_prbs for cell in known) if known else math.nan


def _load_figure(cell: CellView) -> dict[str, float]:
    return {"load": round(cell.load, 3)} if math.isfinite(cell.load) else {}
