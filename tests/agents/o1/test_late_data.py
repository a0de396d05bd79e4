"""The whole agent, with the test as its controller, on measurements that are always late."""

import time

import pytest
from structlog.testing import capture_logs

from cellnap.model import Cause, CellState
from tests.agents.files.drops import drop, spelt
from tests.agents.o1.site import du
from tests.support.servers import async_wait_until

pytestmark = pytest.mark.slow


async def reported(site, controller, start=None, users=0):
    """The next period's end, and its entries by cell."""
    end = site.measure(start, users)

    def report():
        return [r for r in controller.reports if r.end == end and not r.urgent]

    found = (await async_wait_until(report, "the period's report"))[0]
    return end, {entry.cell: entry for entry in found.cells}


async def put_to_sleep(controller, cell, end):
    """The server shows the edit sooner, while the agent still has the datastore locked."""
    with capture_logs() as logs:
        controller.direct(cell, as_of=end)
        await async_wait_until(
            lambda: any(entry.get("state") == "asleep" for entry in logs), "the read-back", 60
        )


async def test_a_nodes_meter_goes_into_its_report(site):
    start = int(time.time()) - 60
    drop(site.inbox / "energy.csv", f"time,node,power_w\n{spelt(start)},gnb,400\n")
    async with site.agent(site.o1(interval="10s")) as controller:
        await reported(site, controller, start)
    assert [r.power_w for r in controller.reports if not r.urgent] == [400]


async def test_when_the_files_stop_the_lease_wakes_the_cell(site):
    async with site.agent() as controller:
        end, _ = await reported(site, controller)
        controller.direct("small", as_of=end)
        await site.until_off("small")
        controller.direct("small", as_of=end, lease_s=0.2)
        await site.until_off()
        _, entries = await reported(site, controller)
    assert entries["small"].cause == Cause.LEASE_EXPIRED


async def test_last_nights_files_put_nothing_to_sleep_today(site):
    async with site.agent() as controller:
        end, entries = await reported(site, controller, time.time() // 10 * 10 - 12 * 3600)
        assert "over 30m old" in entries["small"].keep_awake
        controller.direct("small", as_of=end)
        _, entries = await reported(site, controller)
        assert (entries["small"].state, site.off()) == (CellState.ON, set())


async def test_files_that_fall_too_far_behind_wake_the_cell(site, monkeypatch):
    async with site.agent() as controller:
        end, _ = await reported(site, controller)
        controller.direct("small", as_of=end)
        await site.until_off("small")
        later = time.time() + 3600
        monkeypatch.setattr(
            "cellnap.agents.o1.ran.time", type("Clock", (), {"time": lambda: later})
        )
        site.measure()
        await site.until_off()


async def test_a_lock_on_the_cover_is_told_at_once_and_not_with_that_periods_file(site):
    async with site.agent() as controller:
        await reported(site, controller)
        site.set(du("macro", administrativeState="LOCKED"))
        await async_wait_until(lambda: controller.entries("macro", urgent=True), "the alarm")
        _, entries = await reported(site, controller)
    assert controller.entries("macro", urgent=True)[0].state is CellState.LOCKED
    assert (entries["macro"].state, site.off()) == (CellState.LOCKED, {"macro"})


async def test_a_cell_that_is_locked_in_its_sleep_is_left_so_until_it_is_unlocked(site):
    async with site.agent() as controller:
        end, _ = await reported(site, controller)
        await put_to_sleep(controller, "small", end)
        assert site.off() == {"small"}
        site.set(du("small", administrativeState="LOCKED"))
        await async_wait_until(lambda: controller.entries("small", urgent=True), "the alarm")
        controller.direct(as_of=end)
        await reported(site, controller)
        assert site.stored("administrativeState")["small"] == "LOCKED"
        site.set(du("small", administrativeState="UNLOCKED"))
        await site.until_off()


async def test_only_a_cell_that_had_no_users_is_locked_and_a_stop_unlocks_it(site):
    async with site.agent(site.o1(control="administrative"), drain_timeout_s=0.2) as controller:
        end, entries = await reported(site, controller, users=3)
        controller.direct("old", as_of=end)
        while entries["old"].cause != Cause.DRAIN_TIMEOUT:
            end, entries = await reported(site, controller, users=3)
        assert site.off() == set()
    async with site.agent(site.o1(control="administrative")) as controller:
        end, _ = await reported(site, controller)
        controller.direct("old", as_of=end)
        await site.until_off("7")
    assert site.off() == set()


async def test_a_reload_keeps_the_sleeper_and_reports_each_period_once(site):
    async with site.agent() as controller:
        ends = [(await reported(site, controller))[0] for _ in range(2)]
        await put_to_sleep(controller, "small", ends[-1])
        await controller.reload(site.o1(), site.network)
        ends.append((await reported(site, controller))[0])
        assert [r.end for r in controller.reports if not r.urgent] == ends
        assert site.off() == {"small"}
        controller.direct(as_of=ends[-1])
        await site.until_off()


async def test_the_first_file_after_a_reload_does_not_make_a_sleep_an_outage(site):
    old, new = site.o1(), site.o1()
    await old.state(site.network["small"])
    new.carry_on(old)
    await old.close()
    rows = (f"{spelt(time.time() // 900 * 900 - 900 * i)},small,0,100\n" for i in (2, 1))
    drop(site.inbox / "down.csv", "time,cell,prb_pct,unavailable_pct\n" + "".join(rows), 1)
    readings = [reading for reading in await new.read() if reading.cell == "small"]
    await new.close()
    assert {reading.state for reading in readings} == {None}
