"""The lockstep over a link."""

import asyncio
import time
from dataclasses import replace

from structlog.testing import capture_logs

from cellnap.model import CellDirective, CellState, Directive
from cellnap_emulator.drive import drive
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import city
from tests.support.emulated import directive, flat, pair


class Reckless:
    """Sleeps all that may sleep at each snapshot, and wakes everything on an urgent report."""

    def __init__(self, inventory):
        self.inventory, self.waiting, self.sequence, self.urgent = inventory, set(), 0, 0

    def __call__(self, report):
        self.urgent += report.urgent
        self.waiting = (self.waiting or set(self.inventory.nodes)) - {report.node}
        if report.urgent:
            self.waiting = set()
        if self.waiting:
            return []
        self.sequence += 1
        nodes = sorted(self.inventory.nodes, key=lambda node: node == report.node)
        return [self.directive(node, report) for node in nodes]

    def directive(self, node, report):
        cells = (self.inventory.cells[i] for i in self.inventory.nodes[node])
        asleep = CellState.ON if report.urgent else CellState.ASLEEP
        entries = (
            CellDirective(c.name, asleep if c.may_sleep else CellState.ON, "") for c in cells
        )
        return Directive(node, report.end, report.end + 1830, 1, self.sequence, tuple(entries))


class Loopback:
    def __init__(self, controller):
        self.controller, self.directives = controller, asyncio.Queue()

    def send(self, report):
        for answer in self.controller(report) if self.controller else ():
            self.directives.put_nowait(answer)

    async def receive(self):
        return await self.directives.get()


async def test_a_link_gives_the_same_run_as_direct_calls():
    scenario = city(sites=2, duration_s=12 * 3600)
    direct, controller = Emulator(scenario, seed=1), Reckless(scenario.inventory)
    while not direct.done:
        for report in direct.advance():
            for answer in controller(report):
                direct.obey(answer)
    linked = Emulator(scenario, seed=1)
    assert await drive(linked, Loopback(Reckless(scenario.inventory))) == 0
    assert controller.urgent > 0
    assert linked.ledger.totals() == direct.ledger.totals()


async def test_an_absent_controller_is_waited_for_once_and_followed_when_it_returns():
    emulator = Emulator(flat(pair(), [10, 10], snapshots=9), seed=1)
    controller = Reckless(emulator.inventory)
    link = Loopback(controller)

    def kill_and_restart(_):
        link.controller = None if 1 <= len(emulator.ledger.entries) < 6 else controller

    with capture_logs() as logs:
        unanswered = await drive(emulator, link, timeout_s=0.1, on_snapshot=kill_and_restart)
    assert unanswered == 5
    assert [line["waited_for"] for line in logs] == ["the snapshot's directives"]
    assert [entry.asleep for entry in emulator.ledger.entries] == [0, 1, 1, 0, 0, 0, 0, 1, 1]


async def test_a_paced_run_never_gets_ahead_of_its_clock():
    emulator, started_at = Emulator(flat(pair(), [10, 10]), seed=1), time.time()
    link = Loopback(Reckless(emulator.inventory))
    await drive(emulator, link, pace=36_000, started_at=started_at)
    assert time.time() - started_at >= 0.1
    assert emulator.states["capacity"] is CellState.ASLEEP


async def test_a_snapshot_that_the_controller_has_already_closed_is_not_waited_for():
    emulator, link = Emulator(flat(pair(), [10, 10]), seed=1), Loopback(None)
    link.directives.put_nowait(replace(directive(emulator, "enb", ()), as_of=emulator.now + 3600))
    assert await drive(emulator, link, timeout_s=0.1) == 0
