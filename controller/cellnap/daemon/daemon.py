"""Owns its areas whenever the store lets it, and stands by in between."""

import asyncio
import contextlib
import time
from collections.abc import Callable

import structlog

from cellnap.daemon.loop.advisers import Advisers
from cellnap.daemon.loop.keeper import Keeper
from cellnap.daemon.loop.store_thread import StoreThread
from cellnap.daemon.metrics import Metrics
from cellnap.daemon.settings import DaemonSettings
from cellnap.daemon.setup import Setup
from cellnap.daemon.term import Term
from cellnap.daemon.throttle import ThrottledLog
from cellnap.engine import Decision
from cellnap.model import Inventory, Report, UserError
from cellnap.store import Books, Kept, Store, StoreError
from cellnap.wire import Address

_log = structlog.get_logger()

_CLAIMS_PER_LEASE = 10


class Daemon:
    def __init__(
        self,
        setup: Setup,
        store: Store,
        thread: StoreThread,
        *,
        on_report: Callable[[Report, float], None],
        on_decision: Callable[[Decision], None],
    ) -> None:
        settings = setup.settings
        self.setup = setup
        self.metrics = Metrics(
            setup.inventory,
            setup.policies,
            shadow=settings.shadow,
            per_cell=settings.cell_metrics,
            snapshot_s=settings.engine.snapshot_s,
        )
        self.term: Term | None = None
        """`None` on a standby."""
        self.started = asyncio.Event()
        self.http_address: Address | None = None
        self._store = store
        self._thread = thread
        self._on_report = on_report
        self._on_decision = on_decision
        self._changing = asyncio.Lock()
        self._store_was_away = False
        self._throttled = ThrottledLog()

    @property
    def grpc_address(self) -> Address | None:
        return self.term.grpc_address if self.term else None

    def why_not_ready(self) -> str | None:
        return self.term.why_not_ready() if self.term else "standing by for the owner of its areas"

    async def run(self) -> None:
        while True:
            kept = await self._claim()
            async with contextlib.AsyncExitStack() as parts:
                parts.callback(self.metrics.note_role, owner=False)
                async with self._changing:
                    term = self._new_term(kept)
                    await term.start(parts)
                    self.term = term
                parts.callback(setattr, self, "term", None)
                self.metrics.note_role(owner=True)
                if self.started.is_set():
                    grpc = {"grpc": str(term.grpc_address)} if term.grpc_address else {}
                    _log.warning("took over", epoch=kept.epoch, **grpc)
                self.started.set()
                await term.keeper.deposed.wait()
                _log.warning("deposed", epoch=kept.epoch)

    async def reload(self, settings: DaemonSettings, inventory: Inventory) -> None:
        """If it raises, the old ones stay."""
        async with self._changing:
            setup, unchanged = self.setup.reloaded(settings, inventory)
            await (self.term.reload(setup) if self.term else self._try_policies(setup))
            self.setup = setup
            self.metrics.reload(
                setup.inventory,
                setup.policies,
                per_cell=settings.cell_metrics,
                snapshot_s=settings.engine.snapshot_s,
            )
        setup.warn_of_cells_that_cannot_sleep(inventory)
        if unchanged:
            _log.warning("only a restart changes these settings", settings=unchanged)

    async def _claim(self) -> Kept:
        while (kept := await self._try_to_claim()) is None:
            if not self.started.is_set():
                self.metrics.note_role(owner=False)
                await self._try_policies(self.setup)
                self.started.set()
            await asyncio.sleep(self.setup.settings.owner_lease_s / _CLAIMS_PER_LEASE)
        return kept

    async def _try_to_claim(self) -> Kept | None:
        try:
            if self.started.is_set():
                await self._let_the_owner_go_first()
            kept = await self._thread.call(lambda: self._store.claim(time.time()))
        except StoreError as error:
            if not self.started.is_set():
                problem = f"Cannot write to the store {self._store.location}: {error}."
                raise UserError(problem) from None
            self._note_failing(str(error))
            return None
        self._store_was_away = False
        self.metrics.note_store(failing=False)
        return kept

    async def _let_the_owner_go_first(self) -> None:
        """An outage ends even a healthy owner's lease, and it may have a pause still to write.

        A claim would do as the probe, but one that hung would be granted as the database thawed.
        """
        patience_s = self.setup.settings.owner_lease_s / 2
        probe = self._thread.call(self._probe)
        try:
            if not (await asyncio.wait([probe], timeout=patience_s))[0]:
                self._note_failing(f"it has not answered in {patience_s:g} s")
            await probe
        finally:
            probe.cancel()
        if self._store_was_away:
            await asyncio.sleep(patience_s)

    def _probe(self) -> None:
        with self._store.journal():
            pass

    def _note_failing(self, cause: str) -> None:
        self._store_was_away = True
        self.metrics.note_store(failing=True)
        store = str(self._store.location)
        self._throttled.warning("store failing, so no takeover", store=store, cause=cause)

    async def _try_policies(self, setup: Setup) -> None:
        """A standby must not find out at the takeover that it cannot load them."""
        with contextlib.closing(Advisers(self.metrics)) as advisers:
            async with advisers.replacing(setup.settings, len(setup.inventory)):
                pass

    def _new_term(self, kept: Kept) -> Term:
        settings = self.setup.settings
        lease_s = settings.owner_lease_s if settings.store.url else None
        books = Books(kept, self.setup.retention_s)
        keeper = Keeper(self._store, self._thread, books, self.metrics, lease_s)
        return Term(
            self.setup,
            kept,
            keeper,
            self.metrics,
            on_report=self._on_report,
            on_decision=self._on_decision,
        )
