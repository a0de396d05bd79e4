"""A snapshot between its close and its decision: what policies see of it, and what is recorded."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cellnap.engine.guard.situation import Situation
from cellnap.engine.reasons import Reason, Refusal
from cellnap.engine.records import Condition, Decision, Orders, Verdict
from cellnap.model import Bools, CellState, Floats, Impact
from cellnap.sdk import View
from cellnap.sdk.view import Standing
from cellnap.twin import Scenario
from cellnap.twin.speed import WAITING

_MOST_HANDOVER_TARGETS = 8
_BY_STATE = {
    CellState.UNSPECIFIED: Condition.SILENT,
    CellState.ON: Condition.AWAKE,
    CellState.DRAINING: Condition.FALLING_ASLEEP,
    CellState.ASLEEP: Condition.ASLEEP,
    CellState.WAKING: Condition.WAKING,
    CellState.FAULTY: Condition.FAULTY,
    CellState.LOCKED: Condition.LOCKED,
}


class Closed(NamedTuple):
    situation: Situation
    power_w: Floats
    metered: Bools

    def view(self, held: Mapping[int, Refusal]) -> View:
        now = self.situation
        snapshot, history = now.snapshot, now.history
        able = now.twin.awake | ~(now.troubled | now.locked)
        standing = Standing(
            asleep=history.asleep.copy(),
            since_s=(history.number - history.switched_at) * snapshot.duration_s,
            held={cell: refusal.reason.value for cell, refusal in held.items()},
            awake=able & ~history.asleep,
            unsure=now.troubled | now.draining,
            load=np.where(snapshot.known & ~snapshot.serving, now.baseline.load, snapshot.load),
            power_w=self.power_w,
            max_load=now.limits.max_load,
            overload=now.limits.overload,
            able=able,
            allowance=Impact(*now.budget.allowance.tolist()),
            spent=Impact(*now.budget.spent.tolist()),
        )
        return View(now.inventory, snapshot, now.twin, standing)

    def record(
        self,
        orders: Orders,
        verdicts: Sequence[Verdict],
        refusals: Iterable[Refusal],
        prediction_errors: tuple[float, ...],
    ) -> Decision:
        now = self.situation
        snapshot = now.snapshot
        # Counters that froze during a sleep go on saying so of a cell that is on.
        stuck = snapshot.serving & (snapshot.awake_share == 0)
        power_w = np.where(stuck, now.baseline.awake_w, self.power_w)
        total_w = float(np.nansum(power_w))
        overdue = (cell for cell, trouble in now.trouble.items() if trouble == Reason.WAKE_FAILED)
        added_waiting = float(now.baseline.added[WAITING])
        saved_w = now.baseline.saved_w(snapshot, power_w, now.inventory.node_of)
        return Decision(
            as_of=snapshot.end,
            orders=orders,
            verdicts=tuple(verdicts),
            refusals=Counter(refusal.reason.value for refusal in refusals),
            state=snapshot.state,
            found=self._found(),
            awake_share=np.where(stuck, 1.0, snapshot.awake_share),
            load=snapshot.load,
            power_w=power_w,
            metered=self.metered & ~stuck,
            throughput_bps=snapshot.throughput_bps,
            user_throughput_bps=snapshot.user_throughput_bps,
            unserved_bps=snapshot.unserved_bps,
            users=snapshot.users,
            setup_failures=snapshot.setup_failures,
            drops=snapshot.drops,
            energy_j=total_w * snapshot.duration_s,
            baseline_energy_j=max(total_w + saved_w, 0.0) * snapshot.duration_s,
            missing_energy_j=now.baseline.missing_w * snapshot.duration_s,
            waiting_s=max(now.baseline.waiting + added_waiting, 0.0) * snapshot.duration_s,
            baseline_waiting_s=now.baseline.waiting * snapshot.duration_s,
            day=now.budget.day,
            overdue_wakes=tuple(map(now.name, overdue)),
            overloaded_hosts=tuple(
                now.name(cell) for cell in now.overloaded if cell in now.visitors.receiver
            ),
            prediction_errors=prediction_errors,
        )

    def _found(self) -> tuple[Condition, ...]:
        now = self.situation
        snapshot, history, observation = now.snapshot, now.history, now.observation
        told_at = snapshot.end - (history.number - history.switched_at) * snapshot.duration_s
        had_time = observation.heard_until > told_at + snapshot.delay_s + snapshot.duration_s / 2
        overdue = [cell for cell, trouble in now.trouble.items() if trouble == Reason.WAKE_FAILED]
        found = np.array([_BY_STATE[state] for state in snapshot.state.tolist()], dtype=object)
        found[history.asleep & had_time & snapshot.serving] = Condition.NOT_ASLEEP
        heard = snapshot.state != CellState.UNSPECIFIED
        found[heard & ~snapshot.known & ~snapshot.out_of_service] = Condition.IMPLAUSIBLE
        found[overdue] = Condition.WAKE_FAILED
        found[observation.excused] = Condition.UNHEARD
        return tuple(found)


def handover_targets(scenario: Scenario, names: Sequence[str]) -> dict[int, tuple[str, ...]]:
    """For each sleeping cell, those that take the most of its traffic."""
    visitors = scenario.visitors()
    order = np.argsort(-visitors.share, kind="stable")
    hosts: dict[int, list[str]] = {}
    sources, receivers = visitors.source[order].tolist(), visitors.receiver[order].tolist()
    for cell, host in zip(sources, receivers, strict=True):
        hosts.setdefault(cell, []).append(names[host])
    return {cell: tuple(each[:_MOST_HANDOVER_TARGETS]) for cell, each in hosts.items()}
