"""Starts the daemon with what lasts for its whole life: the store, the recording and HTTP."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

import structlog

from cellnap.daemon.api import make_app
from cellnap.daemon.control_loop import Listeners
from cellnap.daemon.daemon import Daemon
from cellnap.daemon.recording import recording
from cellnap.daemon.settings import DaemonSettings, DaemonSetup
from cellnap.daemon.store_writer import StoreThread
from cellnap.daemon.transport.http_server import serve_http
from cellnap.engine import Decision
from cellnap.model import Inventory, Report, format_duration
from cellnap.store import Store

_log = structlog.get_logger()

_CLOSE_S = 2.0


@contextlib.asynccontextmanager
async def serve(
    settings: DaemonSettings,
    inventory: Inventory,
    *,
    on_decision: Callable[[Decision], None] = lambda _: None,
) -> AsyncIterator[Daemon]:
    """Runs for as long as the block does. Leaving it wakes every cell, unless told otherwise.

    `on_decision` is called on the event loop, once the snapshot's directives are queued.
    """
    setup = DaemonSetup.of(settings, inventory)
    setup.warn_of_cells_that_cannot_sleep(inventory)
    try:
        async with contextlib.AsyncExitStack() as parts:
            yield await _start(setup, on_decision, parts)
    except ExceptionGroup as group:
        # Task groups wrap whatever passes through them, but a `UserError` must stay one.
        error: Exception = group
        while isinstance(error, ExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
        raise error from error.__cause__


async def _start(
    setup: DaemonSetup, on_decision: Callable[[Decision], None], parts: contextlib.AsyncExitStack
) -> Daemon:
    """Each part is put on `parts`, which ends them in reverse."""
    settings, inventory, _ = setup
    parts.callback((thread := StoreThread()).finish)
    areas, lease_s, shadow = settings.areas, settings.owner_lease_s, settings.shadow
    store = await thread.call(
        lambda: Store(settings.store, areas=areas, lease_s=lease_s, shadow=shadow)
    )
    parts.push_async_callback(_close, store, thread)
    recorder = parts.enter_context(recording(settings.record)) if settings.record else None

    def on_report(report: Report, now: float) -> None:
        if recorder:
            recorder.add(report, now, daemon.setup.settings.engine)

    daemon = Daemon(setup, store, thread, Listeners(on_report, on_decision))
    if settings.http:
        serving = serve_http(settings.http, make_app(daemon), settings.security)
        daemon.http_address = await parts.enter_async_context(serving)
    tasks = await parts.enter_async_context(asyncio.TaskGroup())
    parts.callback(tasks.create_task(daemon.run()).cancel)
    await daemon.started.wait()

    addresses = {"grpc": daemon.grpc_address, "mqtt": settings.mqtt, "http": daemon.http_address}
    _log.info(
        "started",
        **{name: str(address) for name, address in addresses.items() if address},
        role="shadow" if settings.shadow else "owner" if daemon.session else "standby",
        cells=len(inventory),
        may_sleep=int(inventory.may_sleep.sum()),
        policies=setup.policies,
        snapshot=format_duration(settings.engine.snapshot_s),
        clock=settings.engine.clock.value,
        store=str(settings.store),
    )
    if not settings.store.lasts:
        _log.info("With no --store, a restart forgets pins, budgets and all that was learned.")
    return daemon


async def _close(store: Store, thread: StoreThread) -> None:
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(thread.call(store.close), _CLOSE_S)
