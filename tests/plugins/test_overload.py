"""The two-threshold policy, on a scripted network."""

from dataclasses import replace

import pytest

from cellnap_plugins.overload import Overload
from tests.support.bench import ANY_SPEED, ASLEEP, ON, Bench, cell, pair

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def policy():
    return Overload(sleep_below=0.4, wake_above=0.7, quiet_for=2)


def test_with_its_defaults_a_quiet_cell_sleeps_within_eight_snapshots_of_a_start_or_a_wake():
    net = pair(Overload())
    for _ in range(3):
        net.run_until_asleep("capacity", within=8)
        assert net.step().wanted("capacity") == (ASLEEP, "low-load")
        net.urgent("coverage", prb_used=99)
        assert not net.asleep("capacity")


def test_between_the_thresholds_a_cell_stays_as_it_is():
    net = pair(policy(), limits=ANY_SPEED).run(6)
    net.offer("coverage", load=0.5)
    assert net.run(4).asleep("capacity")
    net.offer("coverage", load=0.7)
    assert net.step().wanted("capacity") == (ON, "cover-busy")
    net.offer("coverage", load=0.5)
    assert net.run(8).wanted("capacity") == (ON, "busy")


def test_one_quiet_snapshot_is_not_enough():
    net = pair(policy())
    net.offer("capacity", load=0.6)
    net.run(6).offer("capacity", load=0.1)
    assert net.step().wanted("capacity") == (ON, "settling")
    assert net.step().asleep("capacity")


def test_the_quietest_cell_goes_first_and_counts_against_the_next():
    cells = [cell("macro"), cell("busier", "macro"), cell("quieter", "macro")]
    net = Bench(cells, policy(), limits=replace(ANY_SPEED, max_sleep_share=1))
    net.offer("busier", load=0.25)
    net.offer("quieter", load=0.15)
    assert net.run(8).sleepers() == {"quieter"}


def test_a_narrow_cover_fills_faster():
    net = Bench([cell("narrow", prbs=25), cell("wide", "narrow")], policy())
    net.offer("wide", load=0.1)
    assert net.run(8).wanted("wide") == (ON, "busy")


def test_it_copes_with_a_silent_cover():
    net = pair(policy()).run(6)
    net.silence("coverage")
    assert not net.run(6).asleep("capacity")


def test_thresholds_that_would_flap_are_refused():
    with pytest.raises(ValueError, match="less than wake_above"):
        Overload(sleep_below=0.7, wake_above=0.6)
