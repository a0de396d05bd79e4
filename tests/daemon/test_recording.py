import errno
import gzip
import json
import os
import threading
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from cellnap.daemon.recording import RecordingReader, recording
from cellnap.engine import EngineSettings
from cellnap.model import CellReport, CellState, Report, Sample, UserError
from cellnap.wire import Encoding, encode_report
from tests.support.bench import START
from tests.support.servers import wait_until


def report(number):
    sample = Sample(1e6, {"a": -90.0, 'b"\n{': -101.5})
    entry = CellReport(
        "a", CellState.ON, number / 3, 100, samples=(sample,), user_throughput_bps=2e7
    )
    return Report("enb {1}", START + 900 * number, 900, (entry,))


def record(path, *numbers):
    with recording(path) as recorder:
        for number in numbers:
            recorder.add(report(number), report(number).end + 0.123456, EngineSettings())


def reports_in(path):
    return [heard.report for heard in RecordingReader(path)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "reports.jsonl"


def test_a_second_run_appends_and_reports_and_times_come_back_exactly(path):
    record(path, 0, 1)
    record(path, 2)
    assert list(RecordingReader(path)) == [(report(n), report(n).end + 0.123456) for n in range(3)]
    assert [json.loads(line)["recording"] for line in path.read_text().splitlines()] == [1] * 3


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("recording", {}),
        ("recording-with-settings", {"snapshot": "300s", "timezone": "Europe/Rome"}),
    ],
)
def test_stored_recordings_open_whole_with_or_without_settings(name, settings):
    reader = RecordingReader(Path(__file__).parents[1] / f"surface/stored/1/{name}.jsonl")
    assert (reader.first_settings(), len(list(reader)), reader.skipped) == (settings, 4, 0)


def test_a_crash_at_any_byte_costs_only_the_line_that_it_cut(path):
    record(path, 0, 1)
    whole = path.read_bytes()
    for size in range(whole.index(b"\n"), len(whole) - 1, 7):
        path.write_bytes(whole[:size])
        assert reports_in(path) == [report(0)]
        record(path, 2)
        assert reports_in(path) == [report(0), report(2)]


def test_a_full_disk_gets_one_warning_and_recording_resumes_after_it(path, monkeypatch):
    write, refusals = os.write, []

    def fill_up(descriptor, data):
        if not os.path.samestat(os.fstat(descriptor), path.stat()) or len(refusals) == 3:
            return write(descriptor, data)
        if not path.stat().st_size:
            return write(descriptor, data[:30])
        refusals.append(data)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "write", fill_up)
    with capture_logs() as logs:
        record(path, 0, 1, 2, 3)
    assert [entry["detail"].split(".")[0] for entry in logs] == ["No space left on device"]
    assert reports_in(path) == [report(3)]


def test_a_hung_disk_holds_nobody_up_and_the_queue_is_bounded(path, monkeypatch):
    hung, mended, write = threading.Event(), threading.Event(), os.write

    def hang(descriptor, data):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            hung.set()
            mended.wait(30)
        return write(descriptor, data)

    monkeypatch.setattr(os, "write", hang)
    monkeypatch.setattr("cellnap.daemon.recording.MOST_WAITING", 6)
    with capture_logs() as logs, recording(path) as recorder:
        recorder.add(report(0), START, EngineSettings())
        wait_until(hung.is_set, "the first write")
        for number in range(1, 10):
            recorder.add(report(number), START, EngineSettings())
        mended.set()
    assert [entry["event"] for entry in logs] == ["report not recorded"]
    assert reports_in(path) == [report(0), report(1), report(2)]


def test_a_file_that_is_not_a_recording_is_left_as_it_is(path):
    path.write_text("cell,node\n")
    with pytest.raises(UserError, match="is not a recording"):
        record(path, 0)
    assert path.read_text() == "cell,node\n"


@pytest.mark.parametrize(
    ("name", "cause"), [("no/folder", "No such file"), (".", "directory"), ("a.gz", "gzip it")]
)
def test_a_path_that_cannot_be_used_is_refused(tmp_path, name, cause):
    with pytest.raises(UserError, match=cause):
        record(tmp_path / name, 0)
    assert list(tmp_path.iterdir()) == []


def test_two_daemons_cannot_record_to_one_file(path):
    with recording(path), pytest.raises(UserError, match="Another process"):
        record(path, 0)


def as_json(number):
    return encode_report(report(number), Encoding.JSON).decode()


@pytest.mark.parametrize(
    "printed",
    [
        lambda text: text + "\r\n\r\n",
        lambda text: f"cellnap/v1/report/enb1 {text}\nTimed out\n",
        lambda text: f"2026-03-02T00:15:00+0000 cellnap/v1/report/enb1 {text}\n",
        lambda text: json.dumps(json.loads(text), indent=2) + "\n",
        lambda text: json.dumps({"topic": "cellnap/v1/report/enb1", "payload": text}) + "\n",
        lambda text: json.dumps({"qos": 1, "payload": json.loads(text)}) + "\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_reports_are_read_as_other_tools_save_them(path, printed, encoding, packed):
    path.write_bytes(packed((printed(as_json(0)) + printed(as_json(1))).encode(encoding)))
    assert list(RecordingReader(path)) == [(report(0), None), (report(1), None)]


def test_what_is_not_a_report_is_skipped_and_counted(path):
    odd = ['{"node": "enb1", "as_of": "2026-03-02T00:00:00Z"}', '{"a":' * 50_000, '{"payload": 3}']
    path.write_text("\n".join([as_json(0), *odd, as_json(2) + as_json(3), as_json(1)]))
    reader = RecordingReader(path)
    assert [heard.report for heard in reader] == [report(0), report(1)]
    assert (reader.skipped, reader.first_skipped) == (4, "line 2: start is missing")


def test_a_compressed_file_is_read_as_far_as_it_is_whole(path):
    record(path, *range(200))
    path.write_bytes(gzip.compress(path.read_bytes())[:-100])
    reader = RecordingReader(path)
    assert 100 < len(list(reader)) < 200
    assert "damaged" in reader.first_skipped


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "holds no report"), (b"\n\x04enb1\xff", "JSON"), (b'{"recording": 2}', "Upgrade")],
)
def test_a_file_with_nothing_to_read_is_refused(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(UserError, match=cause):
        reports_in(path)
