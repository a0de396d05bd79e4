"""The emulated nodes, and radios that take time to drain and to wake."""

import math
from collections.abc import Iterable

import numpy as np

from cellnap.model import Aim, Bools, CellState, Directive, Inventory, Report
from cellnap.node import Change, Event, Instant, Node, Timeouts
from cellnap_emulator.radio.aiming import can_turn


class Fleet:
    """A node's monotonic clock is the emulator's time. Its wall clock is `clock_error_s` ahead."""

    def __init__(self, inventory: Inventory, *, handover_s: float, urgent_repeat_s: float) -> None:
        self._inventory = inventory
        self._handover_s = handover_s
        self._urgent_repeat_s = urgent_repeat_s
        self._nodes = {
            node: self._start(node, [CellState.ON] * len(members))
            for node, members in inventory.nodes.items()
        }
        self.cells = [self._nodes[cell.node].cells[cell.name] for cell in inventory]
        self.states = np.full(len(inventory), CellState.ON.value)
        self.switched_on: list[int] = []
        self.silent: set[str] = set()
        self.failing_wakes: set[str] = set()
        self.stuck_drains: set[str] = set()
        self.clock_error_s = dict.fromkeys(self._nodes, 0.0)
        self._turning = [(i, cell) for i, cell in enumerate(inventory) if can_turn(cell)]
        self._node_due = dict.fromkeys(self._nodes, math.inf)
        self._radio_due: dict[int, float] = {}

    @property
    def due(self) -> float:
        """When `tick` next has something to do."""
        return min(min(self._node_due.values()), min(self._radio_due.values(), default=math.inf))

    @property
    def aims(self) -> dict[int, Aim]:
        """An antenna that cannot turn ignores its aim."""
        aims = ((i, self._nodes[cell.node].aims.get(cell.name)) for i, cell in self._turning)
        return {i: aim for i, aim in aims if aim}

    def obey(self, directive: Directive, now: float) -> None:
        node = self._nodes.get(directive.node)
        if node and directive.node not in self.silent:
            self._follow(directive.node, node.obey(directive, self._at(directive.node, now)), now)

    def notice(self, cell: str, event: Event, now: float) -> None:
        node = self._inventory[cell].node
        self._follow(node, self._nodes[node].notice(cell, event, self._at(node, now)), now)

    def keep_awake(self, cell: str, reason: str, now: float) -> None:
        node = self._inventory[cell].node
        self._follow(node, self._nodes[node].keep_awake(cell, reason, self._at(node, now)), now)

    def set_clock(self, node: str, error_s: float, now: float) -> None:
        self.clock_error_s[node] = error_s
        self._tick_node(node, now)

    def restart(self, node: str, now: float) -> None:
        """It forgets all that it was told, and finds its radios as they are, but none barred."""
        members = self._inventory.nodes[node]
        draining = [self.cells[i].name for i in members if self.states[i] == CellState.DRAINING]
        self._follow(node, [Change(name, CellState.ON) for name in draining], now)
        self._nodes[node] = self._start(node, [CellState(self.states[i]) for i in members])
        for i, cell in zip(members, self._nodes[node].cells.values(), strict=True):
            self.cells[i] = cell
        self._tick_node(node, now)

    def sends(self, urgent: Report, now: float) -> bool:
        """A silenced node believes that it sent the report, and waits for the answer in vain."""
        sent = self._nodes[urgent.node].should_send(urgent, self._at(urgent.node, now))
        self._follow(urgent.node, (), now)
        return sent and urgent.node not in self.silent

    def tick(self, now: float, occupied: Bools) -> None:
        for i in sorted(i for i, due in self._radio_due.items() if due <= now):
            cell = self.cells[i]
            if cell.state is CellState.WAKING:
                fails = cell.name in self.failing_wakes
                self.notice(cell.name, Event.WAKE_FAILED if fails else Event.WOKE, now)
            elif cell.name in self.stuck_drains:
                del self._radio_due[i]
            elif occupied[i]:
                self._radio_due[i] = now + self._handover_s
            else:
                self.notice(cell.name, Event.DRAINED, now)
        for node in [node for node, due in self._node_due.items() if due <= now]:
            self._tick_node(node, now)

    def handover_targets(self, cells: Iterable[int]) -> dict[int, list[int]]:
        index = self._inventory.index
        named = ((i, self.cells[i].handover_to) for i in cells)
        known = (
            (i, [index[name] for name in names if name in index]) for i, names in named if names
        )
        return {i: targets for i, targets in known if targets}

    def _start(self, node: str, states: Iterable[CellState]) -> Node:
        cells = [self._inventory.cells[i] for i in self._inventory.nodes[node]]
        wake_s = 60 + max(cell.wake_s for cell in cells)
        return Node(
            {cell.name: state for cell, state in zip(cells, states, strict=True)},
            Timeouts(wake_s=wake_s, urgent_repeat_s=self._urgent_repeat_s),
        )

    def _tick_node(self, node: str, now: float) -> None:
        self._follow(node, self._nodes[node].tick(self._at(node, now)), now)

    def _at(self, node: str, now: float) -> Instant:
        return Instant(now + self.clock_error_s[node], now)

    def _follow(self, node: str, changes: Iterable[Change], now: float) -> None:
        for name, state in changes:
            i = self._inventory.index[name]
            self.states[i] = state
            self._radio_due.pop(i, None)
            if state is CellState.DRAINING:
                self._radio_due[i] = now + self._handover_s
            elif state is CellState.WAKING:
                self._radio_due[i] = now + self._inventory.cells[i].wake_s
                self.switched_on.append(i)
        self._node_due[node] = now + self._nodes[node].due_in_s(self._at(node, now))
