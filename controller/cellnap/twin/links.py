"""What it costs to carry each point's traffic, given who serves it and who interferes."""

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap.twin import radio
from cellnap.twin.evidence import Bank


class Links:
    """Some rows of the bank, each joined to the cell that would serve it.

    Per-cell arguments have a spare entry for `NOBODY`. Each row takes its `barred` cell as asleep.
    """

    def __init__(
        self, bank: Bank, rows: Ints, awake: Bools, carrier: Ints, barred: Ints | None
    ) -> None:
        self.server, column = bank.choose(rows, awake, barred)
        self._hears = bank.hears[rows]
        snr = radio.snr(bank.rsrp_dbm[rows])
        chosen = np.arange(len(rows)), column
        self._signal = snr[chosen]
        interferes = np.where(awake, carrier, -1)[self._hears] == carrier[self.server][:, None]
        interferes[chosen] = False
        if barred is not None:
            interferes &= self._hears != barred[:, None]
        self._interference = snr * (interferes & bank.coupled[rows, None])

    def prbs_per_bps(self, activity: Floats) -> Floats:
        """With each cell interfering as much as its `activity`."""
        interference = np.einsum("pk,pk->p", self._interference, activity[self._hears])
        return 1 / radio.prb_rate_bps(self._signal / (1 + interference))
