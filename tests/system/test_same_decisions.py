"""The transport changes nothing: not one state, reason or handover target."""

from collections import defaultdict

import pytest

from cellnap.engine import Limits
from cellnap.model import HOUR_S, CellState
from cellnap.node.links import open_link
from cellnap.policies import DEFAULT_POLICY, PolicySpec
from cellnap.tables import write_cells
from cellnap_emulator.drive import drive
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.scenario import Conditions
from cellnap_emulator.sources import city, from_files
from cellnap_lab.compare.rows import ask_directly
from cellnap_lab.loop import close_loop
from tests.support.daemon import ForkedDaemon

pytestmark = pytest.mark.slow

RECKLESS = "overload:sleep_below=0.8,wake_above=0.99"


class Recorder(Emulator):
    def __init__(self, cells):
        crowded = Conditions(night_crowds=True)
        super().__init__(
            from_files(cells, None, duration_s=10 * HOUR_S, conditions=crowded), seed=3
        )
        self.heard = defaultdict(list)

    def obey(self, directive):
        # On a slow machine the guard's wakes also go out early, dated by the snapshot before.
        if directive.as_of > self.now - 1:
            self.heard[directive.node].append((round(directive.as_of, 3), directive.cells))
        super().obey(directive)


@pytest.mark.parametrize(
    ("transport", "policy"), [("grpc", RECKLESS), ("mqtt", RECKLESS), ("grpc", DEFAULT_POLICY)]
)
async def test_the_same_seed_gives_the_same_decisions(request, tmp_path, transport, policy):
    cells = tmp_path / "cells.csv"
    write_cells(city(sites=2).inventory, cells)
    local, remote = Recorder(cells), Recorder(cells)
    # The promise to users would keep a reckless policy from the overloads that must be compared.
    off = ("--max-slowdown", "off", "--min-speed", "off") if policy == RECKLESS else ()
    limits = Limits(max_slowdown=None, min_speed_bps=None) if off else Limits()
    list(close_loop(local, ask_directly(PolicySpec.parse(policy)), limits=limits))

    url = request.getfixturevalue("mosquitto").url if transport == "mqtt" else None
    flags = ("--cells", cells, "--clock", "reports", "--policy", policy, "--policy-timeout", "1m")
    with ForkedDaemon(tmp_path, *flags, *off, *(("--mqtt", url) if url else ())) as daemon:
        address = url or str(daemon.grpc_address)
        async with open_link(remote.inventory.nodes, **{transport: address}) as link:
            assert await link.connected(30)
            assert await drive(remote, link, timeout_s=60) == 0

    assert remote.heard == local.heard
    assert remote.ledger.totals() == local.ledger.totals()
    batch = [(at, c) for heard in local.heard.values() for at, cells in heard for c in cells]
    assert any(order.state is CellState.ASLEEP for _, order in batch)
    if policy == RECKLESS:
        assert any(at % 900 and order.reason == "overload" for at, order in batch), "none urgent"
