"""What is given, what is decided, and what a decision costs. Equation numbers are the paper's.

The paper has two tiers of cells and equally likely scenarios. Here any inventory is split into
tiers, with the twin saying who takes a small cell's users, and the scenarios for each stage of the
day are drawn from recorded traffic and prices.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.model import (
    DAY_S,
    HOUR_S,
    Bools,
    CellState,
    Floats,
    Ints,
    Inventory,
    Snapshot,
    UserError,
)
from cellnap.model.hours import Window
from cellnap.tables import Prices
from cellnap.twin import Flows, Learner, Twin
from cellnap_plugins.pattern.algorithm import slots_during

GB_PER_MBPS_HOUR = 3600 / 8 / 1000

_LEAST_LOAD = 0.05
"""The twin needs some traffic in a cell to tell where it would go."""
_LEAST_SHARE = 0.02
"""Links for less of a cell's traffic slow the solver, so the other links stand in for them."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Network:
    """Macro cells, and small cells that can hand traffic to them. Arrays are by cell."""

    names: tuple[str, ...]
    macro_of: Ints
    """The macro cell in whose area it lies. A macro cell is its own."""
    visitor: Ints
    receiver: Ints
    burden: Floats
    """These three are by link: each Mb/s that `visitor` hands over takes `burden` Mb/s of
    `receiver`."""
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
    """A receiver takes visitors only up to this load."""
    by_load: bool = False
    """A cell draws power for the traffic that it carries, as real ones do. In the paper it draws
    for every subchannel that it is given, used or not (eq. 2 and 3)."""

    @property
    def full_mbps(self) -> Floats:
        return self.subchannels * self.mbps_per_subchannel

    @property
    def is_candidate(self) -> Bools:
        return ~np.isnan(self.build_cost)


@dataclass(frozen=True, slots=True, kw_only=True)
class Problem:
    """Money is in any one currency."""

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
    weights: Floats | None = None
    """By scenario. Without them all are equally likely, as in the paper."""

    @property
    def chances(self) -> Floats:
        weights = np.ones(len(self.demand_mbps)) if self.weights is None else self.weights
        chances: Floats = weights / weights.sum()
        return chances

    def expected(self, by_scenario: Floats) -> Floats:
        """The mean over the first axis."""
        return np.asarray(np.average(by_scenario, axis=0, weights=self.weights))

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
        mean = partial(np.average, axis=0, weights=self.chances[scenarios], keepdims=True)
        return replace(
            self,
            demand_mbps=mean(self.demand_mbps[scenarios]),
            price_per_mwh=mean(self.price_per_mwh[scenarios]),
            weights=None,
        )

    def expected_gb(self, mbps: Floats) -> float:
        """Of a (scenario, stage, cell) array."""
        return float(self.expected(mbps).sum(axis=1) @ self.hours) * GB_PER_MBPS_HOUR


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
    energy_kwh = power_w(problem, plan) * problem.hours / 1000
    new = plan.built & network.is_candidate
    return Accounts(
        revenue=problem.revenue_per_gb * problem.expected_gb(problem.demand_mbps),
        building=float(network.build_cost[new].sum()),
        electricity=float(problem.expected(problem.price_per_mwh) @ energy_kwh) / 1000,
        offloading=problem.offload_per_gb * problem.expected_gb(plan.offload_mbps),
        cells_built=int(new.sum()),
        energy_kwh=float(energy_kwh.sum()),
    )


def carried_mbps(problem: Problem, plan: Plan) -> Floats:
    """(scenario, stage, cell). An awake cell hands over only what it has no room for."""
    network, own = problem.network, problem.demand_mbps - plan.offload_mbps
    carried: Floats = np.minimum(own, plan.awake * network.full_mbps)
    visitors = (own - carried)[..., network.visitor] * network.burden
    np.add.at(carried.T, network.receiver, visitors.T)
    return carried


def power_w(problem: Problem, plan: Plan) -> Floats:
    """The whole network's, by stage."""
    network = problem.network
    share = plan.subchannels / network.subchannels
    if network.by_load:
        share = problem.expected(carried_mbps(problem, plan)) / network.full_mbps
    awake_w = network.idle_w + share * (network.max_w - network.idle_w)
    cells_w = np.where(plan.awake, awake_w, network.sleep_w * plan.built).sum(axis=1)
    radios_w = [network.radio_w[np.unique(network.radio_of[awake])].sum() for awake in plan.awake]
    total_w: Floats = cells_w + radios_w
    return total_w


@dataclass(frozen=True, slots=True)
class Day:
    """Equal stages from local midnight."""

    stage_s: int
    timezone: str

    @property
    def stages(self) -> list[Window]:
        step = self.stage_s // 60
        return [Window(start, start + step) for start in range(0, int(DAY_S) // 60, step)]

    def rows_by_stage(self, what: str, start: float, interval_s: float, rows: Ints) -> list[Ints]:
        """Those of a series' `rows` that fall in each stage. A long interval falls in several."""
        zone, length_s = ZoneInfo(self.timezone), min(interval_s, DAY_S)
        found: list[list[int]] = [[] for _ in self.stages]
        for row in rows.tolist():
            for stage in slots_during(start + row * interval_s, length_s, zone, self.stage_s):
                found[stage].append(row)
        for hours, those in zip(self.stages, found, strict=True):
            if not those:
                raise UserError(
                    f"The {what} file has nothing for {hours} ({self.timezone}) on any day. "
                    "Give at least one whole day."
                )
        return [np.array(those) for those in found]


def demand_scenarios(mbps: Floats, rows_by_stage: list[Ints], most: int) -> tuple[Floats, Floats]:
    """(scenario, stage, cell) from (interval, cell), and each scenario's chance.

    A scenario's stage is one recorded interval, so cells that are busy together stay so. Where the
    intervals are too many, or some are missing, the first scenario has every cell's peak instead,
    so a plan that carries it carries all that were seen. It is only as likely as one interval.
    The others are taken at even steps from the quietest to the busiest, and fitted so that each
    cell keeps its mean. That takes two scenarios at least. A cell that a stage never saw is NaN.
    """
    intervals = max(map(len, rows_by_stage))
    count = min(max(most, 2), intervals)
    chances = np.full(count, (1 - 1 / intervals) / max(count - 1, 1))
    chances[0] = 1 / intervals
    stages = []
    for rows in rows_by_stage:
        seen = mbps[rows]
        known = np.isfinite(seen).sum(axis=0)
        if count == intervals and np.isin(known, (0, intervals)).all():
            stages.append(seen)
            continue
        peak, mean = np.fmax.reduce(seen), np.nansum(seen, axis=0) / known.clip(1)
        seen = np.where(np.isnan(seen) & (known > 0), mean, seen)
        steps = ((np.arange(count - 1) + 0.5) * len(rows) / (count - 1)).astype(int)
        others = seen[np.sort(np.argsort(np.nansum(seen, axis=1), kind="stable")[steps])]
        left = (mean - chances[0] * peak) / (1 - chances[0])
        stages.append(np.vstack([peak, _with_mean(others, left, peak)]))
    return np.stack(stages, axis=1), chances


def _with_mean(sample: Floats, mean: Floats, peak: Floats) -> Floats:
    """Each cell's column, moved part of the way to zero or to its peak until it has that mean."""
    own = sample.mean(axis=0)
    bound = np.where(mean < own, 0, peak)
    way = np.divide(mean - own, bound - own, out=np.zeros_like(own), where=bound != own)
    moved: Floats = sample + way.clip(0, 1) * (bound - sample)
    return moved


def price_scenarios(prices: Prices, day: Day, chances: Floats) -> Floats:
    """(scenario, stage): the means of bands with those chances, which keep the stage's mean.

    They are shuffled, as the paper takes prices to be independent of demand.
    """
    rows = np.flatnonzero(~np.isnan(prices.per_mwh))
    band_of = np.random.default_rng(0).permutation(len(chances))
    edges = np.append(0, chances[band_of.argsort()].cumsum())
    stages = []
    for those in day.rows_by_stage("prices", prices.start, prices.interval_s, rows):
        running = np.append(0, np.sort(prices.per_mwh[those]).cumsum()) / len(those)
        at_edges = np.interp(edges, np.linspace(0, 1, len(running)), running)
        stages.append(np.diff(at_edges)[band_of] / chances)
    return np.stack(stages, axis=1)


def two_tiers(
    inventory: Inventory, mean_load: Floats, build_cost: Floats, max_load: float
) -> Network:
    """Small cells are those that may sleep or go unbuilt, and whose users macro cells can reach."""
    load = np.maximum(mean_load, _LEAST_LOAD)
    twin, _ = Learner(inventory, HOUR_S).learn(_all_awake(inventory, load))
    flows = _flows_to_macros(twin, inventory.may_sleep | ~np.isnan(build_cost))
    flows = flows.where(flows.share >= _LEAST_SHARE)
    macro_of = np.arange(len(inventory))
    for link in np.argsort(flows.share):
        macro_of[flows.source[link]] = flows.receiver[link]

    full_mbps = twin.demand_bps / load / 1e6
    kept_mbps = np.bincount(flows.source, flows.share, len(inventory)) * load * full_mbps
    radio_w = np.zeros(len(inventory))
    radio_w[inventory.radio_of] = inventory.column("radio_w")
    return Network(
        names=inventory.names,
        macro_of=macro_of,
        visitor=flows.source,
        receiver=flows.receiver,
        burden=flows.load * full_mbps[flows.receiver] / kept_mbps[flows.source],
        subchannels=inventory.column("prbs"),
        mbps_per_subchannel=full_mbps / inventory.column("prbs"),
        sleep_w=inventory.column("sleep_w"),
        idle_w=inventory.column("idle_w"),
        max_w=inventory.column("max_w"),
        radio_of=inventory.radio_of,
        radio_w=radio_w,
        build_cost=build_cost,
        max_load=max_load,
        by_load=True,
    )


def _flows_to_macros(twin: Twin, optional: Bools) -> Flows:
    """With every small cell asleep. One whose users would be stranded counts as a macro cell."""
    network = twin.scenario(np.ones_like(optional))
    stranded = network.attempt(sleep=np.flatnonzero(optional).tolist()).stranded
    awake = ~optional
    awake[list(stranded)] = True
    flows = twin.scenario(awake).visitors()
    return flows.where(~awake[flows.source])


def _all_awake(inventory: Inventory, load: Floats) -> Snapshot:
    cells = len(inventory)
    unknown = np.full(cells, np.nan)
    return Snapshot(
        end=0.0,
        duration_s=HOUR_S,
        number=0,
        local_time=datetime.fromtimestamp(0, UTC),
        state=np.full(cells, CellState.ON),
        known=np.ones(cells, dtype=bool),
        awake_share=np.ones(cells),
        load=load,
        prbs=inventory.column("prbs"),
        ul_load=unknown,
        ul_prbs=unknown,
        throughput_bps=unknown,
        user_throughput_bps=unknown,
        unserved_bps=unknown,
        users=unknown,
        power_w=unknown,
        node_power_w=np.full(len(inventory.nodes), np.nan),
        setup_failures=unknown,
        drops=unknown,
        cause=("",) * cells,
        keep_awake=("",) * cells,
        samples=((),) * cells,
    )
