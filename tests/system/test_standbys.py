"""Two areas with a standby each, one over gRPC and one over MQTT, on a real PostgreSQL."""

import contextlib
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from cellnap.model import HOUR_S, Inventory
from cellnap.tables import write_cells
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import city, from_files
from tests.support.daemon import ForkedDaemon
from tests.support.learned import wait_until_learned
from tests.support.lockstep import Lockstep
from tests.support.servers import async_wait_until, free_port

pytestmark = pytest.mark.slow


class Area:
    def __init__(self, name, inventory, mqtt=None):
        self.name = name
        self.cells = {cell.name for cell in inventory if cell.area == name}
        self.nodes = {inventory[cell].node for cell in self.cells}
        ports = [f"127.0.0.1:{free_port()}" for _ in range(2)]
        self.transports = [("--mqtt", mqtt) if mqtt else ("--grpc", port) for port in ports]
        self.link = {"mqtt": mqtt} if mqtt else {"grpc": ",".join(ports)}
        self.daemons = []

    async def find_owner(self, among):
        ready = await async_wait_until(lambda: [d for d in among if d.is_ready()], "an owner", 90)
        [self.owner] = ready
        [self.standby] = [daemon for daemon in self.daemons if daemon is not self.owner]

    def reason(self, cell):
        return self.owner.api("GET", "explain", cell=cell)["reason"]


@pytest.fixture
def country(tmp_path, postgres, mosquitto):
    inventory = city(sites=4).inventory
    west = list(inventory.nodes)[:2]
    inventory = Inventory(replace(c, area="west" if c.node in west else "east") for c in inventory)
    write_cells(inventory, cells := tmp_path / "cells.csv")
    network = Lockstep(Emulator(from_files(cells, None, duration_s=12 * HOUR_S), seed=2))
    areas = Area("west", inventory), Area("east", inventory, mosquitto.url)
    flags = ["--cells", cells, "--clock", "reports", "--policy", "overload"]
    flags += ["--store", store := postgres.new_database(), "--policy-timeout", "1m"]
    with contextlib.ExitStack() as stack:

        def start(area):
            for transport in area.transports:
                own = ("--area", area.name, *transport)
                daemon = ForkedDaemon(tmp_path, *flags, *own, wait_until_ready=False)
                area.daemons.append(stack.enter_context(daemon))

        with ThreadPoolExecutor() as threads:
            list(threads.map(start, areas))
        yield network, areas, store


async def test_nodes_follow_each_takeover_and_nobody_loses_coverage(country, postgres):
    network, areas, store = country
    async with contextlib.AsyncExitStack() as links:
        for area in areas:
            await area.find_owner(area.daemons)
            await links.enter_async_context(network.linked(area.nodes, **area.link))
            assert "standby" in area.standby.api("GET", "status", status=503)["detail"]
        await network.run(8)
        await wait_until_learned(store, snapshots=8, shards=2)

        await freeze_and_thaw_the_owners(network, areas)
        await kill_the_owners(network, areas)
        await restart_the_database(network, areas, postgres)

    assert network.emulator.ledger.totals().uncovered_pct == 0


async def freeze_and_thaw_the_owners(network, areas):
    slept = network.asleep
    for area in areas:
        area.owner.api("GET", "journal")
        area.owner.process.send_signal(signal.SIGSTOP)
    for area in areas:
        await area.find_owner([area.standby])
    await network.run(2)
    assert network.asleep >= slept
    for area in areas:
        # The frozen one still wants this cell asleep.
        area.pinned = min(slept & area.cells)
        area.owner.api("POST", "pins", {"cell": area.pinned})
    await network.run(2)

    for area in areas:
        area.standby.process.send_signal(signal.SIGCONT)
    for area in areas:
        await async_wait_until(lambda old=area.standby: old.logs("deposed"), "it to give up", 90)
        await async_wait_until(lambda old=area.standby: not old.is_ready(), "it to stand by")
    for _ in range(2):
        await network.run(1)
        assert not network.asleep & {area.pinned for area in areas}


async def kill_the_owners(network, areas):
    epochs = [area.owner.api("GET", "status")["epoch"] for area in areas]
    for area in areas:
        area.owner.kill()
    for area, epoch in zip(areas, epochs, strict=True):
        await area.find_owner([area.standby])
        assert area.owner.api("GET", "status")["epoch"] > epoch
    await network.run(2)
    for area in areas:
        assert area.reason(area.pinned) == "pinned"
        assert network.asleep & area.cells


async def restart_the_database(network, areas, postgres):
    def failing():
        return [area.owner.metric("store_failing") for area in areas]

    postgres.stop()
    try:
        await async_wait_until(lambda: failing() == [1, 1], "both owners to miss the database")
        for area in areas:
            assert area.owner.api("POST", "pause")["woken"]
            area.owner.api("POST", "resume")
            area.owner.api("DELETE", "pins", cell=area.pinned)
        await network.run(4)
        assert not network.asleep
        assert [area.reason(area.pinned) for area in areas] == ["store-failing"] * 2
    finally:
        postgres.start()
    await async_wait_until(lambda: failing() == [0, 0], "both owners to find it again")
    await network.run(2)
    assert all(network.asleep & area.cells for area in areas)
