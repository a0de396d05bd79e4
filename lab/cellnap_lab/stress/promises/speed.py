"""7. Sleep costs users no more than its allowance, or else hardly more than the floor.

A second emulator meets the same users and the same faults, and is never told to sleep. What a
snapshot's users lose against it is the true cost of sleep.

No controller can keep a day's total whatever happens: a crowd may spend the day's allowance in one
snapshot, behind a lease that no directive can end. What it can do is stop spending. So each
snapshot that no fault has disturbed is judged, together with the 24 hours that end with it. Either
those are within the allowance, or the snapshot itself is within the floor. Both have a margin,
since the controller can only estimate the network that it did not run.
"""

from collections import deque
from dataclasses import replace
from enum import StrEnum

import numpy as np

from cellnap.model import DAY_S, Floats
from cellnap_emulator.faults.faulty import FaultyEmulator
from cellnap_emulator.faults.kinds import ON_COUNTERS, ON_LINKS, OUTAGES, Kind
from cellnap_emulator.ledger import SLOW_BPS, Entry, served
from cellnap_emulator.promise import added
from cellnap_lab.compare.study import promise_of
from cellnap_lab.stress.kinds import ANY_CLOCK, DEATHS, Mishap
from cellnap_lab.stress.promises.promise import Promise
from cellnap_lab.stress.promises.record import ROUNDING_S, Record

_ALLOWANCES, _FLOORS = 1.25, 2.0
_TO_STORE_S = 60.0
"""From a snapshot's close until its cost is in the store, with the slowest policy."""
_MEASURES = ("waiting", "slow traffic", "unserved traffic")

_BLINDING: set[StrEnum] = {
    *(ON_LINKS - {Kind.REPEATED, Kind.DIRECTIVES_CUT}),
    *(*ON_COUNTERS, *ANY_CLOCK, *DEATHS, Mishap.FULL_DISK, *OUTAGES, Kind.REBOOT),
}
"""These keep a snapshot's cost from the controller, or from its store."""
_DISTURBING = _BLINDING | {Kind.DIRECTIVES_CUT, Kind.FAILED_WAKE, Kind.CROWD}
"""Under the three added here it sees the cost, and so owes it, but cannot prevent it."""
_FORGETTING: set[StrEnum] = {Mishap.LOST_STORE, Mishap.JUMPING_CLOCK, Kind.JUMPING_CLOCK}


class SpeedHolds(Promise):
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
