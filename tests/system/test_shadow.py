"""Shadow mode tells what the closed loop saves, and no node ever hears from it."""

from functools import partial

import pytest

from cellnap.engine import Clock, EngineSettings
from cellnap.engine.shadow import Shadow
from cellnap.model import HOUR_S
from cellnap.policies import DEFAULT_POLICY, PolicySpec
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import from_files, named_conditions
from cellnap_lab.compare.rows import ask_directly
from cellnap_lab.loop import close_loop
from tests.daemon.network import CELLS, NODES, Stream, Subscriber, report
from tests.support.commands import json_of
from tests.support.daemon import ForkedDaemon
from tests.support.servers import wait_until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("network", "policy", "conditions"),
    [
        ("town", DEFAULT_POLICY, []),
        ("town", "overload", ["no-samples"]),
        ("village", DEFAULT_POLICY, ["no-samples", "no-urgent-reports"]),
    ],
)
def test_the_estimate_is_within_a_point_and_a_half_of_the_closed_loop(
    shared_data, network, policy, conditions
):
    files = [shared_data / "town" / name for name in ("cells.csv", "traffic.csv")]
    source = (
        partial(from_files, *files) if network == "town" else partial(from_files, network=network)
    )
    scenario = source(duration_s=14 * HOUR_S, conditions=named_conditions(conditions))
    obeying, deaf = Emulator(scenario, seed=7), Emulator(scenario, seed=7)
    list(close_loop(obeying, ask_directly(PolicySpec(policy))))

    settings = EngineSettings(clock=Clock.REPORTS, grace_s=0.0)
    shadow = Shadow(scenario.inventory, settings, epoch=1, now=deaf.now)
    ask, decisions = ask_directly(PolicySpec(policy)), []
    while not deaf.done:
        for each in deaf.advance():
            shadow.receive(each, deaf.now)
        if view := shadow.close(deaf.now):
            decisions.append(shadow.decide(ask(view)))

    saving = 1 - obeying.ledger.totals().energy_kwh / deaf.ledger.totals().energy_kwh
    estimate = 1 - sum(d.energy_j for d in decisions) / sum(d.baseline_energy_j for d in decisions)
    assert saving > 0.05
    assert estimate == pytest.approx(saving, abs=0.015)


def test_no_directive_reaches_a_node_and_the_recording_replays(tmp_path, mosquitto, request):
    cells, recorded = tmp_path / "cells.csv", tmp_path / "reports.jsonl"
    cells.write_text(CELLS)
    flags = ("--cells", cells, "--policy", "overload", "--policy-timeout", "1m")
    links = ("--grpc", "127.0.0.1:0", "--mqtt", mosquitto.url, "--clock", "reports")
    with ForkedDaemon(tmp_path, *flags, *links, "--shadow", "--record", recorded) as daemon:
        east, west = Stream(daemon.grpc_address), Subscriber(mosquitto)
        request.addfinalizer(east.close)
        request.addfinalizer(west.close)

        def step(snapshot):
            for node, link in zip(NODES, (east, west), strict=True):
                link.send(report(node, snapshot))
            wait_until(lambda: daemon.metric("snapshots_total") == snapshot + 1, "a decision")

        for snapshot in range(7):
            step(snapshot)
        east.send(report("east", 7, coverage_prbs=99, urgent=True))
        assert daemon.wait_for_log("wake")["reason"] == "overload"
        step(7)
        energy_j = daemon.metric("energy_joules_total")
        assert energy_j < 0.95 * daemon.metric("baseline_energy_joules_total")
        assert daemon.stop() == 0
        assert daemon.logs("wake")[-1]["reason"] == "stopping"

        assert list(east.call) == []
        west.publish("cellnap/v1/directive/marker", b"after any directive")
        assert west.message().topic.endswith("marker")

    assert recorded.read_text().endswith(', "snapshot": "900s", "timezone": "UTC"}\n')
    replayed = json_of("replay", recorded, *flags)
    assert replayed["reports"] == {"accepted": 16, "urgent": 1}
    assert replayed["results"][0]["energy_kwh"] * 3.6e6 == pytest.approx(energy_j)
