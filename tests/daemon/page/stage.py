"""A real daemon whose network moves only when told to, so that a browser has time to look."""

import asyncio
import contextlib

from anyio.from_thread import start_blocking_portal

from cellnap.node.links import open_link
from cellnap.tables import write_cells
from tests.daemon.network import CELLS
from tests.support.daemon import ForkedDaemon

_WAIT_S = 120


def row(page, name):
    return page.get_by_role("row").filter(has=page.get_by_role("button", name=name, exact=True))


def daemon_in(folder, *flags):
    """For the four cells of `tests.daemon.network`, whose reports a test writes itself."""
    (cells := folder / "cells.csv").write_text(CELLS)
    flags = ("--cells", cells, "--clock", "reports", "--policy", "overload", *flags)
    return ForkedDaemon(folder, *flags)


class Stage:
    def __init__(self, daemon, emulator, link, portal):
        self.daemon, self.emulator = daemon, emulator
        self.url = f"http://{daemon.http_address}/"
        self._link, self._portal = link, portal

    def step(self, snapshots=1):
        for _ in range(snapshots):
            self._portal.call(self._step)

    def step_until(self, condition, most=12):
        for _ in range(most):
            self.step()
            if condition():
                return
        raise AssertionError(f"It has not happened in {most} snapshots.")

    def obey_next(self):
        """For a directive that comes between snapshots."""
        return self._portal.call(self._obey_next)

    async def _step(self):
        urgent = True
        while urgent:
            reports = self.emulator.advance()
            urgent = any(report.urgent for report in reports)
            for report in reports:
                self._link.send(report)
            waiting = {report.node for report in reports}
            while waiting:
                directive = await self._obey_next()
                if directive.as_of >= self.emulator.now - 1e-3:
                    waiting.discard(directive.node)

    async def _obey_next(self):
        directive = await asyncio.wait_for(self._link.receive(), _WAIT_S)
        self.emulator.obey(directive)
        return directive


@contextlib.contextmanager
def staged(folder, emulator, *flags):
    """The link lives in a thread, since Playwright's event loop has this one."""
    write_cells(emulator.inventory, cells := folder / "cells.csv")
    with (
        ForkedDaemon(folder, "--cells", cells, "--clock", "reports", *flags) as daemon,
        start_blocking_portal() as portal,
        portal.wrap_async_context_manager(_linked(emulator, daemon)) as link,
    ):
        yield Stage(daemon, emulator, link, portal)


@contextlib.asynccontextmanager
async def _linked(emulator, daemon):
    async with open_link(emulator.inventory.nodes, grpc=str(daemon.grpc_address)) as link:
        assert await link.connected(_WAIT_S)
        yield link
