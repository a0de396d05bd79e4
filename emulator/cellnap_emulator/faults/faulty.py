"""An emulator that suffers a list of faults."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from cellnap.model import CellState, Directive, Report
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.faults.counters import Counters
from cellnap_emulator.faults.kinds import ON_CLOCKS, ON_COUNTERS, ON_LINKS, Fault, Kind
from cellnap_emulator.faults.post import Post
from cellnap_emulator.scenario import Scenario
from cellnap_emulator.streams import stream

_FELT_IN_STATE: dict[str, CellState] = {
    Kind.FAILED_WAKE: CellState.WAKING,
    Kind.STUCK_DRAIN: CellState.DRAINING,
}
"""These faults have no effect until a cell that they hit is in this state."""


class FaultyEmulator(Emulator):
    """`advance` gives reports as they reach the controller, and `obey` only sends a directive."""

    def __init__(
        self, scenario: Scenario, faults: Iterable[Fault], *, seed: int, snapshot_s: float
    ) -> None:
        super().__init__(scenario, seed=seed, snapshot_s=snapshot_s)
        self.on_fault: Callable[[Fault, bool], None] = lambda fault, begins: None
        self.on_directive: Callable[[Directive], None] = lambda directive: None
        """Called once its node has acted on it."""
        self.active: list[Fault] = []
        self.felt: set[Fault] = set()
        """Those that have had an effect. One on a link, say, may meet no message."""
        edges = [(at, at == each.start, each) for each in faults for at in (each.start, each.end)]
        self._edges = deque(sorted(edges, key=lambda edge: edge[0]))
        self._reports = Post[Report](Kind.REPORTS_CUT, snapshot_s, stream(seed, "reports' post"))
        self._directives = Post[Directive](Kind.DIRECTIVES_CUT, snapshot_s, stream(seed, "post"))
        self._counters = Counters(stream(seed, "counters"))
        self._locked: set[str] = set()

    def clock_error_s(self, node: str) -> float:
        return self._fleet.clock_error_s[node]

    def advance(self, until: float = math.inf) -> list[Report]:
        closed = len(self.ledger.entries)
        while not self.done:
            reports = self.step(until)
            if reports or self.now >= until or len(self.ledger.entries) > closed:
                return reports
        return []

    def step(self, until: float) -> list[Report]:
        """As `advance`, but only as far as the next thing that happens."""
        if self._edges and self._edges[0][0] <= self.now:
            self._begin_or_end(*self._edges.popleft()[1:])
            return []
        if self._directives.due <= self.now:
            self._deliver()
            return []
        self._settle()
        edge_at = self._edges[0][0] if self._edges else math.inf
        until = min(until, self._due, edge_at, self._reports.due, self._directives.due)
        for fault in self.active:
            if (state := _FELT_IN_STATE.get(fault.kind)) and any(
                cell.state is state for cell in self._fleet.cells if self._hit(cell.name, fault)
            ):
                self.felt.add(fault)
        for report in super().advance(until):
            self.felt.update(self._reports.send(self._spoiled(report), self.active, self.now))
        return list(self._reports.arrived(self.now))

    def obey(self, directive: Directive) -> None:
        self.felt.update(self._directives.send(directive, self.active, self.now))
        self._deliver()

    def _deliver(self) -> None:
        for directive in self._directives.arrived(self.now):
            if directive.node not in self._fleet.silent and not self.done:
                super().obey(directive)
                self.on_directive(directive)

    def _spoiled(self, report: Report) -> Report:
        for fault in self.active:
            if fault.kind in ON_COUNTERS and any(self._hit(e.cell, fault) for e in report.cells):
                self.felt.add(fault)
                entries = (
                    self._counters.spoil(entry, fault) if self._hit(entry.cell, fault) else entry
                    for entry in report.cells
                )
                report = replace(report, cells=tuple(entries))
        return report

    def _hit(self, cell: str, fault: Fault) -> bool:
        return fault.hits(self.inventory[cell])

    def _begin_or_end(self, begins: bool, fault: Fault) -> None:
        (self.active.append if begins else self.active.remove)(fault)
        nodes = [node for node in self.inventory.nodes if fault.hits_node(node)]
        if fault.kind == Kind.CROWD:
            factors = np.ones(len(self.inventory))
            for crowd in self._active(Kind.CROWD):
                factors[[crowd.hits(cell) for cell in self.inventory]] = crowd.size
            self.crowd(factors)
        elif fault.kind in ON_CLOCKS:
            for node in nodes:
                errors_s = (each.size for each in self._active(*ON_CLOCKS) if each.hits_node(node))
                self._fleet.set_clock(node, sum(errors_s), self.now)
        elif fault.kind == (Kind.RESTART if begins else Kind.REBOOT):
            for node in nodes:
                self._fleet.restart(node, self.now)
        self._break_radios()
        felt_later = fault.kind in ON_LINKS | ON_COUNTERS or fault.kind in _FELT_IN_STATE
        if isinstance(fault.kind, Kind) and not felt_later:
            self.felt.add(fault)
        self.on_fault(fault, begins)

    def _break_radios(self) -> None:
        """Faults overlap, so this goes by all that are active, and not by the latest."""
        fleet = self._fleet
        fleet.failing_wakes = self._cells_with(Kind.FAILED_WAKE)
        fleet.stuck_drains = self._cells_with(Kind.STUCK_DRAIN)
        fleet.silent = {self.inventory[cell].node for cell in self._cells_with(Kind.REBOOT)}
        locked = self._cells_with(Kind.LOCKED_CELL)
        for cell in sorted(locked ^ self._locked):
            self.lock(cell, cell in locked)
        self._locked = locked
        dead = self._cells_with(Kind.DEAD_CELL, Kind.REBOOT)
        for cell, state in self.states.items():
            if (cell in dead) != (state is CellState.FAULTY):
                self.fail(cell, cell in dead)

    def _active(self, *kinds: Kind) -> list[Fault]:
        return [fault for fault in self.active if fault.kind in kinds]

    def _cells_with(self, *kinds: Kind) -> set[str]:
        faults = self._active(*kinds)
        return {cell.name for fault in faults for cell in self.inventory if fault.hits(cell)}
