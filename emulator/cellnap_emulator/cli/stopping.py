"""Makes SIGTERM and Ctrl-C a clean end."""

import asyncio
import signal
import sys
from collections.abc import Awaitable
from contextlib import suppress

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def exit_on_signal() -> None:
    """For start-up, while there is nothing to report."""
    for number in _SIGNALS:
        signal.signal(number, lambda *_: sys.exit(0))


async def until_signal(work: Awaitable[None]) -> None:
    task = asyncio.ensure_future(work)
    for number in _SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
