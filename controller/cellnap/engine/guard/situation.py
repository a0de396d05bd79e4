"""Everything that the guard's rules may look at in one snapshot."""

import numpy as np

from cellnap.engine.guard.history import History
from cellnap.engine.reasons import Reason
from cellnap.engine.settings import Limits
from cellnap.model import Bools, Cause, CellState, Inventory, Snapshot
from cellnap.twin import Twin

COVER_TROUBLE = {
    Reason.STALE: Reason.COVER_SILENT,
    Reason.IMPLAUSIBLE: Reason.COVER_IMPLAUSIBLE,
    Reason.FAULTY: Reason.COVER_FAULTY,
    Reason.WAKE_FAILED: Reason.COVER_FAULTY,
}
"""What a cell's trouble is called by the cells that it keeps awake."""


class Situation:
    def __init__(
        self,
        inventory: Inventory,
        limits: Limits,
        history: History,
        snapshot: Snapshot,
        implausible: Bools,
        twin: Twin,
    ) -> None:
        self.inventory = inventory
        self.limits = limits
        self.history = history
        self.snapshot = snapshot
        self.twin = twin
        self.locked: Bools = snapshot.state == CellState.LOCKED
        self.trouble = self._find_trouble(implausible)
        """Cells that cannot be counted on, and why."""
        self.troubled = np.zeros(len(inventory), dtype=bool)
        self.troubled[list(self.trouble)] = True
        self.needed_by = twin.needed_by(self.troubled, self.locked, ~inventory.may_sleep)
        """Cells that must be awake for a troubled cell's sake, and for which."""
        self.scenario = twin.scenario(twin.awake, unsure=self.troubled)
        """The cells that really serve, less those that this snapshot's decision puts to sleep."""

    def name(self, cell: int) -> str:
        return self.inventory.names[cell]

    def _find_trouble(self, implausible: Bools) -> dict[int, Reason]:
        snapshot, history = self.snapshot, self.history
        down = (snapshot.state == CellState.ASLEEP) | (snapshot.state == CellState.WAKING)
        waited_s = (history.number - np.maximum(history.switched_at, 1)) * snapshot.duration_s
        late = waited_s > self.inventory.column("wake_s") + snapshot.duration_s / 2
        gave_up = np.array([cause == Cause.WAKE_FAILED for cause in snapshot.cause])
        kinds = (
            (Reason.STALE, ~snapshot.known),
            (Reason.IMPLAUSIBLE, implausible),
            (Reason.WAKE_FAILED, down & ~history.asleep & late | gave_up & ~snapshot.serving),
            (Reason.FAULTY, (snapshot.state == CellState.FAULTY) & ~gave_up),
        )
        return {
            cell: reason
            for reason, cells in kinds
            for cell in np.flatnonzero(cells & ~self.locked).tolist()
        }
