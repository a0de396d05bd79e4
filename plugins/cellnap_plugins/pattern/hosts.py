"""The cells that have, or would take, an area's users: the paper's macro."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from cellnap.sdk import Bools, Floats, Scenario, View
from cellnap_plugins.pattern.areas import Areas

HOST_SHARE = 0.1
"""A cell that takes this much of another's traffic is its host."""


class Hosts(NamedTuple):
    """By area."""

    load: Floats
    """The highest load now, among its hosts and its own awake cells."""
    load_if_off: Floats
    """The highest load among its hosts with it off."""


def look_at_hosts(view: View, network: Scenario, areas: Areas, going: Bools) -> Hosts:
    """Areas that are `going` off count against each other, the least loaded first."""
    load = np.nan_to_num([cell.load for cell in view.cells])
    now = np.where(network.awake, load, 0.0)
    taken, to_take = now.copy(), _yet_to_take(network, areas)
    hosts = Hosts(np.zeros(len(areas)), np.zeros(len(areas)))
    for area in np.lexsort((areas.highest(load), ~going)).tolist():
        cells = list(to_take[area])
        after = taken[cells] + list(to_take[area].values())
        hosts.load[area] = now[cells + areas.members[area]].max()
        hosts.load_if_off[area] = after.max(initial=0.0)
        if going[area] and hosts.load_if_off[area] <= view.max_load:
            taken[cells] = after
    return hosts


def _yet_to_take(network: Scenario, areas: Areas) -> list[dict[int, float]]:
    """For each area, its hosts and the load that its awake cells would add to each."""
    hosts: list[dict[int, float]] = [defaultdict(float) for _ in areas.members]
    visitors = network.visitors()
    for flows in network.spill(), visitors._replace(load=np.zeros_like(visitors.load)):
        main = flows.where(flows.share >= HOST_SHARE)
        for cell, host, _, load in zip(*(column.tolist() for column in main), strict=True):
            area = areas.of_cell.get(cell)
            if area is not None and area != areas.of_cell.get(host):
                hosts[area][host] += load
    return hosts
