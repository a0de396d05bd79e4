"""Every small change to a set of awake cells, with an estimate of the loads that would follow.

The estimates only decide what is worth trying. Each answer is checked by the true physics.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap_emulator.network import Network
from cellnap_emulator.radio.efficiency import bps_per_prb
from cellnap_emulator.radio.serving import Flow, activity, activity_share

_SWAP_LOAD = 0.04
"""A swap is considered only if the woken cell takes this much load from the other."""


@dataclass(frozen=True, slots=True)
class Moves:
    """Arrays are (move, cell)."""

    flips: Floats
    """1 wakes the cell, -1 puts it to sleep."""
    moved_load: Floats
    """The change in wanted load from users who move."""
    load: Floats
    """The same, with the change in interference too."""


class _Transfers(NamedTuple):
    """Users who would move, and the load that each would put on its new cell."""

    user: Ints
    cell: Ints
    load: Floats

    def only(self, which: Bools | Ints) -> "_Transfers":
        return _Transfers(self.user[which], self.cell[which], self.load[which])


class Estimator:
    def __init__(self, network: Network, flow: Flow, awake: Bools, sleepable: Bools) -> None:
        self._network, self._flow, self._awake, self._sleepable = network, flow, awake, sleepable
        self._none = len(awake)
        self._activity = activity(flow.load, awake)
        self._prbs = np.append(network.radio.capacity, 1)
        self._own_load = flow.offer.bps / flow.bps_per_prb / self._prbs[flow.server]
        self._servers = network.spots.server.take(flow.offer.spots, axis=0)
        self._usable = np.append(awake, False).take(self._servers)
        self._choice = self._usable.argmax(axis=1)

    def moves(self, coupling: Floats | None) -> Moves:
        """Single flips, swaps of a sleeping cell for an awake one, and sleeps of whole radios."""
        flips, moved = (
            np.vstack(part, dtype=np.float32)
            for part in zip(self._flips_and_swaps(), self._radios(), strict=True)
        )
        covered = moved[:, -1] < 0.5
        flips, moved = flips[covered], moved[covered, :-1]
        load = moved if coupling is None else self._with_interference(flips, moved, coupling)
        return Moves(flips, moved, load)

    def _flips_and_swaps(self) -> tuple[Floats, Floats]:
        server, none = self._flow.server, self._none
        everyone = np.arange(len(server))
        others = self._usable.copy()
        others[everyone, self._choice] = False
        second = _first(others)
        fallback = self._transfer(everyone, second, leaves_asleep=True)

        # Sleeping cells that a user would prefer to its fallback, or even to its server.
        ahead = np.where(second < 0, others.shape[1], second)
        user = np.repeat(everyone, ahead)
        column = np.arange(len(user)) - np.repeat(np.cumsum(ahead) - ahead, ahead)
        asleep = (column != self._choice[user]) & (self._servers[user, column] < none)
        user, column = user[asleep], column[asleep]
        returns = column < self._choice[user]
        woken = self._transfer(user, column, leaves_asleep=~returns)
        back = woken.only(returns)
        single = self._sum(server, none, fallback) + self._sum(back.cell, none, back)

        pair = woken.cell * none + server[user]
        taken = np.bincount(pair, self._own_load[user] + (second[user] < 0), none * none)
        pairs = np.flatnonzero((taken > _SWAP_LOAD) & np.tile(self._sleepable, none))
        number = np.full(none * none, len(pairs))
        number[pairs] = np.arange(len(pairs))
        # In a swap these users go to the woken cell, and not to their fallback.
        swap, stay = number[pair], ~returns
        extra = self._sum(swap[stay], len(pairs) + 1, woken.only(stay))
        extra -= self._sum(swap, len(pairs) + 1, fallback.only(user))

        flip = np.diag(np.where(self._awake, -1.0, 1.0))
        wake, sleep = np.divmod(pairs, none)
        return (
            np.vstack([flip[self._sleepable], flip[wake] + flip[sleep]]),
            np.vstack([single[self._sleepable], single[wake] + single[sleep] + extra[:-1]]),
        )

    def _radios(self) -> tuple[Floats, Floats]:
        radio_of = self._network.power.radio_of
        awake = np.bincount(radio_of, self._awake)
        radios = np.flatnonzero((awake > 1) & (np.bincount(radio_of, ~self._sleepable) == 0))
        radio = radio_of[self._flow.server]
        user = np.flatnonzero(np.isin(radio, radios))
        elsewhere = np.append(radio_of, -1)[self._servers[user]] != radio[user, None]
        leaving = self._transfer(user, _first(self._usable[user] & elsewhere), leaves_asleep=True)
        moved = self._sum(np.searchsorted(radios, radio[user]), len(radios), leaving)
        return -1.0 * ((radio_of == radios[:, None]) & self._awake), moved

    def _transfer(self, user: Ints, column: Ints, leaves_asleep: Bools | bool) -> _Transfers:
        """A user with nowhere to go, or only a cell in a gap, is a load of one on "none"."""
        offer = self._flow.offer
        paths = self._network.radio.paths(offer.spots[user], column)
        left = np.where(leaves_asleep, self._flow.server[user], -1)
        np.multiply(paths.rival_snr, paths.rival != left[:, None], out=paths.rival_snr)
        rate = bps_per_prb(paths.snr / paths.interference(self._activity))
        lost = ~np.append(offer.counted, False)[paths.cell]
        load = np.where(lost, 1, offer.bps[user] / rate / self._prbs[paths.cell])
        return _Transfers(user, np.where(lost, self._none, paths.cell), load)

    def _sum(self, move: Ints, moves: int, transfers: _Transfers) -> Floats:
        """(move, cell or none): what transfers add to new cells and take from old ones."""
        width = self._none + 1
        cell = np.concatenate([transfers.cell, self._flow.server[transfers.user]])
        load = np.concatenate([transfers.load, -self._own_load[transfers.user]])
        total = np.bincount(np.tile(move, 2) * width + cell, load, moves * width)
        return total.astype(np.float32).reshape(moves, width)

    def _with_interference(self, flips: Floats, moved: Floats, coupling: Floats) -> Floats:
        wanted = self._flow.wanted_load.astype(np.float32)
        direct, awake = wanted + moved, flips + self._awake
        load = direct
        for _ in range(2):
            change = activity_share(load) * awake - self._activity[:-1]
            load = direct * (1 + change @ coupling)
        return load - wanted


def _first(marked: Bools) -> Ints:
    """Each row's first marked column, or -1."""
    column = marked.argmax(axis=1)
    return np.where(marked[np.arange(len(marked)), column], column, -1)
