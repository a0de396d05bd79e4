"""Local search in one snapshot for the awake set of least power + prices x harm.

Harm has three parts, in the order of `Impact`: waiting, slow traffic and unserved traffic.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cellnap.model import Bools, Floats
from cellnap_emulator import speeds
from cellnap_emulator.hindsight.coupling import coupling
from cellnap_emulator.hindsight.moves import Estimator, Moves
from cellnap_emulator.network import Network
from cellnap_emulator.radio.serving import Flow
from cellnap_emulator.traffic.users import Offer

_LEAST_GAIN_W = 5.0
_MAX_MISSES = 2
_SIMILAR_SHARE = 0.12
_SLOW_TAIL = 0.5
_ENTANGLED_LOAD = 0.04
"""Two moves are not made together if one shifts this much load on a cell that the other flips."""


@dataclass(frozen=True, slots=True)
class Point:
    awake: Bools
    power_w: float
    harm: Floats
    flow: Flow

    def cost_w(self, prices: Floats) -> float:
        return self.power_w + float(prices @ self.harm)


class Search:
    """Prices are in watts for each waiting download, and for each bit per second."""

    def __init__(
        self, network: Network, offer: Offer, sleepable: Bools, min_speed_bps: float | None
    ) -> None:
        self._min_speed_bps = min_speed_bps
        self._network, self._offer, self._sleepable = network, offer, sleepable
        self._visited: dict[bytes, Point] = {}
        self._moves: dict[bytes, Moves] = {}
        self._couplings: list[tuple[Bools, Floats]] = []
        self._receives = np.append(offer.counted, False)
        self.all_on = self.visit(np.ones_like(sleepable), np.zeros(len(sleepable)))

    @property
    def visited(self) -> list[Point]:
        return list(self._visited.values())

    def best(self, prices: Floats) -> Point:
        return min(self._visited.values(), key=lambda point: point.cost_w(prices))

    def visit(self, awake: Bools, guess: Floats) -> Point:
        """The true cost of an awake set, after waking the home of any user that it uncovers."""
        radio, offer = self._network.radio, self._offer
        awake = awake | ~self._sleepable
        while (key := awake.tobytes()) not in self._visited:
            choice = radio.choose(offer.spots, awake)
            server = radio.spots.server[offer.spots, choice]
            lost = (choice < 0) | ~self._receives[server]
            if lost.any():
                awake[radio.spots.home[offer.spots[lost]]] = True
                continue
            flow = radio.solve(offer, choice, awake, guess)
            power_w = float(self._network.power.watts(awake, flow.load) @ offer.counted)
            self._visited[key] = Point(awake, power_w, self._harm(flow), flow)
        return self._visited[key]

    def _harm(self, flow: Flow) -> Floats:
        slow_bps = 0.0
        if self._min_speed_bps is not None:
            counts = speeds.histogram(
                flow.speed_bps(self._network.radio.capacity), flow.carried_bps
            )
            slow_bps = speeds.below(counts, self._min_speed_bps)
        return np.array([flow.waiting.sum(), slow_bps, flow.offered_bps @ (1 - flow.carried)])

    def descend(self, point: Point, prices: Floats) -> Point:
        while better := self._improve(point, prices):
            point = better
        return point

    def _improve(self, point: Point, prices: Floats) -> Point | None:
        """Make the promising moves together; failing that, fewer; failing that, others."""
        key = point.awake.tobytes()
        if key not in self._moves:
            estimator = Estimator(self._network, point.flow, point.awake, self._sleepable)
            self._moves[key] = estimator.moves(self._coupling_near(point))
        moves = self._moves[key]
        untried = np.ones(len(moves.flips), dtype=bool)
        for _ in range(_MAX_MISSES):
            batch = list(self._promising(point, moves, prices, untried))
            while batch:
                awake = point.awake + moves.flips[batch].sum(axis=0) > 0
                guess = np.clip(point.flow.wanted_load + moves.load[batch].sum(axis=0), 0, 1)
                found = self.visit(awake, guess)
                if found.cost_w(prices) < point.cost_w(prices) - _LEAST_GAIN_W / 2:
                    return found
                untried[batch[0]] = False
                batch = batch[: len(batch) // 2]
        return None

    def _coupling_near(self, point: Point) -> Floats | None:
        """It changes slowly, so that of a similar awake set will do."""
        if not self._network.spots.layer_cell.size:
            return None
        for awake, known in self._couplings:
            if (awake != point.awake).mean() < _SIMILAR_SHARE:
                return known
        self._couplings.append(
            (point.awake, coupling(self._network.radio, point.flow, point.awake))
        )
        return self._couplings[-1][1]

    def _promising(
        self, point: Point, moves: Moves, prices: Floats, untried: Bools
    ) -> Iterator[int]:
        """Moves that still seem to pay after those before them, best first."""
        cost_w = self._cost_of_loads(point, prices)
        load = point.flow.wanted_load.astype(np.float32)
        fixed_w = self._fixed_w(point.awake, moves.flips)
        present_w = cost_w(load)
        change_w = fixed_w + cost_w(load + moves.load) - present_w
        good = np.flatnonzero(untried & (change_w < -_LEAST_GAIN_W))
        good = good[np.argsort(change_w[good], kind="stable")]
        flipped = moves.flips[good] != 0
        touched = flipped | (np.abs(moves.moved_load[good]) > _ENTANGLED_LOAD)
        blocked = np.zeros(len(good), dtype=bool)
        for rank, move in enumerate(good.tolist()):
            if blocked[rank]:
                continue
            after_w = cost_w(load + moves.load[move])
            if fixed_w[move] + after_w - present_w < -_LEAST_GAIN_W:
                yield move
                load, present_w = load + moves.load[move], after_w
                blocked |= touched[:, flipped[rank]].any(axis=1)
                blocked |= flipped[:, touched[rank]].any(axis=1)

    def _cost_of_loads(self, point: Point, prices: Floats) -> Callable[[Floats], Floats]:
        """An estimate of the cost at other loads, if each cell kept the kind of users that it has.

        The share of a cell's traffic that is slow is taken to fall with the square of its speed.
        """
        flow, busy = point.flow, point.flow.wanted_load > 1e-6

        def at_full_load(values: Floats) -> Floats:
            each = values / np.maximum(flow.wanted_load, 1e-6)
            return np.where(busy, each, each[busy].mean() if busy.any() else 1).astype(np.float32)

        full_bps = np.maximum(at_full_load(flow.offered_bps), 1)
        least_share = 1 / np.maximum(at_full_load(flow.users), 1)
        slowness = np.float32(self._min_speed_bps or 0) / full_bps
        load_w = self._network.power.load_w.astype(np.float32)
        waiting_w, slow_w, unserved_w = prices.astype(np.float32)

        def cost_w(wanted: Floats) -> Floats:
            load = wanted.clip(0, 1)
            share = np.maximum(1 - load, least_share)
            slow = load * np.minimum(_SLOW_TAIL * (slowness / share) ** 2, 1)
            lost_w = (slow_w * slow + unserved_w * np.maximum(wanted - 1, 0)) @ full_bps
            cost: Floats = load @ load_w + waiting_w * (load / share).sum(axis=-1) + lost_w
            return cost

        return cost_w

    def _fixed_w(self, awake: Bools, flips: Floats) -> Floats:
        """Each move's change in the power that does not depend on load."""
        power = self._network.power
        shared = np.flatnonzero(power.radio_w)
        member = (power.radio_of[:, None] == shared).astype(np.float32)
        before = awake @ member
        radios = (before + flips @ member > 0).astype(float) - (before > 0)
        change_w: Floats = flips @ (power.idle_w - power.sleep_w) + radios @ power.radio_w[shared]
        return change_w
