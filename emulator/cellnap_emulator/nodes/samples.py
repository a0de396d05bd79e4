"""Users' measurement reports."""

import itertools

import numpy as np

from cellnap.model import Bools, Ints, Sample
from cellnap_emulator.network import Network
from cellnap_emulator.radio.serving import Flow
from cellnap_emulator.streams import stream

_PER_CELL = 8
_CELLS_LISTED = 8


class Sampler:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._names = np.array([*network.inventory.names, ""], dtype=object)
        self._placed = np.array([cell.has_position for cell in network.inventory] + [False])
        luck = stream(network.seed, "devices").random(len(network.spots.area))
        self._willing = (luck < network.conditions.sample_share) & self._placed[network.spots.home]

    def draw(self, snapshot: int, flow: Flow, awake: Bools) -> list[list[Sample]]:
        """For each cell, a few of its users. Each lists it and the strongest awake others."""
        samples: list[list[Sample]] = [[] for _ in awake]
        rng = stream(self._network.seed, "samples", snapshot)
        users = self._pick(flow, rng)
        spots, server = flow.offer.spots[users], flow.server[users]
        heard, rsrp_dbm = flow.spots.heard[spots], flow.spots.heard_dbm[spots]
        is_server = heard == server[:, None]
        others = np.append(awake, False)[heard] & ~is_server
        listed = is_server | (others & (others.cumsum(axis=1) < _CELLS_LISTED))
        levels = rsrp_dbm[listed].astype(float)
        if noise_db := self._network.conditions.sample_noise_db:
            levels += rng.normal(0, noise_db, len(levels))
        pairs = zip(self._names[heard[listed]].tolist(), np.round(levels).tolist(), strict=True)
        bps = np.round(flow.offer.bps[users] * flow.carried[server] / flow.offer.users[users])
        counts = listed.sum(axis=1).tolist()
        for cell, rate, count in zip(server.tolist(), bps.tolist(), counts, strict=True):
            samples[cell].append(Sample(rate, dict(itertools.islice(pairs, count))))
        return samples

    def _pick(self, flow: Flow, rng: np.random.Generator) -> Ints:
        users = np.flatnonzero(self._willing[flow.offer.spots] & self._placed[flow.server])
        users = users[np.argsort(flow.server[users] + rng.random(len(users)))]
        server = flow.server[users]
        turn = np.arange(len(users)) - np.searchsorted(server, server)
        return users[turn < _PER_CELL]
