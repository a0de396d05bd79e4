import json
from dataclasses import replace

import pytest
import typer
from structlog.testing import capture_logs
from typer.testing import CliRunner

from cellnap.cli.tools import replay
from cellnap.daemon.recording import Heard, recording
from cellnap.daemon.replay import timed
from cellnap.engine import EngineSettings
from cellnap.model import UserError
from cellnap.tables import write_cells
from cellnap.wire import Encoding, encode_report
from tests.support.bench import ASLEEP, START, pair
from tests.support.commands import policy_file

pytestmark = pytest.mark.slow

HOURS = 3
AWAKE_KWH = 2 * (170 + 0.05 * 160) * HOURS / 1000


def reports_of(bench):
    starts = range(int(START), int(START) + HOURS * 3600, 900)
    return [report for start in starts for report in bench.reports(start)]


@pytest.fixture
def run(tmp_path):
    """In this process, which spares each test the imports."""
    write_cells(pair().inventory, cells := tmp_path / "cells.csv")
    app = typer.Typer()
    app.command()(replay)

    def run(*arguments):
        flags = ["--cells", str(cells), *map(str, arguments)]
        with capture_logs() as run.logs:
            return CliRunner().invoke(app, flags, catch_exceptions=False).stdout

    return run


@pytest.fixture
def plain(tmp_path):
    def save(reports):
        path = tmp_path / "plain.json"
        path.write_bytes(b"\n".join(encode_report(each, Encoding.JSON) for each in reports))
        return path

    return save


def test_policies_stand_side_by_side_and_one_that_fails_is_marked(run, plain, tmp_path):
    broken = policy_file(tmp_path / "broken.py", "raise RuntimeError")
    lines = run(plain(reports_of(pair())), "--policy", "overload", "--policy", broken).splitlines()
    assert lines[0] == "12 snapshots, from 2026-03-02T00:00:00Z to 2026-03-02T03:00:00Z"
    awake, recorded, overload, failing = (line.split() for line in lines[3:7])
    assert awake[-1] == recorded[2] == failing[1] == f"{AWAKE_KWH:.2f}"
    assert overload[:3] == ["overload", "0.91", "15.2%"]
    assert lines[2].split()[1:4] == ["Saved,", "assumed", "Slowdown"]
    assert lines[-2].startswith("The savings are assumed: 2 cells have default watts")
    assert recorded[4] == failing[3] == "0.0%"
    assert 0 < float(overload[3].rstrip("%")) < 20
    assert lines[-1].startswith(f"{broken} failed in")


def test_a_live_controllers_sleeps_count_as_recorded_and_not_for_the_policy(run, tmp_path):
    bench = pair()
    bench.stick("capacity", ASLEEP)
    with recording(path := tmp_path / "live.jsonl") as recorder:
        for report in reports_of(bench):
            recorder.add(report, report.end + 2, EngineSettings())
        recorder.add(report, report.end + 3, EngineSettings())
    with path.open("ab") as file:
        file.write(b'{"recording": 1, "recei')
    flags = ("--policy", "overload", "--policy", "always-on", "--together", "--json")
    result = json.loads(run(path, *flags))
    assert (result["clock"], result["snapshots"], result["skipped"]) == ("wall", 12, 1)
    assert result["reports"] == {"accepted": 24, "repeated": 1}
    assert [log["event"] for log in run.logs] == [
        "messages skipped",
        "reports did not count in full",
    ]
    assert result["recorded"]["saving_pct"] == pytest.approx(100 * 83.3 / 356, abs=1)
    assert result["recorded"]["slowdown_pct"] > 0
    [row] = result["results"]
    assert row["slowdown_pct"] == pytest.approx(0, abs=1e-6)
    assert (row["policy"], row["mean_asleep"]) == ("overload + always-on", 0)
    assert row["saving_pct"] == pytest.approx(0, abs=1e-6)


def test_the_recorded_snapshot_and_zone_are_the_defaults_and_a_change_is_told(run, tmp_path):
    hours = "cell,may_sleep,covered_by,sleep_hours\ncoverage\ncapacity,yes,coverage,08:00-13:00\n"
    (tmp_path / "cells.csv").write_text(hours)
    tokyo = EngineSettings(snapshot_s=1800, timezone="Asia/Tokyo")
    with recording(path := tmp_path / "live.jsonl") as recorder:
        for report in reports_of(pair()):
            recorder.add(report, report.end, tokyo)
        recorder.add(report, report.end, EngineSettings())

    def replayed(*flags):
        result = json.loads(run(path, "--policy", "overload", "--json", *flags))
        return result["snapshot_s"], result["results"][0]["mean_asleep"] > 0

    assert replayed() == (1800, True)
    assert "settings changed" in run.logs[0]["event"]
    assert replayed("--snapshot", "15m", "--timezone", "UTC") == (900, False)
    path.write_text(path.read_text().replace("Asia/Tokyo", "Asia/Edo"))
    with pytest.raises(UserError, match=r"timezone in .*live\.jsonl: 'Asia/Edo'"):
        replayed()


def test_the_guards_flags_count_and_a_node_may_fall_silent(run, plain):
    reports = [r for r in reports_of(pair()) if r.node == "coverage" or r.start < START + 7200]
    result = json.loads(run(plain(reports), "--policy", "overload", "--min-awake", "6", "--json"))
    assert (result["clock"], result["snapshots"]) == ("reports", 12)
    assert result["results"][0]["mean_asleep"] == 2 / 12


def test_reports_of_another_network_are_refused(run, plain):
    path = plain(replace(report, node="elsewhere") for report in reports_of(pair()))
    with pytest.raises(UserError, match=r"fill no snapshot of 15m \(24 unknown-node\)"):
        run(path, "--policy", "always-on")


def test_plain_reports_cannot_follow_the_wall_clock(run, plain):
    with pytest.raises(UserError, match="Use --clock reports"):
        run(plain(reports_of(pair())), "--clock", "wall")


def test_a_missing_file_is_named(run, tmp_path):
    with pytest.raises(UserError, match=r"Cannot read .*none\.jsonl"):
        run(tmp_path / "none.jsonl")


def test_a_node_with_a_wrong_clock_does_not_hurry_made_up_time():
    reports = [
        replace(report, start=report.start + 1e7) if report.node == "capacity" else report
        for report in reports_of(pair())
    ]
    times = [now for _, now in timed((Heard(report, None) for report in reports), 0.0)]
    assert times == [900 * (number // 2) for number in range(24)]
