"""A radio network whose physics are neither the twin's nor the emulator's.

Path loss has two slopes, shadowing is drawn afresh for each cell, rates come in steps, every awake
cell spends resource blocks on overhead, traffic jumps on the hour, and nodes never send urgent
reports. Its cells file has the wrong watts, and each node has one meter. Users' speed falls faster
with load than in a queue, and their devices cap it.
"""

from typing import NamedTuple

import numpy as np

from cellnap.engine import Advice, Clock, Engine, EngineSettings, Limits
from cellnap.model import Cell, CellReport, CellState, Inventory, Report, Sample
from tests.support.bench import START

STEPS_DB = np.arange(-6, 26, 2.0)
STEP_BPS = np.geomspace(40e3, 1400e3, len(STEPS_DB) + 1)
DAY = np.array([5, 3, 2, 2, 2, 2, 3, 5, 7, 8, 8, 9, 9, 9, 8, 8, 9, 9, 10, 10, 10, 9, 8, 6]) / 10
OVERHEAD = 0.02
DEVICE_BPS = 120e6


class Figures(NamedTuple):
    """Percentages, against every cell awake."""

    saving: float
    slowdown: float
    shown_slowdown: float
    added_slow: float
    added_unserved: float
    uncovered: float


class Stranger:
    def __init__(
        self, seed, *, sites=4, users=1500, basement=0, samples=10, speeds=True, busy_load=0.4
    ):
        self.rng = rng = np.random.default_rng(seed)
        self.inventory = Inventory(_cells(sites, rng))
        self.samples, self.speeds = samples, speeds
        column = self.inventory.column
        place = column("x_m") + 1j * column("y_m")
        spots = rng.choice(place, users) + 220 * (
            rng.normal(size=users) + 1j * rng.normal(size=users)
        )
        spots[:basement] = place[-1] + 15
        offset = spots[:, None] - place
        distance = np.abs(offset) + 20
        off_axis = (90 - np.degrees(np.angle(offset)) - column("azimuth_deg") + 180) % 360 - 180
        gain = np.nan_to_num(14 - np.minimum(off_axis**2 / 450, 20), nan=3)
        loss = 22 * np.log10(distance) + 14 * np.log10(np.maximum(distance / 150, 1))
        loss += 26 * np.log10(column("frequency_mhz")) - 25 + rng.normal(0, 4, offset.shape)
        self.rsrp = column("tx_dbm") - 10 * np.log10(12 * column("prbs")) + gain - loss
        self.rsrp[:basement, :-1] -= 70
        self.rank = np.where(self.rsrp >= -120, self.rsrp + column("bias_db"), -np.inf)
        self.co_channel = column("frequency_mhz")[:, None] == column("frequency_mhz")
        self.home = self.rank.argmax(axis=1)
        self.appetite = rng.gamma(2, size=users)
        self.all_on = np.ones(len(place), dtype=bool)
        busy = np.full(len(place), busy_load) * rng.uniform(0.4, 1.3, len(place))
        for _ in range(8):
            load = self._solve(self.appetite, self.all_on)[1]
            self.appetite *= (busy / load)[self.home]
        self.rows = []

    def run(self, policy, snapshots, **limits):
        """Adds a row for each snapshot, with the totals that `figures` needs."""
        settings = EngineSettings(clock=Clock.REPORTS, limits=Limits(**limits))
        engine = Engine(self.inventory, settings, epoch=1, now=START)
        awake, cells = self.all_on, len(self.inventory)
        for number in range(snapshots):
            if number % 4 == 0:
                hourly = DAY[number // 4 % 24] * self.rng.lognormal(0, 0.15, cells)
            demand = self.appetite * hourly[self.home] * self.rng.gamma(4, 1 / 4, len(self.home))
            server, load, counters = self._solve(demand, awake)
            _, base_load, base_counters = self._solve(demand, self.all_on)
            watts, base_w = self._watts(awake, load), self._watts(self.all_on, base_load)
            entries = [
                self._entry(c, awake, load[c], counters[:, c], server == c, demand)
                for c in range(cells)
            ]
            for node, members in self.inventory.nodes.items():
                own = tuple(entries[c] for c in members)
                power_w = watts[list(members)].sum() + 60
                engine.receive(Report(node, START + 900 * number, 900, own, power_w=power_w), START)
            self.view = engine.close(START)
            decision = engine.decide([Advice("policy", tuple(policy.decide(self.view)))])
            awake = np.array([verdict.state == CellState.ON for verdict in decision.verdicts])
            ours = watts.sum(), *counters.sum(axis=1), decision.waiting_s, demand[server < 0].sum()
            base = base_w.sum(), *base_counters.sum(axis=1), decision.baseline_waiting_s, 0
            self.rows.append((ours, base))
        return self

    def figures(self, after=0, until=None):
        sums = np.sum(self.rows[after:until], axis=0).T
        watts, carried, lost, waiting, slow, shown_waiting, uncovered = sums
        speed, offered = carried / waiting, carried[1] + lost[1]
        shares = (
            1 - watts[0] / watts[1],
            1 - speed[0] / speed[1],
            1 - shown_waiting[1] / shown_waiting[0],
            (slow[0] - slow[1]) / offered,
            (lost[0] - lost[1]) / offered,
            uncovered[0] / offered,
        )
        return Figures(*(100 * float(share) for share in shares))

    def _solve(self, demand, awake):
        rank = np.where(awake, self.rank, -np.inf)
        server = np.where(np.isfinite(rank.max(axis=1)), rank.argmax(axis=1), -1)
        demand, users, cells = demand * (server >= 0), np.arange(len(server)), len(awake)
        power = 10 ** (self.rsrp / 10)
        rivals = power * self.co_channel[server] * awake
        rivals[users, server] = 0
        load, size = np.zeros(cells), self.inventory.column("prbs")
        for _ in range(8):
            sinr = power[users, server] / (10**-12.0 + rivals @ (0.3 + 0.7 * load.clip(0, 1)))
            rate = STEP_BPS[STEPS_DB.searchsorted(10 * np.log10(sinr))]
            load = OVERHEAD + np.bincount(server % cells, demand / rate, cells) / size
        free = np.maximum((1 - load.clip(0, 1)) ** 1.2, 0.07)
        speed = 1 / (1 / (rate * (size * free)[server]) + 1 / DEVICE_BPS)
        carried = demand / load.clip(1)[server]
        by_user = carried, demand - carried, carried / speed, carried * (speed < 5e6)
        counters = np.array([np.bincount(server % cells, each, cells) for each in by_user])
        return server, load * awake, counters

    def _watts(self, awake, load):
        size = np.where(self.inventory.column("tx_dbm") > 40, 1.0, 0.4)
        return size * np.where(awake, 220 + 150 * load.clip(0, 1) ** 0.8, 25)

    def _entry(self, cell, awake, load, counters, own, demand):
        carried, lost, waiting, _ = counters
        config = self.inventory.cells[cell]
        if not awake[cell]:
            return CellReport(config.name, CellState.ASLEEP)
        samples = []
        for user in self.rng.permutation(np.flatnonzero(own))[: self.samples]:
            heard = {cell, *np.argsort(-np.where(awake, self.rsrp[user], -999))[:6].tolist()}
            levels = {self.inventory.names[c]: self.rsrp[user, c] for c in heard if awake[c]}
            samples.append(Sample(demand[user], {n: x for n, x in levels.items() if x > -130}))
        return CellReport(
            config.name,
            CellState.ON,
            min(load, 1) * config.prbs,
            config.prbs,
            throughput_bps=carried,
            user_throughput_bps=carried / waiting if self.speeds and waiting else None,
            unserved_bps=lost,
            users=own.sum() * 0.3,
            samples=tuple(samples),
        )


def _cells(sites, rng):
    side = int(np.ceil(np.sqrt(sites)))
    layers = (900, 50, 0, False), (2100, 75, 9, True), (3500, 100, 17, True)
    for site in range(sites):
        at = {"node": f"s{site}", "x_m": 800.0 * (site % side), "y_m": 800.0 * (site // side)}
        for mhz, prbs, bias, may_sleep in layers:
            for azimuth in 0, 120, 240:
                carrier = {
                    "frequency_mhz": mhz,
                    "prbs": prbs,
                    "bias_db": bias,
                    "may_sleep": may_sleep,
                }
                yield Cell(name=f"s{site}-{mhz}-{azimuth}", azimuth_deg=azimuth, **at, **carrier)
    for micro in range(sites):
        x_m, y_m = rng.uniform(100, 800 * (side - 1) + 100, 2)
        small = {"tx_dbm": 33, "height_m": 8, "frequency_mhz": 2100, "bias_db": 12}
        yield Cell(name=f"m{micro}", node=f"m{micro}", may_sleep=True, x_m=x_m, y_m=y_m, **small)
