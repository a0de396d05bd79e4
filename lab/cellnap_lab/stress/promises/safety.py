"""The promises that keep a network safe. Each judges afresh, and shares no rule with the engine."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC
from enum import StrEnum
from typing import NamedTuple

from cellnap.engine import Advice, Clock
from cellnap.model import DAY_S, HOUR_S, CellReport, CellState, Directive
from cellnap_emulator.faults import ON_LINKS, OUTAGES, Fault, Kind
from cellnap_lab.stress.plan import ANY_CLOCK, DEATHS
from cellnap_lab.stress.promises.record import DOWN, ROUNDING_S, UP, Promise, Record, sleeps


class PinsHold(Promise):
    """A cell that may not sleep, or is pinned, is never told to."""

    number = 1

    def sent(self, directive: Directive) -> None:
        record = self.record
        self.checks += sum(bool(record.kept_awake_by(entry.cell)) for entry in directive.cells)
        for cell in sleeps(directive):
            if not record.inventory[cell].may_sleep:
                raise self.broken(f"{cell}, which may not sleep, was told to.")
            if command := record.kept_awake_by(cell):
                raise self.broken(f"{cell} was told to sleep during a {command.kind}.")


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
    """No sleep outlives its lease, and no stale directive starts or extends one."""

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


_DELAYING_A_WAKE: set[StrEnum] = {*OUTAGES, Kind.FAILED_WAKE, Kind.REBOOT}


class DarknessEnds(Promise):
    """A cell's users are left with no cover only within its `dark_hours`, whatever else is lost."""

    number = 2

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._since = record.now

    def stepped(self) -> None:
        record, since = self.record, self._since
        self._since = record.now
        if record.now - since < ROUNDING_S:
            return
        for home, *covers in record.choices:
            if any(record.states_before[cell] in UP for cell in (home, *covers)):
                continue
            cells = [record.inventory[cell] for cell in (home, *covers)]
            hours, lately = cells[0].dark_hours, since - record.lease_s - 2 * record.snapshot_s
            faults = record.plan.during(_DELAYING_A_WAKE, lately, record.now)
            if record.clock_error_s(lately) or any(f.hits(c) for f in faults for c in cells):
                continue
            if not (hours and hours.last(since, record.now - since, UTC)):
                raise self.broken(f"{home} was down with no cover outside its dark hours.")


_ABSURD = 1e13
_IDLE_USERS, _IDLE_BPS = 20, 1e5

_Figures = tuple[float, float, float, float]


class DataIsSound(Promise):
    """No sleep starts on stale or implausible data."""

    number = 3

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._same_since: dict[str, tuple[_Figures, float]] = {}

    def started(self) -> None:
        self._same_since = {}

    def decided(self, as_of: float, advice: Advice) -> None:
        for cell in self.record.inventory.names:
            for report, entry in self.record.evidence(cell, as_of):
                if cell not in self._same_since or self._same_since[cell][0] != _figures(entry):
                    self._same_since[cell] = _figures(entry), report.start

    def sent(self, directive: Directive) -> None:
        """A renewal starts a sleep too, if the cell is up when it comes."""
        record, end = self.record, self.record.basis(directive)
        dark = {entry.cell for entry in directive.cells if entry.only_if_empty}
        for cell in sleeps(directive):
            if record.states[cell] != CellState.ON:
                continue
            self.checks += 1
            renews = cell in record.told_asleep
            span_s = renews * record.plan.report_s(record.inventory[cell].node)
            if not any(self._sound(cell, end, span_s)):
                raise self.broken(f"{cell} was told to sleep with no sound report of the snapshot.")
            if cell in dark:
                if not record.inventory[cell].dark_hours:
                    raise self.broken(f"{cell}, which has no dark hours, was told to go dark.")
                empty = [each.users == 0 for each in self._sound(cell, end) if each.state in UP]
                # A wrong clock may have stamped a report of another time with this snapshot's.
                if not renews and not (any if record.clock_error_s() else all)(empty):
                    raise self.broken(f"{cell} was told to go dark, and was not reported empty.")
                continue
            covered = [
                any(entry.state in UP for cover in covers for entry in self._sound(cover, end))
                for home, *covers in record.choices
                if home == cell
            ]
            # Where signals decide, the controller cannot know every user's choices.
            enough = any if record.inventory[cell].has_position else all
            if not renews and not enough(covered):
                raise self.broken(f"{cell} was told to sleep with no sound report of its cover.")

    def _sound(self, cell: str, end: float, span_s: float = 0.0) -> Iterator[CellReport]:
        for report, entry in self.record.evidence(cell, end, span_s):
            figures, since = self._same_since.get(cell, (None, report.start))
            repeats = since < report.start and figures == _figures(entry)
            carries = entry.state in UP and entry.throughput_bps
            frozen = repeats and carries and report.end - since > HOUR_S
            if _is_possible(entry) and not (frozen and not self.record.clock_error_s()):
                yield entry


def _figures(entry: CellReport) -> _Figures:
    used, total, users, bps = entry.prb_used, entry.prb_total, entry.users, entry.throughput_bps
    return used or 0.0, total or 0.0, users or 0.0, bps or 0.0


def _is_possible(entry: CellReport) -> bool:
    used, total, users, bps = figures = _figures(entry)
    if not all(0 <= figure < _ABSURD for figure in figures) or used > total:
        return False
    idle = users <= _IDLE_USERS and bps <= _IDLE_BPS
    return entry.state not in UP or (total > 0 and (used > 0 or idle))


_TO_ANSWER_S = 5.0
_OUT_OF_SERVICE = (CellState.FAULTY, CellState.LOCKED)
_IN_THE_WAY: set[StrEnum] = {*ON_LINKS, *ANY_CLOCK, *DEATHS}


class CoverageReturns(Promise):
    """Coverage lost to a fault beside a sleeping cell returns within a stated time."""

    number = 4

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._needed_since: dict[str, float] = {}
        """Cells that are able to wake, and could serve users whom a fault has left with nothing."""
        self._report_s = 0.0
        """The longest period of a node whose cell has failed them."""

    def stepped(self) -> None:
        now = self.record.now
        for cell, since in self._needed_since.items():
            if now - since > (bound_s := self._bound_s(cell, since)):
                raise self.broken(
                    f"users whom {cell} could serve had had no cover for {now - since:.0f} s. "
                    f"The bound is {bound_s:.0f} s."
                )
        needed = self._needed()
        self.checks += len(needed - self._needed_since.keys())
        self._needed_since = {cell: self._needed_since.get(cell, now) for cell in sorted(needed)}

    def _needed(self) -> set[str]:
        record, states = self.record, self.record.states
        broken = {cell for cell, state in states.items() if state in _OUT_OF_SERVICE}
        for fault in record.emulator.active:
            if fault.kind == Kind.FAILED_WAKE:
                broken.update(cell.name for cell in record.inventory if fault.hits(cell))
        unserved = {
            cell
            for cells in (record.choices if broken else ())
            if not broken.isdisjoint(cells) and not any(states[each] in UP for each in cells)
            if not record.plan.is_empty(cells[0], record.now)
            for cell in cells
        }
        periods = (record.plan.report_s(record.inventory[cell].node) for cell in unserved & broken)
        self._report_s = max([self._report_s, *periods]) if unserved else 0.0
        return unserved - broken

    def _bound_s(self, cell: str, since: float) -> float:
        record, plan = self.record, self.record.plan
        wake_s = record.inventory[cell].wake_s + WAKE_RETRY_S
        lately = since - record.lease_s - record.snapshot_s, record.now
        conditions, grace_s = plan.scenario.conditions, plan.settings.grace_s
        longest_s = max(self._report_s, record.snapshot_s)
        # Without a `cause`, a report does not say that a wake has failed.
        untold = conditions.required_only and plan.during({Kind.FAILED_WAKE}, *lately)
        if not untold and not plan.during(_IN_THE_WAY, *lately):
            if conditions.urgent_reports and not plan.during({Kind.REBOOT}, *lately):
                return wake_s + _TO_ANSWER_S
            if plan.settings.clock == Clock.WALL:
                silence_s = min(max(3 * self._report_s, 2 * grace_s), longest_s + grace_s)
                return wake_s + silence_s + _TO_ANSWER_S
        return wake_s + record.lease_s + 2 * longest_s + record.clock_error_s()


class WakesGoThrough(Promise):
    """No wake is ever held back."""

    number = 5

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._decisions = 0
        longest_s = max(map(record.plan.report_s, record.inventory.nodes))
        self._in_the_dark = math.ceil(longest_s / record.snapshot_s)

    def started(self) -> None:
        self._decisions = 0

    def delivered(self, directive: Directive) -> None:
        record = self.record
        for entry in directive.cells:
            if entry.state == CellState.ON:
                self.checks += record.states_before[entry.cell] in DOWN
                if record.states[entry.cell] in DOWN:
                    raise self.broken(f"{entry.cell} was told to wake, and its node did nothing.")

    def decided(self, as_of: float, advice: Advice) -> None:
        """A restart may lose one report of each node, and until the next a policy is blind."""
        self._decisions += 1
        if self._decisions <= self._in_the_dark and advice.proposals is not None:
            return
        wanted = {proposal.cell for proposal in advice.proposals or () if proposal.asleep}
        if unwanted := self.record.told_asleep - wanted:
            cell = min(unwanted)
            raise self.broken(f"no policy wanted {cell} asleep, and it was not told to wake.")

    def overruled(self) -> None:
        record = self.record
        for cell in sorted(record.told_asleep):
            if record.states[cell] in DOWN and (command := record.kept_awake_by(cell)):
                raise self.broken(f"a {command.kind} began, and {cell} was not told to wake.")


@dataclass(slots=True)
class _Sleep:
    """From the order that starts it until the order that starts the next."""

    happened: bool = False
    ended_at: float | None = None
    """When the cell was told to wake, or began to by itself."""
    switched_on: bool = False


class BudgetsHold(Promise):
    """No sleep starts on a spent switch-on budget, across restarts too."""

    number = 5

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._sleeps: dict[str, list[_Sleep]] = {}

    def lost_store(self) -> None:
        self._sleeps = {}

    def stepped(self) -> None:
        for cell, (*_, last) in self._sleeps.items():
            state = self.record.states[cell]
            last.happened |= state == CellState.ASLEEP
            if last.happened and state == CellState.WAKING:
                last.switched_on, last.ended_at = True, last.ended_at or self.record.now

    def sent(self, directive: Directive) -> None:
        asleep = sleeps(directive)
        for entry in directive.cells:
            past = self._sleeps.get(entry.cell, [])
            if entry.cell not in asleep:
                if past:
                    past[-1].ended_at = past[-1].ended_at or self.record.now
            elif self._starts_sleep(entry.cell, directive, past):
                self._check(entry.cell, past)
                self._sleeps[entry.cell] = [*past, _Sleep()]

    def _starts_sleep(self, cell: str, directive: Directive, past: list[_Sleep]) -> bool:
        """So does a renewal, once a report has shown that the node woke the cell by itself."""
        record = self.record
        if record.states[cell] not in (CellState.ON, CellState.WAKING):
            return False
        if cell not in record.told_asleep:
            return True
        if not past or not past[-1].switched_on or record.clock_error_s():
            return False
        if record.plan.scenario.conditions.required_only:  # It may look as if it had never slept.
            return False
        return any(
            entry.state == CellState.ON and report.end > (past[-1].ended_at or 0)
            for report, entry in record.evidence(cell, record.basis(directive))
        )

    def _check(self, cell: str, past: list[_Sleep]) -> None:
        record = self.record
        since = record.now - DAY_S + record.clock_error_s()
        spent = sum(each.switched_on and (each.ended_at or 0) > since for each in past)
        self.checks += bool(spent)
        if spent >= (budget := record.plan.settings.limits.max_switch_ons):
            raise self.broken(
                f"{cell} was told to sleep after {spent} switch-ons in a day. It has {budget}."
            )
