"""One choice of awake cells under one demand, and trials of changing that choice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap.twin import radio
from cellnap.twin.evidence.points import NOBODY
from cellnap.twin.flows import Flows, gather
from cellnap.twin.network import Network

_SETTLED = 3e-3
_MOST_ROUNDS = 12
_LOAD, _VARIANCE, _DOUBT, _TRAFFIC = range(4)


@dataclass(frozen=True, slots=True, kw_only=True)
class Trial:
    """What a switch would do. `load`, `spread` and `traffic_bps` are those of `cells` after it."""

    sleep: tuple[int, ...]
    wake: tuple[int, ...]
    cells: Ints
    load: Floats
    spread: Floats
    traffic_bps: Floats
    power_change_w: float
    receivers: Mapping[int, float]
    """Each receiver's share of the traffic that leaves the cells put to sleep, largest first."""
    stranded: tuple[int, ...]
    """The cells whose users would lose coverage."""
    _change: "_Change" = field(repr=False)


class _Change(NamedTuple):
    rows: Ints
    server: Ints
    parts: Floats
    """(4, row): what each row adds to its server's totals."""
    cells: Ints
    totals: Floats
    """(4, cell)"""


class Scenario:
    """Cells are named by their place in the inventory. Read the arrays; change them by `apply`."""

    def __init__(
        self,
        network: Network,
        *,
        awake: Bools,
        demand_bps: Floats,
        spread_bps: Floats,
        seen_awake: Bools,
        seen_load: Floats,
        unsure: Bools,
    ) -> None:
        """`unsure` cells take users while awake, but are not trusted to cover anyone."""
        bank = self._bank = network.bank
        self._network = network
        self._awake = np.append(awake, False)
        self._covering = awake & ~unsure
        self._demand_bps = demand_bps[bank.home] * bank.weight
        self._variance = spread_bps[bank.home] ** 2 * bank.weight
        rows = np.arange(len(bank.home))
        self._seen_server, _ = bank.choose(rows, np.append(seen_awake, False))
        self._activity = radio.activity(np.append(seen_load, 0)).astype(np.float32)
        self._server = np.full(len(rows), NOBODY)
        self._parts = np.zeros((4, len(rows)))
        self._totals = np.zeros((4, len(awake) + 1))
        self._commit(self._solve(rows))

    @property
    def awake(self) -> Bools:
        return self._awake[:-1]

    @property
    def load(self) -> Floats:
        """Above 1, a cell turns traffic away."""
        return self._totals[_LOAD, :-1]

    @property
    def spread(self) -> Floats:
        """Each load's standard deviation, from traffic's volatility and from thin evidence."""
        return _spread(self._totals[:, :-1])

    @property
    def traffic_bps(self) -> Floats:
        return self._totals[_TRAFFIC, :-1]

    @property
    def power_w(self) -> Floats:
        return self._network.power.power_w(self.awake, self.load)

    def attempt(self, *, sleep: Sequence[int] = (), wake: Sequence[int] = ()) -> Trial:
        """Try a switch without making it. Only points near the cells that it touches are solved."""
        switched = np.array([*sleep, *wake], dtype=np.intp)
        was_awake, was_covering = self._awake[switched], self._covering[switched]
        self._switch(sleep, wake)
        near = self._bank.rows_near(switched)
        server, _ = self._bank.choose(near, self._awake)
        moves = server != self._server[near]
        moved, left, joined = near[moves], self._server[near[moves]], server[moves]
        touched = np.unique(np.concatenate([switched, left, joined]))
        change = self._solve(self._bank.rows_near(touched[touched != NOBODY]), switched)
        stranded = self._bank.home[moved[joined == NOBODY]].tolist()
        stranded += [need.home for need in self._network.coverage.unmet(self._covering, sleep)]
        awake = self._awake[change.cells]
        leaving = ~self._awake[left] & (left != NOBODY) & (joined != NOBODY)
        radios_w = self._network.power.radios_w(self._awake, switched)
        self._awake[switched], self._covering[switched] = was_awake, was_covering

        real, power = change.cells != NOBODY, self._network.power
        cells, totals = change.cells[real], change.totals[:, real]
        after_w = power.own_w(awake[real], totals[_LOAD], cells).sum() + radios_w
        before_w = power.own_w(self._awake[cells], self.load[cells], cells).sum()
        return Trial(
            sleep=tuple(sleep),
            wake=tuple(wake),
            cells=cells,
            load=totals[_LOAD],
            spread=_spread(totals),
            traffic_bps=totals[_TRAFFIC],
            power_change_w=float(after_w - before_w - power.radios_w(self._awake, switched)),
            receivers=_shares(joined[leaving], self._demand_bps[moved[leaving]]),
            stranded=tuple(sorted(set(stranded))),
            _change=change,
        )

    def apply(self, trial: Trial) -> None:
        """Make the switch. Any other trial made before now is out of date."""
        self._switch(trial.sleep, trial.wake)
        self._commit(trial._change)

    def visitors(self) -> Flows:
        """Where the users of the cells that are not awake have gone."""
        rows = np.flatnonzero((self._server != self._bank.home) & (self._server != NOBODY))
        home = self._bank.home[rows]
        return gather(home, self._server[rows], self._bank.weight[rows], self._parts[_LOAD, rows])

    def spill(self) -> Flows:
        """Where each awake cell's traffic would go if it alone slept, at today's interference.

        A rough look at every cell, for the price of a few trials.
        """
        rows = np.flatnonzero(self._server != NOBODY)
        source = self._server[rows]
        links = self._network.links(rows, self._awake, barred=source)
        prbs = self._demand_bps[rows] * links.prbs_per_bps(self._activity)
        share = self._demand_bps[rows] / self.traffic_bps[source]
        covered = links.server != NOBODY
        load = prbs * self._network.load_per_prb[links.server]
        return gather(source[covered], links.server[covered], share[covered], load[covered])

    def rescuers(self, asleep: Bools) -> list[int]:
        """Cells among those `asleep` whose waking would give uncovered users coverage again."""
        lost = np.flatnonzero(self._server == NOBODY)
        cells = set(self._bank.choose(lost, np.append(asleep, False))[0].tolist()) - {NOBODY}
        for need in self._network.coverage.unmet(self._covering):
            cells.update([need.home] if asleep[need.home] else (c for c in need.cells if asleep[c]))
        return sorted(cells)

    def _switch(self, sleep: Sequence[int], wake: Sequence[int]) -> None:
        self._awake[list(sleep)] = self._covering[list(sleep)] = False
        self._awake[list(wake)] = self._covering[list(wake)] = True

    def _solve(self, rows: Ints, also: Ints | None = None) -> _Change:
        """Serve these rows afresh, and iterate load and interference until they agree."""
        links = self._network.links(rows, self._awake)
        ends = [links.server, self._server[rows], np.zeros(0, np.intp) if also is None else also]
        cells, place = np.unique(np.concatenate(ends), return_inverse=True)
        new, old = place[: len(rows)], place[len(rows) : 2 * len(rows)]
        others = self._totals[:, cells] - _sums(old, self._parts[:, rows], len(cells))
        demand_bps, load_per_prb = self._demand_bps[rows], self._network.load_per_prb[links.server]

        before = self._activity[cells]
        for _ in range(_MOST_ROUNDS):
            load_per_bps = load_per_prb * links.prbs_per_bps(self._activity)
            load = demand_bps * load_per_bps
            activity = radio.activity(others[_LOAD] + np.bincount(new, load, len(cells)))
            step = np.abs(activity - self._activity[cells]).max(initial=0)
            self._activity[cells] = activity
            if step < _SETTLED:
                break
        self._activity[cells] = before

        doubt = self._bank.doubt[self._bank.home[rows]] * (links.server != self._seen_server[rows])
        parts = np.stack([load, self._variance[rows] * load_per_bps**2, load * doubt, demand_bps])
        totals = np.maximum(others + _sums(new, parts, len(cells)), 0)
        return _Change(rows, links.server, parts, cells, totals)

    def _commit(self, change: _Change) -> None:
        self._server[change.rows] = change.server
        self._parts[:, change.rows] = change.parts
        self._totals[:, change.cells] = change.totals
        self._activity[change.cells] = radio.activity(change.totals[_LOAD])


def _sums(place: Ints, parts: Floats, size: int) -> Floats:
    return np.stack([np.bincount(place, part, size) for part in parts])


def _spread(totals: Floats) -> Floats:
    spread: Floats = np.sqrt(totals[_VARIANCE] + totals[_DOUBT] ** 2)
    return spread


def _shares(receiver: Ints, demand_bps: Floats) -> dict[int, float]:
    cells, place = np.unique(receiver, return_inverse=True)
    share = np.bincount(place, demand_bps, len(cells)) / max(demand_bps.sum(), 1e-30)
    return {int(cells[i]): float(share[i]) for i in np.argsort(-share, kind="stable")}
