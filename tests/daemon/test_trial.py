"""A trial in a real daemon."""

import signal
from dataclasses import replace

import pytest

from cellnap.cli.settings import read_settings
from cellnap.daemon.trial_runner import _judged
from cellnap.engine import EngineSettings
from cellnap.model import DAY_S, HOUR_S, Cell, Inventory, UserError
from cellnap.store import Location, read_trial
from cellnap.trial.course import Terms, Trial
from cellnap.trial.readings import CLAIMED_ENERGY, ENERGY
from cellnap.trial.schedule import schedule_csv
from tests.daemon.network import ASLEEP, ON, SNAPSHOT_S, START, Network
from tests.support.commands import finished, json_of
from tests.support.servers import wait_until

MIDNIGHT, LONG_S = START - HOUR_S, 3 * HOUR_S


class Metered(Network):
    """Its snapshots are long, and only the east has meters."""

    def report(self, node):
        report = super().report(node)
        for cell in report.cells if node == "east" else ():
            cell.power_w = 200.0 if cell.state is ON else 80.0
        return replace(report, start=MIDNIGHT + self.snapshot * LONG_S, duration_s=LONG_S)

    def run(self, snapshots, schedule):
        """Whether each area's capacity cell is ever asleep in each of its blocks."""
        slept = {}
        for _ in range(snapshots):
            self.step()
            now = MIDNIGHT + self.snapshot * LONG_S
            for block in (block for block in schedule if block.start <= now < block.end):
                slept[block] = slept.get(block) or self.capacity[block.area] is ASLEEP
        return slept


@pytest.mark.slow
def test_a_daemon_that_is_killed_in_mid_trial_carries_on_with_it(start, connect, tmp_path):
    store = Location(tmp_path / "cellnap.db")
    flags = ("--store", store.path, "--snapshot", "3h", "--trial", "12d")
    daemon = start(*flags, "--trial-seed", 1)
    assert "first snapshot" in daemon.api("GET", "trial", status=404)["detail"]
    network = Metered(connect(daemon))
    network.step()
    drawn = daemon.api("GET", "trial")
    assert (drawn["phase"], drawn["proof"]["saving_pct"]) == ("waiting", None)
    schedule = read_trial(store).schedule
    assert daemon.get("/api/v1/trial/schedule.csv") == (200, schedule_csv(schedule).decode())
    slept = network.run(25, schedule)
    daemon.api("GET", "trial")  # It waits for the store.
    daemon.kill()

    daemon = start(*flags)
    resumed = daemon.api("GET", "trial")
    assert (resumed["phase"], resumed["schedule"]) == ("running", drawn["schedule"])
    network.link = connect(daemon)
    later = network.run(70, schedule)
    early = daemon.api("GET", "trial")["proof"]
    assert (early["finished"], early["saving_pct"]) == (False, None)
    assert "no result yet" in finished("verify", "--store", store.path).stdout
    assert "no result until" in finished("status", "--http", daemon.http_address).stdout
    later |= {b: was or later.get(b) for b, was in network.run(10, schedule).items()}
    assert all(block.on == bool(slept.get(block) or later.get(block)) for block in schedule)
    assert set(network.capacity.values()) == {ASLEEP}

    result = daemon.api("GET", "trial")
    assert (result["phase"], result["schedule"]) == ("finished", drawn["schedule"])
    assert 15 < result["proof"]["saving_pct"]["value"] < 30
    assert result["proof"]["saving_is_partial"]
    metered_s = sum(each.seconds[ENERGY] for each in read_trial(store).readings)
    assert metered_s.tolist() == [12 * DAY_S] * 2 + [0] * 2
    said = finished("status", "--http", daemon.http_address).stdout
    assert "saving carries on" in said
    assert "95% interval" in said
    for source in ("--http", daemon.http_address), ("--store", store.path):
        proof = json_of("verify", *source, "--write-schedule", tmp_path / "schedule.csv")
        assert proof["saving_pct"] == pytest.approx(result["proof"]["saving_pct"])
        assert (tmp_path / "schedule.csv").read_bytes() == schedule_csv(schedule)


@pytest.mark.slow
def test_a_reload_starts_a_trial_and_ends_it_with_pins_in_and_pauses_out(start, connect, tmp_path):
    store, config = Location(tmp_path / "cellnap.db"), tmp_path / "cellnap.toml"
    config.write_text('trial_block = "1h"')
    daemon = start("--store", store.path, "--config", config)
    network = Network(connect(daemon))

    def reload(trial):
        before = len(daemon.logs("reloaded"))
        config.write_text(f'trial_block = "1h"\ntrial = "{trial}"')
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: len(daemon.logs("reloaded")) > before, "the reload")

    def run(snapshots):
        for _ in range(snapshots):
            network.send()
            wait_until(lambda: daemon.metric("snapshots_total") == network.snapshot, "a decision")

    run(2)
    assert daemon.api("GET", "status")["trial"] is None
    reload("8h")
    run(3)
    daemon.api("POST", "pause")
    run(1)
    daemon.api("POST", "resume")
    daemon.api("POST", "pins", {"area": "east"})
    run(2)
    reload("off")
    run(3)
    trial = daemon.api("GET", "trial")
    assert (trial["phase"], trial["end"]) == ("finished", "2025-03-02T03:30:00Z")
    assert trial["proof"]["finished"]
    seen_s = sum(each.seconds[CLAIMED_ENERGY, 0] for each in read_trial(store).readings)
    assert seen_s == (6 - 2) * SNAPSHOT_S
    assert "Pins kept cells awake for 0.8 cell-hours" in trial["proof"]["notes"][-1]
    reload("8h")
    run(1)
    assert daemon.api("GET", "trial")["schedule"] == trial["schedule"]
    wait_until(lambda: "cannot be made longer" in daemon.log_path.read_text(), "the warning")


def test_a_trial_is_set_by_flag_variable_or_key(tmp_path):
    (config := tmp_path / "cellnap.toml").write_text('trial = "14d"\nstore = "a.db"')
    flags = {"cells": "cells.csv", "config": str(config), "trial_seed": "0"}
    settings = read_settings(flags, {"CELLNAP_TRIAL_BLOCK": "2d"})
    assert settings.daemon.trial == Terms(14 * DAY_S, 2 * DAY_S, 0)
    assert read_settings({"cells": "cells.csv", "trial": "off"}, {}).daemon.trial == Terms(0)


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ({"shadow": True}, "Leave out --shadow or --trial"),
        ({"store": None}, "Give --store too"),
        ({"trial": "14"}, "Give --trial from 2d to 1000d"),
        ({"trial_block": "30m"}, "Make --trial-block 1h or longer"),
        ({"trial_seed": "-1"}, "Give a whole number"),
    ],
)
def test_a_trial_that_could_prove_nothing_is_refused(flags, cure):
    with pytest.raises(UserError, match=cure):
        read_settings({"cells": "cells.csv", "store": "a.db", "trial": "14d"} | flags, {})


def test_a_trial_stays_finished_when_its_areas_are_renamed_afterwards():
    trial, renamed = Trial({}, ()), Inventory([Cell(name="a", node="a", area="south")])
    trial.follow(
        Terms(6 * DAY_S),
        Inventory([Cell(name="a", node="a", area="north")]),
        EngineSettings(),
        START,
    )
    closing = trial.close(trial.plan.end, renamed)
    assert _judged(trial.schedule, trial.plan, [[closing.to_bytes()]])["finished"]
