import dataclasses
import signal
import time

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from cellnap.model import DAY_S, CellReport
from cellnap.wire import MAX_REPORT_BYTES, SERVICE, decode_directive
from tests.daemon.network import (
    ASLEEP,
    NODES,
    ON,
    SNAPSHOT_S,
    START,
    Network,
    capacity_state,
    report,
)
from tests.support.servers import wait_until

pytestmark = pytest.mark.slow


def test_quiet_cells_sleep_and_an_urgent_report_wakes_one(start, connect):
    began = int(time.time())
    daemon = start()
    network = Network(connect(daemon))
    network.run_until_asleep()

    network.overload("east")
    answer = network.follow()

    assert (answer.node, capacity_state(answer)) == ("east", ON)
    assert began <= answer.epoch <= time.time()
    assert daemon.metric("switches_total") == 3
    assert daemon.wait_for_log("wake")["cell"] == "east-2600"
    assert all(entry["reason"] and entry["figures"] for entry in daemon.logs("sleep"))


def test_bad_reports_of_each_kind_are_counted_while_the_stream_carries_on(start, connect):
    daemon = start()
    network = Network(stream := connect(daemon))
    network.step()
    good = report("east", 1)
    odd_cells = (
        CellReport("east-800", ON, prb_used=5, prb_total=100),
        CellReport("east-2600", ON, prb_used=-1, prb_total=100),
        CellReport("east-3500", ON, prb_used=1, prb_total=100),
    )

    for _ in range(50):
        stream.send_bytes(b"\xff not a report")
    stream.send_bytes(bytes(MAX_REPORT_BYTES + 1))
    stream.send(dataclasses.replace(good, start=time.time() + 400 * DAY_S))
    stream.send(report("stranger", 1))
    stream.send(report("east", -5))
    stream.send(dataclasses.replace(good, cells=odd_cells))
    stream.send(good)
    directives = network.step(["west"])

    assert directives["west"].as_of == START + 2 * SNAPSHOT_S
    counts = {"malformed": 50, "oversized": 1, "future": 1, "unknown-node": 1, "late": 1}
    counts |= {"repeated": 1, "implausible": 1, "accepted": 3}
    assert {kind: daemon.metric("reports_total", outcome=kind) for kind in counts} == counts
    assert daemon.metric("dropped_cell_entries_total", outcome="implausible") == 1
    assert daemon.metric("dropped_cell_entries_total", outcome="unknown-cell") == 1
    assert daemon.metric("cell_prb_utilization_ratio", cell="east-800") == 0.05
    assert daemon.metric("cell_prb_utilization_ratio", cell="east-2600") is None
    assert [entry["outcome"] for entry in daemon.logs("report dropped")].count("malformed") == 1


def test_a_node_that_stops_reporting_on_an_open_stream_is_woken_and_leaves_the_metrics(
    start, connect, tmp_path
):
    (config := tmp_path / "cellnap.toml").write_text("")
    daemon = start("--config", config)
    network = Network(connect(daemon))
    network.run_until_asleep()
    assert daemon.metric("cell_awake", cell="east-800") == 1
    # Not before, or a stall between the two nodes' reports would make the second late.
    config.write_text('grace = "1s"')
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("reloaded")

    for _ in range(2):
        network.step(["west"])

    assert network.capacity == {"east": ON, "west": ASLEEP}
    assert daemon.metric("silent_cells") == 2
    for measurement in ("awake", "prb_utilization_ratio", "power_watts"):
        assert daemon.metric(f"cell_{measurement}", cell="east-800") is None
    assert daemon.metric("cell_awake", cell="west-2600") == 0


def test_a_wake_that_does_not_happen_is_repeated_and_shown(start, connect):
    daemon = start()
    network = Network(connect(daemon))
    network.run_until_asleep()
    network.step()
    network.overload("east")
    network.follow()

    for _ in range(3):
        network.capacity["east"] = ASLEEP
        assert capacity_state(network.step()["east"]) is ON

    assert daemon.metric("overdue_wakes") == 1
    assert daemon.metric("cell_awake", cell="east-2600") == 0
    assert daemon.wait_for_log("cells have not woken")["cells"] == ["east-2600"]


def test_a_reader_that_never_reads_holds_up_nobody(start, connect):
    daemon = start()
    tiny_window = [("grpc.http2.lookahead_bytes", 1024), ("grpc.http2.bdp_probe", 0)]
    deaf, alert = connect(daemon, tiny_window), connect(daemon)

    for _ in range(1500):
        deaf.send(report("east", 0, urgent=True))
    wait_until(lambda: daemon.metric("reports_total", outcome="urgent") == 1500, "the reports")
    alert.send(report("west", 0, urgent=True))

    assert alert.receive().node == "west"
    assert daemon.stop() == 0


def test_a_quiet_stream_with_eager_pings_stays_up(start, connect):
    pings = [
        ("grpc.keepalive_time_ms", 100),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.min_time_between_pings_ms", 100),
    ]
    network = Network(connect(start(), pings))
    network.step()
    # By default a server hangs up at the third ping that comes early.
    time.sleep(5)
    assert set(network.step()) == set(NODES)


def test_a_client_that_finishes_writing_gets_its_answer_and_an_end(start, connect):
    stream = connect(start())
    Network(stream).send()
    stream.finish_writing()
    assert [decode_directive(payload).node for payload in stream.call] == list(NODES)


def test_on_the_wall_clock_snapshots_close_by_themselves(start, connect):
    stream = connect(start("--clock", "wall", "--snapshot", "1s"))
    stream.send(dataclasses.replace(report("east", 0), start=time.time() // 1, duration_s=1))
    first, second = stream.receive(), stream.receive()
    # After a stall, only the latest snapshot that is due is closed.
    while second.as_of > first.as_of + 1:
        first, second = second, stream.receive()
    assert second.as_of == first.as_of + 1 <= time.time()


def test_health_checks_and_reflection_answer(start):
    with grpc.insecure_channel(
        str(start().grpc_address), [("grpc.enable_http_proxy", 0)]
    ) as channel:
        for service in ("", SERVICE):
            request = health_pb2.HealthCheckRequest(service=service)
            answer = health_pb2_grpc.HealthStub(channel).Check(request)
            assert answer.status == answer.SERVING
        schema = ProtoReflectionDescriptorDatabase(channel)
        assert SERVICE in schema.get_services()
        assert schema.FindFileContainingSymbol(SERVICE).service[0].method[0].name == "Exchange"
