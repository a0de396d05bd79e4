"""What runs of the real srsenb have shown: its own report, its handovers, and what a mute saves."""

import asyncio
import gzip
import time
from itertools import groupby

import pytest

from cellnap.agents import Cell
from cellnap.agents.runtime.check import verdict
from cellnap.agents.runtime.settings import Drain
from cellnap.agents.srsran import ReportFile, SrsranMetrics, read_carriers
from cellnap.model import CellState
from tests.agents.bench import agent_of, ran_for
from tests.agents.stand_ins.srsenb import HANDOVER, RR_CONF, Srsenb, record, written
from tests.support.servers import ROOT, async_wait_until


def enb_with(folder, settings):
    enb = Srsenb(folder)
    (folder / "rr.conf").write_text(RR_CONF.replace("/* dB */", settings))
    return enb


def test_a_real_report_shows_one_user_move_to_and_fro_and_fill_a_cell(shared_data, tmp_path):
    real = gzip.decompress((shared_data / "srsran/enb_report.json.gz").read_bytes())
    pcis = {"macro": "1", "small": "6"}
    cells = tuple(Cell(name=name, node="n", prbs=15, extra={"pci": pcis[name]}) for name in pcis)
    path = tmp_path / "report.json"
    file, metrics, readings = ReportFile(path), SrsranMetrics(cells, stale_s=60), []
    with path.open("wb", buffering=0) as report:
        assert file.new_records() == []
        for start in range(0, len(real), 4096):
            report.write(real[start : start + 4096])
            readings += metrics.readings(file.new_records())
    assert len(readings) == 2 * real.count(b'"type": "metrics"')
    served = [reading for reading in readings if reading.users]
    assert [cell for cell, _ in groupby(r.cell for r in served)] == [
        *["small", "macro"] * 2,
        "small",
    ]
    assert all(0 < r.load < 0.02 for r in served if r.throughput_bps < 20e3)
    assert all(r.load > 0.95 for r in served if r.throughput_bps > 7e6)
    assert all(r.load == 0 for r in readings if not r.users)


def test_a_figure_that_is_not_a_number_spoils_no_record(tmp_path):
    (path := tmp_path / "report.json").touch()
    file = ReportFile(path)
    file.new_records()
    path.write_text(written({"type": "metrics", "ul_phr": 0.0}).replace("0.0", "-nan"))
    assert file.new_records() == [{"type": "metrics", "ul_phr": None}]


def test_the_examples_settings_are_read_as_srsenb_took_them():
    macro, small = read_carriers(ROOT / "examples/srsran/settings/rr.conf")
    assert (macro.gain_db, small.gain_db, small.hands_over) == (-9, -3, True)


@pytest.mark.parametrize(
    ("settings", "could_sleep"),
    [
        (HANDOVER, "yes, with handover"),
        ("ho_active = TRUE; meas_report_desc = { a3_offset = 6; };", "yes, with handover"),
        (HANDOVER.replace("true", "false"), "yes, dropping users"),
        (HANDOVER.replace("= 3", "= 2"), "yes, dropping users"),
        ("", "yes, dropping users"),
    ],
)
async def test_users_are_said_to_reconnect_only_without_handover(tmp_path, settings, could_sleep):
    async with enb_with(tmp_path, settings) as enb:
        ran = ran_for(enb)
        abilities = await ran.abilities(ran.setup.cells[1])
        await ran.close()
    told, notes = verdict(abilities, Drain.RELEASE)
    assert (told, "reconnect" in " ".join(notes)) == (could_sleep, "dropping" in could_sleep)
    assert verdict(abilities, Drain.EMPTY)[0] == "only when empty"


@pytest.mark.parametrize(("settings", "dropped"), [(HANDOVER, 0), ("", 2)])
async def test_a_muted_cell_is_reported_as_that_and_as_empty(tmp_path, settings, dropped):
    async with enb_with(tmp_path, settings) as enb:
        enb.small.serve(0.1, users=2)
        async with agent_of(enb, drain=Drain.RELEASE) as controller:
            await controller.puts_to_sleep(enb.small.name)
            await controller.hears(enb.macro.name, users=3 - dropped)
    entries = controller.entries(enb.small.name)
    assert enb.dropped == dropped
    assert all(entry.mutes for entry in entries)
    assert {entry.users for entry in entries if entry.state is CellState.ASLEEP} == {0}


async def test_a_wake_raises_the_gain_in_steps_and_a_second_one_does_not_lower_it(tmp_path):
    async with enb_with(tmp_path, HANDOVER) as enb:
        ran = ran_for(enb)
        await ran.sleep(small := ran.setup.cells[1])
        enb.gains_db.clear()
        await ran.close()
        reloaded = ran_for(enb)
        reloaded.carry_on(ran)
        await reloaded.wake(small)
        await reloaded.wake(small)
        await reloaded.close()
    assert enb.gains_db == [*(-12.5 + step for step in range(-36, 1, 3)), -12.5]


async def test_a_fade_that_is_cut_short_rises_from_where_it_was(tmp_path):
    async with enb_with(tmp_path, HANDOVER) as enb:
        enb.options["fade"] = "2s"
        ran = ran_for(enb)
        fade = asyncio.create_task(ran.sleep(small := ran.setup.cells[1]))
        await async_wait_until(lambda: len(enb.gains_db) >= 3)
        fade.cancel()
        await ran.wake(small)
        await ran.close()
    rise = enb.gains_db[enb.gains_db.index(min(enb.gains_db)) :]
    assert (rise == sorted(rise), rise[-2:]) == (True, [-15.5, -12.5])
    assert rise[0] > -48.5


async def test_traffic_from_before_the_mute_does_not_cost_the_wake_its_steps(tmp_path):
    enb = enb_with(tmp_path, HANDOVER)
    enb.period_s = 3600  # The test writes the records.
    async with enb:
        ran = ran_for(enb)
        await ran.read()
        enb.small.serve(0.5, users=1)
        in_the_fade, across_the_mute = record(enb.radios), record(enb.radios, time.time() + 5)
        await ran.sleep(small := ran.setup.cells[1])
        for text in in_the_fade, across_the_mute:
            enb.append(text)
            assert any(r.cell == small.name and r.throughput_bps for r in await ran.read())
        enb.gains_db.clear()
        await ran.wake(small)
        await ran.close()
    assert enb.gains_db == [-12.5 + step for step in range(-36, 1, 3)]


@pytest.mark.parametrize("restarts", [True, False])
async def test_a_wake_never_lowers_a_muted_cell_that_came_back_by_itself(tmp_path, restarts):
    async with enb_with(tmp_path, HANDOVER) as enb:
        ran = ran_for(enb)
        while not await ran.read():
            pass
        await ran.sleep(small := ran.setup.cells[1])
        if restarts:
            await enb.restart()
        else:
            enb.small.serve(0.5, users=1)
        served = 0  # The first period may have begun before the mute.
        while served < 2 and not await ran.state(small):
            served += sum(r.cell == small.name and bool(r.throughput_bps) for r in await ran.read())
        enb.gains_db.clear()
        await ran.wake(small)
        await ran.close()
    assert enb.gains_db == [-12.5]
