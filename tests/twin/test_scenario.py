import numpy as np
import pytest

from cellnap_plugins.always_on import AlwaysOn
from tests.support.bench import Bench, cell
from tests.support.sampled import users
from tests.support.stranger import Stranger


@pytest.fixture(scope="module")
def view():
    return Stranger(seed=1, users=600).run(AlwaysOn(), 3).view


def test_it_reproduces_the_measured_loads(view):
    assert view.scenario().load == pytest.approx([each.load for each in view.cells], abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_local_trials_add_up_to_what_the_whole_network_solves_to(view, seed):
    scenario, rng = view.scenario(), np.random.default_rng(seed)
    power_w = scenario.power_w.sum()
    for index in rng.choice([each.index for each in view.sleepable], 20).tolist():
        trial = scenario.attempt(**{"sleep" if scenario.awake[index] else "wake": [index]})
        scenario.apply(trial)
        power_w += trial.power_change_w
    whole = view._twin.scenario(scenario.awake.copy())
    assert scenario.load == pytest.approx(whole.load, abs=0.02)
    assert power_w == pytest.approx(whole.power_w.sum(), rel=0.002)


def test_a_trial_and_a_copy_leave_the_scenario_alone(view):
    scenario = view.scenario()
    before, index = scenario.load.copy(), view.sleepable[0].index
    first = scenario.attempt(sleep=[index])
    other = scenario.copy()
    other.apply(other.attempt(sleep=[index]))
    assert scenario.awake.all()
    assert (scenario.load == before).all()
    assert (scenario.attempt(sleep=[index]).load == first.load).all()


def test_a_trial_touches_only_its_neighbourhood():
    pairs = [(cell(f"macro{i}"), cell(f"micro{i}", f"macro{i}")) for i in range(50)]
    net = Bench([each for pair in pairs for each in pair], AlwaysOn()).step()
    assert net.view.scenario().attempt(sleep=[7]).cells.tolist() == [6, 7]


def test_a_busier_receiver_raises_the_load_of_its_neighbour_on_the_carrier():
    cells = [cell("a"), cell("b"), cell("c", frequency_mhz=900), cell("micro", frequency_mhz=2600)]
    net = Bench(cells, AlwaysOn())
    for name in "b", "c":
        net.claim(name, samples=users(8, **{name: -85, "a": -88}))
        net.offer(name, load=0.3)
    net.claim("micro", samples=users(8, micro=-80, a=-85))
    net.offer("micro", load=0.4)
    scenario = net.run(2).view.scenario()
    scenario.apply(scenario.attempt(sleep=[3]))
    assert scenario.load[1] > 0.4
    assert scenario.load[2] == pytest.approx(0.3, abs=0.001)


def test_a_shared_radio_saves_only_when_its_last_cell_sleeps():
    shared = {"radio": "r", "radio_w": 300.0, "idle_w": 50.0, "max_w": 50.0, "sleep_w": 40.0}
    flat = {"idle_w": 100.0, "max_w": 100.0}
    cells = [cell("macro", **flat), cell("a", "macro", **shared), cell("b", "macro", **shared)]
    scenario = Bench(cells, AlwaysOn()).step().view.scenario()
    assert scenario.attempt(sleep=[1]).power_change_w == pytest.approx(-10)
    assert scenario.attempt(sleep=[1, 2]).power_change_w == pytest.approx(-320)


def test_the_rough_look_agrees_with_a_trial_on_where_traffic_goes(view):
    scenario, index = view.scenario(), view.sleepable[0].index
    spill = scenario.spill()
    own = spill.where(spill.source == index)
    shares = dict(zip(own.receiver.tolist(), own.share.tolist(), strict=True))
    assert shares == pytest.approx(scenario.attempt(sleep=[index]).receivers)
