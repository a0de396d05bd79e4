"""A snapshot between its close and its decision: what policies see of it, and what is recorded."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cellnap.engine.guard.situation import Situation
from cellnap.engine.reasons import Reason, Refusal
from cellnap.engine.records import Decision, Orders, Verdict
from cellnap.model import Bools, Floats, Impact
from cellnap.sdk import View
from cellnap.sdk.view import Standing
from cellnap.twin import Scenario
from cellnap.twin.speed import WAITING

_MOST_HANDOVER_TARGETS = 8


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
        snapshot, total_w = now.snapshot, float(np.nansum(self.power_w))
        overdue = (cell for cell, trouble in now.trouble.items() if trouble == Reason.WAKE_FAILED)
        added_waiting = float(now.baseline.added[WAITING])
        return Decision(
            as_of=snapshot.end,
            orders=orders,
            verdicts=tuple(verdicts),
            refusals=Counter(refusal.reason.value for refusal in refusals),
            state=snapshot.state,
            load=snapshot.load,
            power_w=self.power_w,
            metered=self.metered,
            throughput_bps=snapshot.throughput_bps,
            user_throughput_bps=snapshot.user_throughput_bps,
            unserved_bps=snapshot.unserved_bps,
            users=snapshot.users,
            setup_failures=snapshot.setup_failures,
            drops=snapshot.drops,
            energy_j=total_w * snapshot.duration_s,
            baseline_energy_j=max(total_w + now.baseline.extra_w, 0.0) * snapshot.duration_s,
            waiting_s=max(now.baseline.waiting + added_waiting, 0.0) * snapshot.duration_s,
            baseline_waiting_s=now.baseline.waiting * snapshot.duration_s,
            day=now.budget.day,
            overdue_wakes=tuple(map(now.name, overdue)),
            overloaded_hosts=tuple(
                now.name(cell) for cell in now.overloaded if cell in now.visitors.receiver
            ),
            prediction_errors=prediction_errors,
        )


def handover_targets(scenario: Scenario, names: Sequence[str]) -> dict[int, tuple[str, ...]]:
    """For each sleeping cell, those that take the most of its traffic."""
    visitors = scenario.visitors()
    order = np.argsort(-visitors.share, kind="stable")
    hosts: dict[int, list[str]] = {}
    sources, receivers = visitors.source[order].tolist(), visitors.receiver[order].tolist()
    for cell, host in zip(sources, receivers, strict=True):
        hosts.setdefault(cell, []).append(names[host])
    return {cell: tuple(each[:_MOST_HANDOVER_TARGETS]) for cell, each in hosts.items()}
