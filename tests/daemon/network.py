"""Two nodes, each with a coverage cell and a capacity cell, and ways to speak for them."""

import queue
import threading

import grpc
import paho.mqtt.client as paho

from cellnap.model import CellReport, CellState, Report
from cellnap.wire import (
    METHOD,
    SERVICE,
    Encoding,
    decode_directive,
    encode_report,
    report_topic,
)

ON, ASLEEP = CellState.ON, CellState.ASLEEP
NODES = ("east", "west")
START = 1_740_877_200
SNAPSHOT_S = 900
CELLS = """\
cell,node,may_sleep,covered_by,area
east-800,east,false,,east
east-2600,east,true,east-800,east
west-800,west,false,,west
west-2600,west,true,west-800,west
"""
WAIT_S = 30


def report(node, snapshot, *, capacity=ON, coverage_prbs=5, capacity_prbs=2, urgent=False):
    cells = (
        CellReport(f"{node}-800", ON, prb_used=coverage_prbs, prb_total=100),
        CellReport(
            f"{node}-2600", capacity, prb_used=capacity_prbs * (capacity is ON), prb_total=100
        ),
    )
    start = START + snapshot * SNAPSHOT_S
    return Report(node, start, 10 if urgent else SNAPSHOT_S, cells, urgent)


def capacity_state(directive):
    return next(cell.state for cell in directive.cells if cell.cell.endswith("-2600"))


class Stream:
    """One gRPC stream, of raw bytes."""

    def __init__(self, address, options=()):
        options = [("grpc.enable_http_proxy", 0), *options]
        self._channel = grpc.insecure_channel(str(address), options)
        self._outgoing = queue.Queue()
        exchange = self._channel.stream_stream(f"/{SERVICE}/{METHOD}")
        self.call = exchange(iter(self._outgoing.get, None), timeout=4 * WAIT_S)

    def send(self, report):
        self.send_bytes(encode_report(report, Encoding.BINARY))

    def send_bytes(self, payload):
        self._outgoing.put(payload)

    def finish_writing(self):
        self._outgoing.put(None)

    def receive(self):
        return decode_directive(next(self.call))

    def close(self):
        self.finish_writing()
        self._channel.close()


class Subscriber:
    """A client of the broker that hears every directive, or those of one topic."""

    def __init__(self, broker, topic="cellnap/v1/directive/+"):
        self.encoding = Encoding.JSON
        self._messages = queue.Queue()
        subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: self._messages.put(message)
        client.connect(broker.host, broker.port)
        client.subscribe(topic, qos=1)
        client.loop_start()
        assert subscribed.wait(WAIT_S)

    def send(self, report, *, topic=None, retain=False):
        payload = encode_report(report, self.encoding)
        self.publish(topic or report_topic(report.node), payload, retain)

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(WAIT_S)

    def message(self):
        return self._messages.get(timeout=WAIT_S)

    def receive(self):
        return decode_directive(self.message().payload)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


class Network:
    """Both nodes on one link. They report each snapshot, and do as they were last told."""

    def __init__(self, link, **prbs):
        self.link = link
        self._prbs = prbs
        self.snapshot = 0
        self.capacity = dict.fromkeys(NODES, ON)

    def report(self, node):
        return report(node, self.snapshot, capacity=self.capacity[node], **self._prbs)

    def send(self, nodes=NODES):
        for node in nodes:
            self.link.send(self.report(node))
        self.snapshot += 1

    def follow(self):
        directive = self.link.receive()
        self.capacity[directive.node] = capacity_state(directive)
        return directive

    def step(self, nodes=NODES):
        """The snapshot's directives, by node."""
        self.send(nodes)
        return {directive.node: directive for directive in [self.follow() for _ in NODES]}

    def run_until_asleep(self):
        for _ in range(8):
            self.step()
            if set(self.capacity.values()) == {ASLEEP}:
                return
        raise AssertionError(f"Still awake after eight snapshots: {self.capacity}")

    def overload(self, node):
        capacity = self.capacity[node]
        self.link.send(
            report(node, self.snapshot, capacity=capacity, coverage_prbs=99, urgent=True)
        )
