"""The twin: a model of the network that predicts what a switch would do before it is made.

It knows only the cells file and the reports. Its central idea is that each cell's users can be
stood in for by a few dozen weighted *points*, each with the cells that it hears (`evidence/`). That
cell is the points' *home*, and its *demand* is theirs, whoever serves them now. Demand therefore
does not change when cells are switched, and can be forecast (`forecast`).

Given the awake cells, each point joins the best one that it can use. `solver` turns the points'
demand into loads, allowing for interference. Loads then give users' waiting (`speed`) and the watts
drawn (`power`). Typical points would miss the one user in a basement, so coverage is judged apart,
by sets of cells of which one must stay awake (`evidence/coverage`).

The radio model is crude, and is kept honest by measurement. At each snapshot `learner` scales
demand until the model gives the measured loads, so only the *change* that a switch makes rests on
the model. It gives out a `Twin`, which is immutable and travels to the policies. On that, they and
the guard make a `Scenario`, attempt switches as `Trial`s, and apply those that they like.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cellnap.model import Aim, Bools, Floats, Ints
from cellnap.twin.evidence import NOBODY
from cellnap.twin.scenario import Scenario, gather
from cellnap.twin.solver import Network, Seen, Solver

_GOOD_SHARE = 0.1


@dataclass(frozen=True, slots=True, kw_only=True)
class Twin:
    """What is believed at the end of one snapshot."""

    network: Network
    seen: Seen
    predicted_load: Floats
    """What the previous twin forecast for the cells that then turned out to be awake."""
    predicted_spread: Floats
    demand_bps: Floats
    forecast_bps: Floats
    """(snapshot ahead, cell)"""
    spread_bps: Floats
    """Of the next snapshot's demand about its forecast."""
    samples: Ints
    samples_are_partial: bool
    """Whether many devices are never sampled, so that the rest may not be typical."""
    observed_s: Floats
    """How long each cell has been seen awake in all."""
    lead: int = 0
    """With late reports, the snapshots that have already passed since this one."""

    @property
    def awake(self) -> Bools:
        """As last seen. A silent cell is taken to be awake."""
        return self.seen.awake

    @property
    def load(self) -> Floats:
        return self.seen.load

    def scenario(
        self,
        awake: Bools,
        *,
        ahead: int = 0,
        unsure: Bools | None = None,
        aims: Mapping[int, Aim] | None = None,
    ) -> Scenario:
        """Under the latest demand, or each cell's highest forecast for `ahead` snapshots.

        `aims` take the place of those under which the snapshot was measured.
        """
        solver = self.solve(awake, ahead=ahead, aims=aims)
        return Scenario(solver, np.zeros_like(awake) if unsure is None else unsure)

    def solve(
        self, awake: Bools, *, ahead: int = 0, aims: Mapping[int, Aim] | None = None
    ) -> Solver:
        """All the work of a `scenario`, for a caller who cannot yet say which cells are unsure."""
        network = self.network if aims is None else self.network.aimed(aims)
        seen = self.seen if network is self.network else self.seen.under(network)
        coming_bps = self.forecast_bps[min(self.lead, len(self.forecast_bps) - 1) :]
        demand_bps = coming_bps[:ahead].max(axis=0) if ahead else self.demand_bps
        return Solver(network, seen, awake, demand_bps, self.spread_bps * bool(ahead))

    def needed_by(self, lost: Bools, off: Bools, steady: Bools) -> dict[int, int]:
        """The cells that the loss of others would call on, each with one of those others.

        They are the next choice of a good share of a lost cell's users, or of any that no `steady`
        cell covers; and the cells for a good share of whose users it is the next choice or the best
        steady cover, or for any the only one. If such a cell sleeps, its users' second choice is
        called on too. `off` cells can neither help nor be relied on.
        """
        if not lost.any():
            return {}
        ues = self.network.ues
        points = ues.near(np.flatnonzero(lost))
        home, weight = ues.home[points], ues.weight[points]
        receiver, _ = ues.choose(points, np.append(~lost & ~off, False))
        exposed = ues.choose(points, np.append(steady & ~lost & ~off, False))[0] == NOBODY
        target, _ = ues.choose(points, np.append((self.awake | lost) & ~off, False), barred=home)
        calls = lost[home] & (receiver != NOBODY)
        # The rare user who has only its home and a steady cover leaves no need, and may be in no
        # sample. So where that cover is lost, it is a guess that all could go elsewhere.
        cover, _ = ues.choose(points, np.append(steady & ~off, False))
        relies = np.append(lost, False)[cover]
        target, bereft = np.where(relies, cover, target), exposed & relies
        leans = ~lost[home] & np.append(lost, False)[target]
        # Its visitors have no cover until their home is up, and their second choice may be quicker.
        second, _ = ues.choose(points, np.append(~lost & ~off, False), barred=home)
        waits = leans & exposed & ~self.awake[home] & (second != NOBODY)
        pairs = gather(
            np.concatenate([receiver[calls], home[leans], second[waits]]),
            np.concatenate([home[calls], target[leans], target[waits]]),
            np.concatenate([(weight + exposed)[calls], (weight + bereft)[leans], weight[waits]]),
            np.zeros(calls.sum() + leans.sum() + waits.sum()),
        )
        good = pairs.share >= _GOOD_SHARE
        return dict(zip(pairs.source[good].tolist(), pairs.receiver[good].tolist(), strict=True))

    def likeliest_visitors(self, receiver: int, among: Bools) -> list[int]:
        """Those `among` all cells whose users hear `receiver`, by how high up their lists it is."""
        ues = self.network.ues
        points = ues.near(np.array([receiver]))
        points = points[among[ues.home[points]]]
        place, column = np.nonzero(ues.hears[:, points] == receiver)
        score = ues.weight[points[column]] / (1 + place) ** 2
        pairs = gather(ues.home[points[column]], np.full(len(place), receiver), score, score)
        cells: list[int] = pairs.source[np.argsort(-pairs.share, kind="stable")].tolist()
        return cells
