"""Makes SIGTERM, SIGHUP and Ctrl-C a clean end."""

import asyncio
import signal
import sys
from collections.abc import Awaitable
from contextlib import suppress

_STOPS = (signal.SIGINT, signal.SIGTERM)


def exit_on_signal() -> None:
    """For start-up, while there is nothing to report."""
    for number in _endings():
        signal.signal(number, lambda *_: sys.exit(0))


async def until_signal(work: Awaitable[None]) -> None:
    task = asyncio.ensure_future(work)
    for number in _endings():
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task


def _endings() -> tuple[signal.Signals, ...]:
    """With SIGHUP, unless that is ignored, as it is under nohup."""
    return _STOPS if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else (*_STOPS, signal.SIGHUP)
