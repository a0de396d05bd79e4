import json
import signal
import subprocess
import sys

import pytest

from cellnap.tables import read_cells
from cellnap_emulator.sources import city
from tests.support.servers import free_port

pytestmark = pytest.mark.slow
EMULATE = [sys.executable, "-m", "cellnap", "emulate"]


def emulate(*arguments):
    return subprocess.run([*EMULATE, *arguments], capture_output=True, text=True, timeout=60)


def test_it_writes_the_cells_file_of_its_own_city(tmp_path):
    assert emulate("--write-cells", tmp_path / "city.csv").returncode == 0
    assert read_cells(tmp_path / "city.csv").cells == city().inventory.cells


def test_it_carries_on_when_no_controller_answers(mosquitto):
    done = emulate("--mqtt", mosquitto.url, "--duration", "1h", "--timeout", "0.3s", "--json")
    summary = json.loads(done.stdout)
    assert (summary["cells"], summary["snapshots"], summary["asleep_at_end"]) == (111, 4, 0)
    assert done.stderr.count("no answer from the controller") == 1


def test_it_says_when_it_has_no_way_to_the_controller():
    done = emulate()
    assert done.returncode == 2
    assert "--grpc" in done.stderr


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_with_a_summary(stop):
    arguments = ["--grpc", f"127.0.0.1:{free_port()}", "--real-time", "--timeout", "0.1s"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*EMULATE, *arguments], **pipes) as process:
        assert any("starting anyway" in line for line in process.stderr)
        process.send_signal(stop)
        summary, errors = process.communicate(timeout=30)
    assert process.returncode == 0
    assert "Asleep at the end" in summary
    assert "Traceback" not in errors
