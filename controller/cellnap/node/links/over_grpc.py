"""One gRPC stream to the controller."""

import asyncio
from contextlib import suppress

import grpc

from cellnap.node.links.mailbox import Mailbox
from cellnap.wire import CLIENT_OPTIONS, METHOD, SERVICE, Address

CONNECT_S = 10.0


async def carry(address: Address, mailbox: Mailbox) -> None:
    """Carry messages until the mailbox is closed and empty, or raise ConnectionError."""
    async with grpc.aio.insecure_channel(f"dns:///{address}", CLIENT_OPTIONS) as channel:
        await _connect(channel)
        stream: grpc.aio.StreamStreamCall[bytes, bytes]
        stream = channel.stream_stream(f"/{SERVICE}/{METHOD}")()
        mailbox.went_online(address)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(_write(stream, mailbox))
            await _read(stream, mailbox)


async def _connect(channel: grpc.aio.Channel) -> None:
    """Unlike `channel_ready`, fail at the first refusal, so that the link can say so."""
    try:
        async with asyncio.timeout(CONNECT_S):
            while (state := channel.get_state(True)) is not grpc.ChannelConnectivity.READY:
                if state is grpc.ChannelConnectivity.TRANSIENT_FAILURE:
                    raise ConnectionError("no gRPC server can be reached there")
                await channel.wait_for_state_change(state)
    except TimeoutError:
        raise ConnectionError(f"no answer in {CONNECT_S:g} s") from None


async def _write(stream: "grpc.aio.StreamStreamCall[bytes, bytes]", mailbox: Mailbox) -> None:
    # A write fails only on a stream that has ended, and `_read` says why it did.
    with suppress(grpc.RpcError, grpc.aio.InternalError, asyncio.InvalidStateError):
        await mailbox.forward_reports(lambda _node, payload: stream.write(payload))
        await stream.done_writing()


async def _read(stream: "grpc.aio.StreamStreamCall[bytes, bytes]", mailbox: Mailbox) -> None:
    try:
        async for payload in stream:
            mailbox.deliver(payload)
    except grpc.aio.AioRpcError as error:
        raise ConnectionError(f"{error.code().name}: {error.details()}") from None
    if not mailbox.closing:
        raise ConnectionError("the controller ended the stream")
