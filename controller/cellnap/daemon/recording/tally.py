"""What a replay comes to."""

import numpy as np

from cellnap.engine import Decision
from cellnap.model import JOULES_PER_KWH, Bools, CellState, slowdown_pct


class Tally:
    """Over the snapshots in which any cell was known."""

    def __init__(self) -> None:
        self.snapshots = 0
        self.start = self.end = 0.0
        self._energy_j = self._baseline_j = 0.0
        self._waiting_s = self._baseline_waiting_s = 0.0
        self._carried_bps = self._unserved_bps = 0.0
        self._sleeping = self._switch_ons = 0
        self._asleep: Bools | None = None

    def add(self, decision: Decision, snapshot_s: float) -> None:
        if np.isnan(decision.power_w).all():
            return
        if not self.snapshots:
            self.start = decision.as_of - snapshot_s
        self.snapshots, self.end = self.snapshots + 1, decision.as_of
        self._energy_j += decision.energy_j + decision.missing_energy_j
        self._baseline_j += decision.baseline_energy_j + decision.missing_energy_j
        self._waiting_s += decision.waiting_s
        self._baseline_waiting_s += decision.baseline_waiting_s
        self._carried_bps += float(np.nansum(decision.throughput_bps))
        self._unserved_bps += float(np.nansum(decision.unserved_bps))
        asleep = decision.state == CellState.ASLEEP
        self._sleeping += int(asleep.sum())
        if self._asleep is not None:
            self._switch_ons += int((self._asleep & ~asleep).sum())
        self._asleep = asleep

    def figures(self) -> dict[str, float | None]:
        """`unserved_pct` is unknown if the nodes report no throughput."""
        offered_bps = self._carried_bps + self._unserved_bps
        saved = 1 - self._energy_j / self._baseline_j if self._baseline_j else 0.0
        return {
            "energy_kwh": self._energy_j / JOULES_PER_KWH,
            "baseline_energy_kwh": self._baseline_j / JOULES_PER_KWH,
            "saving_pct": 100 * saved,
            "slowdown_pct": slowdown_pct(self._waiting_s, self._baseline_waiting_s),
            "mean_asleep": self._sleeping / self.snapshots,
            "switch_ons": self._switch_ons,
            "unserved_pct": 100 * self._unserved_bps / offered_bps if self._carried_bps else None,
        }
