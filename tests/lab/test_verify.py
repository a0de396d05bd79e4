"""`cellnap verify`, on the sample trial and on a rehearsal."""

import gzip
import shutil

import numpy as np
import pytest

from cellnap.model import DAY_S, Block, Cell, Inventory, UserError
from cellnap.tables import ReadOptions, read_cells
from cellnap.trial.effect import is_running, judge
from cellnap.trial.readings import CLAIMED_ENERGY, ENERGY, MEASURES, Readings, of_nothing
from cellnap.trial.schedule import read_schedule
from cellnap_lab.compare.setup import Request
from cellnap_lab.verify import sources, summary
from tests.support.commands import finished, json_of
from tests.support.servers import ROOT

SAMPLE = ROOT / "examples/estimate"
CELLS, EXPORT, SCHEDULE = (SAMPLE / n for n in ("cell-list.csv", "trial.csv.gz", "schedule.csv"))
FILES = ("--cells", CELLS, "--traffic", EXPORT, "--schedule", SCHEDULE)


def judged(tmp_path, change):
    lines = gzip.decompress(EXPORT.read_bytes()).decode().splitlines()
    (export := tmp_path / "export.csv").write_text("\n".join(change(lines)) + "\n")
    return sources.of_files(CELLS, export, SCHEDULE, ReadOptions(), None, None)


@pytest.mark.slow
def test_an_export_gives_json_a_page_and_its_schedule(tmp_path):
    export = shutil.copy(EXPORT, tmp_path / "<i>trial.csv.gz")
    page, schedule = tmp_path / "proof.html", tmp_path / "schedule.csv"
    outputs = "--report", page, "--write-schedule", schedule
    proof = json_of("verify", *FILES, "--traffic", export, *outputs)
    for effect in proof["saving_pct"], proof["slowdown_pct"]:
        assert list(effect) == ["value", "low", "high"]
        assert effect["low"] < effect["value"] < effect["high"]
    assert proof["claimed_saving_pct"] is None
    assert f"a saving of {proof['saving_pct']['value']:.1f}%" in page.read_text()
    assert "<i>" not in page.read_text()
    assert schedule.read_bytes() == SCHEDULE.read_bytes()


def test_an_export_with_no_meters_says_so(tmp_path):
    result = judged(tmp_path, lambda lines: (line.rpartition(",")[0] for line in lines))
    assert result.proof["saving_pct"] is None
    assert "There are no meters" in summary.as_text(result)


@pytest.mark.parametrize(("heading", "name"), [("Cell", "a1"), ("Site", "a")])
def test_meters_alone_are_enough(tmp_path, heading, name):
    cells, export = tmp_path / "cells.csv", tmp_path / "export.csv"
    cells.write_text("cell,node\na1,a\n")
    rows = [
        f"{start + hour * 3600:.0f},{name},{0.9 if on else 1}"
        for start, _, _, on in read_schedule(SCHEDULE, read_cells(cells))
        for hour in range(24)
    ]
    export.write_text("\n".join([f"Time,{heading},Energy (kWh)", *rows, ""]))
    proof = sources.of_files(cells, export, SCHEDULE, ReadOptions(), None, None).proof
    assert proof["saving_pct"]["value"] == pytest.approx(10, abs=0.01)
    assert proof["promise"] == "unmeasured"
    export.write_text("time,cell,prb_pct\n2026-03-02 00:00,a1,5\n2026-03-02 01:00,a1,6\n")
    with pytest.raises(UserError, match="has no meters"):
        sources.of_files(cells, export, SCHEDULE, ReadOptions(), None, None)


@pytest.mark.parametrize(
    ("headings", "counts"),
    [
        ("failed_calls,dropped_calls", "1,2"),
        ("Dropped Calls", "3"),
        ("ERAB.RelActNbr.sum,RRC.ConnEstabAtt.sum,RRC.ConnEstabSucc.sum", "1,50,48"),
        ("L.E-RAB.AbnormRel (None),L.RRC.ConnReq.Att (None)", "3,50"),
        ("pmRrcConnEstabAtt,pmRrcConnEstabSucc", "50,47"),
    ],
)
def test_failed_and_dropped_calls_are_added_up(tmp_path, headings, counts):
    def with_calls(lines):
        return [f"{lines[0]},{headings}", *(f"{line},{counts}" for line in lines[1:])]

    proof = judged(tmp_path, with_calls).proof
    assert proof["failed_calls_change_pct"]["value"] == pytest.approx(0, abs=0.01)
    counts = [
        int(word.replace(",", "")) for word in proof["notes"][-1].split() if word[0].isdigit()
    ]
    assert counts == pytest.approx([3 * 27 * 24 * 7] * 2, rel=0.05)


def test_an_export_that_stops_short_is_refused_with_the_row(tmp_path):
    with pytest.raises(UserError, match=r"schedule.csv, row 15 runs .* Export the whole trial"):
        judged(tmp_path, lambda lines: lines[: -27 * 20])


def test_an_export_with_a_hole_is_refused_with_the_row_but_a_gap_is_not(tmp_path):
    def without(hours):
        return lambda lines: lines[: 27 * 48] + lines[27 * (48 + hours) :]

    with pytest.raises(UserError, match=r"schedule.csv, row 4 runs .* only \d+% .* remove the row"):
        judged(tmp_path, without(22))
    assert judged(tmp_path, without(8)).proof["saving_pct"]


def test_an_area_that_the_export_lacks_is_refused_with_its_row(tmp_path):
    cells, export, schedule = (tmp_path / f"{name}.csv" for name in ("cells", "export", "schedule"))
    cells.write_text("cell,node,area\na1,a,north\nb1,b,south\n")
    hours = (f"2026-03-02 {hour:02}:00,a1,100\n" for hour in range(24))
    export.write_text("time,cell,power_w\n" + "".join(hours))
    halves = "2026-03-02 00:00,2026-03-02 12:00,{},on", "2026-03-02 12:00,2026-03-03 00:00,{},off"
    rows = (half.format(area) for area in ("north", "south") for half in halves)
    schedule.write_text("\n".join(["start,end,area,arm", *rows]))
    with pytest.raises(UserError, match=r"row 4 runs .* only 0%"):
        sources.of_files(cells, export, schedule, ReadOptions(), None, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cure"),
    [(FILES[:4], "Give --schedule"), (("--store", "a.db", "--seed", 2), "--seed does not apply")],
)
def test_flags_of_different_sources_are_refused(flags, cure):
    done = finished("verify", *flags)
    assert (done.returncode, cure in done.stderr) == (2, True)


class Claimed:
    """A daemon's trial of two cells of 100 W. It rightly claims that `a` saves 10% and `b` 38%."""

    def __init__(self, metered="ab"):
        self.schedule, self.readings = [], []
        for day, arm in enumerate("10010110100101"):
            self.schedule.append(block := Block(day * DAY_S, (day + 1) * DAY_S, "", arm == "1"))
            power_w = 100 + day % 3 - block.on * np.array([10, 38])
            seconds = np.zeros((len(MEASURES), 2))
            seconds[CLAIMED_ENERGY] = DAY_S
            seconds[ENERGY] = [DAY_S * (cell in metered) for cell in "ab"]
            tables = seconds * power_w, seconds
            claim_j = block.on * 48 * DAY_S
            self.readings.append(Readings(*block[:2], ("a", "b"), ("", ""), *tables, claim_j))

    def judged(self):
        running = is_running(self.schedule, self.readings)
        proof = judge(
            self.schedule, self.readings, timezone="UTC", max_slowdown=None, running=running
        )
        return sources.Judged(proof.as_json(), self.schedule, "UTC", "a test")

    def said(self):
        return " ".join(summary.as_text(self.judged()).split())


def test_a_claim_for_all_cells_is_not_set_against_the_saving_of_a_few():
    assert "claimed 23.8%, which is within the interval" in Claimed().said()
    said = Claimed(metered="a").said()
    assert "claimed 23.8% for all cells. The interval is of only some" in said
    assert "which is above" not in said


def test_the_claim_leaves_out_the_time_before_an_area_joined():
    trial = Claimed()
    trial.schedule = [block._replace(area="north") for block in trial.schedule]
    trial.schedule += [block._replace(area="south") for block in trial.schedule[2:]]
    trial.readings = [each._replace(areas=("north", "south")) for each in trial.readings]
    assert trial.judged().proof["claimed_saving_pct"] == pytest.approx(23.8, abs=0.1)


def test_cells_that_are_added_after_a_trial_do_not_change_its_result():
    trial = Claimed()
    later = Inventory(Cell(name=name, node=name) for name in "abc")
    trial.readings.append(of_nothing(trial.schedule[-1].end, later))
    assert trial.judged().proof == Claimed().judged().proof


def test_the_page_of_a_running_trial_speaks_of_no_figures():
    trial = Claimed(metered="a")
    assert summary.as_html(trial.judged()).count("Each figure") == 1
    trial.readings.pop()
    page = summary.as_html(trial.judged())
    assert "Only 1 of 2 cells" in page
    assert "Each figure" not in page
    assert "these figures" not in page


@pytest.mark.slow
def test_a_rehearsal_holds_the_emulators_true_saving(tmp_path):
    cells = tmp_path / "cells.csv"
    cells.write_text("cell,node,may_sleep,covered_by\nlow,enb,no,\nhigh,enb,yes,low\n")
    result = sources.rehearsed(Request(cells=cells, run_flags={"snapshot": "1h"}), "14d")
    saving = result.proof["saving_pct"]
    assert 0 < saving["low"] < result.true_saving_pct < saving["high"]
    assert result.proof["claimed_saving_pct"] == pytest.approx(result.true_saving_pct, abs=1)
    assert 0 < result.true_slowdown_pct < result.proof["max_slowdown_pct"]
    assert "Its true slowdown was" in summary.as_text(result)
    assert "No real network was measured" in summary.as_html(result)
