"""Makes SIGTERM and Ctrl-C a clean end whenever they come, and SIGHUP an end or a reload."""

import asyncio
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import TypeVar

T = TypeVar("T")

_STOPS = (signal.SIGINT, signal.SIGTERM)


def exit_on_signal() -> None:
    """For start-up, while there is nothing to undo."""
    for number in _endings():
        signal.signal(number, lambda *_: sys.exit(0))


async def until_signal(work: Awaitable[None]) -> None:
    task = asyncio.ensure_future(work)
    for number in _endings():
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task


async def hold_until_signal(
    service: AbstractAsyncContextManager[T], reload: Callable[[T], Awaitable[None]]
) -> None:
    """Stays inside `service`. Only the first stop counts: a second would cut the wakes short."""
    loop = asyncio.get_running_loop()
    task = asyncio.current_task()
    assert task is not None
    hung_up = asyncio.Event()

    def stop() -> None:
        for number in (*_STOPS, signal.SIGHUP):
            loop.remove_signal_handler(number)
            signal.signal(number, signal.SIG_IGN)
        task.cancel()

    for number in _STOPS:
        loop.add_signal_handler(number, stop)
    loop.add_signal_handler(signal.SIGHUP, hung_up.set)
    with suppress(asyncio.CancelledError):
        async with service as running:
            while await hung_up.wait():
                hung_up.clear()
                await reload(running)


def _endings() -> tuple[signal.Signals, ...]:
    """With SIGHUP, unless that is ignored, as it is under nohup."""
    return _STOPS if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else (*_STOPS, signal.SIGHUP)
