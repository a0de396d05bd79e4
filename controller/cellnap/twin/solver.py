"""Works out each cell's load from the points that it serves, under coupled interference.

A cell's load is the sum over its points of demand / rate(SINR), and each SINR falls with the loads
of the other cells on the carrier. Iterating the two converges, as this is a standard interference
function in Yates's sense. After a switch, only the points that hear a cell which it touches are
solved again, so a trial costs about the same in a network of any size.

A device lists only its strongest few cells, and most of those may be on other carriers. The rest
still interfere. Without them, a sleep would seem to clear the air far more than it does. So each
link also has a *background*, which no switch changes. Its shape is the weakest cell listed, since
no unlisted one is stronger, plus a part of all the listed interference, which points that are few
or guessed cannot place exactly. Its level is learned for the whole network.

`take` with `mode="wrap"` reads `NOBODY` as the last entry, and is a third faster than without.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from cellnap.model import Aim, Bools, Floats, Ints
from cellnap.twin import radio
from cellnap.twin.aiming import Aiming
from cellnap.twin.evidence import NOBODY, Coverage, UeTable, distinct
from cellnap.twin.evidence.points import columns
from cellnap.twin.evidence.priors import DECLARED_EFFICIENCY
from cellnap.twin.power import PowerCurves
from cellnap.twin.speed import SpeedModel

_MANY_UNLISTED = 8
"""With fewer unlisted cells on the carrier than this, the weakest counts for less in proportion."""

LOAD, VARIANCE, DOUBT, TRAFFIC, SQUARE = _ROWS = range(5)
"""The rows of `parts` and `totals`. `SQUARE` is traffic times the square of its load per bit."""

_SETTLED = 4e-3
_MOST_ROUNDS = 15


class GuessedHomes(NamedTuple):
    """The cells that have no samples, whose factors mostly say how wrong the guess is.

    A cover whose users are better placed than was guessed is no cheaper for visitors, so they keep
    their home's factor if that is the higher.
    """

    factor: Floats
    """Other cells have NaN."""
    placed: Bools
    """The homes whose points come from positions. For them, a shared factor below one does not
    count either. Declared points have a surcharge built in, which counts towards their home's."""


class VisitorCost(NamedTuple):
    """What a bit costs away from home, relative to the link model and the server's own factor."""

    shared: float
    guessed: GuessedHomes | None = None


@dataclass(frozen=True, slots=True)
class Links:
    """Points joined to their servers. Per-cell arguments have a spare entry for `NOBODY`."""

    server: Ints
    snr: Floats
    hears: Ints
    interference: Floats
    """(HEARD, point): each other cell of the server's carrier at full load, relative to noise."""
    unlisted: Floats
    """What the background's level multiplies, relative to noise."""

    def take(self, places: Ints) -> "Links":
        """A copy of some of these links."""
        hears, interference = self.hears.take(places, 1), self.interference.take(places, 1)
        server, snr, unlisted = self.server[places], self.snr[places], self.unlisted[places]
        return Links(server, snr, hears, interference, unlisted)

    def copy(self) -> "Links":
        server, snr, unlisted = self.server.copy(), self.snr.copy(), self.unlisted.copy()
        return Links(server, snr, self.hears, self.interference.copy(), unlisted)

    def put(self, places: Ints, links: "Links") -> None:
        """Replace some links with others for the same points."""
        self.server[places] = links.server
        self.snr[places] = links.snr
        self.unlisted[places] = links.unlisted
        self.interference[:, places] = links.interference

    def prbs_per_bps(self, activity: Floats, cost: VisitorCost, background: float) -> Floats:
        return self.cost(cost) / self.prb_rate_bps(activity, background)

    def cost(self, visitor_cost: VisitorCost) -> Floats:
        """Away from home costs a factor more."""
        (shared, homes), home = visitor_cost, self.hears[0]
        if homes is None:
            return np.where(self.server == home, 1.0, shared)
        dearer = homes.factor[home] / homes.factor[self.server]
        if_placed = max(shared, 1.0) * np.maximum(dearer, 1.0)
        guessed = np.where(homes.placed[home], if_placed, DECLARED_EFFICIENCY * dearer)
        return np.where(self.server == home, 1.0, np.fmax(guessed, shared))

    def prb_rate_bps(self, activity: Floats, background: float) -> Floats:
        """Each cell interferes as much as its `activity`."""
        heard = activity.take(self.hears, mode="wrap")
        interference = np.einsum("kp,kp->p", self.interference, heard)
        return radio.prb_rate_bps(self.snr / (1 + interference + background * self.unlisted))


@dataclass(frozen=True, slots=True, kw_only=True)
class Network:
    """What the twin believes about the network itself, whatever the traffic.

    `carrier`, `rivals` and `load_per_prb` have a spare entry for `NOBODY`.
    """

    ues: UeTable
    coverage: Coverage
    power: PowerCurves
    speed: SpeedModel
    carrier: Ints
    rivals: Floats
    """How many other cells share each one's carrier."""
    load_per_prb: Floats
    """The load that one of the link model's resource blocks really makes in each cell."""
    visitor_cost: VisitorCost
    background: float
    """The level of unlisted interference, at the network's latest activity."""
    aiming: Aiming
    aims: Mapping[int, Aim] = field(default_factory=dict)
    """Those that `ues` and `coverage` allow for."""

    def aimed(self, aims: Mapping[int, Aim]) -> Self:
        """With these aims and no others. Any that its cell cannot take is left out."""
        aiming = self.aiming
        aims = {cell: aim for cell, aim in aims.items() if aiming.sites.can_take(cell, aim)}
        if aims == self.aims:
            return self
        return replace(self, ues=aiming.ues(aims), coverage=aiming.coverage(aims), aims=aims)

    def join(self, points: Ints, awake: Bools, barred: Ints | None = None) -> Links:
        """Join these points to their best awake cells. Each takes its `barred` one to be asleep."""
        ues, carrier = self.ues, self.carrier
        server, row = ues.choose(points, awake, barred)
        hears = columns(ues.hears, points)
        interferes = (carrier.take(hears, mode="wrap") == carrier[server]) & (hears != server)
        interferes &= ues.coupled[points]
        snr, interference = ues.snr[row, points], columns(ues.snr, points) * interferes
        others = self.rivals[server] - interferes.sum(axis=0, dtype=np.float32)
        unlisted = ues.weakest_snr[points] * np.clip(others / _MANY_UNLISTED, 0, 1)
        # A visitor's own home may be far the strongest, and nothing is left of it once it sleeps.
        unlisted += ues.blur[points] * np.minimum(interference, snr).sum(axis=0)
        if barred is not None:
            interference *= hears != barred
        return Links(server, snr, hears, interference, unlisted)


class Seen(NamedTuple):
    """The network as it was measured: where every solution starts."""

    links: Links
    awake: Bools
    load: Floats

    def under(self, network: Network) -> "Seen":
        """The same cells and loads, with the points joined as that network's aims would have it."""
        links = network.join(network.ues.everywhere(), np.append(self.awake, False))
        return self._replace(links=links)


class SolverChange(NamedTuple):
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
        ues = network.ues
        self.network = network
        self._given = seen, demand_bps, spread_bps
        self.awake = np.append(awake, False)
        self.demand_bps = demand_bps[ues.home] * ues.weight
        self._variance = spread_bps[ues.home] ** 2 * ues.weight
        self._seen_server = seen.links.server
        self._activity = radio.activity(np.append(seen.load, 0), self.awake)
        self._scratch = np.zeros(len(self.awake), dtype=np.intp)
        self.links = seen.links.copy()
        self.links.put(*self._relink(np.flatnonzero(awake != seen.awake)))
        cells, nothing = np.arange(len(self.awake)), np.zeros((len(_ROWS), len(self.awake)))
        self.parts, self.totals = self._settle(ues.everywhere(), self.links, cells, nothing)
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

    def solve_near(self, switched: Ints) -> SolverChange:
        """The result of having switched these cells in `awake`, left for `commit`."""
        moved, new_links = self._relink(switched)
        touched = distinct(np.concatenate([switched, self.links.server[moved], new_links.server]))
        points = self._affected(touched[touched != NOBODY], moved)
        links = self.links.take(points)
        cells = distinct(np.concatenate([touched, links.server]))
        place = self._places(cells, links.server)
        others = self.totals[:, cells] - _sums(place, self.parts.take(points, 1), len(cells))
        links.put(points.searchsorted(moved), new_links)
        before = self._activity[cells]
        self._activity[switched] = radio.activity(self.totals[LOAD, switched], self.awake[switched])
        parts, totals = self._settle(points, links, cells, others)
        self._activity[cells] = before
        return SolverChange(moved, new_links, points, parts, cells, totals)

    def commit(self, change: SolverChange) -> None:
        self.links.put(change.moved, change.links)
        self.parts[:, change.points] = change.parts
        self.totals[:, change.cells] = change.totals
        self._activity[change.cells] = radio.activity(change.totals[LOAD], self.awake[change.cells])

    def undoing(self, change: SolverChange) -> SolverChange:
        """The change that would take this one back. Ask before it is committed."""
        return change._replace(
            links=self.links.take(change.moved),
            parts=self.parts.take(change.points, 1),
            totals=self.totals[:, change.cells],
        )

    def _relink(self, switched: Ints) -> tuple[Ints, Links]:
        near = self.network.ues.near(switched)
        server, _ = self.network.ues.choose(near, self.awake)
        moved = near[server != self.links.server[near]]
        return moved, self.network.join(moved, self.awake)

    def _affected(self, touched: Ints, moved: Ints) -> Ints:
        """The points that move, or that may hear a touched cell on their own carrier."""
        near, carrier = self.network.ues.near(touched), self.network.carrier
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
        ues = self.network.ues
        doubt = ues.doubt[ues.home[points]] * (links.server != self._seen_server[points])
        variance = self._variance[points] * load_per_bps**2
        parts = np.stack([load, variance, load * doubt, demand_bps, load * load_per_bps])
        return parts, np.maximum(others + _sums(place, parts, len(cells)), 0)

    def _places(self, cells: Ints, server: Ints) -> Ints:
        """Where each server is among `cells`."""
        self._scratch[cells] = np.arange(len(cells))
        return self._scratch[server]


def _sums(place: Ints, parts: Floats, cells: int) -> Floats:
    return np.stack([np.bincount(place, part, cells) for part in parts])


def spread_of(totals: Floats) -> Floats:
    spread: Floats = np.sqrt(totals[VARIANCE] + totals[DOUBT] ** 2)
    return spread
