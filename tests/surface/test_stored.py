"""Files as each version of each format wrote them. Add new samples; never remake these."""

import shutil
from pathlib import Path

import pytest

from cellnap.agents.runtime.leftovers import wake_leftovers
from cellnap.agents.runtime.state_file import read_claims
from cellnap.model import DAY_S
from cellnap.store import Location, read_trial
from cellnap.trial.readings import ENERGY
from cellnap_plugins.pattern.file import Pattern
from tests.support.commands import json_of
from tests.support.daemon import ForkedDaemon

FIRST = Path(__file__).with_name("stored") / "1"
SECOND = FIRST.with_name("2")


@pytest.mark.slow
def test_a_store_opens_whole_and_the_daemon_carries_on_from_it(tmp_path):
    store = shutil.copy(FIRST / "cellnap.db", tmp_path)
    flags = ("--cells", FIRST / "cells.csv", "--clock", "reports", "--store", store)
    with ForkedDaemon(tmp_path, *flags) as daemon:
        status = daemon.api("GET", "status")
        assert status["epoch"] > 1798192102
        assert status["now"] == "2026-03-02T03:00:00Z"
        assert status["saving_pct"] == pytest.approx(10.569, abs=0.001)
        assert [(pin["cell"], pin["note"]) for pin in status["pins"]] == [("east-2600", "match")]
        assert len(daemon.api("GET", "journal", until=status["now"])) >= 7
        assert (status["slowdown_pct"], status["since_upgrade"]) == (None, None)
        assert [point["slowdown_pct"] for point in daemon.api("GET", "power")] == [None] * 12
        then = daemon.api("GET", "explain", cell="east-2600", at="2026-03-02T02:50:00Z")
        assert (then["state"], then["handover_to"][0]) == ("asleep", "east-800")
        assert daemon.api("GET", "explain", cell="west-2600")["reason"] == "no-cover"


@pytest.mark.slow
def test_a_store_of_version_2_keeps_its_slowdown_beside_its_saving(tmp_path):
    store = shutil.copy(SECOND / "cellnap.db", tmp_path)
    flags = ("--cells", SECOND / "cells.csv", "--clock", "reports", "--store", store)
    with ForkedDaemon(tmp_path, *flags) as daemon:
        status = daemon.api("GET", "status")
        assert status["saving_pct"] == pytest.approx(22.969, abs=0.001)
        assert status["slowdown_pct"] == pytest.approx(6.647, abs=0.001)
        assert [(pin["cell"], pin["note"]) for pin in status["pins"]] == [("east-2600", "match")]
        points = daemon.api("GET", "power")
        assert (len(points), points[0]["slowdown_pct"]) == (12, 0)
        assert points[-1]["slowdown_pct"] > 0
        assert daemon.api("GET", "explain", cell="west-2600")["state"] == "asleep"


def test_a_stored_trial_keeps_its_schedule_and_readings_and_older_stores_have_none():
    schedule, readings, *judged_by = read_trial(Location(SECOND / "trial.db"))
    assert "".join("+" if block.on else "-" for block in schedule) == "+--++-+-+-+--+-+"
    assert sum(each.seconds[ENERGY, 0] for each in readings) == 8 * DAY_S
    assert sum(each.totals[ENERGY, 0] for each in readings) == 200 * 8 * DAY_S
    assert judged_by == ["UTC", 0.05]
    assert not any(read_trial(Location(old / "cellnap.db")) for old in (FIRST, SECOND))


@pytest.mark.slow
def test_a_recording_replays():
    flags = ("--cells", FIRST / "cells.csv", "--policy", "always-on")
    assert json_of("replay", FIRST / "recording.jsonl", *flags)["snapshots"] == 2


def test_an_agents_state_names_the_cells_to_wake():
    assert read_claims(FIRST / "agent-state.json") == {"west-2600"}


def test_an_agents_state_with_recipes_is_enough_to_wake_them(tmp_path, monkeypatch):
    state = Path(shutil.copy(FIRST / "agent-state-with-recipes.json", tmp_path))
    state.chmod(0o600)
    monkeypatch.setenv("RAN", str(tmp_path))
    assert wake_leftovers(state)
    assert ((tmp_path / "woken").read_text(), state.exists()) == ("2\n", False)


def test_a_pattern_keeps_its_hours():
    pattern = Pattern.read(FIRST / "pattern.json")
    assert pattern.cells["market"].on.tolist() == [False, True, True, False]
