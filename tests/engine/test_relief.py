"""How many cells an overload wakes depends on how well the twin knows them."""

import pytest

from cellnap.engine import Reason
from tests.support.bench import ANY_SPEED, ON, Bench, cell
from tests.support.sampled import users

LOADS = {"heavy": 0.25, "light": 0.1, "lighter": 0.05}


def asleep_beside_a_macro(*, sampled):
    cells = [cell("macro", frequency_mhz=800), *(cell(name, "macro") for name in LOADS)]
    net = Bench(cells, limits=ANY_SPEED)
    for name, load in LOADS.items():
        net.offer(name, load=load)
        if sampled:
            net.claim(name, samples=users(16, **{name: -80, "macro": -80}))
    assert net.run(10).sleepers() == set(LOADS)
    return net


@pytest.mark.parametrize(
    ("cry", "still_asleep"),
    [
        ({"prb_used": 91}, set(LOADS)),
        ({"prb_used": 97, "unserved_bps": 0}, {"light", "lighter"}),
        ({"prb_used": 100, "throughput_bps": 1e6, "unserved_bps": 2e6}, {"lighter"}),
        ({"prb_used": 100}, set()),
        ({"prb_used": 50, "ul_prb_used": 99, "ul_prb_total": 100}, set()),
    ],
)
def test_with_samples_only_as_many_wake_as_it_takes(cry, still_asleep):
    net = asleep_beside_a_macro(sampled=True)
    net.urgent("macro", **cry)
    assert net.sleepers() == still_asleep


def test_without_samples_all_wake_and_at_a_lower_load():
    net = asleep_beside_a_macro(sampled=False)
    net.claim("macro", prb_used=91, unserved_bps=0)
    assert not net.step().sleepers()


def test_an_overload_that_positions_cannot_explain_still_wakes_a_neighbour():
    at = {"x_m": 0.0, "y_m": 0.0}
    low, middle = cell("low", frequency_mhz=800, **at), cell("middle", bias_db=30, **at)
    net = Bench([low, middle, cell("high", may_sleep=True, frequency_mhz=2600, bias_db=60, **at)])
    net.run_until_asleep("high")
    assert net.step().verdict("high").handover_to == ("middle",)
    net.urgent("low", prb_used=100)
    assert net.wanted("high") == (ON, Reason.OVERLOAD)
