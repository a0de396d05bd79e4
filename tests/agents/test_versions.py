"""What differs from one RAN to the next, and between its versions."""

import asyncio
import os
import re
from contextlib import suppress
from dataclasses import replace

import pytest

from cellnap.agents import Cell, RanError, Setup, UserError
from cellnap.agents.exec import Command, Exec
from cellnap.agents.ocudu import Ocudu
from cellnap.agents.runtime.check import check
from cellnap.model import Cause, CellState, Inventory
from tests.agents.bench import agent_of, ran_for, running, settings_with
from tests.agents.stand_ins import ocudu
from tests.agents.stand_ins.oai import OaiGnb
from tests.agents.stand_ins.srsenb import RR_CONF, Srsenb
from tests.support.servers import ROOT, async_wait_until, wait_until


@pytest.mark.parametrize(
    ("commands", "could_sleep", "note"),
    [
        (ocudu.METRICS_ONLY, "no", "no cell_lock"),
        (ocudu.WITHOUT_STATUS, "only when empty", "cannot be read back"),
        (ocudu.WITH_STATUS, "only when empty", "no trigger_handover"),
        (ocudu.WITH_HANDOVER, "yes, with handover", ""),
    ],
)
async def test_a_check_says_what_an_ocudu_build_cannot_do(commands, could_sleep, note, tmp_path):
    async with ocudu.OcuduGnb(tmp_path, commands) as gnb:
        macro, small = (await check(ran_for(gnb), settings_with(), tmp_path / "s.json")).rows
    assert (macro.could_sleep, small.could_sleep, gnb.switches) == ("no", could_sleep, [])
    assert note in " ".join(small.notes)


async def test_a_check_names_the_setting_that_turns_ocudu_metrics_on(tmp_path):
    async with ocudu.OcuduGnb(tmp_path, commands=set()) as gnb:
        (fault,) = (await check(ran_for(gnb), settings_with(), tmp_path / "s.json")).faults
    assert "metrics.enable_json" in fault


async def test_an_ocudu_lock_that_fails_half_way_leaves_no_bar(tmp_path):
    async with ocudu.OcuduGnb(tmp_path) as gnb, agent_of(gnb) as controller:
        gnb.stops_fail = True
        await controller.hears_load(gnb.small.name)
        controller.direct(gnb.small.name)
        await async_wait_until(lambda: gnb.barred)
        controller.direct()
        await controller.hears_load(gnb.small.name)
        assert not gnb.barred


@pytest.mark.parametrize(
    ("columns", "message"), [({"plmn": "101"}, "leading zeros"), ({"nci": "0x1"}, "same nci")]
)
def test_a_shortened_plmn_or_a_copied_nci_is_refused(columns, message):
    first = Cell(name="a", node="n", extra={"pci": "1", "nci": "1"})
    second = Cell(name="b", node="n", extra={"pci": "2", "nci": "2"} | columns)
    with pytest.raises(UserError, match=message):
        Ocudu(Setup(target="127.0.0.1:1", cells=(first, second)))


def with_columns(ran, options=None, **columns):
    cells = tuple(replace(cell, extra={**cell.extra, **columns}) for cell in ran.setup.cells)
    return type(ran)(replace(ran.setup, cells=cells, options=options or ran.setup.options))


@pytest.mark.parametrize(
    ("options", "could_sleep", "note"),
    [({}, "only when empty", ""), ({"plmn": "999-70"}, "no", "If its plmn is not 99970")],
)
async def test_ocudu_needs_no_plmn_column(options, could_sleep, note, tmp_path):
    async with ocudu.OcuduGnb(tmp_path) as gnb:
        ran = with_columns(ran_for(gnb), options, plmn="")
        _, small = (await check(ran, settings_with(), tmp_path / "s.json")).rows
    assert (small.could_sleep, note in small.notes[0]) == (could_sleep, True)


async def test_a_lock_that_ocudu_refuses_leaves_the_cell_reported_on(tmp_path):
    async with ocudu.OcuduGnb(tmp_path, ocudu.WITHOUT_STATUS) as gnb:
        ran = with_columns(ran_for(gnb), plmn="999-70")
        async with running(ran, Inventory(ran.setup.cells), tmp_path / "s.json") as controller:
            await controller.hears_load(gnb.small.name)
            controller.direct(gnb.small.name)
            await controller.hears(gnb.small.name, CellState.ON, cause=Cause.DRAIN_TIMEOUT)
        assert (controller.state_file, gnb.switches) == (set(), [])


async def test_a_modem_that_someone_else_stopped_is_found_out_by_the_refusal(tmp_path):
    async with OaiGnb(tmp_path) as gnb, agent_of(gnb) as controller:
        gnb.has_bwconfig = False
        await controller.hears_load(gnb.small.name)
        gnb.switch_off_by_hand(gnb.small)
        controller.direct(gnb.small.name)
        await controller.hears(gnb.small.name, CellState.LOCKED)
    assert (gnb.small.on, controller.state_file) == (False, set())


async def test_an_oai_agent_neither_reports_nor_switches_for_another_gnb(tmp_path):
    async with OaiGnb(tmp_path) as gnb:
        gnb.shown = gnb.macro
        async with agent_of(gnb) as controller:
            await controller.hears_load(gnb.macro.name)
            controller.direct(gnb.small.name)
            for _ in range(5):
                await controller.hears_load(gnb.macro.name)
    assert ({report.node for report in controller.reports}, gnb.switches) == ({"oai-macro"}, [])


async def test_an_oai_gnb_that_recovers_from_a_hang_finds_no_stats_commands_piled_up(tmp_path):
    async with OaiGnb(tmp_path) as gnb:
        ran = ran_for(gnb, timeout_s=0.01)
        await ran.read()
        gnb.hang()
        for _ in range(4):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(ran.read(), 0.1)
        gnb.resume()
        await ran.read()
        await ran.close()
        assert not gnb.divided_by_zero


async def test_srsenb_fades_in_steps_and_takes_wakes_that_come_together(tmp_path):
    async with Srsenb(tmp_path) as enb:
        ran = ran_for(enb)
        await ran.sleep(ran.setup.cells[1])
        assert enb.gains_db == [*(-12.5 - 3 * step for step in range(1, 21)), -100]
        enb.macro.on = False
        await asyncio.gather(*map(ran.wake, ran.setup.cells))
        await ran.close()
        assert (enb.macro.on, enb.small.on) == (True, True)


async def test_srsenb_gets_its_configured_gain_back_also_from_the_next_agent(tmp_path):
    async with Srsenb(tmp_path) as enb:
        ran = ran_for(enb)
        await ran.wake(ran.setup.cells[1])
        await ran.close()
    assert enb.gains_db == [-12.5]


@pytest.mark.parametrize(
    "text",
    [
        None,
        "",
        RR_CONF[:250],
        RR_CONF.replace("pci = 2; tx", "pci = 3; tx"),
        RR_CONF.replace("-12.5", "nan"),
        '@include "more.conf"',
        "cell_list = (1, 2)",
        "a = " + "(" * 5000,
    ],
    ids=lambda text: repr(text)[-20:],
)
async def test_srsenb_mutes_no_cell_whose_gain_it_could_not_restore(tmp_path, text):
    async with Srsenb(tmp_path) as enb:
        enb.options["rr"] = str(tmp_path / "other.conf")
        if text is not None:
            (tmp_path / "other.conf").write_text(text)
        ran = ran_for(enb)
        assert "--set rr=FILE" in (await ran.abilities(ran.setup.cells[1])).why_no_sleep
        with pytest.raises(RanError, match="--set rr=FILE"):
            await ran.sleep(ran.setup.cells[1])
        await ran.close()
    assert enb.gains_db == []


async def test_a_secondary_carrier_of_srsenb_is_busy_while_its_primarys_users_are(tmp_path):
    async def small_once(condition):
        async with asyncio.timeout(30):
            while True:
                for reading in await ran.read():
                    if reading.cell == enb.small.name and condition(reading):
                        return reading

    async with Srsenb(tmp_path) as enb:
        (tmp_path / "rr.conf").write_text(RR_CONF.replace("// {cell_id", "{cell_id"))
        enb.macro.serve(1.6, users=2)
        ran = ran_for(enb)
        busy = await small_once(lambda _: True)
        assert (busy.load, busy.users, busy.throughput_bps) == (pytest.approx(0.8), 2, None)
        enb.macro.serve(0.0, users=2)
        assert (await small_once(lambda reading: reading.users == 0)).load == 0
        await ran.close()


async def test_srsenb_with_no_console_is_only_read(tmp_path):
    async with Srsenb(tmp_path) as enb:
        enb.options = {}
        async with agent_of(enb) as controller:
            await controller.hears_load(enb.small.name)
            controller.direct(enb.small.name)
            await controller.hears(enb.small.name, cause=Cause.DRAIN_TIMEOUT)
        assert enb.gains_db == []


async def test_srsenb_mutes_no_cell_whose_cell_id_may_be_anothers(tmp_path):
    async with Srsenb(tmp_path) as enb:
        ran = with_columns(ran_for(enb), cell_id="11")
        _, small = (await check(ran, settings_with(), tmp_path / "s.json")).rows
    assert small.could_sleep == "no"
    assert "same cell_id as 'srsran-macro'" in small.notes[0]


async def test_a_command_gets_the_environment_but_none_of_cellnaps_secrets(monkeypatch):
    """They are sought in the source, so that a new one cannot be forgotten."""
    source = "".join(path.read_text() for path in (ROOT / "controller").rglob("*.py"))
    secrets = set(re.findall(r"\b(?:CELLNAP_|PG)\w*(?:PASSWORD|TOKEN|SECRET)\b", source))
    assert len(secrets) >= 4
    for name in *secrets, "CELLNAP_STORE":
        monkeypatch.setenv(name, "sesame")
    monkeypatch.setenv("RAN_HOST", "gnb")
    printed = await Command("load", "env").run({})
    assert ("RAN_HOST=gnb" in printed, "sesame" in printed) == (True, False)


async def test_the_load_command_may_name_what_its_cells_share_and_handover_its_target():
    cells = tuple(Cell(name=name, node="n", extra={"top": name}) for name in "ab")
    target = """printf '{"cell": "%s"}' {node}"""
    ran = Exec(Setup(target=target, cells=cells, options={"handover": "true {cell} {to}"}))
    assert [reading.cell for reading in await ran.read()] == ["n"]


async def test_a_name_reaches_a_command_as_one_word_of_text():
    name = "a b; $(c) `d` 'e' {node}"
    command = Command("sleep", "printf '%s|' {cell} 'pci={pci}' '{print}'")
    assert await command.run({"cell": name, "node": "n", "pci": "1"}) == f"{name}|pci=1|{{print}}|"


@pytest.mark.parametrize("turns_of_the_loop", [1, 2, 3, 20])
async def test_a_cancelled_command_takes_its_children_with_it(turns_of_the_loop, tmp_path):
    os.mkfifo(fifo := tmp_path / "held")
    reader = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)

    def reads(wanted):
        with suppress(BlockingIOError):
            return os.read(reader, 10) == wanted

    line = f"sh -c '(echo up; exec sleep 600) > {fifo} & wait'"
    task = asyncio.create_task(Command("sleep", line).run({}))
    for _ in range(turns_of_the_loop + 1):
        await asyncio.sleep(0)
    wait_until(lambda: reads(b"up\n"))  # The loop stands still meanwhile.
    task.cancel()
    await async_wait_until(lambda: reads(b""), "the last writer to end")
    os.close(reader)


async def test_a_command_that_prints_without_end_is_stopped():
    with pytest.raises(RanError, match="over 4 MiB"):
        await Command("load", "yes").run({})


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("cat a | head", {}, "without a shell"),
        ("no-such-program", {}, "not a program"),
        ("cat 'a", {}, "quotes"),
        ("true", {"sleep": "true {cell}"}, "Give both"),
        ("true", {"state": "true {cel}"}, "Did you mean 'cell'"),
        ("true", {"sleep": "true", "wake": "true {cell}"}, "same for every cell"),
        ("true", {"sleep": "true {node}", "wake": "true {node}"}, "same for 'a' and 'b'"),
        ("true {cell}", {}, "once for all cells"),
    ],
)
def test_commands_that_cannot_work_are_refused_at_the_start(target, options, message):
    cells = Cell(name="a", node="n"), Cell(name="b", node="n", may_sleep=True)
    with pytest.raises(UserError, match=message):
        Exec(Setup(target=target, cells=cells, options=options))
