"""Makes SIGTERM, Ctrl-C and a closed terminal a clean end, whenever they come."""

import asyncio
import signal
import sys
from contextlib import AbstractAsyncContextManager, suppress


def exit_on_signal() -> None:
    """For start-up, while there is nothing to undo."""
    for number in _stop_signals():
        signal.signal(number, lambda *_: sys.exit(0))


async def hold_until_signal(service: AbstractAsyncContextManager[object]) -> None:
    """Stays inside `service`. Only the first signal counts: a second would cut the wakes short."""
    loop = asyncio.get_running_loop()
    task = asyncio.current_task()
    assert task is not None
    numbers = _stop_signals()

    def stop() -> None:
        for number in numbers:
            loop.remove_signal_handler(number)
            signal.signal(number, signal.SIG_IGN)
        task.cancel()

    for number in numbers:
        loop.add_signal_handler(number, stop)
    with suppress(asyncio.CancelledError):
        async with service:
            await asyncio.Event().wait()


def _stop_signals() -> list[signal.Signals]:
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([] if under_nohup else [signal.SIGHUP])]
