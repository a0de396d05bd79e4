import pytest

from cellnap.model import DAY_S, CellState
from cellnap.node.links import open_link
from cellnap.tables import write_cells
from cellnap_emulator.drive import drive
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import city
from tests.support.commands import EXAMPLE, json_of, policy_file
from tests.support.daemon import ForkedDaemon

pytestmark = pytest.mark.slow

SLEEP_EVERYTHING = 'return [sleep(cell, "because") for cell in view.cells]'


@pytest.mark.parametrize(
    "network",
    ["example", "with a basement", pytest.param("every cell may sleep")],
)
def test_a_policy_that_asks_to_sleep_everything_uncovers_nobody(tmp_path, network):
    cells = tmp_path / "cells.csv"
    cells.write_text(EXAMPLE[1].read_text().replace(",false,", ",true,"))
    flags = {
        "example": EXAMPLE,
        "every cell may sleep": ("--cells", cells, *EXAMPLE[2:]),
        "with a basement": (*EXAMPLE, "--condition", "basement"),
    }[network]
    policy = policy_file(tmp_path / "everything.py", SLEEP_EVERYTHING)
    _, row = json_of("compare", *flags, "--duration", "1d", "--policy", policy)["results"]
    assert row["uncovered_pct"] == 0
    assert row["saving_pct"] > 2
    assert row["slowdown_pct"] <= 5
    assert row["guard"]["refused_pct"] > 10
    assert row["policy_failures"] == 0


class SeveralAsleepError(Exception):
    pass


def stop_once_several_sleep(emulator):
    if emulator.ledger.entries[-1].asleep >= 3:
        raise SeveralAsleepError


async def test_with_the_daemon_killed_every_cell_is_awake_when_its_lease_ends(tmp_path):
    emulator, cells = Emulator(city(sites=2, duration_s=DAY_S), seed=1), tmp_path / "cells.csv"
    write_cells(emulator.inventory, cells)

    def states_at(moment):
        while emulator.now < moment:
            for report in emulator.advance(moment):
                link.send(report)
        return set(emulator.states.values())

    flags = ("--cells", cells, "--clock", "reports", "--policy-timeout", "1m")
    with ForkedDaemon(tmp_path, *flags) as daemon:
        async with open_link(emulator.inventory.nodes, grpc=str(daemon.grpc_address)) as link:
            with pytest.raises(SeveralAsleepError):
                await drive(emulator, link, timeout_s=60, on_snapshot=stop_once_several_sleep)
            daemon.kill()
            lease_ends = emulator.now + 2 * 900 + 30
            assert CellState.ASLEEP in states_at(lease_ends - 1)
            assert states_at(lease_ends) <= {CellState.ON, CellState.WAKING}
            slowest_wake_s = emulator.inventory.column("wake_s").max()
            assert states_at(lease_ends + slowest_wake_s) == {CellState.ON}
