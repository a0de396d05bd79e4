"""Turns each snapshot into a new twin.

Two things must be inferred from a measured load. The first is each cell's own demand. A receiver's
counters mix its own users with visitors from sleeping cells, and `MeasuredPoints` shares the load
between them in the forecast's proportions. That keeps our own switching out of the demand.

The second is what a bit really costs, relative to the link model (`Calibration`). Each cell has a
factor, which stands for its radio and for all that the model misses about its usual users. Two more
are shared by the whole network, and decide how well a switch is predicted: what visitors cost, and
how strong the background of unlisted interference is. They are learned from how each cell's cost
changes as visitors come and go, and as its neighbours fall quiet.

`Learner.learn` does both, and then teaches the speed model, the evidence and the forecast.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from cellnap.model import Aim, Bools, CellState, Checkpoint, Floats, Inventory, Snapshot
from cellnap.twin import radio
from cellnap.twin.aiming import Aiming
from cellnap.twin.evidence import NOBODY, Evidence
from cellnap.twin.forecast import Forecast, Volatility
from cellnap.twin.inventory_diff import Edits, Match
from cellnap.twin.power import PowerLearner
from cellnap.twin.solver import LOAD, GuessedHomes, Network, Seen, Solver, VisitorCost, spread_of
from cellnap.twin.speed import SpeedLearner
from cellnap.twin.twin import Twin

LEAST_DEMAND_BPS = 1.0
"""Even an empty cell has a trace of demand, so that the twin can say where its users would go."""
_NUDGE = 0.1
"""The share by which the background is raised, to find how loads depend on it."""

_MEMORY_LOAD = 3.0
"""About this much load, summed over snapshots, is remembered: a quiet cell teaches little."""
_FURTHEST_FROM_MEDIAN = np.log(4.0)
_FIRST_SHARED, _LEAST_SHARED, _MOST_SHARED = np.log([[1.0, 1.2], [0.6, 0.7], [2.0, 100.0]])
"""The shared factors. A strong background is the wary guess: it promises little from a sleep."""
_SHARED_PRIOR = np.diag([0.5, 0.2])
_LONGEST_SHARED_STEP = 0.02
"""In one snapshot. A longer one shifts the slopes themselves, and the next then follows it."""
_SETTLED_LOAD = 1.5
"""Until a cell's own factor rests on this much, its errors say nothing of the shared ones."""
_FORGETTING = 0.995

_BUSY = 0.4
"""The tail of the misses is learned above this load, where it matters."""
_AIM_LAG = 2
"""Snapshots after an aim ends in which a late directive or report may still show it."""
_CHANCE_SPREADS = 2.0
"""A load that passes its forecast by less needs no explaining."""
_FEW_DISPLACED = 0.2
"""With more of its traffic from cells that are out, a cell says little of what its users cost."""
_MAYBE_SERVING = (CellState.UNSPECIFIED, CellState.ON, CellState.DRAINING)


class MeasuredPoints:
    """All points at the interference that was measured, and the cells that measured them."""

    def __init__(self, network: Network, awake: Bools, load: Floats, measured: Bools) -> None:
        ues, padded = network.ues, np.append(awake, False)
        links = network.join(ues.everywhere(), padded)
        self.seen = Seen(links, awake, load)
        self._home, self._weight, self._measured = ues.home, ues.weight, measured
        self._cells = len(load)
        self._server = np.where(np.append(measured, False)[links.server], links.server, self._cells)
        activity = radio.activity(np.append(load, 0), padded)
        self._costs = partial(links.prbs_per_bps, activity, network.visitor_cost)
        self._background = network.background
        self._prbs_per_bps = self._costs(network.background)

    def homes_measured(self) -> Bools:
        return self._by_home(self._server < self._cells) > 0

    def traffic_bps(self, demand_bps: Floats) -> Floats:
        return self._by_server(demand_bps[self._home] * self._weight)

    def prbs(self, demand_bps: Floats) -> Floats:
        return self._by_server(self._point_prbs(demand_bps))

    def slopes(self, demand_bps: Floats) -> Floats:
        """(cell, factor): how its load grows with what visitors cost, and with the background.

        Both are of one logarithm against another. The first is the visitors' share of the load.
        """
        prbs = self._point_prbs(demand_bps)
        growth = self._costs(self._background * (1 + _NUDGE)) / self._prbs_per_bps - 1
        by_point = self._server != self._home, growth / _NUDGE
        slopes = np.column_stack([self._by_server(prbs * each) for each in by_point])
        return slopes / (self._by_server(prbs)[:, None] + 1e-30)

    def demand_bps(self, expected_bps: Floats, load_per_prb: Floats) -> Floats:
        """The demand that explains the loads, and otherwise keeps the expected proportions."""
        prbs, demand_bps = self.seen.load / load_per_prb[:-1], expected_bps
        for _ in range(4):
            ratio = np.append(prbs / np.maximum(self.prbs(demand_bps), 1e-30), 1.0)
            demand_bps = demand_bps * self._by_home(self._weight * ratio[self._server])
            demand_bps = np.maximum(demand_bps, LEAST_DEMAND_BPS)
        at_home = self._server == self._home
        own_prbs_per_bps = self._by_home(self._weight * self._prbs_per_bps * at_home)
        # A re-aimed cell may serve few of its own users, and then says little about them.
        serves_own = self._measured & (self._by_home(self._weight * at_home) > 0.5)
        rest_bps = serves_own * (prbs - self.prbs(demand_bps)) / np.maximum(own_prbs_per_bps, 1e-30)
        return np.maximum(demand_bps + rest_bps, LEAST_DEMAND_BPS)

    def explaining(self, surplus_prbs: Floats, most_bps: Floats) -> Floats:
        """As much of each home's `most_bps` as would explain its servers' surplus."""
        share = np.minimum(surplus_prbs / np.maximum(self.prbs(most_bps), 1e-30), 1.0)
        return most_bps * self._by_home(self._weight * np.append(share, 0.0)[self._server])

    def blame(self, spread_bps: Floats, of_servers: Floats) -> Floats:
        """Share out a value of each server among homes, by the variance that they bring it."""
        variance = spread_bps[self._home] ** 2 * self._weight * self._prbs_per_bps**2
        per_variance = of_servers / np.maximum(self._by_server(variance), 1e-100)
        return self._by_home(variance * np.append(per_variance, 0.0)[self._server])

    def _point_prbs(self, demand_bps: Floats) -> Floats:
        prbs: Floats = demand_bps[self._home] * self._weight * self._prbs_per_bps
        return prbs

    def _by_home(self, values: Floats | Bools) -> Floats:
        return np.bincount(self._home, values, self._cells).astype(float)

    def _by_server(self, values: Floats) -> Floats:
        return np.bincount(self._server, values, self._cells + 1)[:-1].astype(float)


class Calibration:
    def __init__(self, inventory: Inventory) -> None:
        self._prbs = inventory.column("prbs")
        self._block_size = inventory.column("lte_prbs") / self._prbs
        self._log_factor = np.zeros(len(inventory))
        self._evidence = np.zeros(len(inventory))
        self._log_shared: Floats = _FIRST_SHARED
        self._gram = np.zeros_like(_SHARED_PRIOR)
        self._usual_slopes = np.zeros((len(inventory), len(_FIRST_SHARED)))

    @property
    def knows_rates(self) -> bool:
        """Whether any cell has reported its throughput."""
        return bool(self._evidence.any())

    def visitor_cost(self, guessed: Bools, placed: Bools) -> VisitorCost:
        shared = float(np.exp(self._log_shared[0]))
        if not (guessed.any() and self.knows_rates):
            return VisitorCost(shared)
        factor = np.where(guessed, np.exp(self._in_use()), np.nan)
        return VisitorCost(shared, GuessedHomes(np.append(factor, np.nan), placed))

    @property
    def background(self) -> float:
        return float(np.exp(self._log_shared[1]))

    def save(self) -> Checkpoint:
        return {
            "prbs": self._prbs,
            "log_factor": self._log_factor.copy(),
            "evidence": self._evidence.copy(),
            "usual_slopes": self._usual_slopes.copy(),
            "log_shared": self._log_shared,
            "gram": self._gram,
        }

    def restore(self, checkpoint: Checkpoint, cells: Match) -> None:
        self._prbs = cells.take(checkpoint["prbs"], self._prbs)
        if "visitor_cost" in checkpoint:  # Version 1's factors hold the background, so are dropped.
            self._log_shared = np.array([np.log(checkpoint["visitor_cost"]), _FIRST_SHARED[1]])
            return
        self._log_factor = cells.take(checkpoint["log_factor"], self._log_factor)
        self._evidence = cells.take(checkpoint["evidence"], self._evidence)
        self._usual_slopes = cells.take(checkpoint["usual_slopes"], self._usual_slopes)
        self._log_shared, self._gram = checkpoint["log_shared"], checkpoint["gram"]

    def load_per_prb(self) -> Floats:
        """With a spare entry for `NOBODY`."""
        return np.append(np.exp(self._in_use()) / (self._prbs * self._block_size), 0.0)

    def note_sizes(self, snapshot: Snapshot) -> None:
        self._prbs = np.where(snapshot.serving, snapshot.prbs, self._prbs)

    def learn(
        self, snapshot: Snapshot, mostly_awake: Bools, inferred_bps: Floats, slopes: Floats
    ) -> None:
        """`inferred_bps` is the traffic that would explain each load, and should be the measured.

        `slopes` say how each load depends on the shared factors, as (cell, factor).
        """
        offered_bps = snapshot.throughput_bps + np.nan_to_num(snapshot.unserved_bps)
        cells = mostly_awake & (offered_bps >= 1) & (snapshot.load > 0)
        error = np.log(inferred_bps[cells] / offered_bps[cells])
        seen, weight = self._in_use()[cells] + error, snapshot.load[cells]
        unusual = (slopes - self._usual_slopes)[cells]
        settled = self._evidence[cells] >= _SETTLED_LOAD

        self._evidence[cells] = np.minimum(self._evidence[cells] + weight, _MEMORY_LOAD)
        rate = weight / self._evidence[cells]
        self._log_factor[cells] += rate * (seen - self._log_factor[cells])
        self._usual_slopes[cells] += rate[:, None] * unusual
        self._learn_shared(error.clip(-1, 1), unusual, weight * settled)

    def _learn_shared(self, error: Floats, unusual: Floats, weight: Floats) -> None:
        """Recursive least squares of the errors on how far each cell's slopes are from usual."""
        self._gram = _FORGETTING * self._gram + (unusual.T * weight) @ unusual
        step = np.linalg.solve(self._gram + _SHARED_PRIOR, (weight * error) @ unusual)
        step = step.clip(-_LONGEST_SHARED_STEP, _LONGEST_SHARED_STEP)
        log_shared = np.clip(self._log_shared + step, _LEAST_SHARED, _MOST_SHARED)
        self._log_factor -= self._usual_slopes @ (log_shared - self._log_shared)
        self._log_shared = log_shared

    def rebase(self, old_load: Floats, new_load: Floats) -> None:
        """New evidence changed the model's load for the same traffic. The cells did not change."""
        both = (old_load > 0) & (new_load > 0)
        self._log_factor[both] += np.log(old_load[both] / new_load[both])

    def _in_use(self) -> Floats:
        """A cell that reports no throughput is taken to be like those that do."""
        learned = self._evidence > 0
        usual = np.median(self._log_factor[learned]) if learned.any() else 0.0
        apart = np.where(learned, self._log_factor - usual, 0.0)
        in_use: Floats = usual + apart.clip(-_FURTHEST_FROM_MEDIAN, _FURTHEST_FROM_MEDIAN)
        return in_use


class Learner:
    def __init__(
        self,
        inventory: Inventory,
        snapshot_s: float,
        earlier: "tuple[Learner, Edits] | None" = None,
        min_speed_bps: float = 0.0,
    ) -> None:
        """With an `earlier` learner it starts far sooner, and must `restore` its checkpoint."""
        cells = len(inventory)
        guesses = earlier[0]._evidence.as_earlier(earlier[1].same_radio) if earlier else None
        self._evidence: Evidence = Evidence(inventory, guesses)
        self._aims: Mapping[int, Aim] = {}
        self._aimed_until = np.full(cells, -np.inf)
        self._calibration = Calibration(inventory)
        self._power = PowerLearner(inventory)
        self._speed = SpeedLearner(cells, min_speed_bps)
        self._forecast = Forecast(cells, snapshot_s)
        self._volatility = Volatility(cells)
        _, carrier = np.unique(inventory.column("frequency_mhz").round(), return_inverse=True)
        self._carrier = np.append(carrier, -1).astype(np.int16)
        self._rivals = np.append(np.bincount(carrier)[carrier] - 1, 0).astype(np.float32)
        self._placed = np.array([cell.has_position for cell in inventory])
        self._activity = 0.0
        self._observed_s = np.zeros(cells)
        self._expected_bps = np.full(cells, LEAST_DEMAND_BPS)
        self._spread_bps: Floats = np.zeros(cells)

    @property
    def metered(self) -> Bools:
        """The cells whose power in the last snapshot came from a meter."""
        return self._power.metered

    def assumed_watts(self, *, would_be: bool) -> Bools:
        return self._power.assumed(would_be=would_be)

    def save(self, number: int) -> Checkpoint:
        """`number` is the last snapshot's."""
        return {
            "observed_s": self._observed_s,
            "expected_bps": self._expected_bps,
            "aimed_for_snapshots": self._aimed_until - number,
            "evidence": self._evidence.save(number),
            "calibration": self._calibration.save(),
            "power": self._power.save(),
            "speed": self._speed.save(),
            "forecast": self._forecast.save(),
            "volatility": self._volatility.save(),
        }

    def restore(self, checkpoint: Checkpoint, edits: Edits, number: int, timezone: str) -> None:
        """A cell whose radio has changed has other users, and is learned afresh."""
        cells = edits.same_radio
        self._observed_s = cells.take(checkpoint["observed_s"], self._observed_s)
        self._expected_bps = cells.take(checkpoint["expected_bps"], self._expected_bps)
        aimed_for = cells.take(checkpoint["aimed_for_snapshots"], self._aimed_until)
        self._aimed_until = aimed_for + number
        self._evidence.restore(checkpoint["evidence"], edits, number)
        self._calibration.restore(checkpoint["calibration"], cells)
        self._power.restore(checkpoint["power"], edits.same_power)
        if "speed" in checkpoint:
            self._speed.restore(checkpoint["speed"], cells)
        self._forecast.restore(checkpoint["forecast"], cells, timezone)
        self._volatility.restore(checkpoint["volatility"], cells)
        self._spread_bps = self._volatility.spread_bps(self._expected_bps)

    def network(self, aims: Mapping[int, Aim]) -> Network:
        """What is known between snapshots, whatever the traffic."""
        return self._network().aimed(aims)

    def learn(
        self,
        snapshot: Snapshot,
        aims: Mapping[int, Aim] | None = None,
        asleep: Bools | bool = False,
        mutes: Bools | bool = False,
    ) -> tuple[Twin, Floats]:
        """The new twin, and what each cell drew. `aims` and `asleep` are as they were directed."""
        self._aims = aims or {}
        self._aimed_until[list(self._aims)] = snapshot.number + _AIM_LAG
        power_w = self._power.learn(snapshot, mutes)
        self._calibration.note_sizes(snapshot)
        serving = snapshot.serving
        mostly_awake = serving & (snapshot.awake_share > 0.8)
        awake = serving | ~snapshot.known & np.isin(snapshot.state, _MAYBE_SERVING)
        # A cell that woke part of the way through was busier, while it served, than its mean says.
        load = np.where(serving, snapshot.wanted_load / np.maximum(snapshot.awake_share, 0.25), 0.0)

        self._activity = float(radio.activity(load, awake).mean())
        network = self._network()
        reading = MeasuredPoints(network, awake, load, serving)
        predicted_load, predicted_spread = self._score_forecast(network, reading, mostly_awake)
        # A cell may have looked emptier than it was as it fell asleep. Only its receivers can tell.
        surplus = np.maximum(load - predicted_load - _CHANCE_SPREADS * predicted_spread, 0.0)
        just_left = ~awake & (self._evidence.awake_for > 0)
        overlooked_bps = self._volatility.shortfall_bps(self._expected_bps, serving, just_left)
        overlooked_bps *= ~awake
        expected_bps = self._expected_bps + reading.explaining(
            surplus / network.load_per_prb[:-1], overlooked_bps
        )
        demand_bps = reading.demand_bps(expected_bps, network.load_per_prb)
        traffic_bps, slopes = reading.traffic_bps(demand_bps), reading.slopes(demand_bps)
        # A cell that came back only at the snapshot's end shows little of its demand.
        most_bps = np.maximum(demand_bps, expected_bps)
        displaced_bps = _displaced_bps(network, snapshot, mostly_awake, most_bps)
        usual = mostly_awake & (displaced_bps <= _FEW_DISPLACED * snapshot.throughput_bps)
        self._calibration.learn(snapshot, usual, traffic_bps, slopes)
        # A cell that lost traffic with room to spare was full for a spell, which its mean hides.
        uneven = (snapshot.unserved_bps > 0) & (snapshot.load < 1)
        self._speed.learn(snapshot.load, snapshot.waiting(traffic_bps), mostly_awake & ~uneven)

        ues, aimed = self._evidence.ues, self._aimed_until >= snapshot.number
        self._evidence.learn(snapshot, reading.seen.links.server, aimed)
        if self._evidence.ues is not ues:
            old_prbs = reading.prbs(demand_bps)
            del reading  # It is large.
            reading = MeasuredPoints(self._network(), awake, load, serving)
            self._calibration.rebase(old_prbs, reading.prbs(demand_bps))
        network = self._network()
        demand_bps = reading.demand_bps(expected_bps, network.load_per_prb)

        self._observed_s = self._observed_s + serving * snapshot.duration_s
        # A cell that was never seen awake may have no users, unless we ourselves put it to sleep.
        known = reading.homes_measured() & ((self._observed_s > 0) | asleep)
        forecast_bps = self._forecast.step(
            snapshot.local_time, np.where(known, demand_bps, np.nan), mostly_awake
        ).clip(LEAST_DEMAND_BPS)
        self._volatility.follow(demand_bps, known)
        self._expected_bps = forecast_bps[0]
        self._spread_bps = self._volatility.spread_bps(self._expected_bps)
        twin = Twin(
            network=network,
            seen=reading.seen,
            predicted_load=predicted_load,
            predicted_spread=predicted_spread,
            demand_bps=demand_bps,
            forecast_bps=forecast_bps,
            spread_bps=self._spread_bps,
            samples=self._evidence.samples,
            samples_are_partial=self._evidence.sample_share.partial,
            observed_s=self._observed_s,
        )
        return twin, power_w

    def _network(self) -> Network:
        sampled, tail = self._evidence.ues.sampled, self._volatility.tail
        return Network(
            ues=self._evidence.ues,
            coverage=self._evidence.coverage,
            power=self._power.curves,
            speed=self._speed.model(tail, self._calibration.knows_rates, self._placed | sampled),
            carrier=self._carrier,
            rivals=self._rivals,
            load_per_prb=self._calibration.load_per_prb(),
            visitor_cost=self._calibration.visitor_cost(~sampled, self._placed),
            background=self._calibration.background * self._activity,
            aiming=Aiming(self._evidence),
        ).aimed(self._aims)

    def _score_forecast(
        self, network: Network, reading: MeasuredPoints, mostly_awake: Bools
    ) -> tuple[Floats, Floats]:
        """Give the forecast for the cells that turned out to be awake, and learn from it."""
        seen = reading.seen
        solver = Solver(network, seen, seen.awake, self._expected_bps, self._spread_bps)
        totals = solver.totals[:, :-1]
        load, spread = totals[LOAD], spread_of(totals)
        scored = mostly_awake & (self._observed_s > 0) & (load > 0.01)
        miss = np.where(scored, (seen.load - load) / np.maximum(spread, 1e-9), 0.0)
        blame = reading.blame(self._spread_bps, scored.astype(float))
        squared_miss = reading.blame(self._spread_bps, miss**2) / np.maximum(blame, 1e-30)
        self._volatility.learn(miss[scored & (load > _BUSY)], squared_miss, blame.clip(0, 1))
        return load, spread


def _displaced_bps(
    network: Network, snapshot: Snapshot, mostly_awake: Bools, demand_bps: Floats
) -> Floats:
    """What each cell may have taken from those that were silent, out of service or coming back."""
    ues = network.ues
    out = ~snapshot.known | snapshot.out_of_service | (snapshot.serving & ~mostly_awake)
    points = np.flatnonzero(out[ues.home])
    receiver, _ = ues.choose(points, np.append(mostly_awake, False))
    bps = demand_bps[ues.home[points]] * ues.weight[points]
    taken = receiver != NOBODY
    return np.bincount(receiver[taken], bps[taken], len(out)).astype(float)
