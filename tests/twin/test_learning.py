from dataclasses import replace

import numpy as np
import pytest

from cellnap.model import CellState
from cellnap_plugins.always_on import AlwaysOn
from tests.support import bench
from tests.support.bench import ANY_SPEED, ON, Bench, cell


def test_visitors_need_more_blocks_in_a_less_efficient_cover_but_never_fewer_than_at_home():
    def added(coverage_bps):
        net = bench.pair(AlwaysOn())
        net.offer("coverage", load=0.2, throughput_bps=coverage_bps)
        net.offer("capacity", load=0.2, throughput_bps=8e6)
        return net.run(4).view.scenario().attempt(sleep=[1]).load[0] - 0.2

    assert added(4e6) == pytest.approx(2 * added(8e6), rel=0.02)
    assert added(16e6) == pytest.approx(0.2, rel=0.02)


def test_it_learns_what_visitors_really_cost():
    class Flapping(AlwaysOn):
        def decide(self, view):
            night = view.local_time.hour % 4 >= 2
            return bench.SleepEverything().decide(view) if night else ()

    net = bench.pair(Flapping(), limits=ANY_SPEED)
    net.offer("coverage", load=0.2, throughput_bps=8e6)
    net.offer("capacity", load=0.3, throughput_bps=12e6)
    # On the bench a moved user costs the same as at home, not a quarter more.
    first, *_, last = [error for d in net.run(190).decisions for error in d.prediction_errors]
    assert first == pytest.approx(-0.075, abs=0.005)
    assert abs(last) < 0.02


@pytest.mark.parametrize("how", ["locked", "silent", "back at the very end"])
def test_the_users_of_a_cell_that_is_out_do_not_teach_what_its_neighbours_own_cost(how):
    def added():
        return net.view.scenario().attempt(sleep=[1]).load[0] - 0.05

    net = Bench([cell("a"), cell("small", "a"), cell("b", "a", may_sleep=False)], AlwaysOn())
    for name in net.inventory.names:
        net.offer(name, load=0.05, throughput_bps=2e6)
    net.run(6)
    before = added()
    if how == "back at the very end":
        net.claim("b", awake_s=9.0, prb_used=0.05, throughput_bps=2e4)
    else:
        net.stick("b", CellState.LOCKED)
    net.silence(*["b"] * (how == "silent"))
    net.claim("a", prb_used=60.0)
    net.run(1 if how == "back at the very end" else 4).unstick("b")
    net.silence()
    net.claim("a")
    net.claim("b")
    net.run(3)
    assert added() == pytest.approx(before, rel=0.1)


def test_demand_is_not_changed_by_our_own_switching():
    net = bench.pair(limits=ANY_SPEED)
    net.offer("coverage", load=0.2)
    net.offer("capacity", load=0.1)
    net.run_until_asleep("capacity")
    scenario = net.run(10).view.scenario(ahead=1)
    assert scenario.load[0] == pytest.approx(0.3, abs=0.01)
    assert scenario.attempt(wake=[1]).load == pytest.approx([0.2, 0.1], abs=0.02)


def test_users_who_turn_up_as_a_cell_falls_asleep_are_its_own_whatever_it_had_counted():
    net = bench.pair(limits=ANY_SPEED)
    for name in net.inventory.names:
        net.offer(name, load=0.2)
    net.claim("capacity", prb_used=0.0)
    net.run_until_asleep("capacity")
    assert net.run(4).asleep("capacity")
    assert net.decision.baseline_waiting_s < 0.9 * net.decision.waiting_s


def test_our_own_sleep_goes_on_costing_users_when_what_was_learned_is_lost():
    net = bench.pair(limits=ANY_SPEED)
    net.offer("coverage", load=0.3)
    net.offer("capacity", load=0.3)
    net.run(6).restart({"control_state": net.save()["control_state"]})
    assert net.run(4).asleep("capacity")
    assert net.decision.baseline_waiting_s < 0.8 * net.decision.waiting_s


@pytest.mark.parametrize("state", [CellState.ASLEEP, CellState.LOCKED])
def test_a_cell_that_has_been_off_from_the_start_spends_nobodys_allowance(state):
    net = Bench([cell("east"), cell("off", "east"), cell("west"), cell("west-2", "west")])
    net.offer("east", load=0.4)
    net.offer("off", load=0.0)
    net.stick("off", state)
    assert net.run(40).asleep("west-2")


def watts(state, load):
    return 60 + 90 * load if state == ON else 5


@pytest.mark.parametrize("meter", ["cell", "node"])
def test_power_curves_come_from_the_meters_however_wrong_the_file_is(meter):
    net, rng = (
        Bench([cell("a", node="n"), cell("b", node="n")], AlwaysOn()),
        np.random.default_rng(1),
    )
    for _ in range(150):
        for name in "ab":
            net.offer(name, load=rng.uniform(0.05, 0.8))
        report = net.report("n")
        for entry in report.cells:
            entry.power_w = watts(entry.state, entry.prb_used / entry.prb_total)
        if meter == "node":
            bare = tuple(replace(entry, power_w=None) for entry in report.cells)
            report = replace(report, cells=bare, power_w=sum(e.power_w for e in report.cells))
        net.send(report)
        net.time += 900
        net.close()
    curves = net.view._twin.network.power
    # Until one of them sleeps, a node's meter cannot tell whose idle power is whose.
    assert curves.idle_w.sum() == pytest.approx(120, rel=0.05)
    assert curves.slope_w == pytest.approx([90, 90], rel=0.1)
    assert curves.sleep_w == pytest.approx(0.51 * curves.idle_w)


@pytest.mark.parametrize(
    "waking",
    [
        {"state": CellState.WAKING, "awake_s": 0.0},
        {"state": CellState.ASLEEP, "awake_s": 0.0, "cause": "wake-failed"},
        {"state": ON, "awake_s": 200.0},
    ],
)
def test_a_slow_wake_does_not_teach_that_sleep_saves_nothing(waking):
    net = bench.pair(AlwaysOn())
    for claim in {"awake_s": 899.0}, {"awake_s": 899.0}, waking, {}:
        net.claim("capacity", power_w=100.0, **claim)
        net.step()
    curves = net.view._twin.network.power
    assert net.view.scenario().power_w[1] == pytest.approx(100, rel=0.05)
    assert curves.sleep_w[1] == pytest.approx(0.51 * curves.idle_w[1])


def test_one_absurd_reading_does_not_wreck_a_curve():
    net = bench.pair(AlwaysOn())
    for reading_w in [100.0] * 20 + [1e9, 100.0]:
        net.claim("capacity", power_w=reading_w)
        net.step()
    assert net.view.scenario().power_w[1] == pytest.approx(100, rel=0.1)


def test_a_rough_look_agrees_with_a_trial_where_the_receiver_has_emptied():
    net = bench.pair(AlwaysOn()).run(8)
    net.offer("coverage", load=0.0)
    scenario = net.run(40).view.scenario(ahead=1)
    rough = scenario.impacts_of(scenario.spill(np.array([False, True])))[0, 0]
    trial = scenario.attempt(sleep=[1])
    assert rough == pytest.approx(trial.waiting[0], rel=0.2)
