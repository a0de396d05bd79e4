"""One snapshot at the agents' own rate, a report a second from each node.

The baseline for CPU is a server that only parses the same bytes. That for memory is the same daemon
a snapshot earlier, when each node had sent one report for the whole of it.
Run it from the top of the checkout: python -m benchmarks.rate [NODES]
"""

import random
import sys

from benchmarks.intake import Batch, bare_server, over_grpc, wait_for
from benchmarks.rig import MONDAY, SNAPSHOT_S, Row, cpu_s, daemon_for, print_table, resident_mb
from cellnap.model import Cell, CellReport, CellState, Inventory, Report
from cellnap.wire import Encoding, encode_report

NODES, CELLS_EACH = 333, 3


def _snapshot(inventory: Inventory, start: float, length_s: int) -> Batch:
    rng = random.Random(1)

    def entry(cell: int) -> CellReport:
        load = rng.random()
        figures = {"throughput_bps": 4e7 * load, "users": 30 * load, "power_w": 170 + 160 * load}
        return CellReport(inventory.names[cell], CellState.ON, 100 * load, 100, **figures)

    reports = (
        Report(node, start + offset_s, length_s, tuple(map(entry, cells)))
        for offset_s in range(0, SNAPSHOT_S, length_s)
        for node, cells in inventory.nodes.items()
    )
    return [(report.node, encode_report(report, Encoding.BINARY)) for report in reports]


def rows(nodes: int = NODES) -> list[Row]:
    inventory = Inventory(
        [Cell(name=f"enb{n}-{c}", node=f"enb{n}") for n in range(nodes) for c in range(CELLS_EACH)]
    )
    slow, fast = (
        _snapshot(inventory, MONDAY, SNAPSHOT_S),
        _snapshot(inventory, MONDAY + SNAPSHOT_S, 1),
    )
    with daemon_for(inventory, "--grace", "10m") as daemon:
        pid, port = daemon.process.pid, daemon.grpc_address.port
        with over_grpc(port, slow):
            wait_for(daemon, len(slow))
        slow_mb, before_s = resident_mb(pid), cpu_s(pid)
        # Memory is read when the most is waiting: before the last report closes the snapshot.
        with over_grpc(port, fast[:-1]):
            wait_for(daemon, len(slow) + len(fast) - 1)
        fast_mb = resident_mb(pid)
        with over_grpc(port, fast[-1:]):
            wait_for(daemon, len(slow) + len(fast))
        ours_s = cpu_s(pid) - before_s
    with bare_server("grpc", len(fast)) as (bare, port):
        before_s = cpu_s(bare.pid)
        with over_grpc(port, fast):
            bare.stdout.readline()
        bare_s = cpu_s(bare.pid) - before_s
    measure = f"A report a second for {len(inventory):,} cells"
    return [
        (
            f"{measure}: CPU per snapshot",
            f"{ours_s:.1f} s, {ours_s / bare_s:.1f} times",
            f"{bare_s:.1f} s for a bare `grpc.aio` server",
            "",
        ),
        (
            f"{measure}: memory before the snapshot closes",
            f"{fast_mb:.0f} MB, {fast_mb / slow_mb - 1:+.0%}",
            f"{slow_mb:.0f} MB at one report a snapshot",
            "flat",
        ),
    ]


if __name__ == "__main__":
    print_table(rows(*map(int, sys.argv[1:])))
