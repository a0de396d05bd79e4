"""RANs that measure slowly, are read slowly, or have stopped."""

import asyncio
from dataclasses import replace
from functools import partial

import pytest
from structlog.testing import capture_logs

from cellnap.agents import Reading, oai
from cellnap.agents.runtime.check import check
from cellnap.agents.runtime.recent import Counters
from cellnap.agents.runtime.settings import AgentSettings
from cellnap.engine import Outcome, Reason
from cellnap.model import CellState, Inventory, Report
from tests.agents.bench import IMPATIENT, STAND_INS, agent_of, ran_for, running, settings_with
from tests.agents.stand_ins.oai import OaiGnb
from tests.agents.stand_ins.ocudu import WITH_HANDOVER, OcuduGnb
from tests.agents.stand_ins.scripts import Scripted
from tests.agents.stand_ins.site import PRBS
from tests.agents.stand_ins.srsenb import Srsenb
from tests.support.bench import ON, pair
from tests.support.servers import async_wait_until

SLOW = {"ocudu": OcuduGnb, "srsran": Srsenb, "exec": partial(Scripted, stamps=True)}
PERIOD_S = 1.2
"""Well over the timeout of `IMPATIENT`, and over twice it, as 15 s is with the defaults."""


def events(logs):
    return [line["event"] for line in logs]


@pytest.mark.slow
async def test_a_slow_ran_is_checked_followed_and_put_to_sleep(tmp_path):
    """All at once, since the time goes on waiting."""

    async def story(kind):
        (tmp_path / kind).mkdir()
        site = SLOW[kind](tmp_path / kind)
        site.period_s = PERIOD_S
        async with site:
            settings = settings_with(**IMPATIENT)
            findings = await check(ran_for(site, **IMPATIENT), settings, tmp_path / "s.json")
            assert (findings.faults, findings.rows[-1].could_sleep) == ([], "only when empty")

            async with agent_of(site, drain_timeout_s=0.3, **IMPATIENT) as controller:
                await controller.hears_load(site.macro.name)
                await controller.hears(site.macro.name, CellState.UNSPECIFIED)
                await controller.hears_load(site.macro.name)
                since = len(controller.reports)
                await controller.puts_to_sleep(site.small.name)
                site.macro.serve(0.4, users=2)
                await controller.hears(site.macro.name, users=2)
                states = {entry.state for entry in controller.entries(site.macro.name, since)}
                assert (states, site.small.on) == ({CellState.ON}, False)
            assert getattr(site, "subscriptions", 2) == 2, "for the check, and for the agent"

    async with asyncio.TaskGroup() as stories:
        for kind in SLOW:
            stories.create_task(story(kind))


@pytest.mark.parametrize(
    ("arrivals_s", "stale_s"),
    [
        ([0], 6),
        ([0, 1, 2, 3], 6),
        ([0, 1, 2, 600], 6),
        ([0, 10], 17.25),
        ([0, 0, 0, 10, 10, 10], 17.25),
        ([0, 10, 20, 600, 610], 17.25),
        ([0, 1, 2, 3, 4, 5, 65, 125, 185], 79.75),
        ([0, 60, 120, 121, 122, 123], 6),
    ],
)
def test_the_period_follows_the_ran_but_not_an_outage(arrivals_s, stale_s):
    counters = Counters(AgentSettings())
    for at_s in arrivals_s:
        counters.add(Reading("a", 0.1), at_s)
    assert counters.stale_s == stale_s


async def test_a_feed_that_only_looks_open_is_made_again(tmp_path):
    async with OcuduGnb(tmp_path) as gnb, agent_of(gnb, timeout_s=0.2) as controller:
        await controller.hears_load(gnb.small.name)
        gnb.lose_connections()
        gnb.small.serve(0.4, users=2)
        await controller.hears(gnb.small.name, users=2)


@pytest.fixture
async def fast_gnb(tmp_path, monkeypatch):
    """Its counter of a full cell overflows in 0.49 s, where a real one takes 49."""
    monkeypatch.setattr(oai, "_WRAPS_AFTER_S", 0.49)
    monkeypatch.setattr(oai.Oai, "read_every_s", 0.05)
    async with OaiGnb(tmp_path) as gnb:
        gnb.prbs_per_s *= 100
        gnb.small.serve(1.0, users=1)
        yield gnb


@pytest.mark.slow
async def test_oais_load_is_right_at_an_interval_at_which_its_counter_wraps(fast_gnb):
    async with agent_of(fast_gnb, interval_s=1.0) as controller:
        assert (await controller.hears_load(fast_gnb.small.name)).prb_used == PRBS


@pytest.mark.slow
async def test_oais_load_is_unknown_after_a_stall_in_which_its_counter_may_have_wrapped(fast_gnb):
    ran = ran_for(fast_gnb)
    await ran.read()
    await asyncio.sleep(1.1)  # It would read as a tenth.
    (reading,) = await ran.read()
    await ran.close()
    assert (reading.load, reading.users) == (None, 1)


@pytest.mark.parametrize(
    "kind", [partial(OaiGnb, has_ci=True), partial(OcuduGnb, commands=WITH_HANDOVER)]
)
async def test_users_go_to_the_next_receiver_if_the_ran_does_not_know_the_first(
    kind, tmp_path, monkeypatch
):
    monkeypatch.setattr("cellnap.agents.runtime.switch._HAND_OVER_AGAIN_S", 0.1)
    async with kind(tmp_path) as site:
        site.small.serve(0.1, users=2)
        ran = ran_for(site)
        macro = ran.setup.cells[0]
        far = replace(macro, name="far", node="far", extra={**macro.extra, "pci": "9"})
        async with running(ran, Inventory((*ran.setup.cells, far)), tmp_path / "s") as controller:
            controller.network = Inventory(ran.setup.cells)
            await controller.hears_load(site.small.name)
            controller.direct(site.small.name, to=("far", macro.name))
            await controller.hears(site.small.name, CellState.ASLEEP)
        assert (site.dropped, len(site.macro.rntis)) == (0, 3)


@pytest.mark.parametrize("kind", STAND_INS, ids=lambda kind: kind.kind)
async def test_a_stopped_ran_is_called_that_by_the_agent_and_the_controller(kind, tmp_path):
    with capture_logs() as logs:
        async with kind(tmp_path) as site, agent_of(site, **IMPATIENT) as controller:
            for users in 1, 2:
                site.small.serve(0.2, users)
                await controller.hears(site.small.name, users=users)
            await site.stop()
            entry = await controller.hears(site.small.name, CellState.UNSPECIFIED)
            assert "the RAN has stopped" in events(logs)
            await site.start()
            await async_wait_until(lambda: "the RAN reports again" in events(logs))

    bench, entries = pair(), (replace(entry, cell="coverage"),)
    bench.run_until_asleep("capacity")
    node = bench.inventory["coverage"].node
    receipt = bench.send(Report(node, bench.now, 0.0, entries, urgent=True))
    assert receipt.dropped_cells == (("coverage", Outcome.STOPPED),)
    assert bench.wanted("capacity") == (ON, Reason.COVER_SILENT)
