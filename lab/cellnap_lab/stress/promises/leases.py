"""2. No sleep outlives its lease, and no stale directive starts or extends one."""

import math
from typing import NamedTuple

from cellnap.model import CellState, Directive
from cellnap_emulator.faults.kinds import Fault, Kind
from cellnap_lab.stress.promises.promise import Promise
from cellnap_lab.stress.promises.record import DOWN, ROUNDING_S, Record, sleeps

WAKE_RETRY_S = 60.0


class _Grant(NamedTuple):
    expires: float = -math.inf
    """By the node's clock."""
    at_most_until: float = -math.inf
    """By the true one."""


class _Arrival(NamedTuple):
    directive: Directive
    at: float


class LeasesHold(Promise):
    number = 2

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._grants: dict[str, _Grant] = {}
        self._retry_at: dict[str, float] = {}
        self._must_wake_at: dict[str, float] = {}
        self._newest: dict[str, _Arrival] = {}
        self._first_with_its_lease: dict[str, _Arrival] = {}

    def fault_changed(self, fault: Fault, begins: bool) -> None:
        if fault.kind == (Kind.RESTART if begins else Kind.REBOOT):
            for memory in self._newest, self._first_with_its_lease:
                for node in filter(fault.hits_node, list(memory)):
                    del memory[node]

    def delivered(self, directive: Directive) -> None:
        record, node, asleep = self.record, directive.node, sleeps(directive)
        for entry in directive.cells:
            if entry.cell not in asleep:
                self._grants.pop(entry.cell, None)
        if self._is_stale(directive):
            self.checks += bool(asleep)
            for cell in asleep:
                if record.states[cell] in DOWN and record.states_before[cell] not in DOWN:
                    raise self.broken(f"a stale directive put {cell} to sleep.")
            return
        arrival = _Arrival(directive, record.now)
        newest = self._newest.setdefault(node, arrival)
        if record.sending(directive) > record.sending(newest.directive):
            self._newest[node] = arrival
        first = self._first_with_its_lease.get(node)
        if first is None or first.directive.expires != directive.expires:
            first = self._first_with_its_lease[node] = arrival
        granted = _Grant(directive.expires or -math.inf, first.at + record.lease_s)
        for cell in asleep:
            self._grants[cell] = _Grant(*map(max, granted, self._grants.get(cell, _Grant())))

    def stepped(self) -> None:
        record, due = self.record, self._must_wake_at
        self._check(due)
        self._must_wake_at = {}
        for cell, state in record.states.items():
            if state in DOWN:
                if record.states_before[cell] == CellState.WAKING and state == CellState.ASLEEP:
                    self._retry_at[cell] = record.now + WAKE_RETRY_S
                self._must_wake_at[cell] = max(self._end(cell), self._retry_at.get(cell, -math.inf))
            elif cell in due and cell in self._grants and self._end(cell) <= record.now:
                self.checks += 1
        self._check(self._must_wake_at)

    def _check(self, must_wake_at: dict[str, float]) -> None:
        for cell, moment in must_wake_at.items():
            if self.record.now > moment + ROUNDING_S:
                raise self.broken(f"{cell} was asleep with no lease that still ran.")

    def _end(self, cell: str) -> float:
        grant = self._grants.get(cell, _Grant())
        error_s = self.record.emulator.clock_error_s(self.record.inventory[cell].node)
        return min(grant.expires - error_s, grant.at_most_until)

    def _is_stale(self, directive: Directive) -> bool:
        """It was sent before one that its node has had. Wrong clocks can hide that in the end."""
        record, newest = self.record, self._newest.get(directive.node)
        if newest is None or record.sending(directive) >= record.sending(newest.directive):
            return False
        if not record.clock_error_s(since=record.sending(directive)[1] - record.lease_s):
            return True
        length_s = (directive.expires or directive.as_of) - directive.as_of
        return directive.epoch <= newest.directive.epoch and record.now < newest.at + length_s
