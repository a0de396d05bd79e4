"""An agent in this process, with the test as its controller."""

import asyncio
import time
from contextlib import AsyncExitStack, asynccontextmanager, closing

from cellnap.agents import Setup
from cellnap.agents.ran import load_kind
from cellnap.agents.runtime.agent import Agent, Config
from cellnap.agents.runtime.leftovers import recipes_of
from cellnap.agents.runtime.settings import AgentSettings
from cellnap.agents.runtime.state_file import StateFile, read_claims
from cellnap.model import Cause, CellDirective, CellState, Directive
from cellnap.tables import read_cells
from cellnap.wire import Encoding, decode_report, encode_report
from tests.agents.stand_ins.oai import OaiGnb
from tests.agents.stand_ins.ocudu import OcuduGnb
from tests.agents.stand_ins.scripts import Scripted
from tests.agents.stand_ins.site import HEADER
from tests.agents.stand_ins.srsenb import Srsenb
from tests.support.servers import async_wait_until

STAND_INS = [OcuduGnb, Srsenb, OaiGnb, Scripted]
IMPATIENT = {"timeout_s": 0.4}
"""For tests that wait for a timeout. In the others, none may strike on a busy machine."""


def settings_with(**changes):
    return AgentSettings(**{"interval_s": 0.05, "timeout_s": 20.0} | changes)


def cells_file(site):
    path = site.folder / "cells.csv"
    path.write_text(HEADER + site.rows())
    return path


def ran_for(site, **changes):
    site.show()
    cells = read_cells(cells_file(site)).cells
    stale_s = settings_with(**changes).stale_s
    setup = Setup(target=site.target, cells=cells, options=site.options, stale_s=stale_s)
    return load_kind(site.kind)(setup)


class Controller:
    """Stands where the link would."""

    def __init__(self, network, state_path):
        self.reports = []
        self.network = network
        self._state_path = state_path
        self._directives = asyncio.Queue()
        self._sequence = 0

    def send(self, report):
        self.reports.append(decode_report(encode_report(report, Encoding.BINARY))[0])

    async def receive(self):
        return await self._directives.get()

    def direct(self, *asleep, lease_s=600, as_of=None, to=(), only_if_empty=False):
        as_of, self._sequence = as_of or time.time(), self._sequence + 1
        for node in self.network.nodes:
            sleeps = tuple(
                CellDirective(cell.name, CellState.ASLEEP, "test", to or sum(cell.covered_by, ()))
                for cell in self.network
                if cell.name in asleep and cell.node == node
            )
            sleeps = tuple(each._replace(only_if_empty=only_if_empty) for each in sleeps)
            directive = Directive(node, as_of, as_of + lease_s, 1, self._sequence, sleeps)
            self._directives.put_nowait(directive)

    @property
    def state_file(self):
        return read_claims(self._state_path)

    def entries(self, cell, since=0, *, urgent=False):
        reports = [report for report in self.reports[since:] if report.urgent == urgent]
        return [entry for report in reports for entry in report.cells if entry.cell == cell]

    async def hears(self, cell, state=None, *, that=lambda _: True, urgent=False, **fields):
        """The first such entry in a report that is yet to come."""
        since, wanted = len(self.reports), fields | ({} if state is None else {"state": state})

        def matches():
            return [
                entry
                for entry in self.entries(cell, since, urgent=urgent)
                if that(entry) and all(getattr(entry, k) == v for k, v in wanted.items())
            ]

        return (await async_wait_until(matches, f"a report of {cell} with {wanted}", 60))[0]

    async def hears_load(self, cell):
        return await self.hears(cell, CellState.ON, that=lambda entry: entry.prb_used is not None)

    async def puts_to_sleep(self, *cells):
        """It asks again if a busy machine made the agent give up."""
        for cell in cells:
            await self.hears_load(cell)
        self.direct(*cells)
        for cell in cells:
            while (entry := await self.hears(cell)).state is not CellState.ASLEEP or entry.cause:
                if entry.cause in (Cause.DRAIN_TIMEOUT, Cause.WAKE_FAILED):
                    self.direct()
                    await self.puts_to_sleep(*cells)


@asynccontextmanager
async def running(ran, network, state_path, meters=None, **changes):
    controller = Controller(network, state_path)
    with closing(StateFile(state_path)) as state_file:
        agent = Agent(Config(ran, network, settings_with(**changes), meters), state_file)
        state_file.follow(recipes_of("test", agent.config))
        try:
            async with AsyncExitStack() as loops:

                async def reload(ran, network):
                    config = agent.config._replace(ran=ran, network=network)
                    await agent.make_way(config, recipes := recipes_of("test", config))
                    await loops.aclose()
                    state_file.follow(recipes)
                    await agent.reload(config)
                    controller.network = network
                    await loops.enter_async_context(agent.running(controller))

                controller.reload = reload
                await loops.enter_async_context(agent.running(controller))
                yield controller
        finally:
            await agent.stop()


def agent_of(site, **changes):
    network = read_cells(cells_file(site))
    return running(ran_for(site, **changes), network, site.folder / "state.json", **changes)
