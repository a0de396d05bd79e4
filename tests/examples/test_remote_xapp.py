"""The example as its README runs it, under a Python that does not have cellnap."""

import re
import shlex
import shutil

import pytest

from tests.support.commands import finished
from tests.support.daemon import ForkedDaemon
from tests.support.processes import output, running
from tests.support.servers import ROOT, unavailable

EXAMPLE = ROOT / "examples/remote_xapp"
PYTHON = ROOT / ".tools/stubs/bin/python"
COMMANDS = re.findall(r"```sh\n(.*)\n", (EXAMPLE / "README.md").read_text())


@pytest.mark.slow
def test_it_sleeps_cells_by_the_twins_what_ifs(tmp_path, monkeypatch):
    if not PYTHON.exists():
        unavailable("grpcio-tools is missing. Run `make stubs`.")
    make_stubs, start_daemon, _, emulate = map(shlex.split, COMMANDS)
    shutil.copytree(ROOT / "proto", tmp_path / "proto")
    folder = shutil.copytree(EXAMPLE, tmp_path / "examples/remote_xapp")
    output([PYTHON, "-E", *make_stubs[1:]], cwd=folder)

    monkeypatch.chdir(EXAMPLE)
    with ForkedDaemon(folder, *start_daemon[2:], "--xapp-deadline", "1m") as daemon:
        address = str(daemon.grpc_address)
        with running([PYTHON, "-E", "xapp.py", address], folder) as xapp:
            xapp.wait_until(lambda: daemon.logs("xapp connected"), "the xApp")
            done = finished(*emulate[1:-1], address, "--timeout", "1m")
        assert done.returncode == 0, done.stderr
        assert {sleep["reason"] for sleep in daemon.logs("sleep")} == {"room-nearby"}
        assert all(0 < sleep["figures"]["host_load"] < 0.5 for sleep in daemon.logs("sleep"))
        assert daemon.metric("policy_failures_total") == 0
