"""What a bit really costs, relative to the link model.

Each cell has a factor, which stands for its radio and for all that the model misses about its usual
users. Visitors from sleeping cells are other users, so one more factor, for the whole network,
learns how they differ.
"""

import numpy as np

from cellnap.model import Bools, Floats, Inventory, Notes, Snapshot
from cellnap.twin.roster import Match

_MEMORY_LOAD = 3.0
"""About this much load, summed over snapshots, is remembered: a quiet cell teaches little."""
_MOST_APART = np.log(4.0)
_VISITOR_COSTS = 0.6, 2.0
_VISITOR_PRIOR = 0.5
_FORGETTING = 0.995


class Calibration:
    def __init__(self, inventory: Inventory) -> None:
        self._prbs = inventory.column("prbs")
        self._log_factor = np.zeros(len(inventory))
        self._evidence = np.zeros(len(inventory))
        self.visitor_cost = 1.0
        self._visitor_evidence = 0.0
        self._usual_visitors = np.zeros(len(inventory))

    def save(self) -> Notes:
        return {
            "prbs": self._prbs,
            "log_factor": self._log_factor.copy(),
            "evidence": self._evidence.copy(),
            "usual_visitors": self._usual_visitors.copy(),
            "visitor_cost": self.visitor_cost,
            "visitor_evidence": self._visitor_evidence,
        }

    def restore(self, notes: Notes, cells: Match) -> None:
        self._prbs = cells.take(notes["prbs"], self._prbs)
        self._log_factor = cells.take(notes["log_factor"], self._log_factor)
        self._evidence = cells.take(notes["evidence"], self._evidence)
        self._usual_visitors = cells.take(notes["usual_visitors"], self._usual_visitors)
        self.visitor_cost = float(notes["visitor_cost"])
        self._visitor_evidence = float(notes["visitor_evidence"])

    def load_per_prb(self) -> Floats:
        """With a spare entry for `NOBODY`."""
        return np.append(np.exp(self._in_use()) / self._prbs, 0.0)

    def note_sizes(self, snapshot: Snapshot) -> None:
        self._prbs = np.where(snapshot.serving, snapshot.prbs, self._prbs)

    def learn(
        self, snapshot: Snapshot, mostly_awake: Bools, inferred_bps: Floats, visitors: Floats
    ) -> None:
        """`inferred_bps` is the traffic that would explain each load, and should be the measured.

        `visitors` is the share of each load that other cells' users make.
        """
        offered_bps = snapshot.throughput_bps + np.nan_to_num(snapshot.unserved_bps)
        cells = mostly_awake & (offered_bps >= 1) & (snapshot.load > 0)
        error = np.log(inferred_bps[cells] / offered_bps[cells])
        seen, weight = self._in_use()[cells] + error, snapshot.load[cells]
        arrivals = (visitors - self._usual_visitors)[cells]
        self._learn_visitor_cost(error.clip(-1, 1), arrivals, weight * (self._evidence[cells] > 0))

        self._evidence[cells] = np.minimum(self._evidence[cells] + weight, _MEMORY_LOAD)
        rate = weight / self._evidence[cells]
        self._log_factor[cells] += rate * (seen - self._log_factor[cells])
        self._usual_visitors[cells] += rate * arrivals

    def _learn_visitor_cost(self, error: Floats, arrivals: Floats, weight: Floats) -> None:
        """Recursive least squares of the errors on the changes in visitors' shares."""
        self._visitor_evidence = _FORGETTING * self._visitor_evidence + float(weight @ arrivals**2)
        step = float(weight @ (arrivals * error)) / (self._visitor_evidence + _VISITOR_PRIOR)
        cost = float(np.clip(self.visitor_cost * np.exp(step), *_VISITOR_COSTS))
        self._log_factor -= np.log(cost / self.visitor_cost) * self._usual_visitors
        self.visitor_cost = cost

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
