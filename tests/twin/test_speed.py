"""Users' waiting and speed: by the formula, and as reported speeds correct it."""

import numpy as np
import pytest

from cellnap.twin.speed import WAITING
from cellnap_plugins.always_on import AlwaysOn
from tests.support.bench import pair
from tests.support.stranger import Stranger

FULL_BPS = 4e7


def steady(load, times_as_long=None):
    """The coverage cell may report that its users wait longer than the formula says."""
    net = pair(AlwaysOn())
    for name in net.inventory.names:
        net.offer(name, load=load, throughput_bps=load * FULL_BPS)
    if times_as_long:
        net.claim("coverage", user_throughput_bps=FULL_BPS * (1 - load) / times_as_long)
    return net.run(12)


@pytest.mark.parametrize("load", [0.05, 0.2, 0.3])
def test_load_alone_gives_waiting_and_speed_before_and_after_a_sleep(load):
    scenario = steady(load).view.scenario()
    assert scenario.impacts(exact=True)[WAITING] == pytest.approx([load / (1 - load)] * 2, rel=0.01)
    assert scenario.user_throughput_bps == pytest.approx([FULL_BPS * (1 - load)] * 2, rel=0.05)

    trial = scenario.attempt(sleep=[1])
    joint = trial.load[0]
    assert trial.waiting[1] == 0
    assert 0.98 < trial.waiting[0] / (joint / (1 - joint)) < 1.1
    speeds = pytest.approx([2 * load * FULL_BPS / trial.waiting[0], np.nan], nan_ok=True)
    assert trial.user_throughput_bps == speeds
    assert trial.impact_change.waiting == pytest.approx(trial.waiting[0] - scenario.waiting.sum())


def test_past_full_load_traffic_is_lost_and_waiting_stays_finite():
    trial = steady(0.6).view.scenario().attempt(sleep=[1])
    lost_bps = (1 - 1 / trial.load[0]) * 1.2 * FULL_BPS
    assert trial.impact_change.unserved_bps == pytest.approx(lost_bps, rel=0.1)
    assert 5 < trial.waiting[0] < 100


@pytest.mark.parametrize("seed", range(3))
def test_the_impacts_of_local_trials_add_up_to_that_of_a_whole_new_scenario(seed):
    view = Stranger(seed=1, users=600).run(AlwaysOn(), 3).view
    scenario, rng = view.scenario(), np.random.default_rng(seed)
    impact = np.array(scenario.impact)
    for index in rng.choice([each.index for each in view.sleepable], 8).tolist():
        trial = scenario.attempt(**{"sleep" if scenario.awake[index] else "wake": [index]})
        scenario.apply(trial)
        impact += trial.impact_change
        assert scenario.waiting[trial.cells] == pytest.approx(trial.waiting)
    assert impact == pytest.approx(scenario.impact, abs=1e-3)
    whole = view._twin.scenario(scenario.awake.copy())
    assert impact[WAITING] == pytest.approx(whole.impact.waiting, rel=0.03)
    speeds = pytest.approx(whole.user_throughput_bps, rel=0.1, nan_ok=True)
    assert scenario.user_throughput_bps == speeds


def test_reported_speeds_correct_their_cell_and_those_that_report_none():
    plain, corrected = (net.view.scenario().waiting for net in (steady(0.2), steady(0.2, 3)))
    assert corrected == pytest.approx(3 * plain, rel=0.02)


def test_one_wild_speed_hardly_moves_what_was_learned():
    net = steady(0.2, 3)
    before = net.view.scenario().waiting
    net.claim("coverage", user_throughput_bps=10.0)
    assert net.step().view.scenario().waiting == pytest.approx(before, rel=0.1)


@pytest.mark.parametrize("crowded", [[0], [1], [2], [3], [0, 1]], ids=str)
def test_a_short_crowd_among_a_cells_first_reports_earns_its_sleep_little_credit(crowded):
    net = pair(AlwaysOn())
    for number in range(4):
        load, times_as_long = (0.3, 20) if number in crowded else (0.2, 1)
        for name in net.inventory.names:
            net.offer(name, load=load, throughput_bps=load * FULL_BPS)
        net.claim("coverage", user_throughput_bps=FULL_BPS * (1 - load))
        net.claim("capacity", user_throughput_bps=FULL_BPS * (1 - load) / times_as_long)
        net.step()
    coverage, capacity = net.view.scenario().waiting
    assert 0.99 < capacity / coverage < 1.5


def test_a_cell_that_is_always_slower_than_the_others_is_believed_in_the_end():
    net = steady(0.2, 1)
    net.claim("capacity", user_throughput_bps=FULL_BPS * 0.8 / 5)
    coverage, capacity = net.run(24).view.scenario().waiting
    assert capacity == pytest.approx(5 * coverage, rel=0.02)


def test_the_correction_outlasts_a_restart_and_follows_its_cell():
    net = steady(0.2, 3)
    net.claim("capacity", user_throughput_bps=FULL_BPS * 0.8)
    before = net.run(4).view.scenario().waiting
    assert before[0] == pytest.approx(3 * before[1], rel=0.02)
    for name in net.inventory.names:
        net.claim(name)
    net.restart(cells=net.inventory.cells[::-1])
    assert net.step().view.scenario().waiting[::-1] == pytest.approx(before, rel=0.02)
