"""The baselines of `intake`: servers that parse each report and drop it.

`grpc COUNT` prints its port, and `mqtt COUNT PORT` the broker's, once it listens. Each then prints
a line for every COUNT reports.
"""

import asyncio
import itertools
import sys
from collections.abc import AsyncIterator, Callable

import aiomqtt
import grpc
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from cellnap.v1.control_pb2 import Report
from cellnap.wire import METHOD, QOS, REPORT_TOPICS, SERVICE
from cellnap.wire.mqtt import RECEIVE_MAXIMUM


async def over_grpc(parse: Callable[[bytes], None]) -> None:
    async def exchange(payloads: AsyncIterator[bytes], _: object) -> None:
        async for payload in payloads:
            parse(payload)

    server = grpc.aio.server()
    methods = {METHOD: grpc.stream_stream_rpc_method_handler(exchange)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(port, flush=True)
    await server.wait_for_termination()


async def over_mqtt(parse: Callable[[bytes], None], port: int) -> None:
    properties = Properties(PacketTypes.CONNECT)
    properties.ReceiveMaximum = RECEIVE_MAXIMUM  # Or the broker would drop part of each burst.
    options = {"protocol": aiomqtt.ProtocolVersion.V5, "properties": properties}
    async with aiomqtt.Client("127.0.0.1", port, **options) as client:
        await client.subscribe(REPORT_TOPICS, QOS)
        print(port, flush=True)
        async for message in client.messages:
            parse(message.payload)


def main(transport: str, count: str, port: str = "0") -> None:
    numbers, every = itertools.count(1), int(count)

    def parse(payload: bytes) -> None:
        Report.FromString(payload)
        if next(numbers) % every == 0:
            print(flush=True)

    asyncio.run(over_grpc(parse) if transport == "grpc" else over_mqtt(parse, int(port)))


if __name__ == "__main__":
    main(*sys.argv[1:])
