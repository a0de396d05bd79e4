"""Adds up a span of time, one steady segment after another."""

from collections.abc import Sequence

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap_emulator import speeds
from cellnap_emulator.ledger import Entry
from cellnap_emulator.network import Network
from cellnap_emulator.radio.serving import Flow
from cellnap_emulator.traffic.users import Offer


class Meter:
    """Its public arrays have an entry per cell, integrated over time."""

    def __init__(self, network: Network, offer: Offer) -> None:
        self.offer = offer
        self._network = network
        cells = len(network.inventory)
        self.energy_j, self.awake_s, self.load_s = np.zeros((3, cells))
        self.carried_bits, self.unserved_bits = np.zeros((2, cells))
        self.user_s, self.refused_user_s = np.zeros((2, cells))
        self.waiting_s = np.zeros(cells)
        """How long its users had data waiting, summed over them."""
        self.stranded_user_s = np.zeros(cells)
        """Users with no cover, counted at the strongest cell that they still hear."""
        self._uncovered_bits = 0.0
        self._handovers = 0.0
        self._flows: list[tuple[Flow, float]] = []

    def add(self, span_s: float, flow: Flow, serving: Bools, powered: Bools) -> None:
        self.energy_j += span_s * self._network.power.watts(powered, flow.load)
        self.awake_s += span_s * serving
        self.load_s += span_s * flow.load
        self.carried_bits += span_s * flow.offered_bps * flow.carried
        self.unserved_bits += span_s * flow.offered_bps * (1 - flow.carried)
        self.waiting_s += span_s * flow.waiting
        self.user_s += span_s * flow.users * flow.admitted
        self.refused_user_s += span_s * flow.users * (1 - flow.admitted)
        if len(uncovered := np.flatnonzero(flow.server == len(serving))):
            self._uncovered_bits += span_s * float(self.offer.bps[uncovered].sum())
            self.stranded_user_s += span_s * self._stranded(flow, uncovered, serving)
        if self._flows and self._flows[-1][0] is flow:
            span_s += self._flows.pop()[1]
        self._flows.append((flow, span_s))

    def count_handovers(self, before: Flow, after: Flow) -> None:
        """Users who were served before and after, by different cells."""
        none = self._network.radio.none
        was = np.full(len(self._network.spots.area), none)
        was[before.offer.spots] = before.server
        was = was[after.offer.spots]
        moved = (was != after.server) & (was != none) & (after.server != none)
        self._handovers += float(after.offer.users[moved].sum())

    def entry(self, start: float, *, asleep: int, switched_on: Sequence[int]) -> Entry:
        carried_bits = float(self.carried_bits.sum())
        by_user, by_bit = np.sum([span_s * self._speeds(flow) for flow, span_s in self._flows], 0)
        return Entry(
            start=start,
            span_s=self._network.snapshot_s,
            energy_j=float(self.energy_j[self.offer.counted].sum()),
            offered_bits=carried_bits + float(self.unserved_bits.sum()) + self._uncovered_bits,
            carried_bits=carried_bits,
            uncovered_bits=self._uncovered_bits,
            handovers=self._handovers,
            asleep=asleep,
            switched_on=np.array(sorted(switched_on), dtype=np.int32),
            waiting_s=float(self.waiting_s.sum()),
            speeds=by_user,
            bit_speeds=by_bit,
        )

    def _speeds(self, flow: Flow) -> Floats:
        """The histograms of users and of carried traffic."""
        bps = flow.speed_bps(self._network.radio.capacity)
        return np.array([speeds.histogram(bps, w) for w in (self.offer.users, flow.carried_bps)])

    def _stranded(self, flow: Flow, uncovered: Ints, serving: Bools) -> Floats:
        heard = flow.spots.heard[self.offer.spots[uncovered]]
        usable = np.append(serving, False)[heard]
        user, rank = np.nonzero(usable & (usable.cumsum(axis=1) == 1))
        users = self.offer.users[uncovered[user]]
        return np.bincount(heard[user, rank], users, len(serving)).astype(float)
