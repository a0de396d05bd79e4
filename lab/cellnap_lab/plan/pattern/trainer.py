"""The trainer, on a user's own network: emulated drops of users, and trials on the twin.

The paper tries all micros on and all off. With several layers, all off would overload everything
by day, so areas go off one after another, and each is judged with those before it off.
"""

from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.engine import Advice
from cellnap.model import Bools, Floats, Traffic
from cellnap.sdk import Scenario as Network
from cellnap.sdk import Trial, View
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.scenario import Scenario
from cellnap_lab.loop import close_loop
from cellnap_lab.progress import OnProgress
from cellnap_plugins.pattern.areas import Areas
from cellnap_plugins.pattern.hosts import HOST_SHARE
from cellnap_plugins.pattern.slots import slots_during
from cellnap_plugins.pattern.training import Training

_REAL_RISE = 0.01


class Drop(NamedTuple):
    training: Training
    power_w: float
    """The whole network's mean, with every cell on."""
    overloaded: frozenset[str]
    """The cells that were overloaded even so."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Trainer:
    scenario: Scenario
    areas: Areas
    timezone: str
    slot_s: int
    plan_load: float

    def drop(self, seed: int, on_progress: OnProgress) -> Drop:
        """One pass over the traffic, with users placed by `seed`."""
        emulator = Emulator(self.scenario, seed=seed, snapshot_s=self.slot_s)
        within_hours = self.areas.within_hours(self.slot_s)
        training, usage = Training(*within_hours.shape), np.zeros(len(self.areas))
        overloaded: set[str] = set()

        def train(view: View) -> list[Advice]:
            start = view.local_time.timestamp() - self.slot_s
            slots = slots_during(start, self.slot_s, ZoneInfo(self.timezone), self.slot_s)
            known = self._known(start)
            prbs = np.nan_to_num([cell.load * cell.config.lte_prbs for cell in view.cells])
            # By usage so far: if the order changed from day to day, rival areas would take turns
            # to be overloaded, and neither would be planned off.
            usage[:] += self.areas.highest(prbs)
            order = [a for a in usage.argsort(kind="stable") if within_hours[a, slots].all()]
            saving_w, crowded = self._switch_off(view.scenario(), order, known)
            training.add(slots, saving_w[:, None], crowded[:, None])
            overloaded.update(cell.name for cell in view.cells if cell.load >= view.overload)
            on_progress(len(emulator.ledger.entries) / emulator.snapshots)
            return []

        decisions = close_loop(emulator, train, timezone=self.timezone)
        power_w = np.mean([decision.energy_j for decision in decisions]) / self.slot_s
        return Drop(training, float(power_w), frozenset(overloaded))

    def _switch_off(self, network: Network, order: list[int], known: Bools) -> tuple[Floats, Bools]:
        """Each area's saving, and whether having it off overloads a host or uncovers users."""
        saving_w, crowded = np.full(len(self.areas), np.nan), np.zeros(len(self.areas), dtype=bool)
        for area in order:
            cells = self.areas.members[area]
            trial = network.attempt(sleep=cells)
            hosts = [cell for cell, share in trial.receivers.items() if share >= HOST_SHARE]
            if not known[cells + hosts].all():
                continue
            crowded[area] = bool(trial.stranded) or self._overloads(network, trial, hosts)
            if not crowded[area]:
                saving_w[area] = -trial.power_change_w
            if saving_w[area] > 0:
                network.apply(trial)
        return saving_w, crowded

    def _overloads(self, network: Network, trial: Trial, hosts: list[int]) -> bool:
        burdened = trial.load - network.load[trial.cells] > _REAL_RISE
        return bool((trial.load[burdened | np.isin(trial.cells, hosts)] > self.plan_load).any())

    def _known(self, start: float) -> Bools:
        """The cells that the traffic file has data for then. A gap is no evidence of quiet."""
        traffic, inventory = self.scenario.demand, self.scenario.inventory
        if not isinstance(traffic, Traffic):
            return np.ones(len(inventory), dtype=bool)
        first, last = (
            int(max(time - traffic.start, 0) // traffic.interval_s)
            for time in (start, start + self.slot_s - 1e-3)
        )
        known = np.zeros(len(inventory), dtype=bool)
        columns = [inventory.index[name] for name in traffic.cells]
        for table in traffic.prb_pct, traffic.throughput_mbps:
            if table is not None:
                known[columns] |= np.isfinite(table[first : last + 1]).any(axis=0)
        return known
