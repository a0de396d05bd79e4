"""The frame's rules, with a RAN that misbehaves to order."""

import asyncio
import math
import re
import time
from collections import defaultdict
from contextlib import closing

import pytest

from cellnap.agents import Abilities, Cell, CellState, Ran, RanError, Reading, Setup
from cellnap.agents.runtime.recent import Counters
from cellnap.agents.runtime.state_file import StateFile
from cellnap.model import Cause, Inventory
from tests.agents.bench import IMPATIENT, running, settings_with
from tests.support.servers import ROOT, async_wait_until

ON, ASLEEP, LOCKED = CellState.ON, CellState.ASLEEP, CellState.LOCKED
NETWORK = Inventory(
    Cell(name=name, node="site", may_sleep=name != "macro") for name in ("macro", "a", "b")
)


class Meter(Ran):
    def __init__(self):
        super().__init__(Setup(target="", cells=NETWORK.cells))
        self.readings = {name: Reading(name, 0.0, users=0) for name in NETWORK.names}

    async def read(self):
        return self.readings.values()


class Switchable(Meter):
    def __init__(self):
        super().__init__()
        self.states = dict.fromkeys(NETWORK.names, ON)
        self.calls = []
        self.faults = defaultdict(lambda: None)
        """By call and cell: something to await in its place."""

    async def state(self, cell):
        return self.states[cell.name]

    async def sleep(self, cell):
        await self._switch("sleep", cell.name, ASLEEP)

    async def wake(self, cell):
        await self._switch("wake", cell.name, ON)

    async def _switch(self, call, name, state):
        self.calls.append((call, name))
        if fault := self.faults[call, name]:
            await fault()
        elif self.states[name]:
            self.states[name] = state


async def hang():
    await asyncio.Event().wait()


async def refuse():
    raise RanError("no")


async def ignore():
    pass


@pytest.fixture
def ran():
    return Switchable()


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.json"


async def test_calls_that_hang_for_one_cell_do_not_hold_up_the_lease_of_another(ran, state):
    async with running(ran, NETWORK, state) as controller:
        await controller.puts_to_sleep("a", "b")
        ran.faults["wake", "a"] = ran.read = hang
        controller.direct("a", "b", lease_s=0.1)
        await controller.hears("b", ON, cause=Cause.LEASE_EXPIRED)
        await controller.hears("a", CellState.WAKING)
        ran.faults.clear()
    assert set(ran.states.values()) == {ON}


async def test_the_claim_is_on_disk_before_the_command_and_a_wake_cuts_that_short(ran, state):
    ran.faults["sleep", "a"] = hang
    async with running(ran, NETWORK, state) as controller:
        await controller.hears_load("a")
        controller.direct("a")
        await async_wait_until(lambda: ran.calls)
        assert controller.state_file == {"a"}
        await controller.hears("a", CellState.DRAINING)
        controller.direct()
        await controller.hears("a", ON)
        assert ran.calls == [("sleep", "a"), ("wake", "a")]

        ran.states["a"] = ASLEEP  # The RAN gets round to it after all.
        await async_wait_until(lambda: ran.states["a"] is ON)
        assert ASLEEP not in {entry.state for entry in controller.entries("a")}


@pytest.mark.parametrize("fault", [refuse, ignore, hang])
async def test_a_sleep_that_does_not_happen_is_never_reported(ran, state, fault):
    ran.faults["sleep", "a"] = fault
    async with running(ran, NETWORK, state, switch_timeout_s=0.2) as controller:
        await controller.hears_load("a")
        controller.direct("a")
        await controller.hears("a", cause=Cause.DRAIN_TIMEOUT)
        await controller.hears("a", ON)
        assert ASLEEP not in {entry.state for entry in controller.entries("a")}


async def test_a_cell_that_will_not_wake_stays_claimed_for_the_next_start(ran, state):
    async with running(ran, NETWORK, state, **IMPATIENT) as controller:
        await controller.puts_to_sleep("a")
        ran.faults["wake", "a"] = refuse
    assert controller.state_file == {"a"}
    ran.faults.clear()
    ran.states["b"] = ASLEEP
    async with running(ran, NETWORK, state) as controller:
        await controller.hears("a", ON)
        await controller.hears("b", LOCKED)
    assert (ran.states["a"], ran.states["b"], controller.state_file) == (ON, ASLEEP, set())


async def test_a_lock_on_top_of_our_sleep_is_respected_until_it_is_lifted(ran, state):
    async with running(ran, NETWORK, state) as controller:
        await controller.puts_to_sleep("a")
        ran.states["a"] = LOCKED
        controller.direct()
        await controller.hears("a", LOCKED)
        assert ("wake", "a") not in ran.calls
        ran.states["a"] = ASLEEP
        await controller.hears("a", ON)


def fail_reads_of_a(ran, times):
    failures = iter(range(times))

    async def state(cell):
        if cell.name == "a" and next(failures, None) is not None:
            await refuse()
        return ran.states[cell.name]

    ran.state = state


async def test_failed_reads_at_a_start_do_not_lift_a_lock(ran, state):
    with closing(StateFile(state)) as earlier:
        await earlier.claim("a")
    ran.states["a"] = LOCKED
    fail_reads_of_a(ran, 2)
    async with running(ran, NETWORK, state) as controller:
        await async_wait_until(lambda: ran.calls or controller.entries("a", urgent=True))
        assert ran.calls == []
        await controller.hears("a", LOCKED)
        ran.states["a"] = ASLEEP
        await controller.hears("a", ON)


@pytest.mark.parametrize(("is_seen", "failures"), [(True, 10**6), (False, 1)])
async def test_a_failed_read_does_not_let_a_stop_lift_a_lock(ran, state, is_seen, failures):
    async with running(ran, NETWORK, state, **IMPATIENT) as controller:
        await controller.puts_to_sleep("a")
        ran.states["a"] = LOCKED
        if is_seen:
            await controller.hears("a", LOCKED)
        fail_reads_of_a(ran, failures)
    assert (ran.states["a"], controller.state_file) == (LOCKED, {"a"})


async def test_with_no_state_file_no_sleep_starts_and_wakes_still_work(ran, state):
    async with running(ran, NETWORK, state) as controller:
        await controller.puts_to_sleep("a")
        state.with_suffix(".json.new").mkdir()
        controller.direct("a", "b")
        await controller.hears("b", cause=Cause.DRAIN_TIMEOUT)
        controller.direct()
        await controller.hears("a", ON)
    assert ran.calls == [("sleep", "a"), ("wake", "a")]
    assert not controller.state_file


async def test_claims_on_cells_that_the_agent_was_not_given_are_kept(ran, state):
    earlier = StateFile(state)
    await earlier.claim("gone")
    earlier.close()
    async with running(ran, NETWORK, state) as controller:
        await controller.puts_to_sleep("a")
    assert controller.state_file == {"gone"}


@pytest.mark.parametrize(
    ("kind", "cell", "users"), [(Meter, "a", 0), (Switchable, "macro", 0), (Switchable, "a", None)]
)
async def test_no_sleep_if_read_only_or_forbidden_or_not_known_to_be_empty(
    kind, cell, users, state
):
    ran = kind()
    ran.readings[cell] = Reading(cell, 0.0, users=users)
    async with running(ran, NETWORK, state, drain_timeout_s=0.3) as controller:
        await controller.hears_load(cell)
        controller.direct(cell)
        await controller.hears(cell, ON, cause=Cause.DRAIN_TIMEOUT)
    assert getattr(ran, "calls", []) == []


async def test_an_emergency_call_wakes_a_cell_and_a_fault_is_urgent(ran, state):
    async with running(ran, NETWORK, state) as controller:
        await controller.puts_to_sleep("a")
        ran.readings["a"] = Reading("a", 0.0, keep_awake="public warning")
        await controller.hears("a", ON, keep_awake="public warning")
        ran.states["macro"] = CellState.FAULTY
        await controller.hears("macro", CellState.FAULTY, urgent=True)


async def test_with_nothing_to_read_back_traffic_shows_that_a_cell_is_on_again(ran, state):
    ran.states["a"] = None
    async with running(ran, NETWORK, state, **IMPATIENT) as controller:
        await controller.puts_to_sleep("a")
        ran.readings["a"] = Reading("a", 0.2, users=1, throughput_bps=1e6)
        await controller.hears("a", ON, users=1)


async def test_users_speed_is_reported_while_a_cell_serves_and_can_be_true(ran, state):
    async with running(ran, NETWORK, state) as controller:
        ran.readings["a"] = Reading("a", 0.0, users=0, user_throughput_bps=2e7)
        ran.readings["b"] = Reading("b", 0.1, users=7, user_throughput_bps=-1)
        await controller.hears("a", ON, user_throughput_bps=pytest.approx(2e7))
        await controller.hears("b", ON, users=7, user_throughput_bps=None)
        await controller.puts_to_sleep("a")
        await controller.hears("a", ASLEEP, user_throughput_bps=None)


@pytest.mark.parametrize(
    ("loads", "rates_bps", "speed_bps"),
    [
        ((0.5, 0.5), (1e6, 9e6), 10e6 / (1 / 40 + 9 / 10)),
        ((0.1, 0.9), (None, 9e6), 10e6 / (1 / 40 + 9 / 10)),
        ((0, 0), (None, None), 16e6),
    ],
)
def test_speeds_fold_as_all_volume_over_all_waiting(loads, rates_bps, speed_bps):
    counters, now = Counters(settings_with()), time.monotonic()
    for load, rate, speed in zip(loads, rates_bps, (40e6, 10e6), strict=True):
        counters.add(Reading("a", load, throughput_bps=rate, user_throughput_bps=speed), now)
    counters.add(Reading("a", 0.01, throughput_bps=1e3, user_throughput_bps=0), now)
    assert counters.take_mean().user_throughput_bps == pytest.approx(speed_bps)


async def test_a_class_with_bugs_does_not_stop_the_agent(ran, state):
    async with running(ran, NETWORK, state, **IMPATIENT) as controller:
        await controller.puts_to_sleep("a")
        ran.readings["macro"] = Reading("macro", math.nan, users=-1, keep_awake="\ud800")
        await controller.hears("macro", CellState.UNSPECIFIED)
        ran.readings["b"] = "not a reading"
        ran.states.clear()
        await controller.hears("b", CellState.UNSPECIFIED)
        controller.direct()
        await async_wait_until(lambda: ("wake", "a") in ran.calls)
        ran.states["a"] = ON


class Late(Switchable):
    stamped = True

    def __init__(self):
        super().__init__()
        self.arrived = []

    async def read(self):
        arrived, self.arrived = self.arrived, []
        return arrived

    async def abilities(self, cell):
        return Abilities(sleep_moves_users=True)

    def deliver(self, start, end, *cells):
        self.arrived += [Reading(name, 0.2, users=5, interval=(start, end)) for name in cells]


async def test_late_readings_keep_their_own_time_and_the_states_of_that_time(state):
    ran, end = Late(), round(time.time()) - 7200
    async with running(ran, NETWORK, state) as controller:
        ran.deliver(end - 900, end, "macro", "a")
        await controller.hears("a", ON, prb_used=20)
        (report,) = controller.reports
        assert (report.start, report.duration_s) == (end - 900, 900)
        assert report.cells[2].prb_used is None

        # The lease ended an hour ago by the wall clock, but not by that of the reports.
        controller.direct("a", as_of=end, lease_s=1830)
        await async_wait_until(lambda: ran.states["a"] is ASLEEP)
        ran.deliver(end, end + 900, "macro", "a")
        await controller.hears("a", ON, awake_s=900)
        assert ran.states["a"] is ASLEEP
        ran.deliver(end + 900, time.time() + 60, "macro")
        await controller.hears("a", that=lambda entry: entry.state is not ON)
        await async_wait_until(lambda: ran.states["a"] is ON)


async def test_the_class_in_the_guide_sleeps_and_wakes_a_cell(tmp_path, state):
    guide = {}
    exec(re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs/agents.md").read_text())[1], guide)
    for name in NETWORK.names:
        (tmp_path / f"{name}.load").write_text("0 0")
    ran = guide["Folder"](Setup(target=str(tmp_path), cells=NETWORK.cells))
    async with running(ran, NETWORK, state) as controller:
        await controller.puts_to_sleep("a")
        assert (tmp_path / "a.off").exists()
    assert not (tmp_path / "a.off").exists()
