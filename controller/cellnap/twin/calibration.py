"""Each cell's real cost per bit, relative to the link model's."""

import numpy as np

from cellnap.model import Bools, Floats, Inventory, Snapshot

_MEMORY_LOAD = 3.0
"""About this much load, summed over snapshots, is remembered: a quiet cell teaches little."""
_MOST_APART = np.log(4.0)


class Calibration:
    def __init__(self, inventory: Inventory) -> None:
        self._prbs = inventory.column("prbs")
        self._log_factor = np.zeros(len(inventory))
        self._evidence = np.zeros(len(inventory))

    def load_per_prb(self) -> Floats:
        """With a spare entry for `NOBODY`."""
        return np.append(np.exp(self._in_use()) / self._prbs, 0.0)

    def note_sizes(self, snapshot: Snapshot) -> None:
        self._prbs = np.where(snapshot.serving, snapshot.prbs, self._prbs)

    def learn(self, snapshot: Snapshot, steady: Bools, inferred_bps: Floats) -> None:
        """`inferred_bps` is the traffic that would explain each load. It should be the measured."""
        offered_bps = snapshot.throughput_bps + np.nan_to_num(snapshot.unserved_bps)
        cells = steady & (offered_bps > 0) & (snapshot.load > 0)
        seen = self._in_use()[cells] + np.log(inferred_bps[cells] / offered_bps[cells])
        weight = snapshot.load[cells]
        self._evidence[cells] = np.minimum(self._evidence[cells] + weight, _MEMORY_LOAD)
        self._log_factor[cells] += weight / self._evidence[cells] * (seen - self._log_factor[cells])

    def rebase(self, old_load: Floats, new_load: Floats) -> None:
        """New evidence changed the model's load for the same traffic. The cells did not change."""
        both = (old_load > 0) & (new_load > 0)
        self._log_factor[both] += np.log(old_load[both] / new_load[both])

    def _in_use(self) -> Floats:
        """A cell that reports no throughput is taken to be like those that do."""
        learned = self._evidence > 0
        usual = np.median(self._log_factor[learned]) if learned.any() else 0.0
        apart = np.where(learned, self._log_factor - usual, 0.0)
        in_use: Floats = usual + apart.clip(-_MOST_APART, _MOST_APART)
        return in_use
