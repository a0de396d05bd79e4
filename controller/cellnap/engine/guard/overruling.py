"""The overrides, as they bear on each cell from one moment until the next decision."""

from cellnap.engine.reasons import Reason, Refusal
from cellnap.engine.settings import EngineSettings
from cellnap.model import Inventory, Overrides

OVERRULED = (Reason.PINNED, Reason.PAUSED)


class Overruling:
    """A pin counts early enough for its cell to be up when its window opens."""

    def __init__(
        self,
        overrides: Overrides,
        inventory: Inventory,
        settings: EngineSettings,
        moment: float,
        last_close: float | None,
        delay_s: float,
    ) -> None:
        snapshot_s = settings.snapshot_s
        # A snapshot closes before its end if the nodes' clocks are ahead.
        since = moment if last_close is None else min(max(moment, last_close), moment + snapshot_s)
        # A snapshot's end must not be rounded into the snapshot before.
        next_decision = ((since + 1e-3) // snapshot_s + 1) * snapshot_s + settings.grace_s
        next_decision += delay_s
        self.paused = overrides.paused
        self.store_failing = overrides.store_failing
        self.pinned: dict[int, Refusal] = {}
        for pin in overrides.pins:
            refusal = Refusal(Reason.PINNED, pin=pin.id, **({"note": pin.note} if pin.note else {}))
            for cell in pin.cells(inventory):
                if pin.overlaps(moment, next_decision + inventory.cells[cell].wake_s):
                    self.pinned[cell] = refusal
