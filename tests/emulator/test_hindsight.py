import itertools
import math

import numpy as np
import pytest

from cellnap.model import Hours
from cellnap_emulator.hindsight import hindsight
from cellnap_emulator.hindsight.search import Search
from cellnap_emulator.network import Network
from cellnap_emulator.replay import always_on
from cellnap_emulator.scenario import Conditions
from cellnap_emulator.sources import city
from tests.support.emulated import flat, pair


def asleep(cells, prb_pct, **options):
    return [entry.asleep for entry in hindsight(flat(cells, prb_pct), seed=1, **options).entries]


def test_it_sleeps_what_fits_and_spends_no_more_harm_than_it_is_given():
    assert asleep(pair(), [40, 40]) == [1] * 4
    assert asleep(pair(), [55, 40]) == [0] * 4
    assert asleep(pair(), [55, 40], limit_pct=5) == [1] * 4


def test_it_keeps_to_hours_cover_and_data():
    assert asleep(pair(sleep_hours=Hours.parse("00:30-06:00")), [10, 10]) == [0, 0, 1, 1]
    assert asleep(pair(may_sleep=False), [10, 10]) == [0] * 4
    assert asleep(pair(covered_by=()), [10, 10], limit_pct=100) == [0] * 4
    assert asleep(pair(), [math.nan, 10]) == [0] * 4


def test_it_sleeps_a_whole_radio_whose_cells_save_nothing_alone():
    on_radio = {"radio": "rru", "radio_w": 200.0, "idle_w": 40.0, "max_w": 60.0}
    cells = [*pair(**on_radio), pair(name="twin", **on_radio)[1]]
    assert asleep(cells, [10, 10, 10]) == [2] * 4


@pytest.mark.slow
def test_in_a_city_it_saves_within_the_limit_and_uncovers_nobody():
    scenario = city(sites=2, duration_s=24 * 3600, conditions=Conditions(basement=True))
    options = {"seed": 1, "snapshot_s": 3600}
    baseline = always_on(scenario, **options).totals(warm_up_s=6 * 3600)
    best = hindsight(scenario, warm_up_s=6 * 3600, **options).totals(warm_up_s=6 * 3600)
    assert best.energy_kwh < 0.85 * baseline.energy_kwh
    assert best.unserved_pct - baseline.unserved_pct <= 0.05
    assert best.uncovered_pct == 0


@pytest.mark.slow
def test_the_search_comes_within_a_per_cent_of_trying_every_set():
    scenario = city(sites=1, duration_s=24 * 3600)
    network, price = Network(scenario, 1, 3 * 3600), 1e-4
    sleepable, found_w, least_w = network.inventory.may_sleep, 0, 0
    for offer in network.offers():
        search = Search(network, offer, sleepable)
        found_w += search.descend(search.all_on, price).cost_w(price)
        for choice in itertools.product([True, False], repeat=sleepable.sum()):
            awake = np.ones_like(sleepable)
            awake[sleepable] = choice
            search.visit(awake, search.all_on.flow.load)
        least_w += search.best(price).cost_w(price)
    assert found_w < 1.01 * least_w
