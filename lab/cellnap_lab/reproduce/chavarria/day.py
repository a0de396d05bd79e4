"""One scenario's day under the algorithm, its two halves and its bound."""

from dataclasses import dataclass

import numpy as np

from cellnap.model import Floats
from cellnap_lab.reproduce.chavarria.bound import fractional_gain_w
from cellnap_lab.reproduce.chavarria.scenario import HOURS, IDLE_W, LAYER_OF, OFF_W, STATIONS
from cellnap_plugins.knapsack.layers import Plan, Problem, solve

BOUND, BOTH, TYPE_2, TYPE_1 = "fractional bound", "both types", "Type 2 alone", "Type 1 alone"


@dataclass(frozen=True, slots=True, kw_only=True)
class Day:
    always_on_w: Floats
    """By the hour, as are the methods' powers."""
    methods_w: dict[str, Floats]
    power_w: Floats
    """(hour, layer) with both types, as are the rest."""
    rate_bps: Floats
    active_pct: Floats
    locations: Floats

    def saving_pct(self, method: str) -> float:
        return float(100 * (1 - self.methods_w[method].sum() / self.always_on_w.sum()))

    def hourly_saving_pct(self, method: str) -> Floats:
        return 100 * (1 - self.methods_w[method] / self.always_on_w)


def shares_pct(by_hour_and_layer: Floats) -> Floats:
    """Each layer's part of the day's total."""
    shares: Floats = 100 * by_hour_and_layer.sum(axis=0) / by_hour_and_layer.sum()
    return shares


def run_day(problem: Problem) -> Day:
    """The bound adds up what each layer's fractional knapsack would have saved beyond ours."""
    plan, forgone_w = Plan.lowest(problem), np.zeros(HOURS)
    for layer in range(1, len(STATIONS)):
        bound_w = _network_w(plan) - _by_hour(fractional_gain_w(plan.moves(layer)[1]))
        plan = plan.with_layer(layer)
        forgone_w += _network_w(plan) - bound_w
    return Day(
        always_on_w=_always_on_w(problem),
        methods_w={
            BOUND: _network_w(plan) - forgone_w,
            BOTH: _network_w(plan),
            TYPE_2: _network_w(solve(problem, "type-2")),
            TYPE_1: _network_w(solve(problem, "type-1")),
        },
        power_w=_by_layer(plan.power_w + np.tile(OFF_W, HOURS)),
        rate_bps=_by_layer(plan.used),
        active_pct=100 * _by_layer(1.0 * plan.on) / STATIONS,
        locations=_by_layer(1.0 * np.bincount(plan.server, minlength=len(plan.on))),
    )


def _always_on_w(problem: Problem) -> Floats:
    """Every station is on, and L0 serves everyone: where the algorithm starts."""
    return float(IDLE_W.sum()) + _by_hour(problem.dynamic_w[0])


def _network_w(plan: Plan) -> Floats:
    return float(OFF_W.sum()) + _by_hour(plan.power_w)


def _by_hour(values: Floats) -> Floats:
    sums: Floats = values.reshape(HOURS, -1).sum(axis=1)
    return sums


def _by_layer(per_cell: Floats) -> Floats:
    return per_cell.reshape(HOURS, -1) @ np.eye(len(STATIONS))[LAYER_OF]
