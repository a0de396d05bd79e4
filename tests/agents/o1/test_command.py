"""`cellnap agent files` and `cellnap agent o1` at the command line."""

import sys

import pytest

from tests.agents.files.drops import drop, export
from tests.agents.o1.site import du
from tests.agents.test_command import cellnap_agent  # noqa: F401
from tests.support.servers import free_port


@pytest.fixture
def agent(cellnap_agent, monkeypatch, tmp_path):  # noqa: F811
    monkeypatch.setattr("cellnap.agents.files.folder._QUIET_S", 0.0)
    monkeypatch.setenv("CELLNAP_O1_PASSWORD", "hush-hush")
    (tmp_path / "cells.csv").write_text("cell,node\neast,hill\n")
    return lambda kind, *flags: cellnap_agent(kind, f"--cells={tmp_path}/cells.csv", *flags)


@pytest.mark.slow
def test_a_check_shows_what_could_be_switched_and_changes_nothing(agent, site):
    site.cells.write_text("cell,node,may_sleep\nsmall,gnb,true\nmacro,gnb,true\nold,gnb,true\n")
    site.measure()
    site.set(du("macro", administrativeState="LOCKED"))
    keys = [f"--set={key}={text}" for key, text in site.options.items()]
    status, output, _ = agent("o1", f"--target={site.server.target}", *keys, "--check")
    rows = [" ".join(line.split()) for line in output.splitlines()]
    assert (status, site.off()) == (0, {"macro"})
    assert "small on 2.0% 0 - - yes, with handover" in rows
    assert "macro locked 2.0% 0 - - no" in rows
    assert any(row.startswith("old: The server has no such cell") for row in rows)


def test_a_check_shows_the_newest_load_or_why_there_is_none(agent, tmp_path):
    check = "files", f"--target={tmp_path / 'pm'}", "--check"
    drop(tmp_path / "pm/a.csv", export([0, 1], {"East": 10}))
    status, _, errors = agent(*check)
    assert (status, "Did you mean 'east'?" in " ".join(errors.split())) == (2, True)
    drop(tmp_path / "pm/b.csv", export([2], {"east": 30}))
    drop(tmp_path / "pm/c.csv", export([1], {"east": 20}))
    status, output, _ = agent(*check, "--timezone=Europe/Rome")
    assert (status, "30.0%" in output, "only reads" in output) == (0, True, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["files", "--target=nowhere"], "is not a folder"),
        (["files", "--target=.", "--timezone=Europe/Berln"], "Did you mean 'Europe/Berlin'?"),
        (["files", "--target=.", "--set=stamp=middle"], "--set stamp: 'middle'"),
        (["files", "--target=.", "--set=wait=soon"], "--set wait: 'soon' is not a duration"),
        (["o1", "--target=me@127.0.0.1"], "--set folder=FOLDER"),
        (["o1", "--target=me:hush-hush@127.0.0.1", "--set=folder=."], "others can read"),
        (["o1", "--target=me@127.0.0.1:x", "--set=folder=."], "USER@HOST:PORT"),
        (["o1", "--target=127.0.0.1", "--set=folder=.", "--set=control=x"], "or administrative"),
        (["o1", "--target=127.0.0.1", "--set=folder=.", "--set=key-file=x"], "cannot read"),
    ],
)
def test_a_mistake_gets_its_cause_and_cure(agent, flags, message):
    status, _, errors = agent(*flags)
    assert (status, message in " ".join(errors.split()), "hush" in errors) == (2, True, False)


def test_a_check_says_that_nobody_listens_or_that_the_extra_is_missing(agent, monkeypatch):
    check = "o1", f"--target=me@127.0.0.1:{free_port()}", "--set=folder=.", "--check"
    assert "Cannot reach 127.0.0.1" in agent(*check)[2]
    monkeypatch.setitem(sys.modules, "ncclient", None)
    assert "pip install '.[o1]'" in agent(*check)[2]
