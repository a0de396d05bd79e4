"""The engine: how a report becomes a directive.

The engine does no I/O and reads no clock. A *driver* gives it reports and the time, and sends the
directives that it returns. The daemon's control loop is one driver; `compare` and `stress` have
others. So all of them run the same decisions, and a test needs no waiting.

Most reports take the slow path, which comes round once a snapshot:

1. `receive` checks a report, and adds it to the sums of its snapshot (`observe/`).
2. `close` ends the snapshot once every node has reported, or the grace has run out. The twin learns
   from it. The guard enters what sleep has cost, and finds the cells that must be awake whatever is
   proposed. `close` returns a `View` of all this.
3. The driver shows the view to the policies, which may take a while.
4. `decide` merges their proposals, and the guard tries each sleep on the twin. Every cell gets a
   verdict with a reason, and every node a directive that renews its lease (`directives.py`).

Only `decide` orders a new sleep. Wakes have fast paths, which return directives at once, even while
a decision is under way: `receive` for an urgent report, `watch` for a cell that has gone silent
(`vigil.py`), and `apply_overrides` for a pin or the pause. The wakes that `close` finds go out with
the decision, unless the driver calls `flush` because the policies are slow.

A large network's snapshot is long work, during which urgent reports must still be answered. So
`close`, `decide` and `reloaded` each have a form that runs in `Steps`. A wake that comes between
two steps wins over the decision that was being worked out.

After any change, the driver saves `control_state`. `state.py` says what that holds, and
`recovery.py` how a new engine carries on from it.
"""

import copy
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cellnap.engine.guard import dark, slowdown
from cellnap.engine.guard.context import OVERRIDDEN, ActiveOverrides, GuardContext
from cellnap.engine.guard.guard import LONGEST_DRAIN_S
from cellnap.engine.observe import Checked, check
from cellnap.engine.reasons import Reason, Refusal
from cellnap.engine.records import (
    Advice,
    Condition,
    Decision,
    DirectiveBatch,
    Outcome,
    Receipt,
    Steps,
    Verdict,
    offload,
    run_sync,
)
from cellnap.engine.recovery import as_presumed, sleeps_to_keep
from cellnap.engine.settings import Clock, EngineSettings
from cellnap.engine.state import EngineState
from cellnap.engine.vigil import Vigil
from cellnap.model import Bools, CellState, Checkpoint, Floats, Impact, Inventory, Overrides, Report
from cellnap.sdk import Proposal, View, wake
from cellnap.sdk.view import CellStatus
from cellnap.twin import Scenario
from cellnap.twin.speed import WAITING

_MOST_RECEIVERS = 8
_BY_STATE = {
    CellState.UNSPECIFIED: Condition.SILENT,
    CellState.ON: Condition.AWAKE,
    CellState.DRAINING: Condition.FALLING_ASLEEP,
    CellState.ASLEEP: Condition.ASLEEP,
    CellState.WAKING: Condition.WAKING,
    CellState.FAULTY: Condition.FAULTY,
    CellState.LOCKED: Condition.LOCKED,
}


class Engine:
    """Its driver asks the policies between `close` and `decide`. `now` is real Unix time."""

    def __init__(
        self,
        inventory: Inventory,
        settings: EngineSettings,
        *,
        epoch: int,
        now: float,
        control_state: Checkpoint | None = None,
        model_state: Checkpoint | None = None,
    ) -> None:
        """Wakes that the checkpoints call for go out in the first batch, whichever that is.

        Raises `UserError` if a checkpoint is unusable.
        """
        self._start(inventory, settings, EngineState(inventory, settings, epoch=epoch, now=now))
        self._vigil = Vigil()
        self._muting: set[str] = set()
        self._state.restart(control_state, model_state, now)

    def _start(self, inventory: Inventory, settings: EngineSettings, state: EngineState) -> None:
        self._inventory, self._settings, self._state = inventory, settings, state
        self._observer, self._learner, self._guard = state.observer, state.learner, state.guard
        self._builder, self._reconciler = state.builder, state.reconciler
        self._merger = Merger(inventory)
        self._overrides = Overrides()
        self._pending: PendingDecision | None = None

    @property
    def verdicts(self) -> Sequence[Verdict]:
        """How every cell should be now, in inventory order."""
        return self._builder.verdicts

    @property
    def mutes(self) -> Bools:
        """The cells whose nodes say that their sleep stops no hardware.

        Policies plan for them as for any other, so that a testbed can try sleep out. But the
        records take their saving from meters alone, and never from the twin's power asleep.
        """
        return np.array([name in self._muting for name in self._inventory.names], dtype=bool)

    def assumed_watts(self, *, would_be: bool = False) -> int:
        """For how many cells a saving, real or would-be, rests on default watts."""
        return int((self._learner.assumed_watts(would_be=would_be) & ~self.mutes).sum())

    def network_time(self, now: float) -> float:
        """By the reports' clock, it is the last snapshot's end, once there is one."""
        return self._observer.network_time(now)

    def control_state(self) -> Checkpoint:
        """Directed states, the lease, budgets and holds. Cheap enough for every switch."""
        return self._state.control_state()

    def model_state(self) -> Checkpoint:
        """The twin, the forecast and the watch for harm."""
        return self._state.model_state()

    def reloaded(
        self, inventory: Inventory, settings: EngineSettings, now: float
    ) -> tuple["Engine", DirectiveBatch]:
        """An engine to go on with, and the wakes that the change calls for. This one is intact."""
        return run_sync(self.reloading(inventory, settings, now))

    def reloading(
        self, inventory: Inventory, settings: EngineSettings, now: float
    ) -> Steps[tuple["Engine", DirectiveBatch]]:
        """`reloaded`, in steps. The new engine has all that this one took in between them."""
        assert self._pending is None, "a reload comes between decisions"
        old = self._state
        build = partial(EngineState, inventory, settings, epoch=0, now=now, old=old)
        state = yield from offload(build)
        state.take_over(old, now)
        engine = copy.copy(self)
        engine._start(inventory, settings, state)
        with state.guard.history.between_reports():
            engine._apply_overrides(self._overrides, now)
            return engine, state.builder.part_with(old.builder)

    def apply_overrides(self, overrides: Overrides, now: float) -> DirectiveBatch:
        """Replace the overrides. Their wakes are ordered at once, even during a decision."""
        with self._guard.history.between_reports():
            self._apply_overrides(overrides, now)
            return self.flush()

    def receive(self, report: Report, now: float) -> Receipt:
        """An urgent report is answered in the receipt, even between `close` and `decide`.

        In a long snapshot, a regular report that shows sleep to cost too much gets wakes too.
        """
        checked = check(report, self._inventory, now)
        if not isinstance(checked, Checked):
            return Receipt(checked)
        outcome = Outcome.URGENT if report.urgent else self._observer.add(checked, now)
        if outcome != Outcome.ACCEPTED and not report.urgent:
            return Receipt(outcome)
        self._reconciler.on_report(checked, self._guard.forced_awake)
        if report.urgent:
            self._wake_now(self._guard.on_urgent_report(checked))
            return Receipt(outcome, checked.dropped, self._builder.answer(report.node, report.end))
        self._note_mutes(checked)
        if self._settings.clock == Clock.WALL:
            for entry in checked.cells.values():
                self._vigil.hear(report, entry, now, self._settings)
        if checked.dropped:
            _, outcome = checked.dropped[0]
        if needed := self._guard.on_report(checked):
            self._builder.wake_sleepers(needed)
        return Receipt(outcome, checked.dropped, self.flush() if needed else DirectiveBatch())

    def _note_mutes(self, checked: Checked) -> None:
        for cell, entry in checked.cells.items():
            if entry.mutes:
                self._muting.add(entry.cell)
            elif self._muting and cell not in checked.implausible:
                self._muting.discard(entry.cell)

    def watch(self, now: float) -> DirectiveBatch:
        """Wakes for cells that have gone silent or out of service, even during a decision."""
        return self.wake_for_lost(self.lost_cells(now), now)

    def watch_at(self) -> float:
        """Until this time `watch` has nothing to order, unless a report comes."""
        return self._vigil.due

    def lost_cells(self, now: float) -> dict[str, Reason]:
        """The first half of `watch`. In shadow mode, another engine does the second."""
        return self._vigil.lost(now)

    def wake_for_lost(self, cells: Mapping[str, Reason], now: float) -> DirectiveBatch:
        index = self._inventory.index
        alarms = {index[c]: Refusal(why, cell=c) for c, why in cells.items() if c in index}
        if not alarms:
            return DirectiveBatch()
        self._wake_now(self._guard.on_loss(alarms, now))
        return self.flush() if self._builder.pending else DirectiveBatch()

    def awaits_nodes(self) -> bool:
        """Whether a node has yet to report. If so, no snapshot closes before the `deadline`."""
        return self._observer.awaits_nodes()

    def deadline(self) -> float | None:
        """When to call `close` again if no report comes first."""
        return self._observer.deadline()

    def close(self, now: float, delay_s: float | None = None) -> View | None:
        """Close the next snapshot if it is due. `decide` must follow before another closes.

        `delay_s` is how late the snapshot is, for a driver whose `now` is not the real time.
        """
        return run_sync(self.closing(now, delay_s))

    def closing(self, now: float, delay_s: float | None = None) -> Steps[View | None]:
        """`close`, in steps. Early on, an urgent report is answered from the snapshot before."""
        if self._pending or not (observation := (yield from self._observer.close(now))):
            return None
        snapshot, history = observation.snapshot, self._guard.history
        decided_at = self._builder.as_of + history.delay_s
        history.delay_s = self._settings.delay_s(snapshot.end, now) if delay_s is None else delay_s
        if history.delay_s:
            snapshot = replace(snapshot, delay_s=history.delay_s)
            observation = observation._replace(snapshot=snapshot)
        presumed = as_presumed(observation, history.asleep)
        mutes = self.mutes
        learn = partial(self._learner.learn, presumed, history.aims, history.asleep.copy(), mutes)
        twin, power_w = yield from offload(learn)
        twin = replace(twin, lead=round(snapshot.delay_s / snapshot.duration_s))
        down = np.isin(presumed.state, (CellState.ASLEEP, CellState.WAKING))
        twin = dark.without_absent_users(twin, self._inventory.may_go_dark & down)
        since_s = snapshot.end + snapshot.delay_s - decided_at
        if snapshot.delay_s and since_s > self._settings.lease_or_default_s:
            # Late reports do not show it yet, and a renewal would start the sleeps again unjudged.
            lapsed = Refusal(Reason.LEASE_EXPIRED)
            self._builder.wake_sleepers(dict.fromkeys(range(len(self._inventory)), lapsed))
        overrides, catching_up = self._overrides, self._reconciler.catching_up(observation)
        ctx = yield from self._guard.review(
            observation, twin, self._active_overrides(snapshot.end), catching_up
        )
        # A wake for a day's allowance can wait for the decision, so that policies have their say.
        forced_awake = self._guard.forced_awake.items()
        needed = {c: why for c, why in forced_awake if why.reason not in slowdown.REASONS}
        self._builder.wake_sleepers(needed)
        self._builder.make_sure_of(ctx.active_overrides.pinned | ctx.active_overrides.off)
        if self._overrides != overrides:  # They changed between the steps.
            self._apply_overrides(self._overrides, now)
        self._pending = PendingDecision(ctx, power_w, self._learner.metered, mutes)
        return self._pending.view(self._guard.forced_awake)

    def flush(self) -> DirectiveBatch:
        """The wakes that have not been sent yet, such as those that the guard found in `close`."""
        return self._builder.flush()

    def decide(self, advice: Sequence[Advice]) -> Decision:
        return run_sync(self.deciding(advice))

    def deciding(self, advice: Sequence[Advice]) -> Steps[Decision]:
        """`decide`, in steps. All that it changes, it changes in the last."""
        pending = self._pending
        assert pending is not None, "decide follows close"
        proposals = self._merger.merge(advice)
        for cell in proposals.keys() & np.flatnonzero(pending.mutes).tolist():
            proposals[cell] = _without_watts(proposals[cell])
        proposals |= sleeps_to_keep(pending.ctx, self._builder, proposals)
        sleeps = [cell for cell, proposal in proposals.items() if proposal.asleep]
        aims = {cell: proposal.aim for cell, proposal in proposals.items() if proposal.aim}
        admission = yield from self._guard.vet(sleeps, aims)
        names = self._inventory.names
        receivers = yield from offload(partial(_receivers, admission.plan.scenario, names))

        self._pending = None
        self._guard.adopt(admission)
        forced_awake, refused = self._guard.forced_awake, admission.refused
        overridden = {cell: why for cell, why in forced_awake.items() if why.reason in OVERRIDDEN}
        # An allowed aim gives its cell's reason, unless an override holds that cell.
        unaimed = {
            cell: why
            for cell, why in forced_awake.items()
            if cell not in aims and not _has_more_to_say(proposals.get(cell), why)
        }
        refusals = unaimed | refused | overridden
        for cell in range(len(names)):
            why = refusals.get(cell) or proposals.get(cell) or Refusal(Reason.NO_PROPOSAL)
            if isinstance(why, Proposal) and why.asleep:
                is_dark = pending.ctx.dark.allowed[cell]
                order = self._builder.go_dark if is_dark else self._builder.sleep
                order(cell, why, receivers.get(cell, ()))
            else:
                self._builder.keep_awake(cell, why)

        spared = self._reconciler.at_decision(pending.ctx.observation.restart_grace, proposals)
        batch = self._builder.renew(pending.ctx.snapshot.end, but=spared)
        errors = self._guard.monitor.prediction_errors
        return pending.record(batch, self.verdicts, refused.values(), errors)

    def wake_all(self) -> DirectiveBatch:
        self._guard.history.aims = {}
        for cell in range(len(self._inventory)):
            self._builder.keep_awake(cell, Refusal(Reason.STOPPING))
        return self._builder.to_all()

    def _wake_now(self, needed: Mapping[int, Refusal]) -> None:
        self._builder.wake_sleepers(needed)
        self._builder.make_sure_of(needed)

    def _apply_overrides(self, overrides: Overrides, now: float) -> None:
        self._overrides = overrides
        overridden = self._guard.apply_overrides(self._active_overrides(self.network_time(now)))
        self._reconciler.on_overrides(
            c for c, why in overridden.items() if why.reason in OVERRIDDEN
        )
        for cell, refusal in overridden.items():
            self._builder.keep_awake(cell, refusal)

    def _active_overrides(self, moment: float) -> ActiveOverrides:
        times = moment, self._observer.closed_at, self._guard.history.delay_s
        return ActiveOverrides(self._overrides, self._inventory, self._settings, *times)


def _has_more_to_say(proposal: Proposal | None, forced: Refusal) -> bool:
    """Whether a policy's reason for a wake is shown in place of the guard's.

    The speed rules may pick any sleeper, so a policy that wakes the same one says more about it.
    That is not so of a hold, or if the policy only repeats the guard.
    """
    picked = forced.reason in slowdown.REASONS and "retry_in_s" not in forced.figures
    return picked and proposal is not None and proposal.reason != forced.reason


class Merger:
    """Makes one answer of several policies' answers. Awake wins.

    A failed policy's cells wake: those that it has ever spoken for, and those that none does.
    """

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._spoken_for: dict[str, set[int]] = defaultdict(set)

    def merge(self, advice: Sequence[Advice]) -> dict[int, Proposal]:
        """The proposal that counts for each cell that has one, in the order they were made."""
        merged: dict[int, Proposal] = {}
        for policy, proposals in advice:
            for proposal in proposals or ():
                if (cell := self._inventory.index.get(proposal.cell)) is None:
                    continue
                self._spoken_for[policy].add(cell)
                if cell not in merged or _rank(proposal) > _rank(merged[cell]):
                    merged[cell] = proposal
        for policy in (policy for policy, proposals in advice if proposals is None):
            for cell, name in enumerate(self._inventory.names):
                if cell not in merged or (merged[cell].asleep and cell in self._spoken_for[policy]):
                    merged[cell] = wake(name, Reason.POLICY_FAILED, policy=policy)
        return merged


def _rank(proposal: Proposal) -> int:
    """An aim keeps a cell awake too, so it takes nothing from another policy's wake."""
    return 0 if proposal.asleep else 2 if proposal.aim else 1


def _without_watts(proposal: Proposal) -> Proposal:
    """A policy's figure for what the switch saves would be shown as the reason for a mute."""
    figures = {name: value for name, value in proposal.figures.items() if not name.endswith("_w")}
    return proposal._replace(figures=figures)


class PendingDecision(NamedTuple):
    """A snapshot between `close` and `decide`: what policies see of it, and what is recorded."""

    ctx: GuardContext
    power_w: Floats
    metered: Bools
    mutes: Bools

    def view(self, forced_awake: Mapping[int, Refusal]) -> View:
        ctx = self.ctx
        snapshot, history = ctx.snapshot, ctx.history
        able = ctx.twin.awake | ~(ctx.troubled | ctx.locked)
        status = CellStatus(
            asleep=history.asleep.copy(),
            since_s=(history.number - history.switched_at) * snapshot.duration_s,
            held={cell: refusal.reason.value for cell, refusal in forced_awake.items()},
            awake=able & ~history.asleep,
            unsure=ctx.troubled | ctx.draining,
            load=np.where(snapshot.known & ~snapshot.serving, ctx.baseline.load, snapshot.load),
            power_w=self.power_w,
            max_load=ctx.limits.max_load,
            overload=ctx.limits.overload,
            able=able,
            allowance=Impact(*ctx.balance.allowance.tolist()),
            spent=Impact(*ctx.balance.spent.tolist()),
            dark=frozenset(np.flatnonzero(ctx.dark.allowed).tolist()),
        )
        return View(ctx.inventory, snapshot, ctx.twin, status)

    def record(
        self,
        batch: DirectiveBatch,
        verdicts: Sequence[Verdict],
        refusals: Iterable[Refusal],
        prediction_errors: tuple[float, ...],
    ) -> Decision:
        ctx = self.ctx
        snapshot = ctx.snapshot
        # Counters that froze during a sleep go on saying so of a cell that is on.
        stuck = snapshot.serving & (snapshot.awake_share == 0)
        as_awake = stuck | (self.mutes & snapshot.known & ~self.metered)
        power_w = np.where(as_awake, ctx.baseline.awake_w, self.power_w)
        total_w = float(np.nansum(power_w))
        overdue = [cell for cell, trouble in ctx.trouble.items() if trouble == Reason.WAKE_FAILED]
        added_waiting = float(ctx.baseline.added[WAITING])
        return Decision(
            as_of=snapshot.end,
            batch=batch,
            verdicts=tuple(verdicts),
            refusals=Counter(refusal.reason.value for refusal in refusals),
            state=snapshot.state,
            found=self._found(overdue),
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
            baseline_energy_j=max(total_w + self._saved_w(power_w), 0.0) * snapshot.duration_s,
            missing_energy_j=ctx.baseline.missing_w * snapshot.duration_s,
            waiting_s=max(ctx.baseline.waiting + added_waiting, 0.0) * snapshot.duration_s,
            baseline_waiting_s=ctx.baseline.waiting * snapshot.duration_s,
            day=ctx.balance.day,
            overdue_wakes=tuple(map(ctx.name, overdue)),
            overloaded_receivers=tuple(
                ctx.name(cell) for cell in ctx.overloaded if cell in ctx.visitors.receiver
            ),
            prediction_errors=prediction_errors,
        )

    def _saved_w(self, power_w: Floats) -> float:
        """On a node with a muted cell, what was drawn takes the place of the twin's figure."""
        ctx = self.ctx
        snapshot, baseline, node_of = ctx.snapshot, ctx.baseline, ctx.inventory.node_of
        muted = np.bincount(node_of, self.mutes & (snapshot.awake_share < 1))[node_of] > 0
        drawn_w = np.where(muted | (self.mutes & ~self.metered), power_w, baseline.modelled_w)
        return baseline._replace(modelled_w=drawn_w).saved_w(snapshot, power_w, node_of)

    def _found(self, overdue: list[int]) -> tuple[Condition, ...]:
        ctx = self.ctx
        snapshot, history, observation = ctx.snapshot, ctx.history, ctx.observation
        told_at = snapshot.end - (history.number - history.switched_at) * snapshot.duration_s
        # A drain that is going well can outlast many short snapshots.
        draining = snapshot.state == CellState.DRAINING
        due_s = np.maximum(snapshot.duration_s / 2, LONGEST_DRAIN_S * draining)
        had_time = observation.heard_until > told_at + snapshot.delay_s + due_s
        found = np.array([_BY_STATE[state] for state in snapshot.state.tolist()], dtype=object)
        found[history.asleep & had_time & snapshot.serving] = Condition.NOT_ASLEEP
        heard = snapshot.state != CellState.UNSPECIFIED
        found[heard & ~snapshot.known & ~snapshot.out_of_service] = Condition.IMPLAUSIBLE
        found[overdue] = Condition.WAKE_FAILED
        found[observation.restart_grace] = Condition.UNHEARD
        return tuple(found)


def _receivers(scenario: Scenario, names: Sequence[str]) -> dict[int, tuple[str, ...]]:
    """For each sleeping cell, those that take the most of its traffic."""
    visitors = scenario.visitors()
    order = np.argsort(-visitors.share, kind="stable")
    targets: dict[int, list[str]] = {}
    sources, receivers = visitors.source[order].tolist(), visitors.receiver[order].tolist()
    for cell, receiver in zip(sources, receivers, strict=True):
        targets.setdefault(cell, []).append(names[receiver])
    return {cell: tuple(each[:_MOST_RECEIVERS]) for cell, each in targets.items()}
