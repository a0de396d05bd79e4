"""What is given, what is decided, and what a decision costs. Equation numbers are the paper's."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cellnap.model import Bools, Floats, Ints

GB_PER_MBPS_HOUR = 3600 / 8 / 1000


@dataclass(frozen=True, slots=True, kw_only=True)
class Network:
    """Macro cells, and small cells that can hand traffic to them. Arrays are by cell."""

    names: tuple[str, ...]
    macro_of: Ints
    """The macro cell in whose area it lies. A macro cell is its own."""
    guest: Ints
    host: Ints
    burden: Floats
    """These three are by link: each Mb/s that `guest` hands over takes `burden` Mb/s of `host`."""
    subchannels: Floats
    mbps_per_subchannel: Floats
    sleep_w: Floats
    idle_w: Floats
    max_w: Floats
    radio_of: Ints
    radio_w: Floats
    """By radio."""
    build_cost: Floats
    """NaN for a cell that is already there."""
    split_band: bool = False
    """A macro cell and its small cells divide one band between them (eq. 14 and 15)."""
    max_load: float | None = None
    """A host takes guests only up to this load."""

    @property
    def is_candidate(self) -> Bools:
        return ~np.isnan(self.build_cost)


@dataclass(frozen=True, slots=True, kw_only=True)
class Problem:
    """Scenarios are equally likely. Money is in any one currency."""

    network: Network
    stages: tuple[str, ...]
    hours: Floats
    """By stage: how long it lasts in all, over the time that `build_cost` pays for."""
    must_wake: Bools
    """(stage, cell), if the cell is built."""
    demand_mbps: Floats
    """(scenario, stage, cell)"""
    price_per_mwh: Floats
    """(scenario, stage)"""
    revenue_per_gb: float
    offload_per_gb: float
    offload_limit_mbps: float
    """What the partner network takes from one macro cell's area."""

    def stage(self, number: int) -> Self:
        only = slice(number, number + 1)
        return replace(
            self,
            stages=self.stages[only],
            hours=self.hours[only],
            must_wake=self.must_wake[only],
            demand_mbps=self.demand_mbps[:, only],
            price_per_mwh=self.price_per_mwh[:, only],
        )

    def averaged(self, scenarios: slice = slice(None)) -> Self:
        """With the mean of these scenarios as its only one."""
        return replace(
            self,
            demand_mbps=self.demand_mbps[scenarios].mean(axis=0, keepdims=True),
            price_per_mwh=self.price_per_mwh[scenarios].mean(axis=0, keepdims=True),
        )

    def expected_gb(self, mbps: Floats) -> float:
        """Of a (scenario, stage, cell) array."""
        return float(mbps.mean(axis=0).sum(axis=1) @ self.hours) * GB_PER_MBPS_HOUR


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    built: Bools
    """True also for the cells that were already there."""
    subchannels: Ints
    """(stage, cell). A cell that has none is not awake (eq. 12 and 13)."""
    offload_mbps: Floats
    """(scenario, stage, cell), to the partner."""

    @property
    def awake(self) -> Bools:
        return self.subchannels > 0


@dataclass(frozen=True, slots=True)
class Accounts:
    """Expected totals (eq. 22)."""

    revenue: float
    building: float
    electricity: float
    offloading: float
    cells_built: float
    energy_kwh: float

    @property
    def cost(self) -> float:
        return self.building + self.electricity + self.offloading

    @property
    def profit(self) -> float:
        return self.revenue - self.cost


def accounts_of(problem: Problem, plan: Plan) -> Accounts:
    network = problem.network
    energy_kwh = power_w(network, plan) * problem.hours / 1000
    new = plan.built & network.is_candidate
    return Accounts(
        revenue=problem.revenue_per_gb * problem.expected_gb(problem.demand_mbps),
        building=float(network.build_cost[new].sum()),
        electricity=float(problem.price_per_mwh.mean(axis=0) @ energy_kwh) / 1000,
        offloading=problem.offload_per_gb * problem.expected_gb(plan.offload_mbps),
        cells_built=int(new.sum()),
        energy_kwh=float(energy_kwh.sum()),
    )


def power_w(network: Network, plan: Plan) -> Floats:
    """The whole network's, by stage (eq. 2 and 3)."""
    share = plan.subchannels / network.subchannels
    awake_w = network.idle_w + share * (network.max_w - network.idle_w)
    cells_w = np.where(plan.awake, awake_w, network.sleep_w * plan.built).sum(axis=1)
    radios_w = [network.radio_w[np.unique(network.radio_of[awake])].sum() for awake in plan.awake]
    total_w: Floats = cells_w + radios_w
    return total_w
