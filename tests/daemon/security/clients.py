"""Ways to speak for a node, and to hear what it logs."""

import asyncio

from cellnap.model import CellReport, CellState, Report
from tests.support.servers import async_wait_until, wait_until


def overload(node):
    """An urgent report, which a daemon answers at once."""
    cell = CellReport(f"{node}-800", CellState.ON, prb_used=99, prb_total=100)
    return Report(node, 1_740_877_200, 10, (cell,), urgent=True)


def cells_file(folder, nodes):
    path = folder / "cells.csv"
    path.write_text("cell,node\n" + "".join(f"{node}-800,{node}\n" for node in nodes))
    return path


def let_age(path):
    """Until a change to it would get a later time. Before Linux 6.13, those tick each few ms."""
    probe = path.with_name("now")

    def has_aged():
        probe.touch()
        return probe.stat().st_ctime_ns > path.stat().st_ctime_ns

    wait_until(has_aged, "the file system's clock")


async def answered(link, node):
    """The node of the next directive, after an urgent report for this one."""
    link.send(overload(node))
    async with asyncio.timeout(30):
        return (await link.receive()).node


async def logged(logs, event):
    def find():
        return next((entry for entry in logs if entry["event"].startswith(event)), None)

    return await async_wait_until(find, f"the log line {event!r}")
