"""What happens after a crash: how a new engine carries on from a checkpoint that may be behind.

The driver sends directives first and saves afterwards, so that no wake waits for a disk. But it
closes no snapshot until the last save is done, and starts no sleep while saves fail. So the
checkpoint can lack any number of wakes, and the sleeps of at most one decision, the *lost* one.
Saving sleeps first would split a node's directive in two: its wakes at once, and its sleeps later.

That matters because a directive lists all of its node's cells. Sent from the checkpoint, it could
put a woken cell back to sleep with no guard's consent, or end a sleep without counting the
switch-on. So each cell that was saved as asleep, or as free to fall asleep, is *unconfirmed* until
its first regular report. Take 15-minute snapshots, and cells A, B and C that may sleep:

  02:00     A is asleep, and B and C are awake. The checkpoint says so.
  02:15:00  A decision wakes A and puts B to sleep. The directives go out.
  02:15:01  The controller dies before it has saved that.
  02:20     A new one starts from the checkpoint of 02:00, and sends nothing.
  02:30     A is reported up: it is `found-awake`, and a switch-on is counted.
            B is reported down: it is `found-asleep`, and the next decision judges that sleep.
            C is reported up. It may have slept and woken unseen, so a switch-on is counted.
            The snapshot is decided, but starts no sleep (`catching-up`).
  02:45     All is as usual.

Had the controller stayed down until the leases ended, at 02:45:30, the nodes would have woken their
cells themselves. Doubt is always settled on the safe side. If a node needs a directive before it
has reported, as for a pin, its unconfirmed sleepers wake. A switch-on that may have happened is
counted, though not after a clean stop. One switch-on can go uncounted: with `--clock reports`,
nodes may resend the lost snapshot, and its second decision may end a sleep that the first began.

Reports may have gone to the dead process too. So each node that was being heard may miss one
report, its *restart grace*. Meanwhile nothing wakes for its silence and no sleep starts. The price
is that a cover which died just then is noticed one report later.

Last, the cells file may have been edited, while the controller was down or for a reload.
`wake_for_edits` ends the sleeps that were judged for another network.
"""

import math
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from cellnap.engine.directives import DirectiveBuilder
from cellnap.engine.guard.context import OVERRIDDEN, GuardContext
from cellnap.engine.guard.history import History
from cellnap.engine.observe import Checked, Observation
from cellnap.engine.reasons import Reason, Refusal
from cellnap.engine.records import Verdict
from cellnap.engine.settings import Clock, EngineSettings
from cellnap.model import Bools, Cause, CellReport, CellState, Checkpoint, Inventory, Snapshot
from cellnap.sdk import Proposal
from cellnap.twin import Learner
from cellnap.twin.inventory_diff import Match

_SLEEPING = (CellState.DRAINING, CellState.ASLEEP)


class Reconciler:
    """Holds each unconfirmed cell's first report against the checkpoint. Then it is idle."""

    def __init__(
        self,
        inventory: Inventory,
        settings: EngineSettings,
        builder: DirectiveBuilder,
        history: History,
    ) -> None:
        self._inventory, self._settings = inventory, settings
        self._builder, self._history = builder, history
        builder.before_sending = self._wake_unconfirmed
        self.unconfirmed = builder.unconfirmed
        self._uncounted = self.unconfirmed.copy()
        """Those of them that a lost decision may have put to sleep."""
        self._lost_at = -math.inf
        """The end of that decision's snapshot, if that is known."""
        self._last_run_closed_at = math.inf
        """The end of the last run's last snapshot, until this run has decided one."""
        self._suspect = self.unconfirmed.copy()
        """The cells that, by the checkpoint, were free to fall asleep at the next decision."""
        self._any_unconfirmed = False
        """Spares an unbroken run a look at the arrays."""

    def save(self) -> Checkpoint:
        """With the settings that a lost decision would have been made under."""
        return {
            "unconfirmed": self.unconfirmed.copy(),
            "uncounted": self._uncounted.copy(),
            "may_sleep": self._inventory.may_sleep,
            "snapshot_s": self._settings.snapshot_s,
            "min_awake": self._settings.limits.min_awake,
            "max_switch_ons": self._settings.limits.max_switch_ons,
        }

    def restore(self, checkpoint: Checkpoint, cells: Match) -> None:
        self.unconfirmed[:] = cells.take(checkpoint["unconfirmed"], self.unconfirmed)
        self._uncounted = cells.take(checkpoint["uncounted"], self._uncounted)
        self._any_unconfirmed = bool(self.unconfirmed.any())

    def take_over(self, old: "Reconciler") -> None:
        """After `restore`, from a run in this process."""
        self._lost_at, self._last_run_closed_at = old._lost_at, old._last_run_closed_at
        self._history.missed = old._history.missed

    def restart(self, checkpoint: Checkpoint, cells: Match, closed_at: float, now: float) -> None:
        """The last run stopped at some time after it closed this snapshot."""
        history, builder = self._history, self._builder
        real_time = self._settings.clock == Clock.WALL
        self._last_run_closed_at, lost_at = closed_at, builder.as_of + checkpoint["snapshot_s"]
        self._lost_at = -math.inf if self._uncounted.any() else lost_at
        rules = checkpoint["snapshot_s"], checkpoint["min_awake"], checkpoint["max_switch_ons"]
        able = history.could_sleep(*rules, self._inventory.may_go_dark)
        self._suspect = able & cells.take(checkpoint["may_sleep"], self._suspect)
        # After a clean stop, every cell is `starting`.
        self._suspect &= np.array([each.reason != Reason.STARTING for each in builder.verdicts])
        if not real_time or now >= lost_at - self._settings.grace_s:
            self._uncounted |= self._suspect
        self.unconfirmed |= history.asleep | self._uncounted
        self._any_unconfirmed = True
        if real_time:
            self._count_missed_snapshots(now)
            if now >= (builder.expires or math.inf):
                for cell in np.flatnonzero(history.asleep).tolist():
                    builder.keep_awake(cell, Refusal(Reason.LEASE_EXPIRED))

    def on_report(self, checked: Checked, forced_awake: Container[int]) -> None:
        """`forced_awake` cells must be awake, so one that is found asleep is not left so."""
        # An urgent report may have been long on its way, and its node woken the cell meanwhile.
        if checked.report.urgent or not self._any_unconfirmed:
            return
        self._count_missed_snapshots(checked.report.end)
        # A report that ends by then cannot show a sleep that the lost decision began.
        before_loss = checked.report.end <= self._lost_at + self._settings.snapshot_s / 1000
        for cell, entry in checked.cells.items():
            if self.unconfirmed[cell] and entry.state != CellState.UNSPECIFIED:
                self._uncounted[cell] &= not before_loss or entry.state in _SLEEPING
                self._reconcile(cell, entry, may_sleep=cell not in forced_awake)

    def on_overrides(self, cells: Iterable[int]) -> None:
        """An override is about to hold these cells awake."""
        builder = self._builder
        for cell in cells:
            if builder.reason(cell) in OVERRIDDEN:  # It was held before, so it has not slept since.
                self.unconfirmed[cell] = self._uncounted[cell] = False
            # With no checkpoint, any cell may still be asleep under an earlier run's lease.
            elif self.unconfirmed[cell] or builder.expires is None:
                builder.tell(cell)

    def catching_up(self, observation: Observation) -> Bools:
        """The cells that may not fall asleep in this snapshot.

        If this run died before it saved, the next would start from the same checkpoint. So its
        first decision starts only the sleeps that the next run would suspect.
        """
        first = math.isfinite(self._last_run_closed_at)
        foreseen = abs(observation.snapshot.end - self._lost_at) < self._settings.snapshot_s / 1000
        if observation.restart_grace.any() or (first and not foreseen):
            return np.ones_like(self.unconfirmed)
        return ~self._suspect if first else np.zeros_like(self.unconfirmed)

    def at_decision(self, restart_grace: Bools, proposals: Mapping[int, Proposal]) -> set[str]:
        """The nodes that get no directive, since they have unconfirmed cells and more time."""
        self._last_run_closed_at = math.inf
        # A sleep is renewed only on a report of its snapshot. The one that confirmed it may have
        # been dropped when the clock was set back, and the cell have woken since.
        if (unheard := restart_grace & self._history.asleep).any():
            self.unconfirmed |= unheard
            self._any_unconfirmed = True
        if not self._any_unconfirmed:
            return set()
        # A lost decision may have put these to sleep, and no working policy is left to want that.
        self._builder.make_sure_of(_of_failed_policies(proposals))
        waiting = np.flatnonzero(self.unconfirmed & restart_grace)
        return {self._inventory.cells[cell].node for cell in waiting} - self._builder.pending.keys()

    def _wake_unconfirmed(self, nodes: Iterable[str]) -> None:
        """These nodes are about to get directives, which cannot wait for their reports."""
        if self._any_unconfirmed:
            cells = (cell for node in nodes for cell in self._inventory.nodes.get(node, ()))
            for cell in [cell for cell in cells if self.unconfirmed[cell]]:
                self._builder.wake_sleepers({cell: Refusal(Reason.UNCONFIRMED)})
                if self._uncounted[cell]:  # This directive may be what wakes it.
                    self._history.mark_unseen(cell)
                self._resolve(cell)
            self._any_unconfirmed = bool(self.unconfirmed.any())

    def _reconcile(self, cell: int, entry: CellReport, *, may_sleep: bool) -> None:
        asleep = self._history.asleep[cell]
        down = entry.state in _SLEEPING and entry.cause != Cause.WAKE_FAILED
        if asleep and not down:
            if entry.cause == Cause.DRAIN_TIMEOUT:
                self._history.hold(cell, Refusal(Reason.DRAIN_TIMEOUT))
            why = Reason.LEASE_EXPIRED if entry.cause == Cause.LEASE_EXPIRED else Reason.FOUND_AWAKE
            self._builder.keep_awake(cell, Refusal(why))
        elif down and not asleep:
            if may_sleep and self._inventory.may_sleep[cell]:
                self._builder.sleep(cell, Refusal(Reason.FOUND_ASLEEP))
                self._uncounted[cell] = False  # Its switch-on will be counted when it is woken.
            else:
                self._builder.tell(cell)
        self._resolve(cell)

    def _resolve(self, cell: int) -> None:
        if self._uncounted[cell]:
            self._history.count_switch_on(cell)
        self.unconfirmed[cell] = self._uncounted[cell] = False

    def _count_missed_snapshots(self, moment: float) -> None:
        """An unseen switch-on is dated as late as it can have been: at most, the lease's end."""
        settings, history = self._settings, self._history
        since_s = min(
            moment - self._last_run_closed_at, settings.snapshot_s + settings.lease_or_default_s
        )
        if since_s > 0:
            history.missed = max(history.missed, math.ceil(since_s / settings.snapshot_s) - 1)


def as_presumed(observation: Observation, asleep: Bools) -> Snapshot:
    """With sleepers in their restart grace shown asleep. The twin would take them to be awake."""
    snapshot, unheard = observation.snapshot, observation.restart_grace & asleep
    if not unheard.any():
        return snapshot
    return replace(snapshot, state=np.where(unheard, CellState.ASLEEP, snapshot.state))


def sleeps_to_keep(
    ctx: GuardContext, builder: DirectiveBuilder, proposals: Mapping[int, Proposal]
) -> dict[int, Proposal]:
    """Proposals to go on with the sleeps whose cells or receivers are still in their restart grace.

    They replace those of the policies, which cannot see these cells. The aims beside them are kept
    too. The guard still wakes whatever it must.
    """
    if not ctx.observation.restart_grace.any():
        return {}
    unseen, node_of = ctx.observation.restart_grace.copy(), ctx.inventory.node_of
    unseen[ctx.visitors.source[unseen[ctx.visitors.receiver]]] = True
    kept = unseen & ctx.history.asleep
    aimed = [cell for cell in ctx.history.aims if kept[node_of == node_of[cell]].any()]
    failed = set(_of_failed_policies(proposals))
    return {
        cell: _proposed_again(builder.verdicts[cell])
        for cell in (*np.flatnonzero(kept).tolist(), *aimed)
        if cell not in failed
    }


def _of_failed_policies(proposals: Mapping[int, Proposal]) -> Iterator[int]:
    return (cell for cell, each in proposals.items() if each.reason == Reason.POLICY_FAILED)


def _proposed_again(verdict: Verdict) -> Proposal:
    asleep = verdict.state == CellState.ASLEEP
    return Proposal(verdict.cell, asleep, verdict.reason, verdict.figures, verdict.aim)


def wake_for_edits(
    builder: DirectiveBuilder,
    history: History,
    inventory: Inventory,
    learner: Learner,
    intact: Bools,
    local_time: datetime,
) -> None:
    """End the sleeps and aims that an edit of the cells file has made unsafe.

    `intact` cells have the same radio, on the same node, as when the sleeps were judged.
    """
    sites = learner.network({}).aiming.sites
    for cell, aim in list(history.aims.items()):
        if not (intact[cell] and sites.can_take(cell, aim)):
            history.aims = {other: each for other, each in history.aims.items() if other != cell}
            why = Refusal(Reason.CELLS_CHANGED, cell=inventory.names[cell])
            builder.keep_awake(cell, why)
            builder.tell(cell)
            builder.wake_sleepers(dict.fromkeys(inventory.nodes[inventory.cells[cell].node], why))
    verdicts = builder.verdicts
    for cell in np.flatnonzero(history.asleep).tolist():
        if first := next(_objections(cell, verdicts[cell], inventory, intact, local_time), None):
            builder.keep_awake(cell, first)
    for cell in np.flatnonzero(history.dark).tolist():
        config, start = inventory.cells[cell], local_time.timestamp()
        needed_s = max((builder.expires or 0.0) + history.delay_s - start, 0.0) + config.wake_s
        hours = config.dark_hours
        if not (hours and hours.last(start, needed_s, local_time.tzinfo)):
            builder.keep_awake(cell, Refusal(Reason.CELLS_CHANGED, cell=config.name))
    for need in learner.network(history.aims).coverage.unmet(~history.asleep):
        if history.dark[need.home]:
            continue
        cells = [need.home] if history.asleep[need.home] else need.cells
        builder.wake_sleepers(dict.fromkeys(cells, Refusal(Reason.NO_COVER)))


def _objections(
    cell: int, verdict: Verdict, inventory: Inventory, intact: Bools, local_time: datetime
) -> Iterator[Refusal]:
    config = inventory.cells[cell]
    if not config.may_sleep:
        yield Refusal(Reason.MAY_NOT_SLEEP)
    if config.sleep_hours and not verdict.dark and local_time not in config.sleep_hours:
        yield Refusal(Reason.OUTSIDE_HOURS, hours=str(config.sleep_hours))
    for name in (config.name, *verdict.handover_to):
        if name not in inventory.index or not intact[inventory.index[name]]:
            yield Refusal(Reason.CELLS_CHANGED, cell=name)
