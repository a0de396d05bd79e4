"""Small emulated networks, and a stand-in controller that puts named cells to sleep."""

from dataclasses import replace

import numpy as np

from cellnap.model import Cell, CellDirective, CellState, Directive, Inventory, Traffic
from cellnap_emulator.scenario import Conditions, Scenario

START = 1_772_409_600.0


def flat(cells, prb_pct, *, snapshots=4, **conditions):
    """Each cell has the same load in every snapshot."""
    inventory = Inventory(cells)
    table = np.tile(np.array(prb_pct, dtype=float), (snapshots, 1))
    traffic = Traffic(start=START, interval_s=900, cells=inventory.names, prb_pct=table)
    return Scenario(
        inventory=inventory,
        start=START,
        duration_s=900 * snapshots,
        demand=traffic,
        conditions=Conditions(**conditions),
    )


def pair(**capacity):
    """A coverage cell and the capacity cell that it covers, with no positions."""
    covered = Cell(name="capacity", node="enb", may_sleep=True, covered_by=(("coverage",),))
    return [Cell(name="coverage", node="enb"), replace(covered, **capacity)]


def directive(emulator, node, asleep, *, lease_s=1830, handover_to=()):
    names = [emulator.inventory.names[i] for i in emulator.inventory.nodes[node]]
    cells = tuple(
        CellDirective(name, CellState.ASLEEP if name in asleep else CellState.ON, "", handover_to)
        for name in names
    )
    return Directive(node, emulator.now, emulator.now + lease_s, 1, int(emulator.now), cells)


def order(emulator, asleep, **options):
    for node in emulator.inventory.nodes:
        emulator.obey(directive(emulator, node, asleep, **options))


def by_cell(reports):
    return {cell.cell: cell for report in reports for cell in report.cells}


def snapshot(emulator):
    """The cells of the next regular reports. Urgent ones go unanswered."""
    while (reports := emulator.advance()) and reports[0].urgent:
        pass
    return by_cell(reports)
