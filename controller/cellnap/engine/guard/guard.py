"""The guard, which keeps users safe whatever the policies propose.

It works on one principle: sleep slowly, and wake at once. A sleep must pass every rule, and nothing
delays a wake. The guard only judges; the engine switches the cells. It is asked at three moments.

1. A snapshot closes (`review`). What sleep cost users is entered in the `account`, and all that the
   rules may read is gathered in a `GuardContext`. The result is `forced_awake`: the cells that
   `cell_rules` hold awake, that others need (`forced_wakes`), whose sleep did unforeseen `harm`, or
   that cost more than the account can pay (`slowdown`). Policies see this before they propose.
2. The policies have proposed (`vet`, then `adopt`). `admission` tries each sleep on the twin, on
   top of those allowed before it, and holds the outcome to `trial_rules`.
3. News comes between snapshots (`on_urgent_report`, `on_report`, `on_loss`, `apply_overrides`). It
   is judged by the latest context, and can only wake cells.

The first two take seconds on a large network, and the third cannot wait for them. So slow work is
offloaded, on a detached copy of the context, and `adopt` withdraws any sleep that news has
overtaken meanwhile. What must be remembered from one snapshot to the next is in `history`,
and which cells need no cover for now is in `dark`.

To add a rule, see `cell_rules.py`, or `trial_rules.py` if it needs to know where users would go.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from cellnap.engine.guard import dark, forced_wakes, slowdown
from cellnap.engine.guard.account import Account, Solved, hidden_cost
from cellnap.engine.guard.admission import Admission
from cellnap.engine.guard.cell_rules import first_refusal, kept_awake
from cellnap.engine.guard.context import OVERRIDDEN, ActiveOverrides, GuardContext
from cellnap.engine.guard.forced_wakes import InterimLoads, StartupFallback, answer_alarms
from cellnap.engine.guard.harm import KpiMonitor
from cellnap.engine.guard.history import History
from cellnap.engine.observe import Checked, Observation
from cellnap.engine.reasons import Reason, Refusal
from cellnap.engine.records import Steps, offload
from cellnap.engine.settings import Limits
from cellnap.model import Aim, Bools, Cause, CellReport, Checkpoint, Inventory
from cellnap.twin import Twin
from cellnap.twin.inventory_diff import GONE, Match

LONGEST_DRAIN_S = 300.0
_LONGEST_DRAIN_SNAPSHOTS = 3
"""A node should end a drain itself, and say so. It may do neither, and a renewal does not restart a
drain. So a sleep is ended here once its cell has been heard to serve for longer than both."""
_CELLS_PER_STEP = 200


class Guard:
    """Whoever switches a cell must tell `history`."""

    def __init__(
        self, inventory: Inventory, limits: Limits, snapshot_s: float, lease_s: float
    ) -> None:
        self._inventory = inventory
        self._limits, self._lease_s = limits, lease_s
        self.history = History(len(inventory), snapshot_s, limits.max_switch_ons)
        self._account = Account(limits, snapshot_s)
        self.monitor = KpiMonitor(len(inventory))
        self.forced_awake: dict[int, Refusal] = {}
        """The cells that must be awake until the next snapshot, whatever is proposed."""
        self.fallback: StartupFallback | None = None
        """Stands in for a snapshot after a restart or a reload, until the first one closes."""
        self._ctx: GuardContext | None = None
        self._interim: InterimLoads | None = None
        # A snapshot's average leaves urgent reports out, so these two last until its decision.
        self._alarms: dict[int, Refusal] = {}
        self._urgently_needed: dict[int, Refusal] = {}
        self._needed_at_admission: dict[int, Refusal] = {}
        self._outages: dict[int, float] = {}
        """When urgent reports said that cells were down. Only a later report undoes that."""

    def save(self) -> Checkpoint:
        """The monitor is left out: it is larger, and can be learned again."""
        return {
            "history": self.history.save(),
            "account": self._account.save(),
            "alarms": _saved(self._alarms),
            "urgently_needed": _saved(self._urgently_needed),
            "outages": [{"cell": cell, "at": at} for cell, at in self._outages.items()],
        }

    def restore(self, checkpoint: Checkpoint, cells: Match, number: int) -> None:
        self.history.restore(checkpoint["history"], cells, number)
        self._account.restore(checkpoint.get("account", self._account.save()), number)
        self._alarms = _restored(checkpoint["alarms"], cells)
        self._urgently_needed = _restored(checkpoint["urgently_needed"], cells)
        outages = checkpoint.get("outages", ())
        self._outages = {int(cells.renumber(each["cell"])): float(each["at"]) for each in outages}
        self._outages.pop(GONE, None)

    def review(
        self,
        observation: Observation,
        twin: Twin,
        active_overrides: ActiveOverrides,
        catching_up: Bools,
    ) -> Steps[GuardContext]:
        """Take in a closed snapshot, and work out `forced_awake`."""
        snapshot = observation.snapshot
        asleep, asleep_s = self.history.asleep.copy(), self.history.asleep_s
        solved = yield from offload(partial(Solved.of, snapshot, twin, asleep, asleep_s))
        strained_before = self._ctx.strained if self._ctx else {}
        self.fallback = None
        self.history.advance(observation, dark.in_use(snapshot))
        self._outages = {  # One that is dated far ahead had a wrong clock.
            cell: at
            for cell, at in self._outages.items()
            if observation.heard_until[cell] < at < snapshot.end + snapshot.duration_s
        }
        hidden = hidden_cost(snapshot, self._inventory, solved, self._urgently_needed)
        balance = self._account.enter(
            snapshot.number, solved, hidden, self._guessed(twin), active_overrides.was_off
        )
        balance = balance.shared(1 - len(active_overrides.off) / len(self._inventory))
        ctx = self._ctx = GuardContext(
            self._inventory,
            self._limits,
            self.history,
            observation,
            solved,
            balance,
            active_overrides,
            catching_up,
            self._outages,
            self._lease_s,
        )
        self._interim = InterimLoads(ctx)
        yield from offload(ctx.precompute)
        detached = ctx.detached()
        for harm in (yield from offload(partial(self.monitor.review, detached))):
            self.history.hold(harm.cell, harm.refusal, grave=harm.grave)

        needed = dict(self._ended_by_node(_causes(ctx)))
        forced = yield from offload(lambda: list(forced_wakes.at_close(detached, strained_before)))
        for cell, refusal in forced:
            if self.history.asleep[cell]:
                needed.setdefault(cell, refusal)
        ruled = yield from _apply_rules(ctx)
        needed = self._urgently_needed | needed
        self.forced_awake = {
            c: why for c, each in enumerate(ruled) if (why := each or needed.get(c))
        }
        too_dear = yield from offload(
            partial(slowdown.wakes, ctx.detached(), set(self.forced_awake))
        )
        for cell, grave in slowdown.to_blame(too_dear, ctx).items():
            self.history.hold(cell, too_dear[cell], grave=grave)
        self.forced_awake = too_dear | self.forced_awake
        return ctx

    def vet(self, sleeps: Sequence[int], aims: Mapping[int, Aim]) -> Steps[Admission]:
        """Nothing changes until `adopt`, so urgent reports are answered for the real network."""
        assert self._ctx is not None, "vet follows review"
        self._needed_at_admission = dict(self._urgently_needed)
        forced_awake, alarms = dict(self.forced_awake), dict(self._alarms)
        return offload(partial(Admission, self._ctx.detached(), forced_awake, alarms, sleeps, aims))

    def adopt(self, admission: Admission) -> None:
        """Its caller must direct the result at once.

        Urgent reports that came during `vet` count in the next decision too.
        """
        assert self._ctx is not None, "adopt follows vet"
        self._alarms = _added_since(admission.plan.alarms, self._alarms)
        self._urgently_needed = _added_since(self._needed_at_admission, self._urgently_needed)
        withdrawn = admission.withdraw(self.forced_awake, self._alarms, self.history.asleep)
        self._ctx.adopt(admission.plan.scenario, withdrawn)
        self.history.aims = admission.aims

    def on_urgent_report(self, checked: Checked) -> dict[int, Refusal]:
        """The cells that must be awake after an urgent report. They are `forced_awake` too."""
        asleep, entries = self.history.asleep, checked.cells.items()
        if not (self._ctx or self.fallback):
            return {}
        serving = self._ctx.twin.awake & ~asleep if self._ctx else ~asleep
        settled = self.history.seen_awake > 0
        alarms = forced_wakes.find_alarms(checked, self._inventory, self._limits, serving, settled)
        down = (cell for cell, why in alarms.items() if why.reason == Reason.COVER_FAULTY)
        self._outages |= dict.fromkeys(down, checked.report.end)
        needed = dict(self._ended_by_node((cell, entry.cause) for cell, entry in entries))
        needed |= {cell: why for cell, entry in entries if (why := kept_awake(entry.keep_awake))}
        return self._heed(alarms, needed, checked.cells, checked.report.end)

    def on_report(self, checked: Checked) -> dict[int, Refusal]:
        """As `answer`, for a regular report."""
        needed = dict(self._interim.wakes(checked)) if self._interim else {}
        return self._heed({}, needed, {}, checked.report.end) if needed else {}

    def on_loss(self, alarms: Mapping[int, Refusal], moment: float) -> dict[int, Refusal]:
        """As `answer`, for cells that are found silent or broken with no urgent report."""
        silent = (cell for cell, why in alarms.items() if why.reason == Reason.COVER_SILENT)
        return self._heed(alarms, dict.fromkeys(silent, Refusal(Reason.STALE)), {}, moment)

    def _heed(
        self,
        alarms: Mapping[int, Refusal],
        needed: dict[int, Refusal],
        entries: Mapping[int, CellReport],
        moment: float,
    ) -> dict[int, Refusal]:
        # Users may have a choice of two covers, which fail one after the other.
        lost = {cell: why for cell, why in self._alarms.items() if why.reason != Reason.OVERLOAD}
        together = {**lost, **alarms} if alarms else {}
        if ctx := self._ctx:
            self.history.move_on(moment - ctx.snapshot.end)
            to_wake = answer_alarms(together, entries, ctx)
        elif self.fallback:
            to_wake = self.fallback.answer(together, self.history.asleep)
        else:
            return {}
        for cell, refusal in to_wake:
            needed.setdefault(cell, refusal)
        self._alarms |= alarms
        self._urgently_needed |= needed
        self.forced_awake = needed | self.forced_awake
        return needed

    def apply_overrides(self, active_overrides: ActiveOverrides) -> dict[int, Refusal]:
        """The cells that overrides hold, or have just let go. All are `forced_awake`."""
        overridden = {
            cell: Refusal(Reason.RELEASED)
            for cell, refusal in self.forced_awake.items()
            if refusal.reason in OVERRIDDEN
        }
        sleepable = self._inventory.may_sleep.nonzero()[0].tolist()
        overridden |= {c: active_overrides.off[c] for c in sleepable if c in active_overrides.off}
        if active_overrides.paused:
            overridden |= dict.fromkeys(sleepable, Refusal(Reason.PAUSED))
        overridden |= active_overrides.pinned
        if self._ctx:
            overridden = {c: why for c, why in overridden.items() if not self._ctx.locked[c]}
        self.forced_awake |= overridden
        if active_overrides.store_failing:
            awake = (cell for cell in sleepable if not self.history.asleep[cell])
            unrecordable = dict.fromkeys(awake, Refusal(Reason.STORE_FAILING))
            self.forced_awake = unrecordable | self.forced_awake
        return overridden

    def _guessed(self, twin: Twin) -> float:
        """The share of the cells that may sleep whose users are known from no samples."""
        unsampled = ~twin.network.ues.sampled[self._inventory.may_sleep]
        return float(unsampled.sum() / max(len(unsampled), 1))

    def _ended_by_node(self, causes: Iterable[tuple[int, str]]) -> forced_wakes.Wakes:
        for cell, cause in causes:
            if cause == Cause.DRAIN_TIMEOUT and self.history.asleep[cell]:
                self.history.hold(cell, Refusal(Reason.DRAIN_TIMEOUT))
                yield cell, Refusal(Reason.DRAIN_TIMEOUT)
            elif cause == Cause.LEASE_EXPIRED and self.history.asleep[cell]:
                yield cell, Refusal(Reason.LEASE_EXPIRED)


def _apply_rules(ctx: GuardContext) -> Steps[list[Refusal | None]]:
    """For each cell, the first rule that keeps it awake."""
    asleep, was_asleep = ctx.history.asleep, ctx.history.asleep.copy()
    ruled: list[Refusal | None] = []
    for first in range(0, len(asleep), _CELLS_PER_STEP):
        cells = range(len(asleep))[first : first + _CELLS_PER_STEP]
        ruled += (first_refusal(cell, ctx) for cell in cells)
        yield None
    # An urgent report or an override may have switched a cell between the steps.
    for switched in (asleep != was_asleep).nonzero()[0].tolist():
        ruled[switched] = first_refusal(switched, ctx)
    return ruled


def _added_since(before: Mapping[int, Refusal], after: Mapping[int, Refusal]) -> dict[int, Refusal]:
    return {cell: why for cell, why in after.items() if why is not before.get(cell)}


def _causes(ctx: GuardContext) -> Iterable[tuple[int, str]]:
    """Why serving cells departed from their directives. One that sleeps has caught up since."""
    snapshot = ctx.snapshot
    longest_s = max(LONGEST_DRAIN_S, _LONGEST_DRAIN_SNAPSHOTS * snapshot.duration_s)
    endless = ctx.history.switching_s >= longest_s + snapshot.delay_s
    for cell in snapshot.serving.nonzero()[0].tolist():
        yield cell, Cause.DRAIN_TIMEOUT if endless[cell] else snapshot.cause[cell]


def _saved(refusals: Mapping[int, Refusal]) -> list[Checkpoint]:
    return [{"cell": cell, "why": refusal.save()} for cell, refusal in refusals.items()]


def _restored(saved: Iterable[Checkpoint], cells: Match) -> dict[int, Refusal]:
    restored = {int(cells.renumber(each["cell"])): Refusal.restored(each["why"]) for each in saved}
    restored.pop(GONE, None)
    return restored
