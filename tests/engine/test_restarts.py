"""The controller is killed, and another carries on from its notes."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellnap.engine import Clock, Engine, Limits, Outcome, Reason
from cellnap.model import DAY_S, CellState, Overrides, Pin, UserError
from cellnap.model.checkpoint import pack
from cellnap.sdk import Policy, sleep
from tests.engine.test_properties import pick, rngs
from tests.support.bench import ASLEEP, ON, START, Bench, cell

EAGER = Limits(max_sleep_share=1.0)


def two_pairs():
    return [cell("east"), cell("east-2", "east"), cell("west"), cell("west-2", "west")]


def night(
    clock=Clock.REPORTS,
    limits=EAGER,
):
    """Both capacity cells have been asleep for a while, and no switch is on record."""
    net = Bench(two_pairs(), clock=clock, limits=limits).run(6)
    assert net.sleepers() == {"east-2", "west-2"}
    net.switches.clear()
    return net


@pytest.fixture(params=Clock)
def net(request):
    return night(request.param)


class WhenTold(Policy):
    def start(self):
        self.told = False

    def decide(self, view):
        return [sleep(each, "asked") for each in view.sleepable if self.told]


def before_a_decision(clock, budget):
    """The notes from just before the decision that put the cell to sleep, which is then lost."""
    cells = [cell("coverage"), cell("capacity", "coverage")]
    net = Bench(cells, WhenTold(), clock=clock, limits=Limits(max_switch_ons=budget)).run(6)
    checkpoint, net.policy.told = net.save(), True
    assert net.step().asleep("capacity")
    net.switches.clear()
    return net, checkpoint


def stay_down(net, seconds):
    """Long enough for every lease to run out."""
    net.time, net.now = net.time + seconds, net.now + seconds
    net.state = dict.fromkeys(net.state, ON)


def switched(net):
    return [(verdict.cell, verdict.state, verdict.reason) for verdict in net.switches]


def test_sleepers_stay_asleep_with_their_reasons(net):
    before = list(net.engine.verdicts)
    assert net.restart().directives == ()
    assert net.engine.verdicts == before
    net.run(3)
    assert net.switches == []
    assert net.directives[-1].epoch == 2


def test_sleepers_stay_asleep_when_what_was_learned_is_missing_or_older(net):
    older = net.save()["model_state"]
    net.run(3).restart(net.save() | {"model_state": older})
    net.run(2).restart({"control_state": net.save()["control_state"]})
    assert net.run(6).switches == []


def test_cells_are_found_by_name_in_a_reordered_and_grown_inventory(net):
    net.restart(cells=[cell("new"), *reversed(two_pairs())])
    assert net.run(2).switches == []
    assert net.view["east"].observed_s == 8 * 900
    assert net.view["new"].observed_s == 2 * 900


def test_checkpoints_do_not_change_once_given(net):
    checkpoint = net.engine.control_state(), net.engine.model_state()
    packed = list(map(pack, checkpoint))
    net.offer("east", load=0.97, users=30, throughput_bps=1e7)
    net.claim("west", power_w=200.0)
    net.run(3).engine.wake_all()
    assert list(map(pack, checkpoint)) == packed


@pytest.mark.parametrize("lost", [["east"], ["east-2"], ["east", "east-2", "west-2"]])
def test_reports_that_went_to_the_dead_process_switch_nothing(net, lost):
    net.restart()
    net.silence(*lost)
    net.step().silence()
    assert net.run(2).switches == []


def test_a_sleeper_that_has_not_been_heard_since_gets_no_new_lease(net):
    net.restart()
    net.silence("east-2")
    told = {directive.node for directive in net.step().decision.batch.directives}
    assert told == {"east", "west", "west-2"}


@pytest.mark.parametrize("snapshots_since", [0, 1])
@pytest.mark.parametrize("from_s", [-300, 0, 900])
def test_an_urgent_report_confirms_no_sleep_since_it_may_be_old(net, snapshots_since, from_s):
    delayed = replace(net.report("east-2", net.time + from_s, 60), urgent=True)
    net.restart()
    net.silence("east-2")
    net.run(snapshots_since).send(delayed)
    assert net.wanted("east-2") == (ON, Reason.UNCONFIRMED)


@pytest.mark.parametrize("restarts", [1, 2])
def test_a_cover_is_excused_for_one_snapshot_however_many_restarts(net, restarts):
    net.silence("east")
    net.restart()
    assert net.step().asleep("east-2")
    if restarts == 2:
        net.restart()
    assert net.step().wanted("east-2") == (ON, Reason.COVER_SILENT)


def test_an_overload_in_a_partial_first_snapshot_still_wakes(net):
    net.restart()
    net.silence("west", "east-2")
    net.offer("east", load=0.95)
    assert net.step().wanted("east-2") == (ON, Reason.OVERLOAD)
    assert net.asleep("west-2")


def test_reports_that_come_again_do_not_close_their_snapshot_twice(net):
    net.restart()
    assert net.send(net.report("east", start=net.time - 900)).outcome == Outcome.LATE
    assert net.wait(31) == []
    assert net.step().switches == []


def test_an_urgent_report_before_the_first_snapshot_wakes_that_cells_visitors(net):
    net.restart()
    receipt = net.urgent("east", prb_used=99)
    assert [directive.node for directive in receipt.batch.directives] == ["east-2", "east"]
    assert switched(net) == [("east-2", ON, Reason.OVERLOAD)]


def test_a_fault_before_the_first_snapshot_wakes_the_cells_around_it(net):
    net.restart()
    net.urgent("west", state=CellState.FAULTY)
    assert switched(net) == [("west-2", ON, Reason.COVER_FAULTY)]


def test_pins_and_stopping_work_before_the_first_snapshot(net):
    net.restart()
    net.apply_overrides(Overrides(pins=(Pin(id="1", cell="east-2"),)))
    assert net.sleepers() == {"west-2"}
    net.obey(net.engine.wake_all())
    assert net.sleepers() == set()


def test_a_wake_that_was_not_saved_is_not_undone_by_a_directive_to_its_node():
    cells = [cell("coverage"), cell("a", "coverage", node="n"), cell("b", "coverage", node="n")]
    net = Bench(cells, limits=EAGER).run(6)
    checkpoint = net.save()
    net.urgent("a", keep_awake="emergency call")
    net.restart(checkpoint)
    net.apply_overrides(Overrides(pins=(Pin(id="1", cell="b"),)))
    assert net.wanted("a") == (ON, Reason.UNCONFIRMED)


@pytest.mark.parametrize("clock", Clock)
def test_a_wake_that_was_not_saved_is_found_and_spends_the_budget(clock):
    net = night(clock, replace(EAGER, max_switch_ons=1))
    checkpoint = net.save()
    net.urgent("east", prb_used=99)
    net.restart(checkpoint)
    assert net.run(5).wanted("east-2") == (ON, Reason.BUDGET_SPENT)
    assert switched(net)[1:] == [("east-2", ON, Reason.FOUND_AWAKE)]


@pytest.mark.parametrize("clock", Clock)
def test_a_sleep_that_was_not_saved_is_adopted_and_costs_nothing(clock):
    net, checkpoint = before_a_decision(clock, budget=2)
    net.restart(checkpoint)
    assert switched(net.run(2)) == [("capacity", ASLEEP, Reason.FOUND_ASLEEP)]
    net.urgent("coverage", prb_used=99)
    net.run_until_asleep("capacity")


@pytest.mark.parametrize("clock", Clock)
@pytest.mark.parametrize("alarm", [True, False])
def test_a_sleep_that_was_not_saved_still_ends_at_once_and_is_counted(clock, alarm):
    net, checkpoint = before_a_decision(clock, budget=1)
    net.restart(checkpoint)
    if alarm:
        net.urgent("coverage", prb_used=99)
    else:
        net.apply_overrides(Overrides(paused=True))
        net.apply_overrides(Overrides())
    assert net.state["capacity"] == ON
    assert net.run(5).wanted("capacity") == (ON, Reason.BUDGET_SPENT)


@pytest.mark.parametrize("clock", Clock)
def test_a_sleep_that_began_and_ended_unseen_is_counted(clock):
    net, checkpoint = before_a_decision(clock, budget=1)
    stay_down(net, 3600)
    net.restart(checkpoint)
    assert net.run(5).wanted("capacity") == (ON, Reason.BUDGET_SPENT)


@pytest.mark.parametrize("clock", Clock)
@pytest.mark.parametrize(("clean", "down_s"), [(True, 3600), (False, 0), (False, 14 * DAY_S)])
def test_no_switch_on_is_presumed_where_none_can_count(clock, clean, down_s):
    cells = [cell("coverage"), cell("capacity", "coverage")]
    net = Bench(cells, WhenTold(), clock=clock, limits=Limits(max_switch_ons=1)).run(6)
    if clean:
        net.engine.wake_all()
    stay_down(net, down_s)
    net.restart()
    net.policy.told = True
    assert net.step().wanted("capacity")[1] == (Reason.CATCHING_UP if down_s else "asked")
    assert net.step().asleep("capacity")


@pytest.mark.parametrize("clock", Clock)
def test_runs_that_always_die_before_they_save_start_no_more_sleeps(clock):
    net, checkpoint = before_a_decision(clock, budget=8)
    for _ in range(3):
        stay_down(net, 2700)
        net.restart(checkpoint)
        assert net.step().wanted("capacity") == (ON, Reason.CATCHING_UP)


def test_by_the_wall_clock_a_lease_that_ran_out_is_known_at_once():
    net = night(Clock.WALL)
    stay_down(net, 3600)
    net.restart()
    assert switched(net) == [(name, ON, Reason.LEASE_EXPIRED) for name in ("east-2", "west-2")]


@pytest.mark.parametrize("clock", Clock)
@pytest.mark.parametrize("snapshot_s", [450, 900, 3600])
def test_a_spent_budget_lasts_a_day_whatever_the_new_snapshot_length(clock, snapshot_s):
    net = night(clock, replace(EAGER, max_switch_ons=1)).run(2)
    net.urgent("east", after_s=800, prb_used=99)
    woke_at = net.time + 800
    net.run(4)
    stay_down(net, DAY_S - 5 * 3600)
    net.restart(snapshot_s=snapshot_s)
    net.run_until_asleep("east-2", within=50)
    assert 0 <= net.time - (woke_at + DAY_S) <= 2 * max(snapshot_s, 900)


def test_a_hold_outlasts_a_restart(net):
    net.stick("east-2", ON)
    net.claim("east-2", cause="drain-timeout")
    net.step().claim("east-2")
    net.unstick("east-2")
    net.restart()
    assert net.run(5).wanted("east-2") == (ON, Reason.DRAIN_TIMEOUT)
    assert net.step().asleep("east-2")


def test_the_reports_clock_may_start_again_earlier_and_the_budget_holds():
    net = night(limits=replace(EAGER, max_switch_ons=1))
    net.restart()
    assert net.engine.network_time(0) == START + 6 * 900
    stay_down(net, 0)
    net.time = START
    assert net.step().decision.as_of == START + 900
    assert net.run(5).wanted("east-2") == (ON, Reason.BUDGET_SPENT)


def test_an_edit_made_while_it_was_down_wakes_the_cell_with_the_first_orders(net):
    east, east_2, *west = two_pairs()
    net.restart(cells=[east, replace(east_2, may_sleep=False), *west])
    assert switched(net) == [("east-2", ON, Reason.MAY_NOT_SLEEP)]


@pytest.mark.parametrize("kind", ["control_state", "model_state"])
def test_unusable_checkpoints_are_refused_with_the_cause(kind):
    net = night()
    checkpoint = net.save()[kind]
    shorter = checkpoint["cells"] | {"names": ["east"]}
    for bad, cause in (
        ({}, "damaged"),
        (checkpoint | {"cells": shorter}, "damaged"),
        *((checkpoint | {key: "?"}, "damaged") for key in checkpoint),
        (checkpoint | {"version": checkpoint["version"] + 1}, "Upgrade"),
    ):
        with pytest.raises(UserError, match=cause):
            Engine(net.inventory, net.settings, epoch=2, now=net.now, **{kind: bad})


@pytest.mark.slow
@settings(max_examples=15)
@given(rngs, st.sampled_from(Clock), st.integers(1, 2))
def test_no_sleep_starts_on_a_spent_budget_whatever_a_crash_loses(rng, clock, min_awake):
    limits = replace(EAGER, max_switch_ons=2, min_awake=min_awake)
    net = Bench(two_pairs(), clock=clock, limits=limits)
    was, spent = dict(net.state), Counter()

    def audit():
        for name, state in net.state.items():
            assert (was[name], state) != (ON, ASLEEP) or spent[name] < limits.max_switch_ons
            spent[name] += (was[name], state) == (ASLEEP, ON)
        was.update(net.state)

    for _ in range(16):
        checkpoint = net.save()
        net.step()
        audit()
        checkpoint = pick(rng, [checkpoint, net.save()])
        if rng.random() < 0.5:
            net.urgent(pick(rng, ["east", "west"]), prb_used=99)
            audit()
        if rng.random() < 0.4:
            if rng.random() < 0.3:
                stay_down(net, 2700)
                audit()
            net.restart(checkpoint)
            audit()
