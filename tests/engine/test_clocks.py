"""When a snapshot closes, under each clock, and whose time counts."""

import pytest

from cellnap.engine import Clock, Limits, Outcome, Reason
from cellnap.model import DAY_S
from tests.support import bench
from tests.support.bench import ON, START, Bench, cell

OFFSETS_S = [900, 3600, 30 * DAY_S, -900, -3600, -30 * DAY_S, -START + 9000]


def network(nodes=3, **settings):
    return Bench([cell("odd"), *(cell(f"good{i}") for i in range(1, nodes))], **settings)


def round_with_odd_clock(net, offset_s):
    """The odd node reports first. Gives the ends of the snapshots that close."""
    ends = []
    for report in net.reports():
        if report.node == "odd":
            net.engine.receive(net.report("odd", net.time + offset_s), net.now)
        else:
            net.send(report)
        ends += net.close()
    net.time += 900
    return ends + net.wait(30)


@pytest.mark.parametrize("clock", Clock)
def test_a_snapshot_closes_as_soon_as_every_node_has_reported_to_its_end(clock):
    net = bench.pair(clock=clock)
    for number in 1, 2:
        net.send(net.report("coverage"))
        net.send(net.report("capacity", duration_s=600))
        assert not net.close()
        net.send(net.report("capacity", net.time + 600, 300))
        assert net.close() == [START + 900 * number]
        net.time += 900


@pytest.mark.parametrize("clock", Clock)
def test_a_straggler_has_the_grace_and_is_then_late(clock):
    net = bench.pair(clock=clock).step()
    net.send(net.report("capacity"))
    assert not net.wait(29)
    assert net.engine.deadline() == net.now + 1
    assert net.wait(1) == [START + 1800]
    assert net.send(net.report("coverage")).outcome == Outcome.LATE
    assert net.send(net.report("capacity")).outcome == Outcome.REPEATED
    assert not net.wait(60)


def test_by_the_wall_clock_silence_closes_snapshots_and_wakes_cells():
    net = bench.pair(clock=Clock.WALL).run(4)
    assert net.wait(930) == [net.time + 900]
    assert net.wanted("capacity") == (ON, Reason.STALE)


def test_by_the_wall_clock_snapshots_are_aligned_to_the_epoch():
    assert bench.pair(clock=Clock.WALL, start=START + 123).engine.deadline() == START + 930


def test_by_the_wall_clock_a_stall_is_not_caught_up_on():
    net = bench.pair(clock=Clock.WALL).step()
    assert net.wait(DAY_S + 30) == [START + 900 + DAY_S]


def test_the_wall_clock_may_be_set_back():
    net = bench.pair(clock=Clock.WALL).run(6)
    net.now = net.time = START
    net.close()
    assert net.step().decision.as_of == START + 900
    assert net.asleep("capacity")


def test_a_clock_that_was_fast_for_a_while_does_not_return_a_budget_early():
    net = bench.pair(clock=Clock.WALL, limits=Limits(max_switch_ons=1)).run(6)
    net.urgent("coverage", prb_used=99)
    woke_at = net.time
    true_time = net.run(4).time
    net.now = net.time = true_time + 6 * 900
    net.close()
    net.now = net.time = true_time
    net.close()
    net.run_until_asleep("capacity", within=100)
    assert 0 <= net.time - (woke_at + DAY_S) <= 2 * 900


@pytest.mark.parametrize("straggles", [False, True])
def test_by_the_reports_clock_no_wait_grows_when_the_machines_clock_is_set_back(straggles):
    net = network().run(2)
    first, second, third = net.reports()
    net.send(first)
    net.now -= DAY_S
    net.send(second)
    if not straggles:
        net.send(third)
    assert net.close() + net.wait(30) + net.wait(30) == [net.time + 900]


def test_by_the_reports_clock_silence_closes_nothing(sleeping):
    assert not sleeping.wait(DAY_S)
    assert sleeping.engine.deadline() is None


def test_by_the_reports_clock_the_grace_counts_from_when_the_next_short_report_is_due(pair):
    pair.step()
    for offset_s in 0, 300:
        pair.send(pair.report("coverage", pair.time + offset_s, 300))
        assert not pair.wait(329)
    assert pair.wait(1) == [START + 1800]


def test_by_the_reports_clock_a_backlog_is_decided_in_order(pair):
    for node in pair.inventory.nodes:
        for number in range(20):
            pair.send(pair.report(node, START + 900 * number))
    assert pair.close() == [START + 900 * (number + 1) for number in range(20)]


@pytest.mark.parametrize("gap_s", [900, DAY_S])
def test_a_gap_in_everyones_reports_costs_no_waiting(gap_s):
    net = network().run(2)
    net.time += gap_s
    for report in net.reports():
        assert not net.close()
        net.send(report)
    assert net.close() == [net.time + 900]


@pytest.mark.parametrize("clock", Clock)
@pytest.mark.parametrize("offset_s", OFFSETS_S)
@pytest.mark.parametrize(("nodes", "sound_for"), [(3, 0), (3, 2), (2, 2)])
def test_a_clock_that_stays_wrong_drags_nobody_along(clock, offset_s, nodes, sound_for):
    net = network(nodes, clock=clock).run(sound_for)
    for _ in range(12):
        assert round_with_odd_clock(net, offset_s) == [net.time]
        assert net.load("good1") == pytest.approx(0.05)


@pytest.mark.parametrize("offset_s", OFFSETS_S)
def test_a_clock_that_was_wrong_once_is_trusted_again(offset_s):
    net = network(2).run(2)
    assert round_with_odd_clock(net, offset_s) == [net.time]
    for _ in range(6):
        assert round_with_odd_clock(net, 0) == [net.time]
        assert net.load("odd") == pytest.approx(0.05)


def test_a_burst_from_a_fast_clock_closes_nothing(sleeping):
    for number in range(20):
        sleeping.send(sleeping.report("capacity", START + DAY_S + 900 * number))
    assert not sleeping.wait(600)
    assert sleeping.step().decision.as_of == sleeping.time


@pytest.mark.parametrize(
    ("nodes", "offset_s"),
    [*((3, offset_s) for offset_s in OFFSETS_S), (2, 3600), (2, DAY_S), (2, -START + 9000)],
)
def test_a_wrong_clock_that_was_first_to_report_is_outvoted(nodes, offset_s):
    net = network(nodes)
    net.send(net.report("odd", START + offset_s))
    assert net.wait(30) == [START + offset_s + 900]
    net.time += 900
    for _ in range(3):
        round_with_odd_clock(net, offset_s)
    for _ in range(4):
        assert round_with_odd_clock(net, offset_s) == [net.time]


def test_a_lone_node_that_leapt_ahead_once_is_followed_back_at_once():
    net = network(1).run(5)
    net.send(net.report("odd", START + 30 * DAY_S))
    net.close()
    assert net.step().decision.as_of == net.time


def test_a_node_that_carries_on_alone_after_an_outage_is_followed_in_the_end():
    net = network(3).run(2)
    net.time += DAY_S
    for _ in range(4):
        net.send(net.report("odd"))
        net.time += 900
        net.wait(30)
    assert net.decision.as_of == net.time


def test_a_node_that_comes_back_as_the_only_other_one_dies_is_heard(pair):
    pair.step().silence("coverage")
    pair.step().silence("capacity")
    assert pair.step().decision.as_of == pair.time


@pytest.mark.parametrize("snapshots", [10, 70])
def test_an_emulator_that_starts_again_from_its_beginning_is_followed(pair, snapshots):
    pair.run(snapshots).time = START
    pair.unstick("capacity")
    for _ in range(4):
        for report in pair.reports():
            pair.send(report)
        pair.time += 900
        pair.wait(10)
    assert pair.step().decision.as_of == START + 5 * 900
    pair.run_until_asleep("capacity")


def test_a_backlog_that_is_delivered_again_is_no_restart(pair):
    pair.run(10)
    again = [report for number in range(10) for report in pair.reports(START + 900 * number)]
    assert {pair.send(report).outcome for report in again} == {Outcome.REPEATED}
    assert not pair.wait(60)


def test_one_old_report_sent_again_and_again_is_no_restart():
    net = network(1).run(5)
    for _ in range(10):
        assert net.send(net.report("odd", START - DAY_S)).outcome == Outcome.LATE
        assert not net.wait(60)


@pytest.mark.parametrize(("given_s", "taken_s"), [(None, 600), (0.0, 0), (90.0, 90)])
def test_a_drivers_word_on_the_delay_stands_even_if_it_is_none_at_all(given_s, taken_s):
    net = network(clock=Clock.REPORTS).run(3)
    reports = net.reports()
    for report in reports:
        net.engine.receive(report, report.end + 600)
    assert net.engine.close(reports[0].end + 600, given_s)._snapshot.delay_s == taken_s
