"""Crashes, restarts, reloads, a full disk and a database that is away."""

import dataclasses
import resource
import signal
import time

import pytest

from cellnap.model import CellState
from tests.daemon.network import ASLEEP, CELLS, NODES, ON, SNAPSHOT_S, START, Network
from tests.support.commands import finished
from tests.support.postgres import run_sql
from tests.support.servers import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def store(tmp_path):
    return tmp_path / "cellnap.db"


def hang_up(daemon, event):
    before = len(daemon.logs(event))
    daemon.process.send_signal(signal.SIGHUP)
    return wait_until(lambda: daemon.logs(event)[before:], f"{event!r} in the log", 60)[0]


def test_after_kill_9_all_that_was_acknowledged_is_there_and_nothing_switches(
    start, connect, store
):
    old = start("--store", store)
    network = Network(connect(old))
    network.run_until_asleep()
    epoch = network.step()["east"].epoch
    pins = old.api("POST", "pins", {"cell": "east-2600", "note": "match"})["pins"]
    network.follow()
    journal, status = old.api("GET", "journal"), old.api("GET", "status")
    old.kill()

    new = start("--store", store)

    assert new.api("GET", "pins") == pins
    assert new.api("GET", "journal")[-len(journal) :] == journal
    assert new.api("GET", "status")["energy_kwh"] == status["energy_kwh"] > 0
    assert new.api("GET", "explain", cell="west-2600")["state"] == "asleep"
    assert {row["reported"] for row in new.api("GET", "cells")} == {"unheard"}
    network.link = connect(new)
    for _ in range(3):
        assert network.step()["east"].epoch > epoch
        assert network.capacity == {"east": ON, "west": ASLEEP}
    assert new.metric("switches_total") == 0


def test_a_stop_may_leave_the_sleeps_for_the_next_start(start, connect, store):
    old = start("--store", store, "--on-stop", "keep")
    network = Network(stream := connect(old))
    network.run_until_asleep()
    assert old.stop() == 0
    assert list(stream.call) == []

    network.link = connect(start("--store", store))
    network.step()
    assert network.capacity == {"east": ASLEEP, "west": ASLEEP}


def test_a_locked_cover_wakes_its_sleeper_between_snapshots_with_no_urgent_report(
    start, connect, store
):
    """The first daemon is only there to put the cells to sleep without an hour's wait."""
    old = start("--store", store, "--on-stop", "keep")
    network = Network(connect(old))
    network.snapshot = int(time.time() - START) // SNAPSHOT_S - 4
    network.run_until_asleep()
    old.stop()

    network.link = connect(start("--store", store, "--clock", "wall"))
    report = network.report("east")
    report.cells[0].state = CellState.LOCKED
    now = max(time.time(), report.start)
    network.link.send(dataclasses.replace(report, start=now, duration_s=1))
    assert network.follow().cells[1][1:3] == (ON, "cover-faulty")


def test_a_pins_wake_waits_for_a_node_that_has_not_found_the_new_daemon(start, connect, store):
    old = start("--store", store, "--on-stop", "keep")
    network = Network(connect(old))
    network.run_until_asleep()
    old.stop()
    new = start("--store", store)
    assert new.api("POST", "pins", {"cell": "east-2600"})["woken"] == ["east-2600"]

    network.link = connect(new)
    network.link.send(dataclasses.replace(network.report("east"), duration_s=10))

    assert network.follow().cells[1].reason == "pinned"


def test_the_pause_and_a_spent_budget_outlast_a_restart(start, connect, store):
    flags = ("--store", store, "--max-switch-ons", "1")
    old = start(*flags)
    network = Network(connect(old))
    network.run_until_asleep()
    old.api("POST", "pause")
    old.kill()

    new = start(*flags)
    network.link, network.capacity = connect(new), dict.fromkeys(NODES, ON)
    assert network.step()["east"].cells[1].reason == "paused"
    new.api("POST", "resume")
    assert [network.step()["east"].cells[1].reason for _ in range(5)] == ["budget-spent"] * 5


def test_a_full_disk_blocks_no_wake_starts_no_sleep_and_loses_nothing(start, connect, store):
    daemon = start("--store", store)
    network = Network(connect(daemon))
    network.run_until_asleep()
    # No file of the process may grow, not even its log.
    unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, unlimited[1]))

    network.overload("east")
    network.follow()
    assert network.capacity == {"east": ON, "west": ASLEEP}
    wait_until(lambda: daemon.metric("store_failing") == 1, "the alarm")
    assert [network.step()["east"].cells[1].reason for _ in range(5)][-1] == "store-failing"
    pinned = daemon.api("POST", "pins", {"cell": "west-2600"})
    assert (pinned["woken"], pinned["stored"]) == (["west-2600"], False)
    network.follow()
    assert daemon.api("GET", "explain", cell="west-2600")["reason"] == "pinned"

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
    wait_until(lambda: daemon.metric("store_failing") == 0, "the store to work again")
    for _ in range(3):
        network.step()
    assert network.capacity == {"east": ASLEEP, "west": ON}
    daemon.kill()
    new = start("--store", store)
    assert new.api("GET", "pins") == pinned["pins"]
    assert "overload" in [entry["reason"] for entry in new.api("GET", "journal", cell="east-2600")]


def test_a_shard_neither_lists_nor_removes_anothers_pins(start, store):
    east = start("--store", store, "--area", "east")
    [pin] = east.api("POST", "pins", {"cell": "east-2600"})["pins"]
    east.api("POST", "pins", {"area": "east"})
    east.kill()

    west = start("--store", store, "--area", "west")

    assert west.api("GET", "pins") == []
    assert west.api("DELETE", "pins", id=pin["id"])["pins"] == []
    west.api("DELETE", "pins", cell="east-2600", status=404)
    west.api("DELETE", "pins", area="east", status=404)


def test_a_shard_that_gains_cells_by_a_reload_gains_their_pins(start, postgres, cells):
    shared = ("--store", postgres.new_database())
    east, west = (start(*shared, "--area", area) for area in ("east", "west"))
    [pin] = east.api("POST", "pins", {"cell": "east-2600"})["pins"]
    east.stop()

    header, *rows = (line.split(",") for line in CELLS.splitlines())
    for row in rows:
        row[header.index("area")] = "west"
    cells.write_text("\n".join(map(",".join, [header, *rows])))
    hang_up(west, "reloaded")

    assert [each["id"] for each in west.api("GET", "pins")] == [pin["id"]]
    assert west.api("GET", "explain", cell="east-2600")["reason"] == "pinned"


def test_after_an_outage_the_owner_goes_first_so_a_pause_made_meanwhile_holds(start, postgres):
    shared = ("--store", postgres.new_database())
    # The standby tries each 1.5 s, and gives even a busy machine's owner time to go first.
    owner = start(*shared, "--owner-lease", "6s")
    standby = start(*shared, "--owner-lease", "15s", wait_until_ready=False)
    postgres.stop()
    try:
        assert owner.api("POST", "pause")["stored"] is False
        wait_until(lambda: standby.metric("store_failures_total") >= 5, "the lease to end")
        # So that it is the standby that finds the database first.
        owner.process.send_signal(signal.SIGSTOP)
    finally:
        postgres.start()
    others = "SELECT 1 FROM pg_stat_activity WHERE application_name = 'cellnap'"
    wait_until(lambda: run_sql(shared[1], others), "the standby to find the database")
    owner.process.send_signal(signal.SIGCONT)

    wait_until(lambda: standby.metric("store_failing") == 0, "the standby to try for the lease")
    assert not standby.is_ready()
    assert run_sql(shared[1], "SELECT paused FROM cellnap.areas") == [(1,)]


def test_a_corrupt_store_stops_the_start(cells, store):
    store.write_text("not a database")
    done = finished("run", "--cells", cells, "--store", store, "--grpc", "0", "--http", "0")
    assert done.returncode == 2
    assert f"The store {store} is corrupt" in done.stderr
    assert store.read_text() == "not a database"


def test_sighup_takes_good_changes_and_keeps_the_old_ones_after_bad(
    start, connect, cells, tmp_path
):
    (config := tmp_path / "cellnap.toml").write_text("")
    daemon = start("--config", config)
    network = Network(connect(daemon))
    network.run_until_asleep()

    for file, bad, cause in [(config, "max_load = 7", "max_load"), (cells, "", str(cells))]:
        good = file.read_text()
        file.write_text(bad)
        assert cause in hang_up(daemon, "reload refused")["cause"]
        file.write_text(good)
        network.step()
        assert network.capacity == {"east": ASLEEP, "west": ASLEEP}

    network.link.send(network.report("west"))
    config.write_text('timezone = "Asia/Tokyo"\nshadow = true')
    cells.write_text(CELLS.replace("east,true", "east,false"))
    hang_up(daemon, "reloaded")
    network.follow()
    assert network.capacity == {"east": ON, "west": ASLEEP}
    assert daemon.logs("only a restart changes these settings")[0]["settings"] == ["shadow"]
    assert daemon.api("GET", "status")["timezone"] == "Asia/Tokyo"
    network.step(["east"])
    assert network.capacity == {"east": ON, "west": ASLEEP}


def test_a_policy_that_no_longer_loads_leaves_the_old_one_running(start, connect, tmp_path):
    policy = tmp_path / "mine.py"
    policy.write_text("from cellnap_plugins.overload import Overload\nclass Mine(Overload): ...")
    daemon = start(policy=policy)
    network = Network(connect(daemon))
    policy.write_text("1 / 0")
    assert "mine.py" in hang_up(daemon, "reload refused")["cause"]
    network.run_until_asleep()
