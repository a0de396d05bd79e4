"""Loads under coupled interference.

A cell's load is the sum over its points of demand / rate(SINR), and each SINR falls with the loads
of the other cells on the carrier. Iterating the two converges, as this is a standard interference
function in Yates's sense.
"""

import copy
from typing import NamedTuple, Self

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap.twin import radio
from cellnap.twin.evidence import NOBODY, distinct
from cellnap.twin.links import Links
from cellnap.twin.network import Network

LOAD, VARIANCE, DOUBT, TRAFFIC, SQUARE = _ROWS = range(5)
"""The rows of `parts` and `totals`. `SQUARE` is traffic times the square of its load per bit."""

_SETTLED = 4e-3
_MOST_ROUNDS = 15


class Seen(NamedTuple):
    """The network as it was measured: where every solution starts."""

    links: Links
    awake: Bools
    load: Floats

    def under(self, network: Network) -> "Seen":
        """The same cells and loads, with the points joined as that network's aims would have it."""
        links = network.join(network.bank.everywhere(), np.append(self.awake, False))
        return self._replace(links=links)


class Change(NamedTuple):
    moved: Ints
    """The points that have another server, and their `links`."""
    links: Links
    points: Ints
    """The points that were solved again, and their `parts`."""
    parts: Floats
    cells: Ints
    totals: Floats


class Solver:
    """Per-cell arrays have a spare entry for `NOBODY`."""

    def __init__(
        self, network: Network, seen: Seen, awake: Bools, demand_bps: Floats, spread_bps: Floats
    ) -> None:
        bank = network.bank
        self.network = network
        self._given = seen, demand_bps, spread_bps
        self.awake = np.append(awake, False)
        self.demand_bps = demand_bps[bank.home] * bank.weight
        self._variance = spread_bps[bank.home] ** 2 * bank.weight
        self._seen_server = seen.links.server
        self._activity = radio.activity(np.append(seen.load, 0), self.awake)
        self._scratch = np.zeros(len(self.awake), dtype=np.intp)
        self.links = seen.links.copy()
        self.links.put(*self._relink(np.flatnonzero(awake != seen.awake)))
        cells, nothing = np.arange(len(self.awake)), np.zeros((len(_ROWS), len(self.awake)))
        self.parts, self.totals = self._settle(bank.everywhere(), self.links, cells, nothing)
        """`parts` has what each point adds to its server's `totals`."""
        self._activity = radio.activity(self.totals[LOAD], self.awake)

    def copy(self) -> Self:
        other = copy.copy(self)
        for name in "awake", "links", "parts", "totals", "_activity":
            setattr(other, name, getattr(self, name).copy())
        return other

    def under(self, network: Network) -> "Solver":
        """The same demand and awake cells, under that network's aims."""
        seen, demand_bps, spread_bps = self._given
        return Solver(network, seen.under(network), self.awake[:-1], demand_bps, spread_bps)

    def load_per_bps(self, links: Links) -> Floats:
        network = self.network
        prbs_per_bps = links.prbs_per_bps(self._activity, network.visitor_cost, network.background)
        return network.load_per_prb[links.server] * prbs_per_bps

    def solve_near(self, switched: Ints) -> Change:
        """The result of having switched these cells in `awake`, left for `commit`."""
        moved, new_links = self._relink(switched)
        touched = distinct(np.concatenate([switched, self.links.server[moved], new_links.server]))
        points = self._affected(touched[touched != NOBODY], moved)
        links = self.links.take(points)
        cells = distinct(np.concatenate([touched, links.server]))
        others = self.totals[:, cells] - self._sums(cells, links.server, self.parts.take(points, 1))
        links.put(points.searchsorted(moved), new_links)
        before = self._activity[cells]
        self._activity[switched] = radio.activity(self.totals[LOAD, switched], self.awake[switched])
        parts, totals = self._settle(points, links, cells, others)
        self._activity[cells] = before
        return Change(moved, new_links, points, parts, cells, totals)

    def commit(self, change: Change) -> None:
        self.links.put(change.moved, change.links)
        self.parts[:, change.points] = change.parts
        self.totals[:, change.cells] = change.totals
        self._activity[change.cells] = radio.activity(change.totals[LOAD], self.awake[change.cells])

    def undoing(self, change: Change) -> Change:
        """The change that would take this one back. Ask before it is committed."""
        return change._replace(
            links=self.links.take(change.moved),
            parts=self.parts.take(change.points, 1),
            totals=self.totals[:, change.cells],
        )

    def _relink(self, switched: Ints) -> tuple[Ints, Links]:
        near = self.network.bank.near(switched)
        server, _ = self.network.bank.choose(near, self.awake)
        moved = near[server != self.links.server[near]]
        return moved, self.network.join(moved, self.awake)

    def _affected(self, touched: Ints, moved: Ints) -> Ints:
        """The points that move, or that may hear a touched cell on their own carrier."""
        near, carrier = self.network.bank.near(touched), self.network.carrier
        touched_carriers = distinct(carrier[touched])[:, None]
        affected = (carrier[self.links.server[near]] == touched_carriers).any(axis=0)
        affected[near.searchsorted(moved)] = True
        points: Ints = near[affected]
        return points

    def _settle(
        self, points: Ints, links: Links, cells: Ints, others: Floats
    ) -> tuple[Floats, Floats]:
        """Parts and totals once load and interference agree. `others` come from other points."""
        place = self._places(cells, links.server)
        awake, demand_bps = self.awake[cells], self.demand_bps[points]
        per_prb = self.network.load_per_prb[links.server]
        cost, background = links.cost(self.network.visitor_cost), self.network.background
        for _ in range(_MOST_ROUNDS):
            load_per_bps = per_prb * (cost / links.prb_rate_bps(self._activity, background))
            load = demand_bps * load_per_bps
            activity = radio.activity(others[LOAD] + np.bincount(place, load, len(cells)), awake)
            step = np.abs(activity - self._activity[cells]).max(initial=0)
            self._activity[cells] = activity
            if step < _SETTLED:
                break
        bank = self.network.bank
        doubt = bank.doubt[bank.home[points]] * (links.server != self._seen_server[points])
        variance = self._variance[points] * load_per_bps**2
        parts = np.stack([load, variance, load * doubt, demand_bps, load * load_per_bps])
        return parts, np.maximum(others + self._sums(cells, links.server, parts), 0)

    def _sums(self, cells: Ints, server: Ints, parts: Floats) -> Floats:
        place = self._places(cells, server)
        return np.stack([np.bincount(place, part, len(cells)) for part in parts])

    def _places(self, cells: Ints, server: Ints) -> Ints:
        """Where each server is among `cells`."""
        self._scratch[cells] = np.arange(len(cells))
        return self._scratch[server]


def spread_of(totals: Floats) -> Floats:
    spread: Floats = np.sqrt(totals[VARIANCE] + totals[DOUBT] ** 2)
    return spread


def unevenness_of(totals: Floats) -> Floats:
    """The deviation of the logarithm of users' peak rates, were they log-normal."""
    ratio = totals[SQUARE] * totals[TRAFFIC] / np.maximum(totals[LOAD] ** 2, 1e-30)
    unevenness: Floats = np.sqrt(np.log(np.clip(ratio, 1.0, 100.0)))
    return unevenness
