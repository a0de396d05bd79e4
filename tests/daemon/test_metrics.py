import asyncio
import re
import subprocess
import threading
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from cellnap.daemon.metrics import Metrics, recorder
from cellnap.daemon.metrics.catalogue import CELLS, MOST_SUSPECTS, SERIES
from cellnap.engine import Outcome
from cellnap.model import Inventory
from cellnap.policies import Fault
from tests.daemon import network
from tests.support.bench import Bench, cell, pair
from tests.support.daemon import ForkedDaemon
from tests.support.servers import ROOT, program

SLEEP_ALL = """
from cellnap.sdk import Policy, sleep

class SleepAll(Policy):
    def decide(self, view):
        return [sleep(cell, "always") for cell in view.cells]
"""


def samples(metrics):
    families = text_string_to_metric_families(metrics.render().decode())
    return [sample for family in families for sample in family.samples]


def shown(metrics, name, /, **labels):
    """The values of the series of `cellnap_<name>` that have these labels."""
    return [
        sample.value
        for sample in samples(metrics)
        if sample.name == f"cellnap_{name}" and labels.items() <= sample.labels.items()
    ]


def recorded(bench, **options):
    """After one more snapshot."""
    metrics = Metrics(bench.inventory, ["night"], **options)
    bench.step()
    metrics.record(bench.decisions[-1], 0.1)
    return metrics


def test_every_series_is_served_as_the_catalogue_says():
    bench = pair()
    measured = {
        "throughput_bps": 8e6,
        "user_throughput_bps": 16e7,
        "unserved_bps": 0,
        "users": 3,
        "setup_failures": 0,
    }
    bench.claim("coverage", drops=1, setup_attempts=50, **measured)
    bench.silence("capacity")
    metrics = recorded(bench)
    metrics.note_overrides(paused=False, pinned=["capacity"])
    served = {
        family.name.removeprefix("cellnap_") + "_total" * (family.type == "counter"): (
            family.type,
            family.samples[0].labels.keys() - {"le"},
        )
        for family in text_string_to_metric_families(metrics.render().decode())
        if family.name.startswith("cellnap_")
    }
    assert served == {name: (each.kind, set(each.labels)) for name, each in SERIES.items()}
    assert shown(metrics, "network_throughput_bytes_per_second") == [1e6]
    assert shown(metrics, "cell_user_throughput_bytes_per_second") == [pytest.approx(2e7)]


def test_waiting_is_counted_beside_its_baseline_and_the_days_figures_agree():
    bench = pair().run(8)
    metrics = Metrics(bench.inventory, [])
    for decision in bench.decisions:
        metrics.record(decision, 0.1)
    (waiting_s,) = shown(metrics, "network_waiting_seconds_total", mode="live")
    (baseline_s,) = shown(metrics, "network_baseline_waiting_seconds_total", mode="live")
    assert waiting_s > baseline_s > 0
    assert shown(metrics, "network_day_slowdown_ratio") == [
        pytest.approx(1 - baseline_s / waiting_s)
    ]
    assert shown(metrics, "network_day_seen_seconds") == [8 * 900]
    assert shown(metrics, "cell_user_throughput_bytes_per_second") == []


def test_metered_energy_is_told_from_modelled():
    bench = pair()
    bench.claim("coverage", power_w=200)
    metrics = recorded(bench)
    (total_j,) = shown(metrics, "energy_joules_total")
    assert shown(metrics, "network_energy_joules_total") == pytest.approx(
        [200 * 900, total_j - 200 * 900]
    )
    assert shown(metrics, "network_power_watts", source="metered") == [200]
    assert shown(metrics, "network_baseline_power_watts") == [pytest.approx(total_j / 900)]
    assert shown(metrics, "cell_metered") == [1, 0]


def test_harm_that_no_node_reports_is_unknown_and_not_zero():
    assert shown(recorded(pair()), "network_unserved_bytes_per_second") == []


def test_silent_nodes_are_counted_and_the_first_few_named():
    bench = Bench([cell(f"cell{i}", node=f"enb{i // 2}") for i in range(60)])
    bench.silence(*(f"enb{i}" for i in range(12)))
    metrics = recorded(bench)
    assert shown(metrics, "network_silent_nodes") == [12]
    assert len(shown(metrics, "network_suspect_info", trouble="silent-node")) == MOST_SUSPECTS
    assert shown(metrics, "network_suspect_info", name="enb0") == [1]
    assert len(shown(metrics, "cell_awake")) == 36


def test_without_per_cell_series_the_rest_stays():
    full, short = recorded(pair()), recorded(pair(), per_cell=False)
    short.note_overrides(paused=True, pinned=["capacity"])
    per_cell = {f"cellnap_{series.name}" for series in CELLS}
    assert {each.name for each in samples(short)} == {
        each.name for each in samples(full)
    } - per_cell
    assert shown(short, "pinned_cells") == shown(short, "paused") == [1]


def test_a_shadows_network_is_labelled_as_such():
    metrics = recorded(pair(), shadow=True)
    named = [each for each in samples(metrics) if each.name.startswith("cellnap_network_")]
    assert {each.labels["mode"] for each in named} == {"shadow"}


def test_a_deposed_owner_keeps_its_counts_and_shows_no_measurement():
    bench = pair()
    metrics = recorded(bench)
    metrics.note_role(owner=False)
    metrics.record(bench.decisions[-1], 0.1)
    assert shown(metrics, "cell_awake") == shown(metrics, "network_cells") == []
    assert shown(metrics, "owner") == shown(metrics, "area_owned") == [0]
    assert shown(metrics, "snapshots_total") == [1]

    (waiting_since,) = shown(metrics, "last_progress_timestamp_seconds")
    metrics.note_role(owner=True)
    assert shown(metrics, "last_progress_timestamp_seconds")[0] > waiting_since


def test_what_a_reload_removes_leaves_the_page():
    metrics = recorded(Bench([cell("old", area="north")]), snapshot_s=10)
    metrics.note_overrides(paused=False, pinned=["old"])
    metrics.reload(Inventory([cell("new", area="south")]), ["day"], per_cell=True, snapshot_s=20)
    labels = {value for each in samples(metrics) for value in each.labels.values()}
    assert labels & {"old", "north", "south", "day"} == {"south", "day"}
    assert shown(metrics, "snapshot_length_seconds") == [20]


def test_a_store_that_mends_leaves_a_count():
    metrics = Metrics(pair().inventory, [])
    for failing in (True, True, False):
        metrics.note_store(failing=failing)
        assert shown(metrics, "store_failing") == [failing]
    assert shown(metrics, "store_failures_total") == [2]


@given(name=st.text(st.sampled_from('a"\\\n{},= #é<'), min_size=1))
def test_any_name_or_reason_stays_a_label(name):
    bench = Bench([cell(name, area=name)])
    metrics = recorded(bench)
    decision = bench.decisions[-1]
    metrics.record(replace(decision, verdicts=(decision.verdicts[0]._replace(reason=name),)), 0.1)
    assert shown(metrics, "cell_reason_info", cell=name, reason=name) == [1]
    assert shown(metrics, "area_owned", area=name) == [1]


async def test_cells_are_written_once_a_snapshot_by_a_scrape_and_never_by_the_loop(monkeypatch):
    writers, write = [], recorder.CellSeries.of

    def watched(*arguments):
        writers.append(threading.current_thread())
        return write(*arguments)

    monkeypatch.setattr(recorder.CellSeries, "of", watched)
    metrics = recorded(pair())
    pages = await asyncio.gather(*(asyncio.to_thread(metrics.render) for _ in range(4)))
    assert all(b"cellnap_cell_awake{" in page for page in pages)
    assert len(writers) == 1
    assert writers[0] is not threading.current_thread()


def test_the_manual_explains_every_outcome_and_fault():
    rows = re.findall(r"(?m)^\| `([a-z-]+)` \|", (ROOT / "docs/metrics.md").read_text())
    assert set(rows) == {*Outcome, *Fault}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """After a night's sleep."""
    folder = tmp_path_factory.mktemp("night")
    (folder / "cells.csv").write_text(network.CELLS)
    (policy := folder / 'sleep "all".py').write_text(SLEEP_ALL)
    flags = ["--cells", folder / "cells.csv", "--policy", policy, "--clock", "reports"]
    with ForkedDaemon(folder, *flags) as daemon:
        nodes = network.Network(network.Stream(daemon.grpc_address))
        nodes.run_until_asleep()
        for _ in range(3):
            nodes.step()
        nodes.link.close()
        yield daemon


@pytest.mark.slow
def test_the_night_shows_in_the_metrics(daemon):
    assert 0 < daemon.metric("energy_joules_total") < daemon.metric("baseline_energy_joules_total")
    assert daemon.metric("cell_awake") == daemon.metric("network_cells", state="asleep") == 2
    assert daemon.metric("cell_power_watts", cell="east-2600") == 86.7
    assert daemon.metric("cell_reason_info", reason="always") == 2
    assert daemon.metric("refusals_total", reason="may-not-sleep") > 0
    assert daemon.metric("prediction_error_ratio_count") > 0
    assert daemon.metric("decision_duration_seconds_count") == daemon.metric("snapshots_total")


@pytest.mark.slow
def test_promtool_finds_no_fault(daemon):
    command = [program("promtool"), "check", "metrics"]
    page = daemon.get("/metrics")[1]
    result = subprocess.run(command, input=page, text=True, capture_output=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")
