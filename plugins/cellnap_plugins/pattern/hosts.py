"""The cells that have, or would take, an area's users: the paper's macro."""

from collections import defaultdict

import numpy as np

from cellnap.sdk import Bools, Floats, Scenario, View
from cellnap_plugins.pattern.areas import Areas

HOST_SHARE = 0.1
"""A cell that takes this much of another's traffic is its host."""


class Hosts:
    """Loads are by area."""

    def __init__(self, view: View, scenario: Scenario, areas: Areas) -> None:
        load = np.nan_to_num([cell.load for cell in view.cells])
        self._now = np.where(scenario.awake, load, 0.0)
        self._own_load = areas.highest(load)
        self._to_take = _yet_to_take(scenario, areas)
        self._max_load = view.max_load
        watched = zip(self._to_take, areas.members, strict=True)
        self.load: Floats = np.array([self._now[[*hosts, *own]].max() for hosts, own in watched])
        """The highest now, among an area's hosts and its own awake cells."""

    def load_if_off(self, going: Bools) -> Floats:
        """The highest among its hosts. Areas `going` off count too, the least loaded first."""
        taken, highest = self._now.copy(), np.zeros(len(going))
        for area in np.lexsort((self._own_load, ~going)).tolist():
            cells = list(self._to_take[area])
            after = taken[cells] + list(self._to_take[area].values())
            highest[area] = after.max(initial=0.0)
            if going[area] and highest[area] <= self._max_load:
                taken[cells] = after
        return highest


def _yet_to_take(scenario: Scenario, areas: Areas) -> list[dict[int, float]]:
    """For each area, its hosts and the load that its awake cells would add to each."""
    hosts: list[dict[int, float]] = [defaultdict(float) for _ in areas.members]
    visitors = scenario.visitors()
    for flows in scenario.spill(), visitors._replace(load=np.zeros_like(visitors.load)):
        main = flows.where(flows.share >= HOST_SHARE)
        for cell, host, _, load in zip(*(column.tolist() for column in main), strict=True):
            area = areas.of_cell.get(cell)
            if area is not None and area != areas.of_cell.get(host):
                hosts[area][host] += load
    return hosts
