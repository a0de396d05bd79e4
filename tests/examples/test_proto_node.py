"""The example as its README runs it, under a Python that does not have cellnap."""

import re
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import grpc
import pytest

from cellnap.v1 import control_pb2 as pb
from cellnap.v1 import control_pb2_grpc
from tests.support.daemon import ForkedDaemon
from tests.support.servers import ROOT, unavailable

pytestmark = pytest.mark.slow

EXAMPLE = ROOT / "examples/proto_node"
PYTHON = ROOT / ".tools/stubs/bin/python"
README = (EXAMPLE / "README.md").read_text()
MAKE_STUBS, START_DAEMON, _ = map(shlex.split, re.findall(r"```sh\n(.*)\n", README))


def python(folder, *arguments):
    return subprocess.run([PYTHON, "-E", *arguments], cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not PYTHON.exists():
        unavailable("grpcio-tools is missing. Run `make stubs`.")
    root = tmp_path_factory.mktemp("proto_node")
    shutil.copytree(ROOT / "proto", root / "proto")
    folder = shutil.copytree(EXAMPLE, root / "examples/proto_node")
    assert "No module named 'cellnap'" in python(folder, "-c", "import cellnap").stderr
    made = python(folder, *MAKE_STUBS[1:])
    assert made.returncode == 0, made.stderr
    return folder


def test_the_daemon_sleeps_its_cell_at_night_and_wakes_it_by_day(folder, monkeypatch):
    monkeypatch.chdir(folder)
    with ForkedDaemon(folder, *START_DAEMON[2:]) as daemon:
        done = python(folder, "node.py", str(daemon.grpc_address))
        assert done.returncode == 0, done.stderr
        assert daemon.metric("reports_total", outcome="accepted") == 96
    assert re.findall(r"sleeps|wakes", done.stdout) == ["sleeps", "wakes", "sleeps"]
    assert f"```text\n{done.stdout}```" in README


class Scripted(control_pb2_grpc.ControlServiceServicer):
    """Gives each report the next (sequence, state), with an hour's lease, and then fails."""

    def __init__(self, answers):
        self._answers = list(answers)

    def Exchange(self, reports, context):  # noqa: N802
        if not self._answers:
            context.abort(grpc.StatusCode.UNAVAILABLE, "gone")
        sequence, state = self._answers.pop(0)
        yield pb.Directive(
            expires=next(reports).start.ToDatetime() + timedelta(hours=1),
            epoch=1,
            sequence=sequence,
            cells=[pb.CellDirective(cell="hill-2600", state=state, reason=f"number-{sequence}")],
        )


def test_it_obeys_an_old_wake_but_no_old_sleep_and_wakes_when_the_lease_ends(folder):
    asleep, on = pb.CELL_STATE_ASLEEP, pb.CELL_STATE_ON
    server = grpc.server(ThreadPoolExecutor(1))
    controller = Scripted([(5, asleep), (3, on), (4, asleep), (6, asleep)])
    control_pb2_grpc.add_ControlServiceServicer_to_server(controller, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        done = python(folder, "node.py", f"127.0.0.1:{port}")
    finally:
        server.stop(None).wait()
    assert done.stdout.splitlines() == [
        "00:15 hill-2600 sleeps: number-5",
        "00:30 hill-2600 wakes: number-3",
        "01:00 hill-2600 sleeps: number-6",
        "01:45 hill-2600 wakes: lease-expired",
    ]
    assert done.returncode == 1
    assert f"No answer from 127.0.0.1:{port}" in done.stderr
