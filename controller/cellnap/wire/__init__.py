"""Reports and directives as bytes, and what both ends of a transport must agree on."""

from cellnap.wire.addresses import Address, Broker
from cellnap.wire.backoff import Backoff
from cellnap.wire.codec import (
    Encoding,
    decode_directive,
    decode_report,
    encode_directive,
    encode_report,
)
from cellnap.wire.grpc_options import CLIENT_OPTIONS, METHOD, SERVER_OPTIONS, SERVICE
from cellnap.wire.limits import MAX_REPORT_BYTES, Malformed, Oversized, WireError
from cellnap.wire.mqtt import QOS, mqtt_client, subscribe
from cellnap.wire.topics import REPORT_TOPICS, directive_topic, node_of, report_topic

__all__ = [
    "CLIENT_OPTIONS",
    "MAX_REPORT_BYTES",
    "METHOD",
    "QOS",
    "REPORT_TOPICS",
    "SERVER_OPTIONS",
    "SERVICE",
    "Address",
    "Backoff",
    "Broker",
    "Encoding",
    "Malformed",
    "Oversized",
    "WireError",
    "decode_directive",
    "decode_report",
    "directive_topic",
    "encode_directive",
    "encode_report",
    "mqtt_client",
    "node_of",
    "report_topic",
    "subscribe",
]
