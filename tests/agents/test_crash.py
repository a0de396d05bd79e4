"""What becomes of sleeping cells when their agent dies."""

import asyncio
import errno
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from cellnap.agents import Cell, RanError, Setup, UserError
from cellnap.agents.exec import Command
from cellnap.agents.files.ran import Files
from cellnap.agents.runtime import state_file as state_file_module
from cellnap.agents.runtime.leftovers import Leftovers, wake_leftovers
from cellnap.agents.runtime.state_file import StateFile, read_claims
from cellnap.cli import agent_watcher
from cellnap.cli.agent_session import Session, run_until_signal
from cellnap.cli.agent_settings import read_settings
from tests.agents.bench import STAND_INS, cells_file
from tests.support.daemon import CELLNAP
from tests.support.processes import running
from tests.support.servers import async_wait_until, free_port, wait_until

SCRIPT = """#!/bin/sh
case $1 in
  wake) [ ! -e down ] && rm -f "$2.off" ;;
  state) if [ -e "$2.off" ]; then echo off; else echo on; fi ;;
esac
"""
CONFIG = """kind = "exec"
cells = "cells.csv"
target = "true"
interval = "10ms"
set = ["sleep=true {pci}", "wake=./ran wake {pci}", "state=./ran state {pci}"]
"""
CELLS = "cell,may_sleep,covered_by,pci\nmacro,false,,1\nsmall,true,macro,2\n"
BAD_LINK = {"grpc": "127.0.0.1:1", "tls_ca": "ca.pem"}
"""The file is missing, which stops a start before it connects."""


def crash(flags, cell="small"):
    """Leaves the state file as an agent does that dies while the cell sleeps."""
    settings = read_settings(flags, os.environ)
    with closing(StateFile(settings.state)) as state_file:
        state_file.follow(settings.recipes)
        asyncio.run(state_file.claim(cell))
    return settings.state


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def processes_naming(path):
    found = []
    for command in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            found += [int(command.parent.name)] * (bytes(path) in command.read_bytes())
    return found


def fill_the_disk(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(state_file_module, "open", refuse, raising=False)


@pytest.fixture
def flags(tmp_path, monkeypatch):
    """For a RAN in the working directory, whose small cell is off."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    for name, text in {"ran": SCRIPT, "a.toml": CONFIG, "cells.csv": CELLS, "2.off": ""}.items():
        Path(name).write_text(text)
    Path("ran").chmod(0o755)
    return {"config": str(tmp_path / "a.toml")}


@pytest.mark.parametrize("state_key", ["", 'state = "mine.json"\n'])
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("cells.csv", "true", "ture"),
        ("a.toml", '"true"', '"true'),
        ("a.toml", "interval", "intervall"),
        ("a.toml", '"exec"', '"exce"'),
        ("a.toml", "./ran", "./rna"),
    ],
)
def test_a_start_that_a_typo_stops_still_wakes(flags, monkeypatch, state_key, name, old, new):
    Path("a.toml").write_text(CONFIG + state_key)
    state, off = crash(flags), Path("2.off").absolute()
    edit(name, old, new)
    monkeypatch.chdir("/")
    with pytest.raises(UserError):
        run_until_signal(flags, None)
    assert (off.exists(), state.exists()) == (False, False)


@pytest.mark.parametrize(
    ("name", "old", "new", "is_spared"),
    [
        ("cells.csv", "macro,2", "macro,3", False),
        ("cells.csv", "small", "smal", False),
        ("a.toml", "./ran wake", "true", False),
        ("cells.csv", "false,,1", "false,,9", True),
    ],
)
def test_after_an_edit_a_cell_is_woken_as_it_was_put_to_sleep(flags, name, old, new, is_spared):
    state = crash(flags)
    edit(name, old, new)
    wake_leftovers(state, read_settings(flags, os.environ).recipes, starting=True)
    assert (Path("2.off").exists(), state.exists()) == (is_spared, is_spared)


@pytest.mark.parametrize("old", ['"true"', "sleep=true"])
def test_a_wake_needs_no_other_command(flags, old):
    Path("other").symlink_to("ran")
    edit("a.toml", old, old.replace("true", "./other"))
    state = crash(flags)
    Path("other").unlink()
    with pytest.raises(UserError, match="not a program"):
        run_until_signal(flags, None)
    assert (Path("2.off").exists(), state.exists()) == (False, False)


def test_a_wake_needs_no_folder_of_measurements(tmp_path):
    Files(Setup(target=str(tmp_path / "gone"), cells=(Cell(name="a", node="n"),), only_wakes=True))


@pytest.mark.parametrize("kind", STAND_INS)
async def test_the_state_file_is_enough_to_wake_each_ran(tmp_path, kind):
    async with kind(tmp_path) as site:
        site.switch(site.small, on=False)
        site.show()
        flags = {"kind": site.kind, "cells": str(cells_file(site)), "target": site.target}
        flags |= {"set": [f"{key}={value}" for key, value in site.options.items()]}
        flags |= {"state": str(tmp_path / "s.json"), "node": [site.node_of(site.small)]}
        state = await asyncio.to_thread(crash, flags, site.small.name)
        (tmp_path / "cells.csv").unlink()
        assert await asyncio.to_thread(wake_leftovers, state)
        await async_wait_until(lambda: site.small.on)
    assert not state.exists()


def test_only_its_owner_reads_the_file_and_nobody_else_chooses_its_commands(flags):
    state = crash(flags)
    assert state.stat().st_mode & 0o777 == 0o600
    state.chmod(0o666)
    with capture_logs() as logs:
        agent_watcher.wake_with_patience(state)
    assert (Path("2.off").exists(), read_claims(state)) == (True, {"small"})
    assert ("another user" in logs[-1]["event"], logs[-1]["cells"]) == (True, ["small"])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cells.csv", "macro,2", "macro,3", "'small' may still be off"),
        ("a.toml", "./ran wake", "true", "'small' may still be off"),
        ("a.toml", "10ms", "20ms", "ca.pem"),
    ],
)
def test_no_start_forgets_how_to_wake_a_cell_that_is_still_off(flags, name, old, new, message):
    state = crash(flags | {"timeout": "100ms"})
    Path("down").touch()
    edit(name, old, new)
    with pytest.raises(UserError, match=message):
        run_until_signal(flags | BAD_LINK | {"timeout": "100ms"}, None)
    Path("down").unlink()
    wait_until(lambda: wake_leftovers(state))
    assert not Path("2.off").exists()


async def test_no_reload_forgets_how_to_wake_a_cell_that_it_adds(flags):
    flags |= {"grpc": f"127.0.0.1:{free_port()}"}
    state = await asyncio.to_thread(crash, flags)
    edit("cells.csv", "small,true,macro,2", "")
    with closing(StateFile(state)) as state_file, capture_logs() as logs:
        session = Session(flags, read_settings(flags, os.environ), state_file)
        edit("cells.csv", ",,1", ",,1\nsmall,true,macro,3")
        await session.reload()
    assert "'small' may still be off" in logs[-1]["cause"]


def test_a_start_that_fails_wakes_from_a_file_without_recipes_on_a_full_disk(flags, monkeypatch):
    state = crash(flags)
    state.write_text('{"format": "cellnap-agent-state", "version": 1, "asleep": ["small"]}')
    fill_the_disk(monkeypatch)
    with pytest.raises(UserError, match=r"ca\.pem"):
        run_until_signal(flags | BAD_LINK, None)
    assert (Path("2.off").exists(), state.exists()) == (False, False)


@pytest.mark.parametrize("is_locked", [True, False], ids=["locked", "woken on a full disk"])
def test_tries_for_one_cell_leave_a_finished_one_alone(flags, monkeypatch, is_locked):
    edit("ran", "[ ! -e down ]", '[ ! -e "$2.down" ]')
    edit("ran", "state) if", 'state) if [ -e "$2.lock" ]; then echo locked; elif')
    for cell in "macro", "small":
        state = crash(flags | {"timeout": "300ms"}, cell)
    for name in "1.off", "1.down", *["2.lock"] * is_locked:
        Path(name).touch()
    if not is_locked:
        fill_the_disk(monkeypatch)
    leftovers = Leftovers(state)
    event = "left a cell that someone else has locked" if is_locked else "cell changed"
    with capture_logs() as logs:
        wait_until(lambda: leftovers.wake({}) or event in [log["event"] for log in logs])
    Path("2.off").touch()  # Someone else's doing, which no read tells from a sleep.
    for name in "1.down", "2.lock":
        Path(name).unlink(missing_ok=True)
    wait_until(lambda: leftovers.wake({}))
    assert (Path("1.off").exists(), Path("2.off").exists()) == (False, True)
    assert read_claims(state) == ({"small"} if is_locked else set())


def test_the_watcher_wakes_a_cell_whose_state_cannot_be_read(flags):
    state = crash(flags | {"timeout": "100ms", "switch_timeout": "100ms"})
    edit("ran", "state) if", "state) exit 1; if")
    wake_leftovers(state)
    assert not Path("2.off").exists()


def test_a_living_agent_keeps_its_cells_and_a_new_one_waits_for_a_wake_under_way(flags):
    state = crash(flags)
    with closing(StateFile(state)):
        assert wake_leftovers(state)
    assert Path("2.off").exists()
    waiting = f":{Path(f'{state}.waking').stat().st_ino} "

    def waits():
        locks = Path("/proc/locks").read_text().splitlines()
        return starting.done() or any("->" in line and waiting in line for line in locks)

    with ThreadPoolExecutor() as pool:
        with closing(StateFile(state, borrowed=True)) as borrowed:
            starting = pool.submit(StateFile, state)
            wait_until(waits)
            borrowed.release("small")
        with closing(starting.result()) as started:
            assert started.held == set()


def test_the_watcher_tries_again_while_the_ran_is_down(flags, monkeypatch):
    state = crash(flags | {"timeout": "200ms"})
    Path("down").touch()
    monkeypatch.setattr(agent_watcher.time, "sleep", lambda _: Path("down").unlink(missing_ok=True))
    assert agent_watcher.wake_with_patience(state)
    assert (Path("2.off").exists(), Path("down").exists()) == (False, False)


def test_a_sleep_that_lands_after_the_wake_is_undone(flags):
    state = crash(flags | {"timeout": "300ms"})
    Path("2.off").unlink()
    # It lands just after the second look, which confirmed the wake.
    edit("ran", "esac", 'esac\necho >> calls\n[ "$(wc -l < calls)" != 3 ] || touch 2.off')
    wait_until(lambda: wake_leftovers(state))
    assert (Path("2.off").exists(), len(Path("calls").read_text()) > 3) == (False, True)


def test_an_orderly_end_leaves_no_watcher(tmp_path):
    (state := tmp_path / "s.json").touch()
    with agent_watcher.watched(state, None):
        wait_until(lambda: processes_naming(state))
    assert not processes_naming(state)


@pytest.mark.slow
def test_the_watcher_of_a_killed_agent_wakes_by_the_settings_of_its_last_reload(flags, tmp_path):
    """The RAN refuses the agent's own wakes, so the cell is still asleep when the agent dies."""
    edit("a.toml", '"10ms"', '"1s"')
    state = crash(flags)
    Path("down").touch()
    # A server that a command leaves behind must not keep the watcher waiting.
    edit("ran", "case", "[ -e server ] || { sleep 600 >/dev/null 2>&1 & echo $! > server; }\ncase")
    command = *CELLNAP, "agent", "--config=a.toml", f"--grpc=127.0.0.1:{free_port()}"
    try:
        with running(command, tmp_path) as agent:
            agent.wait_until(lambda: "the wake failed" in agent.log_path.read_text(), "a refusal")
            (watcher,) = processes_naming(state)
            assert os.getsid(watcher) == watcher
            edit("a.toml", "interval", 'timeout = "7s"\ninterval')
            agent.process.send_signal(signal.SIGHUP)
            times = lambda: json.loads(state.read_text())["recipes"]["small"]["ran"]["times"]  # noqa: E731
            agent.wait_until(lambda: times()["timeout_s"] == 7, "the reload")
        for name in "a.toml", "cells.csv", "down":
            Path(name).unlink()
        wait_until(lambda: not (state.exists() or processes_naming(state)), "the watcher's end", 90)
        assert not Path("2.off").exists()
        assert '"cause": "crashed"' in agent.log_path.read_text()
    finally:
        servers = map(int, Path("server").read_text().split()) if Path("server").exists() else ()
        for process in *servers, *processes_naming(state):
            os.kill(process, signal.SIGKILL)


@pytest.mark.slow
def test_a_sleep_command_and_its_children_die_with_the_agent(tmp_path):
    os.mkfifo(held := tmp_path / "held")
    line = f"sh -c 'exec > {held}; sleep 40 & echo begun; wait; echo landed'"
    program = "import asyncio; from cellnap.agents.exec import Command\n"
    program += f"asyncio.run(Command('sleep', {line!r}).run({{}}))"
    with subprocess.Popen([sys.executable, "-c", program]) as agent, held.open() as printed:
        assert printed.readline() == "begun\n"
        agent.kill()
        assert printed.read() == ""


async def test_a_sleep_command_keeps_its_words_its_status_and_its_empty_input():
    command = Command("sleep", """sh -c 'cat; echo "$0" >&2; exit 3' {cell}""")
    with pytest.raises(RanError, match=r"status 3\. a \$\(b\); \*$"):
        await command.run({"cell": "a $(b); *"})
