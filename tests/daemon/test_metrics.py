import json
import re
import subprocess
from urllib.parse import urlencode

import pytest
from prometheus_client.parser import text_string_to_metric_families

from cellnap.engine import Outcome
from cellnap.policies import Fault
from cellnap.wire import Address
from tests.daemon.network import CELLS, Network, Stream
from tests.support.daemon import DaemonProcess, get
from tests.support.servers import ROOT, free_port, is_listening, program, wait_until

pytestmark = pytest.mark.slow

MANUAL = ROOT / "docs/metrics.md"
SLEEP_ALL = """
from cellnap.sdk import Policy, sleep

class SleepAll(Policy):
    def decide(self, view):
        return [sleep(cell, "always") for cell in view.cells]
"""


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """After a night in which every series has had cause to appear."""
    folder = tmp_path_factory.mktemp("night")
    (folder / "cells.csv").write_text(CELLS)
    (policy := folder / 'sleep "all".py').write_text(SLEEP_ALL)
    flags = ["--cells", folder / "cells.csv", "--policy", policy, "--clock", "reports"]
    with DaemonProcess(folder, *flags) as daemon:
        network = Network(Stream(daemon.grpc_address))
        network.run_until_asleep()
        for _ in range(3):
            network.step()
        network.link.close()
        yield daemon


def test_the_night_shows_in_the_metrics(daemon):
    assert 0 < daemon.metric("energy_joules_total") < daemon.metric("baseline_energy_joules_total")
    assert daemon.metric("cell_awake") == 2
    assert daemon.metric("cell_power_watts", cell="east-2600") == 40
    assert daemon.metric("refusals_total", reason="may-not-sleep") > 0
    assert daemon.metric("prediction_error_ratio_count") > 0
    assert daemon.metric("decision_duration_seconds_count") == daemon.metric("snapshots_total")


def test_promtool_finds_no_fault(daemon):
    command = [program("promtool"), "check", "metrics"]
    page = daemon.get("/metrics")[1]
    result = subprocess.run(command, input=page, text=True, capture_output=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_the_manual_lists_every_series_with_its_type_and_labels(daemon):
    served = {
        family.name + ("_total" if family.type == "counter" else ""): (
            family.type,
            sorted(family.samples[0].labels.keys() - {"le"}),
        )
        for family in text_string_to_metric_families(daemon.get("/metrics")[1])
        if family.name.startswith("cellnap_")
    }
    rows = re.findall(r"^\| `(cellnap_\w+)` \| (\w+) \|([^|]*)\|", MANUAL.read_text(), re.MULTILINE)
    assert served == {name: (kind, sorted(re.findall(r"\w+", tags))) for name, kind, tags in rows}


def test_the_manual_explains_every_outcome_and_fault():
    rows = set(re.findall(r"^\| `([a-z-]+)` \|", MANUAL.read_text(), re.MULTILINE))
    assert rows == {*Outcome, *Fault}


def test_prometheus_scrapes_it_and_answers_the_manuals_queries(daemon, tmp_path, stack):
    job = {"job_name": "cellnap", "static_configs": [{"targets": [str(daemon.http_address)]}]}
    config = {"global": {"scrape_interval": "200ms"}, "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    port = free_port()
    command = [program("prometheus"), f"--web.listen-address=127.0.0.1:{port}", "--log.level=error"]
    stack.callback(stack.enter_context(subprocess.Popen(command, cwd=tmp_path)).kill)
    wait_until(lambda: is_listening(port), "Prometheus")

    def query(expression):
        path = "/api/v1/query?" + urlencode({"query": expression})
        status, text = get(Address("127.0.0.1", port), path)
        return json.loads(text)["data"]["result"] if status == 200 else []

    assert wait_until(lambda: query("sum(cellnap_cell_awake)"), "a scrape")[0]["value"][1] == "2"
    queries = re.findall(r"```promql\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    assert queries
    for expression in queries:
        wait_until(lambda expression=expression: query(expression), expression)
