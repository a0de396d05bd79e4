"""The promises that the controller does its job: it saves energy, and keeps users' speed."""

from collections import deque
from dataclasses import replace
from enum import StrEnum

import numpy as np

from cellnap.engine import Reason
from cellnap.model import DAY_S, CellState, Directive, Floats
from cellnap_emulator.accounting import SLOW_BPS, Entry, added, served
from cellnap_emulator.faults import ON_COUNTERS, ON_LINKS, OUTAGES, FaultyEmulator, Kind
from cellnap_lab.compare.study import promise_of
from cellnap_lab.stress.plan import ANY_CLOCK, DEATHS, ControllerFault
from cellnap_lab.stress.promises.record import ROUNDING_S, Promise, Record, sleeps

_SNAPSHOTS = 16
_LONGEST_HOLD_SNAPSHOTS = 672
_HOLDS = (Reason.DRAIN_TIMEOUT, Reason.MISPREDICTED, Reason.USERS_VANISHED, Reason.CALLS_FAILING)
_FOR_SPEED = (Reason.SLOWDOWN, Reason.TOO_SLOW, Reason.UNSERVED)
_NOT_DARK = (Reason.NOT_DARK_HOURS, Reason.NOT_EMPTY)
"""A cell with `dark_hours` gives these in place of `no-cover`."""
_SAMPLING_SNAPSHOTS = 100
"""Twice what a cell here needs to report the samples that end a wait near the edge of cover."""


class SavingResumes(Promise):
    """Once the faults stop, saving resumes. The time before them shows which cells can sleep.

    Not so under busy traffic, where cells take turns at an allowance that cannot pay for them all.
    """

    number = 6

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        faults = record.plan.faults
        self._first_fault_at, self._calm_at = faults[0].start, max(fault.end for fault in faults)
        self._awaited: set[str] = set()
        self._leased_since_calm: set[str] = set()
        self._has_been_dark: set[str] = set()
        self._dark: set[str] = set()
        self._coverless: set[str] = set()
        """Samples have shown a user with no cover since. That excuses a cell only if it lasts."""
        self._empties_at_once = record.plan.empties_at_once
        """If not, a cell goes dark only on the days when no other has fallen asleep on it first."""
        self._relearned = False
        self._tried_since_calm: set[str] = set()
        longest_s = max(record.snapshot_s, *map(record.plan.report_s, record.inventory.nodes))
        self._patience_s = _SNAPSHOTS * longest_s
        self._free_at = dict.fromkeys(record.inventory.names, self._calm_at)
        self._longest_hold_s = _LONGEST_HOLD_SNAPSHOTS * record.snapshot_s
        self._longest_s: dict[str, float] = {
            **dict.fromkeys((Reason.BUDGET_SPENT, *_FOR_SPEED), DAY_S),
            # Hours repeat weekly, as does the way in which long reports straddle their start.
            **dict.fromkeys(_NOT_DARK, 7 * DAY_S),
            Reason.NEAR_EDGE: _SAMPLING_SNAPSHOTS * longest_s,
            **dict.fromkeys(_HOLDS, self._longest_hold_s),
        }

    @property
    def is_kept(self) -> bool:
        return self.record.now > self._calm_at and not self._awaited

    def lost_store(self) -> None:
        self._relearned = True

    def delivered(self, directive: Directive) -> None:
        record = self.record
        self._dark -= {entry.cell for entry in directive.cells}
        self._dark |= {entry.cell for entry in directive.cells if entry.only_if_empty}
        self._has_been_dark |= self._dark
        if record.sending(directive)[1] <= self._calm_at:
            return
        self._leased_since_calm -= {entry.cell for entry in directive.cells}
        self._leased_since_calm |= set(sleeps(directive))
        self._tried_since_calm |= self._leased_since_calm
        for entry in directive.cells:
            if entry.reason in _FOR_SPEED and (self._leased_since_calm or self._relearned):
                self._awaited.discard(entry.cell)  # Others have the allowance, or its price rose.
            if entry.reason == Reason.DRAIN_TIMEOUT and entry.cell in self._tried_since_calm:
                self._awaited.discard(entry.cell)  # It has users now whom no other cell covers.
            never_dark = entry.reason in _NOT_DARK and entry.cell not in self._has_been_dark
            no_cover = entry.reason == Reason.NO_COVER or never_dark
            self._coverless.discard(entry.cell)
            if no_cover and record.inventory[entry.cell].has_position:
                self._coverless.add(entry.cell)
            longest_s = self._longest_s.get(entry.reason)
            if entry.reason in _FOR_SPEED and entry.cell in record.held:
                longest_s = self._longest_hold_s  # A hold for measured harm gives this reason too.
            if longest_s:
                free_at = min(record.now, self._calm_at + self._patience_s + longest_s)
                self._free_at[entry.cell] = max(self._free_at[entry.cell], free_at)

    def stepped(self) -> None:
        record = self.record
        asleep = {cell for cell, state in record.states.items() if state == CellState.ASLEEP}
        if record.now < self._first_fault_at and not record.plan.busy:
            self._awaited = asleep if self._empties_at_once else asleep - self._dark
        self.checks += len(self._awaited & asleep & self._leased_since_calm)
        self._awaited -= asleep & self._leased_since_calm
        if record.plan.is_village and asleep & self._leased_since_calm:
            self._awaited = set()  # Its policy has many sets of sleepers to choose from.
        for cell in sorted(self._awaited):
            if cell in self._coverless and record.now > self._calm_at + self._patience_s:
                self._awaited.discard(cell)
            elif record.now > self._free_at[cell] + self._patience_s:
                raise self.broken(f"{cell} slept before the faults, and has not slept since.")


_ALLOWANCES, _FLOORS = 1.25, 2.0
_TO_STORE_S = 60.0
"""From a snapshot's close until its cost is in the store, with the slowest policy."""
_MEASURES = ("waiting", "slow traffic", "unserved traffic")

_BLINDING: set[StrEnum] = {
    *(ON_LINKS - {Kind.REPEATED, Kind.DIRECTIVES_CUT}),
    *(*ON_COUNTERS, *ANY_CLOCK, *DEATHS, ControllerFault.FULL_DISK, *OUTAGES, Kind.REBOOT),
}
"""These keep a snapshot's cost from the controller, or from its store."""
_DISTURBING = _BLINDING | {Kind.DIRECTIVES_CUT, Kind.FAILED_WAKE, Kind.CROWD}
"""Under the three added here it sees the cost, and so owes it, but cannot prevent it."""
_FORGETTING: set[StrEnum] = {
    ControllerFault.LOST_STORE,
    ControllerFault.JUMPING_CLOCK,
    Kind.JUMPING_CLOCK,
}


class SpeedHolds(Promise):
    """Sleep costs users no more than its allowance, or else hardly more than the floor.

    A second emulator meets the same users and the same faults, and is never told to sleep. What a
    snapshot's users lose against it is the true cost of sleep.

    No controller can keep a day's total whatever happens: a crowd may spend the day's allowance in
    one snapshot, behind a lease that no directive can end. What it can do is stop spending. So each
    snapshot that no fault has disturbed is judged, together with the 24 hours that end with it.
    Either those are within the allowance, or the snapshot itself is within the floor. Both have a
    margin, since the controller can only estimate the network that it did not run.
    """

    number = 7

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        plan, limits = record.plan, record.plan.settings.limits
        scenario = replace(plan.scenario, conditions=replace(plan.scenario.conditions, report_s=()))
        self._always_on = FaultyEmulator(
            scenario, plan.faults, seed=plan.seed, snapshot_s=record.snapshot_s
        )
        self._promise = promise_of(limits)
        self._slow_bps = limits.min_speed_bps or SLOW_BPS
        self._floor = record.snapshot_s * np.array(self._promise.floor)
        waking_s = plan.settings.grace_s + max(cell.wake_s for cell in record.inventory)
        self._waking_share = waking_s / record.snapshot_s
        periods_s = map(plan.report_s, record.inventory.nodes)
        self._long_periods_s = {each for each in periods_s if each > record.snapshot_s}
        self._day = round(DAY_S / record.snapshot_s)
        self._owed: deque[Floats] = deque([np.zeros_like(self._floor)], self._day)
        """The costs of the last day's snapshots, as far as the controller can know them."""

    def stepped(self) -> None:
        run, always_on = self.record.emulator.ledger.entries, self._always_on.ledger.entries
        while (closed := len(always_on)) < len(run):
            while len(always_on) == closed:
                self._always_on.advance()
            self._judge(run[closed], always_on[-self._day :])

    def _judge(self, entry: Entry, always_on: list[Entry]) -> None:
        plan, span_s = self.record.plan, entry.span_s
        start, end = entry.start + ROUNDING_S, entry.start + span_s - ROUNDING_S
        cost = added(*(served([each], self._slow_bps) for each in (entry, always_on[-1])))
        while_waking = self._waking_share * np.maximum(self._owed[-1], 0)
        if plan.during(_FORGETTING, start, end):
            self._owed.clear()
        faults = plan.during(_BLINDING, start, end + plan.settings.grace_s + _TO_STORE_S)
        # A longer report gives a mean, which hides what any one of its snapshots cost.
        unseen = bool(faults) or any(
            (entry.start + span_s) % period_s for period_s in self._long_periods_s
        )
        self._owed.append(np.minimum(cost, 0) if unseen else cost)
        if unseen or plan.during(_DISTURBING, start - span_s, end):
            return

        if entry.uncovered_bits > always_on[-1].uncovered_bits:
            raise self.broken("sleep had left users with no cover, and no fault was to blame.")
        allowance = self._promise.allowance(served(always_on, self._slow_bps))
        used, floors = np.sum(self._owed, axis=0) / allowance, (cost - while_waking) / self._floor
        self.checks += bool((np.isfinite(allowance) & ((used > 1) | (floors > 1))).any())
        for measure, its_used, its_floors in zip(_MEASURES, used, floors, strict=True):
            if its_used > _ALLOWANCES and its_floors > _FLOORS:
                raise self.broken(
                    f"sleep had added {its_used:.2f} times the day's allowance of {measure}, "
                    f"and {its_floors:.2f} times the floor in the last snapshot."
                )
