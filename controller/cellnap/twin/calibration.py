"""What a bit really costs, relative to the link model.

Each cell has a factor, which stands for its radio and for all that the model misses about its usual
users. Two more factors are shared by the whole network, and decide how well a switch is predicted:
what visitors from sleeping cells cost, and how strong the background of unlisted interference is.
They are learned from how each cell's cost changes as visitors come and go, and as its neighbours
fall quiet.
"""

import numpy as np

from cellnap.model import Bools, Floats, Inventory, Notes, Snapshot
from cellnap.twin.links import VisitorCost
from cellnap.twin.roster import Match

_MEMORY_LOAD = 3.0
"""About this much load, summed over snapshots, is remembered: a quiet cell teaches little."""
_MOST_APART = np.log(4.0)
_FIRST, _LEAST, _MOST = np.log([[1.0, 1.2], [0.6, 0.7], [2.0, 100.0]])
"""The shared factors. A strong background is the wary guess: it promises little from a sleep."""
_PRIOR = np.diag([0.5, 0.2])
_LONGEST_STEP = 0.02
"""In one snapshot. A longer one shifts the slopes themselves, and the next then follows it."""
_SETTLED_LOAD = 1.5
"""Until a cell's own factor rests on this much, its errors say nothing of the shared ones."""
_FORGETTING = 0.995


class Calibration:
    def __init__(self, inventory: Inventory) -> None:
        self._prbs = inventory.column("prbs")
        self._block_size = inventory.column("lte_prbs") / self._prbs
        self._log_factor = np.zeros(len(inventory))
        self._evidence = np.zeros(len(inventory))
        self._log_shared: Floats = _FIRST
        self._gram = np.zeros_like(_PRIOR)
        self._usual_slopes = np.zeros((len(inventory), len(_FIRST)))

    @property
    def knows_rates(self) -> bool:
        """Whether any cell has reported its throughput."""
        return bool(self._evidence.any())

    def visitor_cost(self, guessed: Bools) -> VisitorCost:
        shared = float(np.exp(self._log_shared[0]))
        if not (guessed.any() and self.knows_rates):
            return VisitorCost(shared)
        factor = np.where(guessed, np.exp(self._in_use()), np.nan)
        return VisitorCost(shared, np.append(factor, np.nan))

    @property
    def background(self) -> float:
        return float(np.exp(self._log_shared[1]))

    def save(self) -> Notes:
        return {
            "prbs": self._prbs,
            "log_factor": self._log_factor.copy(),
            "evidence": self._evidence.copy(),
            "usual_slopes": self._usual_slopes.copy(),
            "log_shared": self._log_shared,
            "gram": self._gram,
        }

    def restore(self, notes: Notes, cells: Match) -> None:
        self._prbs = cells.take(notes["prbs"], self._prbs)
        if "visitor_cost" in notes:  # Version 1 had no background, so its cells' factors hold it.
            self._log_shared = np.array([np.log(notes["visitor_cost"]), _FIRST[1]])
            return
        self._log_factor = cells.take(notes["log_factor"], self._log_factor)
        self._evidence = cells.take(notes["evidence"], self._evidence)
        self._usual_slopes = cells.take(notes["usual_slopes"], self._usual_slopes)
        self._log_shared, self._gram = notes["log_shared"], notes["gram"]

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
        step = np.linalg.solve(self._gram + _PRIOR, (weight * error) @ unusual)
        step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        log_shared = np.clip(self._log_shared + step, _LEAST, _MOST)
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
        in_use: Floats = usual + apart.clip(-_MOST_APART, _MOST_APART)
        return in_use
