"""What nodes would have sent, had they obeyed."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cellnap.engine.shadow.would_be import Figures, WouldBe
from cellnap.model import Bools, Cause, CellReport, CellState, Inventory, Report

_OF_A_DIRECTIVE = (Cause.DRAIN_TIMEOUT, Cause.LEASE_EXPIRED)
"""These are about the sleeps that another controller ordered."""
_IMPOSSIBLE = -1.0


class Reporter:
    """Reports on one stretch of a snapshot, at whose end the cells `asleep` are so."""

    def __init__(
        self, inventory: Inventory, would_be: WouldBe, figures: Figures, asleep: Bools
    ) -> None:
        self._inventory, self._snapshot = inventory, would_be.snapshot
        self._figures = figures
        ordered = np.where(asleep, CellState.ASLEEP, CellState.ON)
        self._state = np.where(would_be.obedient, ordered, self._snapshot.state)

    def regular(self) -> Iterator[Report]:
        snapshot = self._snapshot
        for node in self._inventory.nodes:
            if entries := self._entries(node):
                yield Report(node, snapshot.end - snapshot.duration_s, snapshot.duration_s, entries)

    def urgent(self, cells: Iterable[int], moment: float) -> Iterator[Report]:
        for node in dict.fromkeys(self._inventory.cells[cell].node for cell in cells):
            yield Report(node, moment, 0.0, self._entries(node), urgent=True)

    def _entries(self, node: str) -> tuple[CellReport, ...]:
        heard = (c for c in self._inventory.nodes[node] if self._state[c] != CellState.UNSPECIFIED)
        return tuple(map(self._entry, heard))

    def _entry(self, cell: int) -> CellReport:
        snapshot, figures = self._snapshot, self._figures
        entry = CellReport(
            self._inventory.names[cell],
            CellState(self._state[cell]),
            cause="" if snapshot.cause[cell] in _OF_A_DIRECTIVE else snapshot.cause[cell],
            keep_awake=snapshot.keep_awake[cell],
        )
        if not snapshot.known[cell]:
            # One that only lacks a load has an awake share. The others were implausible.
            entry.prb_used = None if snapshot.awake_share[cell] else _IMPOSSIBLE
            return entry
        # A cell that really sleeps need not say how large it is.
        prbs = snapshot.prbs[cell] if snapshot.prbs[cell] >= 1 else self._inventory.cells[cell].prbs
        entry.prb_used, entry.prb_total = float(figures.load[cell] * prbs), float(prbs)
        if snapshot.ul_prbs[cell] >= 1:
            entry.ul_prb_total = float(snapshot.ul_prbs[cell])
            entry.ul_prb_used = _known(np.minimum(figures.ul_prb_used[cell], entry.ul_prb_total))
        in_use = entry.prb_used > 0  # Users with no load would pass for a stuck counter.
        entry.throughput_bps = _known(figures.throughput_bps[cell] * in_use)
        if in_use and figures.waiting[cell] > 0:
            entry.user_throughput_bps = _known(figures.carried_bps[cell] / figures.waiting[cell])
        entry.users = _known(figures.users[cell] * in_use)
        if figures.unserved_bps[cell] > 0 or not math.isnan(snapshot.unserved_bps[cell]):
            entry.unserved_bps = _known(figures.unserved_bps[cell])
        entry.setup_failures = _known(figures.setup_failures[cell])
        entry.drops = _known(figures.drops[cell])
        entry.power_w = _known(figures.power_w[cell])
        entry.awake_s = float(figures.awake_share[cell]) * snapshot.duration_s
        entry.samples = snapshot.samples[cell]
        return entry


def own_alarm(urgent: Report) -> Report:
    """A real urgent report, less what it says of another controller's sleeps."""
    entries = (replace(e, cause="") if e.cause in _OF_A_DIRECTIVE else e for e in urgent.cells)
    return replace(urgent, cells=tuple(entries))


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
