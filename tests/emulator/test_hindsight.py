import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from cellnap.engine import Limits
from cellnap.model import Hours
from cellnap_emulator.hindsight import hindsight
from cellnap_emulator.hindsight.search import Search
from cellnap_emulator.network import Network
from cellnap_emulator.replay import always_on
from cellnap_emulator.scenario import Conditions
from cellnap_emulator.sources import city
from cellnap_lab.compare.study import promise_of
from tests.support.emulated import flat, pair

PROMISE = promise_of(Limits())
ANY_SPEED = replace(PROMISE, max_slowdown=None, min_speed_bps=None)


def asleep(cells, prb_pct, promise=ANY_SPEED, **changes):
    ledger = hindsight(flat(cells, prb_pct), replace(promise, **changes), seed=1)
    return [entry.asleep for entry in ledger.entries]


def test_it_sleeps_what_fits_and_loses_no_more_traffic_than_it_may():
    assert asleep(pair(), [40, 40]) == [1] * 4
    assert asleep(pair(), [55, 40]) == [0] * 4
    assert asleep(pair(), [55, 40], added_unserved_pct=5) == [1] * 4


def test_it_sleeps_for_as_long_as_the_slowdown_allows():
    counts = [sum(asleep(pair(), [30, 30], max_slowdown=share)) for share in (0.05, 0.4, 0.9)]
    assert counts[0] == 0 < counts[1] < counts[2] == 4


def test_it_keeps_traffic_above_the_minimum_speed():
    assert asleep(pair(), [40, 40], min_speed_bps=1e6) == [1] * 4
    assert asleep(pair(), [40, 40], min_speed_bps=15e6) == [0] * 4


def test_a_nearly_idle_site_sleeps_on_the_floor_of_the_allowance():
    assert asleep(pair(), [5, 5], PROMISE) == [1] * 4
    assert sum(asleep(pair(), [5, 5], PROMISE, floor=(1e-6, 1, 1))) == 1


def test_it_keeps_to_hours_cover_and_data():
    assert asleep(pair(sleep_hours=Hours.parse("00:30-06:00")), [10, 10]) == [0, 0, 1, 1]
    assert asleep(pair(may_sleep=False), [10, 10]) == [0] * 4
    assert asleep(pair(covered_by=()), [10, 10], added_unserved_pct=100) == [0] * 4
    assert asleep(pair(), [math.nan, 10]) == [0] * 4


def test_it_sleeps_a_whole_radio_whose_cells_save_nothing_alone():
    on_radio = {"radio": "rru", "radio_w": 200.0, "idle_w": 40.0, "max_w": 60.0}
    cells = [*pair(**on_radio), pair(name="twin", **on_radio)[1]]
    assert asleep(cells, [10, 10, 10]) == [2] * 4


@pytest.mark.slow
def test_in_a_city_it_spends_each_days_allowance_and_no_more():
    scenario = city(sites=2, duration_s=48 * 3600, conditions=Conditions(basement=True))
    options = {"seed": 1, "snapshot_s": 3600}
    baseline = always_on(scenario, **options).totals(warm_up_s=6 * 3600)
    best = hindsight(scenario, PROMISE, warm_up_s=6 * 3600, **options).totals(warm_up_s=6 * 3600)
    assert best.energy_kwh < 0.85 * baseline.energy_kwh
    assert [day.span_s for day in best.days] == [24 * 3600, 18 * 3600]
    for day, all_on in zip(best.days, baseline.days, strict=True):
        assert 0.95 < PROMISE.used(day, all_on) <= 1
        assert day.user_throughput_bps >= 0.95 * all_on.user_throughput_bps
        assert day.slow_pct <= all_on.slow_pct + 1
        assert day.unserved_pct <= all_on.unserved_pct + 0.05
    assert best.uncovered_pct == 0


@pytest.mark.slow
def test_the_search_comes_within_a_per_cent_of_trying_every_set():
    scenario = city(sites=1, duration_s=24 * 3600)
    network, price = Network(scenario, 1, 3 * 3600), np.array([300, 1e-5, 1e-4])
    sleepable, found_w, least_w = network.inventory.may_sleep, 0, 0
    for offer in network.offers():
        search = Search(network, offer, sleepable, 5e6)
        found_w += search.descend(search.all_on, price).cost_w(price)
        for choice in itertools.product([True, False], repeat=sleepable.sum()):
            awake = np.ones_like(sleepable)
            awake[sleepable] = choice
            search.visit(awake, search.all_on.flow.load)
        least_w += search.best(price).cost_w(price)
    assert found_w < 1.01 * least_w
