"""What a sleep may do to other cells, against a policy that would sleep everything."""

from dataclasses import replace

import pytest

from cellnap.engine import Limits, Reason
from cellnap.model import CellState
from tests.support.bench import ANY_SPEED, ON, Bench, cell

NO_PACING = Limits(max_sleep_share=1.0)


def test_a_cell_that_nothing_covers_stays_awake():
    net = Bench([cell("other"), cell("lonely", may_sleep=True)])
    assert net.run(8).wanted("lonely") == (ON, Reason.NO_COVER)


def test_of_two_cells_that_cover_each_other_one_sleeps():
    net = Bench([cell("a", "b"), cell("b", "a")], limits=NO_PACING)
    assert net.run(8).sleepers() == {"a"}


def test_in_a_chain_of_cover_the_middle_stays_awake_for_the_end():
    net = Bench([cell("pico", "micro"), cell("micro", "macro"), cell("macro")], limits=NO_PACING)
    assert net.run(8).wanted("micro") == (ON, Reason.RELIED_ON)
    assert net.verdict("micro").figures == {"cell": "pico"}
    assert net.sleepers() == {"pico"}


def test_cover_is_not_handed_down_a_chain():
    net = Bench([cell("macro"), cell("micro", "macro"), cell("pico", "micro")], limits=NO_PACING)
    assert net.run(8).wanted("pico") == (ON, Reason.NO_COVER)
    assert net.sleepers() == {"micro"}


@pytest.mark.parametrize("cover", ["a|b", "a&b", "a"])
@pytest.mark.parametrize("state", [CellState.LOCKED, CellState.FAULTY])
def test_no_sleep_starts_under_a_cover_that_is_out_of_service(cover, state):
    net = Bench([cell("a"), cell("b"), cell("micro", cover)])
    net.stick("a", state)
    assert net.run(8).wanted("micro") == (ON, Reason.COVER_FAULTY)


@pytest.mark.parametrize("state", [CellState.DRAINING, CellState.WAKING, CellState.ASLEEP])
def test_only_a_cell_that_is_on_takes_users(pair, state):
    pair.stick("coverage", state)
    assert not any(pair.step().asleep("capacity") for _ in range(8))


def test_a_draining_cell_is_no_receiver_even_with_other_cover_at_hand():
    net = Bench([cell("a"), cell("b"), cell("micro", "a|b")])
    net.stick("a", CellState.DRAINING)
    assert net.run(4).wanted("micro") == (ON, Reason.NO_COVER)


def test_cells_that_cover_together_share_the_load_and_are_both_named():
    net = Bench([cell("a"), cell("b"), cell("micro", "a&b")], limits=ANY_SPEED)
    for name in "a", "b", "micro":
        net.offer(name, load=0.4)
    net.run_until_asleep("micro")
    assert set(net.directives[-1].cells[0].handover_to) == {"a", "b"}


@pytest.mark.parametrize(("offered", "sleeps"), [({"nb-iot", "nsa-anchor"}, True), (set(), False)])
def test_the_cover_must_offer_what_the_cell_provides(offered, sleeps):
    macro = cell("macro", provides=frozenset(offered))
    net = Bench([macro, cell("micro", "macro", provides=frozenset({"nb-iot"}))])
    assert net.run(8).asleep("micro") == sleeps


@pytest.mark.parametrize(
    ("macro", "micro", "load"),
    [
        ({}, {"subcarrier_khz": 30, "downlink_share": 1}, 0.4 + 1.25 * 0.2 * 2),
        ({"downlink_share": 0.75}, {}, 0.4 + 1.25 * 0.2 * 4),
    ],
)
def test_uplink_blocks_that_move_count_by_their_size(macro, micro, load):
    net = Bench([cell("macro", **macro), cell("micro", "macro", **micro)], limits=ANY_SPEED)
    net.offer("macro", ul_load=0.4)
    net.offer("micro", ul_load=0.2)
    assert net.run(8).wanted("micro") == (ON, Reason.NO_UPLINK_HEADROOM)
    assert net.verdict("micro").figures["load"] == pytest.approx(load)


@pytest.mark.parametrize(
    ("macro", "micro", "reason"),
    [
        ({"load": 0.35}, {"load": 0.2}, Reason.NO_HEADROOM),
        ({"ul_load": 0.4}, {"ul_load": 0.2}, Reason.NO_UPLINK_HEADROOM),
        ({"users": 20}, {"users": 20}, Reason.TOO_MANY_USERS),
    ],
)
def test_sleeps_that_each_fit_are_counted_together(macro, micro, reason):
    cells = [cell("macro", max_users=50), cell("first", "macro"), cell("second", "macro")]
    net = Bench(cells, limits=replace(ANY_SPEED, max_sleep_share=1.0))
    net.offer("macro", **macro)
    net.offer("first", **micro)
    net.offer("second", **micro)
    net.run(3)
    for _ in range(3):  # In the snapshot of the first sleep, and once it shows in the counters.
        assert net.step().sleepers() == {"first"}
        assert net.wanted("second") == (ON, reason)


def test_a_sleep_that_the_node_has_not_carried_out_still_counts():
    net = Bench([cell("macro"), cell("late", "macro"), cell("deaf", "macro")], limits=ANY_SPEED)
    net.offer("macro", load=0.35)
    net.offer("late", load=0.9)
    net.offer("deaf", load=0.2)
    net.stick("deaf", ON)
    net.run_until_asleep("deaf")
    net.offer("late", load=0.2)
    assert net.run(3).sleepers() == {"deaf"}


def test_load_is_moved_in_resource_blocks_not_in_percent():
    net = Bench([cell("narrow", prbs=25), cell("wide", "narrow")])
    net.offer("wide", load=0.2)
    assert net.run(8).wanted("wide") == (ON, Reason.NO_HEADROOM)


def test_a_receiver_that_turns_traffic_away_is_given_no_more(pair):
    pair.claim("coverage", throughput_bps=1e6, unserved_bps=1e5)
    assert pair.run(4).wanted("capacity") == (ON, Reason.OVERLOAD)


def test_no_sleep_starts_onto_a_cell_that_has_just_cried_out(pair):
    pair.run(3).urgent("coverage", after_s=890, prb_used=99)
    assert pair.step().wanted("capacity") == (ON, Reason.OVERLOAD)
    assert pair.step().asleep("capacity")
