"""A real daemon is killed in the night, and the day goes on as if it had not been."""

import pytest

from cellnap.model import DAY_S
from cellnap.policies import PolicySpec
from cellnap.tables import write_cells
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.replay import always_on
from cellnap_emulator.sources import city, from_files
from cellnap_lab.compare.rows import ask_directly
from cellnap_lab.loop import close_loop
from tests.support.daemon import ForkedDaemon
from tests.support.learned import wait_until_learned
from tests.support.lockstep import Lockstep

pytestmark = pytest.mark.slow

CRASH = 14


async def test_after_kill_9_the_day_saves_within_a_point_of_an_unbroken_run(tmp_path):
    write_cells(city(sites=3).inventory, cells := tmp_path / "cells.csv")
    scenario = from_files(cells, None, duration_s=DAY_S)
    unbroken, network = Emulator(scenario, seed=5), Lockstep(Emulator(scenario, seed=5))
    list(close_loop(unbroken, ask_directly(PolicySpec("lookahead"))))

    flags = ("--cells", cells, "--clock", "reports", "--policy-timeout", "1m")
    asleep, store = [], tmp_path / "cellnap.db"
    for snapshots in (CRASH, 96):
        with ForkedDaemon(tmp_path, *flags, "--store", store) as daemon:
            async with network.linked(scenario.inventory.nodes, grpc=str(daemon.grpc_address)):
                await network.run(2)
                asleep.append(network.asleep)
                await network.run(snapshots - 2)
                asleep.append(network.asleep)
            assert daemon.api("GET", "journal")
            await wait_until_learned(store, snapshots=CRASH)

    _, before, after, _ = asleep
    assert len(before & after) >= 0.8 * len(before) > 0
    all_on, whole, broken = (
        sum(entry.energy_j for entry in ledger.entries[CRASH:])
        for ledger in (always_on(scenario, seed=5), unbroken.ledger, network.emulator.ledger)
    )
    print(f"saved {1 - broken / all_on:.2%}, and {1 - whole / all_on:.2%} unbroken")
    assert whole < 0.92 * all_on
    assert abs(broken - whole) < 0.01 * all_on
