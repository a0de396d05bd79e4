"""ns-3 and the real daemon."""

from dataclasses import replace

import pytest

from cellnap_lab.ns3.simulator import Scenario
from cellnap_lab.ns3.study import as_text, drive
from tests.support.commands import finished, json_of
from tests.support.daemon import ForkedDaemon

pytestmark = pytest.mark.slow


@pytest.mark.timeout(900)
def test_both_policies_sleep_morning_and_evening_and_keep_the_promise_to_users(prefix):
    study = json_of("ns3", "--prefix", prefix, "--snapshots", 40)
    always_on, *rows = study["results"]
    assert [row["policy"] for row in rows] == ["overload", "lookahead"]
    assert always_on["delivered_pct"] > 99.5
    assert always_on["asleep_pct"] == always_on["slowdown_pct"] == always_on["handovers"] == 0

    offered = [moment["offered_bytes"] for moment in always_on["timeline"]]
    peak = offered.index(max(offered))
    assert offered[peak] > 5 * max(offered[0], offered[-1])
    for row in rows:
        assert row["asleep_pct"] >= 20
        assert row["user_throughput_bps"] != always_on["user_throughput_bps"]
        assert row["slowdown_pct"] <= 5
        assert row["of_always_on_pct"] >= 99
        assert row["lost_users"] == 0
        assert not row["policy_failed"]
        assert 0 < max(map(abs, row["prediction_errors"])) < 0.25

        timeline = row["timeline"]
        assert [moment["offered_bytes"] for moment in timeline] == offered
        assert any("asleep" in moment["state"] for moment in timeline[:peak])
        assert timeline[peak]["users"] == always_on["timeline"][peak]["users"]
        assert timeline[-1]["users"] == [study["users"], 0, 0]
    text = as_text(study, 100)
    assert "lookahead: in " in text
    assert f" {rows[1]['asleep_pct']:.1f} {rows[1]['slowdown_pct']:.1f} " in " ".join(text.split())


@pytest.fixture
def daemon(tmp_path):
    """`cellnap run`, as the docs start it."""
    cells = tmp_path / "cells.csv"
    assert finished("ns3", "--write-cells", cells).returncode == 0
    flags = "--cells", cells, "--clock", "reports", "--policy", "overload"
    with ForkedDaemon(tmp_path, *flags) as daemon:
        yield daemon


def test_it_reports_to_a_daemon_of_the_users_own(prefix, daemon):
    done = finished("ns3", "--prefix", prefix, "--snapshots", 2, "--grpc", daemon.grpc_address)
    assert done.returncode == 0, done.stderr
    assert f"\n{daemon.grpc_address} " in done.stdout
    assert daemon.metric("reports_total", outcome="accepted") == 2 * 3


async def test_a_sudden_crowd_wakes_the_small_cells_within_the_snapshot(built, daemon):
    day = Scenario.draw(seed=7, snapshots=9)
    scenario = replace(day, demand_bps=day.demand_bps[[0] * 6 + [4]])
    score = await drive(built, scenario, str(daemon.grpc_address), lambda: None)
    *_, night, crowd = score.timeline
    assert (night.users, crowd.users) == ([12, 0, 0], [4, 4, 4])
    assert daemon.metric("reports_total", outcome="urgent") == score.urgent_reports > 0
    assert score.lost_users == set()
