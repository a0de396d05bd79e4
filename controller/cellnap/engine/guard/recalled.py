"""Answers an urgent report from saved notes, when no snapshot has closed to tell the loads."""

from collections.abc import Mapping, Sequence

import numpy as np

from cellnap.engine.guard.wakes import Wakes
from cellnap.engine.reasons import Reason, Refusal
from cellnap.engine.records import Verdict
from cellnap.model import Bools, Inventory
from cellnap.twin import Network
from cellnap.twin.evidence import NOBODY


class Recalled:
    """It cannot tell which guests would be enough, so it wakes all that could matter."""

    def __init__(
        self, inventory: Inventory, verdicts: Sequence[Verdict], network: Network, unsure: Bools
    ) -> None:
        """`unsure` cells may be asleep whatever their verdicts say. Its owner keeps it current."""
        self._inventory, self._verdicts, self._network = inventory, verdicts, network
        self._unsure = unsure

    def answer(self, alarms: Mapping[int, Refusal], asleep: Bools) -> Wakes:
        bank = self._network.bank
        for host, refusal in alarms.items():
            name = self._inventory.names[host]
            guests = [cell for cell, each in enumerate(self._verdicts) if name in each.handover_to]
            guests += self._inventory.covers.get(name, ())
            listeners = bank.listeners(np.array([host])).tolist()
            if refusal.reason != Reason.OVERLOAD:  # Its own users need somewhere to go, too.
                guests += listeners + np.unique(bank.hears[:, bank.home == host]).tolist()
            elif not asleep[guests].any():
                guests += listeners
            else:
                guests += [cell for cell in listeners if not self._verdicts[cell].handover_to]
            for cell in (host, *guests):
                if cell != NOBODY and (asleep[cell] or self._unsure[cell]):
                    yield cell, refusal
