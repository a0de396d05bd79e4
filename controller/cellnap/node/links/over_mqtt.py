"""One connection to an MQTT broker."""

import asyncio
from dataclasses import replace
from functools import partial

import aiomqtt

from cellnap.node.links.lane import Lane
from cellnap.node.links.mailbox import Mailbox
from cellnap.wire import (
    Broker,
    Credentials,
    MqttClient,
    Oversized,
    WireError,
    decode_report,
    directive_topic,
    encode_report,
    logged_in,
    node_of,
    report_topic,
)


async def carry(broker: Broker, credentials: Credentials, mailbox: Mailbox, lane: Lane) -> None:
    """Carry messages until the lane is closed and empty, or raise ConnectionError."""

    def denied(reason: str) -> None:
        cure = "Its ACL must let this user write the node's topic."
        lane.warn("the broker refused a report", cause=f"{reason}. {cure}", user=credentials.user)

    try:
        async with logged_in(broker, credentials, denied) as client, asyncio.TaskGroup() as tasks:
            # A topic for each node, not a wildcard, which a broker's ACL might not grant.
            if refused := await client.listen_to([directive_topic(n) for n in mailbox.nodes]):
                mailbox.warn(
                    "the broker refused a subscription, so some nodes will get no directives",
                    refused=len(refused),
                    first_node=node_of(min(refused))[:100],
                )
            lane.went_online(len(mailbox.nodes))
            reading = tasks.create_task(_read(client, mailbox))
            send = partial(_send, client, lane)
            await asyncio.wait(
                [tasks.create_task(lane.forward_reports(send)) for _ in range(client.window)]
            )
            reading.cancel()
    except* aiomqtt.MqttError as errors:
        raise ConnectionError(str(errors.exceptions[0])) from None


async def _send(client: MqttClient, lane: Lane, node: str, payload: bytes) -> None:
    topic = report_topic(node)
    try:
        try:
            await client.send(topic, payload)
        except Oversized as error:
            await client.send(topic, _without_samples(payload))
            lane.warn("sent a report without its samples", node=node[:100], cause=str(error))
    except WireError as error:
        lane.warn("dropped an oversized report", node=node[:100], cause=str(error))


def _without_samples(payload: bytes) -> bytes:
    """They are most of a large report, and the controller can do without them."""
    report, encoding = decode_report(payload)
    cells = tuple(replace(cell, samples=()) for cell in report.cells)
    return encode_report(replace(report, cells=cells), encoding)


async def _read(client: MqttClient, mailbox: Mailbox) -> None:
    async for message in client.incoming():
        if message.retain:  # A replay from any time in the past.
            mailbox.warn("ignored a retained directive", topic=message.topic.value)
        else:
            mailbox.deliver(message.payload, addressee=node_of(message.topic.value))
