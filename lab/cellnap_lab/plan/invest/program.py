"""The deterministic equivalent of the stochastic program (eq. 22 to 29), as costs to minimise.

Revenue is left out: all demand is met, so no decision changes it.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap_lab.plan.invest.linear import Linear
from cellnap_lab.plan.invest.problem import GB_PER_MBPS_HOUR, Plan, Problem


class Goal(Enum):
    COST = auto()
    BUILDING = auto()
    """Only what the new cells cost."""
    SHORTFALL = auto()
    """Only the traffic beyond the partner's limit, which may then be exceeded."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Settled:
    """Decisions that are taken already."""

    built: Bools | None = None
    cells_built: int | None = None
    subchannels: Ints | None = None


class Program:
    def __init__(self, problem: Problem, settled: Settled, goal: Goal) -> None:
        self.linear = Linear()
        self._problem, self._network, self._goal = problem, problem.network, goal
        self._settled = settled
        self._counted_hours = problem.hours[:, None] * (goal is Goal.COST)
        self._per_w = problem.price_per_mwh.mean(axis=0)[:, None] * self._counted_hours / 1e6
        self._built = self._deploy()
        self._awake, self._subchannels = self._operate()
        self._share_radios()
        if self._network.split_band:
            self._split_band()
        self._offloaded = self._meet_demand()
        if np.isfinite(problem.offload_limit_mbps):
            self._limit_partner()

    def start_from(self, subchannels: Ints) -> None:
        """With the cells built that these use, unless that is settled."""
        used = subchannels.any(axis=0) | ~self._network.is_candidate
        built = used if self._settled.built is None else self._settled.built
        self.linear.start_from(self._built, built)
        self.linear.start_from(self._awake, subchannels * built > 0)
        self.linear.start_from(self._subchannels, subchannels * built)

    def plan(self, values: Floats) -> Plan:
        return Plan(
            built=values[self._built] > 0.5,
            subchannels=values[self._subchannels].round().astype(int),
            offload_mbps=values[self._offloaded],
        )

    def _deploy(self) -> Ints:
        network, linear, settled = self._network, self.linear, self._settled
        # What is spent already would only loosen the solver's relative gap.
        counts = settled.built is None and self._goal is not Goal.SHORTFALL
        cost = np.nan_to_num(network.build_cost) * counts
        low, high = (~network.is_candidate, 1) if settled.built is None else (settled.built,) * 2
        built = linear.variables(low, high, cost + self._per_w.sum() * network.sleep_w, whole=True)
        if settled.cells_built is not None:
            for sign in (1, -1):
                count = linear.at_most(sign * settled.cells_built)
                linear.add(count, sign, built[network.is_candidate])
        return built

    def _operate(self) -> tuple[Ints, Ints]:
        network, linear, per_w, settled = self._network, self.linear, self._per_w, self._settled
        surely = self._problem.must_wake & ~network.is_candidate
        awake = linear.variables(surely, 1, per_w * (network.idle_w - network.sleep_w), whole=True)
        given = settled.subchannels
        low, high = (0, network.subchannels) if given is None else (given, given)
        subchannel_w = (network.max_w - network.idle_w) / network.subchannels
        subchannels = linear.variables(low, high, per_w * subchannel_w, whole=True)
        linear.at_most(0, (1, awake), (-1, self._built))  # eq. 10
        linear.at_most(0, (1, subchannels), (-network.subchannels, awake))  # eq. 12
        linear.at_most(0, (1, awake), (-1, subchannels))  # eq. 13
        stage, cell = np.nonzero(self._problem.must_wake & ~surely)
        linear.at_most(0, (1, self._built[cell]), (-1, awake[stage, cell]))
        if settled.built is None and settled.cells_built is None:
            new = network.is_candidate
            linear.add(linear.at_most(0, (1, self._built[new])), -1, awake[:, new])  # eq. 11
        return awake, subchannels

    def _share_radios(self) -> None:
        network, linear = self._network, self.linear
        cells = np.flatnonzero(network.radio_w[network.radio_of])
        radios, radio_of = np.unique(network.radio_of[cells], return_inverse=True)
        lit = linear.variables(0, 1, self._per_w * network.radio_w[radios])
        linear.at_most(0, (1, self._awake[:, cells]), (-1, lit[:, radio_of]))
        # At a negative price, a radio would otherwise earn by staying on alone.
        linear.add(linear.at_most(0, (1, lit))[:, radio_of], -1, self._awake[:, cells])

    def _split_band(self) -> None:
        network, linear, given = self._network, self.linear, self._subchannels
        macro = network.macro_of
        small = np.flatnonzero(macro != np.arange(len(macro)))
        band = network.subchannels[macro[small]]
        linear.at_most(band, (1, given[:, small]), (1, given[:, macro[small]]))  # eq. 14
        macros, area = np.unique(macro, return_inverse=True)
        all_used = linear.at_most(np.tile(-network.subchannels[macros], (len(given), 1)))  # eq. 15
        linear.add(all_used[:, area], -1, given)

    def _meet_demand(self) -> Ints:
        problem, network, linear = self._problem, self._network, self.linear
        demand, rate = problem.demand_mbps, network.mbps_per_subchannel
        per_mbps = problem.offload_per_gb * GB_PER_MBPS_HOUR * self._counted_hours / len(demand)
        offloaded = linear.variables(0, demand, per_mbps)
        handed = linear.variables(0, demand * np.isin(np.arange(len(rate)), network.guest), 0)
        away = (-1, offloaded), (-1, handed)
        guests = handed[..., network.guest]

        # Eq. 24 and 25. As printed, guests would add to a macro cell's capacity, not to its load.
        carried = linear.at_most(-demand, (-rate, self._subchannels), *away)
        linear.add(carried[..., network.host], network.burden, guests)
        # Whole numbers imply this; stating it spares the solver most of its search.
        linear.at_most(-demand, (-demand, self._awake), *away)

        hosts, host = np.unique(network.host, return_inverse=True)
        none = np.zeros_like(demand[..., hosts])
        room = linear.at_most(none, (-rate[hosts], self._subchannels[:, hosts]))  # eq. 26
        linear.add(room[..., host], network.burden, guests)
        if network.max_load is not None:
            spare = (network.max_load * rate * network.subchannels - demand).clip(0)
            linear.add(linear.at_most(spare[..., hosts])[..., host], network.burden, guests)
        return offloaded

    def _limit_partner(self) -> None:
        problem, linear = self._problem, self.linear
        macros, area = np.unique(self._network.macro_of, return_inverse=True)
        shape = (*problem.price_per_mwh.shape, len(macros))
        limit = linear.at_most(np.full(shape, problem.offload_limit_mbps))  # eq. 27
        linear.add(limit[..., area], 1, self._offloaded)
        if self._goal is Goal.SHORTFALL:
            linear.add(limit, -1, linear.variables(np.zeros(shape), problem.demand_mbps.sum(), 1))
