"""Turns each snapshot into a new twin: evidence, then calibration, demand and forecast."""

import numpy as np

from cellnap.model import Bools, CellState, Floats, Ints, Inventory, Snapshot
from cellnap.twin import radio
from cellnap.twin.evidence import Evidence
from cellnap.twin.forecast import Forecast
from cellnap.twin.network import Network
from cellnap.twin.power import PowerLearner
from cellnap.twin.twin import Twin
from cellnap.twin.volatility import Volatility

_LEAST_DEMAND_BPS = 1.0
"""Even an empty cell has a trace of demand, so that the twin can say where its users would go."""
_CALIBRATION_LOAD = 3.0
"""Calibration remembers about this much load, summed over snapshots."""
_MOST_CORRECTION = np.log(4.0)


class Learner:
    def __init__(self, inventory: Inventory, snapshot_s: float) -> None:
        cells = len(inventory)
        self._evidence = Evidence(inventory)
        self._power = PowerLearner(inventory)
        self._forecast = Forecast(cells, snapshot_s)
        self._volatility = Volatility(cells)
        _, carrier = np.unique(inventory.column("frequency_mhz").round(), return_inverse=True)
        self._carrier = np.append(carrier, -2)
        self._prbs = inventory.column("prbs")
        self._correction = np.zeros(cells)
        self._calibrated = np.zeros(cells)
        self._observed_s = np.zeros(cells)
        self._expected_bps = np.full(cells, _LEAST_DEMAND_BPS)
        self._twin: Twin | None = None

    def learn(self, snapshot: Snapshot) -> tuple[Twin, Floats]:
        """The new twin, and what each cell drew in the snapshot."""
        self._evidence.learn(snapshot)
        power_w = self._power.learn(snapshot)
        self._prbs = np.where(snapshot.serving, snapshot.prbs, self._prbs)
        self._observed_s = self._observed_s + snapshot.serving * snapshot.duration_s

        serving = snapshot.serving
        awake = serving | ~snapshot.known & np.isin(snapshot.state, _MAYBE_SERVING)
        # A cell that woke part of the way through was busier, while it served, than its mean says.
        served_share = np.maximum(snapshot.awake_share, 0.25)
        load = np.where(serving, snapshot.wanted_load / served_share, 0.0)
        whole = serving & (snapshot.awake_share > 0.8)

        bank = self._evidence.bank
        links = self._network().links(np.arange(len(bank.home)), np.append(awake, False))
        prbs_per_bps = links.prbs_per_bps(radio.activity(np.append(load, 0)).astype(np.float32))
        server = np.where(np.append(serving, False)[links.server], links.server, len(serving))
        predicted = self._score_forecast(snapshot, awake, whole, load, server, prbs_per_bps)

        prbs = bank.weight * prbs_per_bps
        demand_bps = self._infer_demand(load, serving, server, prbs)
        self._calibrate(snapshot, whole, server, demand_bps[bank.home] * bank.weight)
        demand_bps = self._infer_demand(load, serving, server, prbs)

        known = np.bincount(bank.home, server < len(serving), len(serving)) > 0
        known &= serving | (self._observed_s > 0)
        forecast_bps = self._forecast.step(
            snapshot.local_time, np.where(known, demand_bps, np.nan), whole
        ).clip(_LEAST_DEMAND_BPS)
        self._volatility.follow(demand_bps, known)
        self._expected_bps = forecast_bps[0]
        self._twin = Twin(
            network=self._network(),
            awake=awake,
            load=load,
            predicted_load=predicted[0],
            predicted_spread=predicted[1],
            demand_bps=demand_bps,
            forecast_bps=forecast_bps,
            spread_bps=self._volatility.spread_bps(forecast_bps[0]),
            tail=self._volatility.tail,
            observed_s=self._observed_s,
        )
        return self._twin, power_w

    def _network(self) -> Network:
        return Network(
            bank=self._evidence.bank,
            coverage=self._evidence.coverage,
            power=self._power.curves,
            carrier=self._carrier,
            load_per_prb=np.append(self._load_per_prb(), 0.0),
        )

    def _load_per_prb(self) -> Floats:
        """A cell that reports no throughput is taken to be like those that do."""
        calibrated = self._calibrated > 0
        usual = np.median(self._correction[calibrated]) if calibrated.any() else 0.0
        own = np.where(calibrated, self._correction - usual, 0.0)
        load_per_prb: Floats = np.exp(usual + own.clip(-_MOST_CORRECTION, _MOST_CORRECTION))
        return load_per_prb / self._prbs

    def _infer_demand(self, load: Floats, serving: Bools, server: Ints, prbs: Floats) -> Floats:
        """The demand that explains the measured loads, and is otherwise nearest to the forecast.

        A receiver's counters mix its own users with its visitors. Scaling both alike until the
        loads fit keeps what our own switching moved out of the demand.
        """
        home, weight, cells = self._evidence.bank.home, self._evidence.bank.weight, len(load)
        load_per_bps = prbs * np.append(self._load_per_prb(), 0.0)[server]
        demand_bps = self._expected_bps
        for _ in range(4):
            modelled = np.bincount(server, demand_bps[home] * load_per_bps, cells + 1)[:-1]
            ratio = np.append(load / np.maximum(modelled, 1e-30), 1.0)
            demand_bps = demand_bps * np.bincount(home, weight * ratio[server], cells)
            demand_bps = np.maximum(demand_bps, _LEAST_DEMAND_BPS)
        own = np.bincount(home, load_per_bps * (server == home), cells)
        modelled = np.bincount(server, demand_bps[home] * load_per_bps, cells + 1)[:-1]
        rest_bps = np.where(serving, (load - modelled) / np.maximum(own, 1e-30), 0.0)
        return np.maximum(demand_bps + rest_bps, _LEAST_DEMAND_BPS)

    def _calibrate(self, snapshot: Snapshot, whole: Bools, server: Ints, point_bps: Floats) -> None:
        """Correct each cell's cost per bit, so that inferred demand matches its throughput."""
        inferred_bps = np.bincount(server, point_bps, len(whole) + 1)[:-1]
        offered_bps = snapshot.throughput_bps + np.nan_to_num(snapshot.unserved_bps)
        cells = whole & (offered_bps > 0) & (snapshot.load > 0)
        seen = np.log(self._load_per_prb() * self._prbs)[cells]
        seen += np.log(inferred_bps[cells] / offered_bps[cells])
        weight = snapshot.load[cells]
        self._calibrated[cells] = np.minimum(self._calibrated[cells] + weight, _CALIBRATION_LOAD)
        self._correction[cells] += (
            weight / self._calibrated[cells] * (seen - self._correction[cells])
        )

    def _score_forecast(
        self,
        snapshot: Snapshot,
        awake: Bools,
        whole: Bools,
        load: Floats,
        server: Ints,
        prbs_per_bps: Floats,
    ) -> tuple[Floats, Floats]:
        """Hold each load against what the last twin forecast for the cells that were awake."""
        if self._twin is None:
            return load, np.zeros_like(load)
        forecast = self._twin.scenario(awake, ahead=1)
        scored = whole & (self._twin.observed_s > 0) & (forecast.load > 0.01)
        miss = np.where(scored, (load - forecast.load) / np.maximum(forecast.spread, 1e-9), 0.0)
        bank, cells = self._evidence.bank, len(load)
        variance = self._twin.spread_bps[bank.home] ** 2 * bank.weight * prbs_per_bps**2
        share = variance / np.maximum(np.bincount(server, variance, cells + 1)[server], 1e-300)
        share *= np.append(scored, False)[server]
        blame = np.bincount(bank.home, share, cells)
        squared = np.bincount(bank.home, share * np.append(miss, 0)[server] ** 2, cells)
        self._volatility.learn(miss[scored], squared / np.maximum(blame, 1e-30), blame.clip(0, 1))
        return forecast.load, forecast.spread


_MAYBE_SERVING = [CellState.UNSPECIFIED, CellState.ON, CellState.DRAINING]
