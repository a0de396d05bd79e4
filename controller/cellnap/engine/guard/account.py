"""The promise to users, and the account by which the guard keeps it.

Against every cell being awake, over any 24 hours, sleep may

- lower user throughput by `max_slowdown`,
- raise the share of traffic that gets less than `min_speed_bps` by one point, and
- raise the share that is not served by 0.05 points.

Each is an *allowance* that traffic earns and sleep spends. The busy day earns most of it, and the
night can spend it, so the account looks back over a whole day. From the balance it sets a *pace*:
the most that sleeps may add from now on. Kept up for the next two hours, that pace would just empty
the account at its tightest moment in the coming day. So the pace falls smoothly as the balance
does, and cells wake one by one before the promise is broken.

That moment may be far off. Friday's earnings leave the account during Saturday, and a quiet
Saturday does not replace them. So the coming day is expected to earn no more than yesterday did,
nor than the same day a week ago.

Nobody measures the network that did not run, so every cost entered here is an estimate. Each margin
below answers one way in which it can be too low.

- The twin errs a little for every sleep. So only a trusted share of each allowance is spent
  (`_TRUSTED`), and less where users' places are guessed, or rest on the few devices that
  are ever sampled (`_TRUSTED_IF_GUESSED`, `_TRUSTED_IF_PARTIAL`).
- Many such errors cancel, but in a small network one sleeper's error can exceed that whole margin.
  The excess counts as spent (`_ONE_SLEEPS_ERROR`), though it is left out of the figures shown.
- Nobody measures how long a sleeper's users would have waited in their own cell, and the sleeps
  that are chosen and kept are those where the twin overstates it. So a share of that waiting is
  doubted, which grows as a sleep lasts (`_UNSEEN_ERROR`). With many cells asleep on a quiet day
  this too can exceed the margin, and the larger of the two excesses counts.
- A mean load hides a few minutes at full load. Where no reported speed shows what they cost, the
  worst is assumed and entered (`hidden_cost`).
- Costs are known a snapshot late. So the balance must also pay for one snapshot of the rise that
  is forecast (`Solved.rise`).

One rule works the other way. A few users in a nearly idle site lose a large share of a speed that
is still high, and notice nothing, so `FLOOR` is the least allowance and the least pace. But the
floor must not undo the margins: once a day's cost has eaten into them, the least pace fades
(`_FLOOR_FADES_OVER`), and the debt is paid off.

A trial must show what cellnap does when it has the whole network, so an off block earns nothing for
an on block to spend. The account goes on standing for a network that is all on. If a third of the
cells are on, what they earn and spend is entered three times over, and they get a third of the
pace. While none is on, the account's clock stops, and its "day" is the last 24 hours of on blocks.
"""

import copy
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from cellnap.engine.baseline import Baseline, all_awake
from cellnap.engine.reasons import Reason, Refusal
from cellnap.engine.records import Day
from cellnap.engine.settings import Limits
from cellnap.model import (
    DAY_S,
    HOUR_S,
    Bools,
    Checkpoint,
    Floats,
    Impact,
    Inventory,
    Snapshot,
    slowdown_pct,
)
from cellnap.twin import Flows, Scenario, Twin
from cellnap.twin.solver import Solver
from cellnap.twin.speed import SLOW, UNSERVED, WAITING

FLOOR = Impact(waiting=0.1, slow_bps=500e3, unserved_bps=1e3)
"""Six seconds of waiting a minute, and the traffic that they would carry at 5 Mb/s."""
ADDED_SLOW_PCT, ADDED_UNSERVED_PCT = 1.0, 0.05

_TRUSTED = np.array([0.75, 0.5, 0.8])
"""By field of `Impact`. Slow traffic is a distribution's tail, which the twin knows least well."""
_TRUSTED_IF_GUESSED, _TRUSTED_IF_PARTIAL = 0.8, 0.65
"""Of that share, where the twin knows the sleeping cells' users from no samples, and
where many devices are never sampled."""
_ONE_SLEEPS_ERROR = 0.35
"""The twin may miss this share of what one sleeper's users cost their receivers."""
_UNSEEN_ERROR = (0.0, DAY_S), (0.15, 0.3)
"""Lengths of sleep, and the share of a sleeper's waiting in the baseline that may then be false."""
_MOST_DOUBTED = 0.8
"""Of the trusted allowance. So doubt alone never overdraws the account, and spares the floor."""
_LOST_WHILE_FULL = 0.1
"""A full cell is taken to turn away this share, so its loss tells for how long it was full."""
_USERS_WHEN_FULL = 150.0
"""How many users wait in a full cell that does not count them."""
_REAL_VISITORS = 0.05
"""Visitors who make up less of a cell's load than this did not fill it."""
_SLIGHT = 0.1
"""Of the floor. The growth of an impact as small as this says little."""
_FLOOR_FADES_OVER, _LEAST_OF_FLOOR = 0.3, 0.3
"""Past the trusted share of an allowance, the floor fades over this much more, to this share."""
_MOST_OF_FLOOR = np.array([1.0, _TRUSTED[SLOW], 1.0])
"""No node counts slow traffic, so no report would ever show that its floor had been passed. A twin
that knows no rates has a wider margin of its own."""
_FLOORS_AHEAD = 2.0
"""The floor also falls where costs are forecast to rise by more than this factor."""

_RECURRING = 0.7
"""Sleep can speed users up, by removing interference. This much of such a gain is expected again,
if it came at the same hours on both of the last two days."""
_PACED_OVER_S, _PACED_OVER_SNAPSHOTS = 2 * HOUR_S, 3
"""The longer counts, since a new sleep's cost is known only after its first snapshot."""
_WEEK_S = 7 * DAY_S
_FINEST_S = 900.0
"""Shorter snapshots share an entry, and so does each hour before the last day."""

_ADDED, _BASELINE_WAITING, _TRAFFIC, _SEEN, _RESERVED = slice(3), 3, 4, 5, 6
"""The columns of an entry. The last is the part of the added waiting that is only set aside."""


class Solved(NamedTuple):
    """The twin's solutions for one snapshot. They are slow, and need none of the guard's state."""

    twin: Twin
    as_seen: Solver
    visitors: Flows
    as_directed: Solver | None
    """If some cells that were told to sleep have not."""
    baseline: Baseline
    dearest: float
    """The most waiting that any one sleeper's users add where they are."""
    doubted: Floats
    """The part of each sleeper's waiting in the baseline that may be false."""
    rise: Floats
    """How many times as high each field of `Impact` is expected to be in the next snapshot."""
    coming_load: Floats
    """Each cell's forecast for that snapshot, if nothing is switched."""

    @classmethod
    def of(cls, snapshot: Snapshot, twin: Twin, asleep: Bools, asleep_s: Floats) -> Self:
        as_seen = twin.solve(twin.awake)
        as_directed = twin.solve(twin.awake & ~asleep) if (twin.awake & asleep).any() else None
        scenario = Scenario(as_seen, np.zeros_like(asleep))
        visitors = scenario.visitors()
        baseline = all_awake(snapshot, twin, scenario, visitors)
        visiting = visitors.where(~snapshot.out_of_service[visitors.source])
        relief = -scenario.impacts_of(visiting._replace(load=-visiting.load))[WAITING]
        dearest = float(np.bincount(visiting.source, relief, 1).max())
        unseen = asleep & ~twin.awake
        doubted = baseline.impact[WAITING] * unseen * np.interp(asleep_s, *_UNSEEN_ERROR)
        coming = twin.scenario(twin.awake, ahead=1)
        rise = _rise(scenario, coming)
        return cls(
            twin, as_seen, visitors, as_directed, baseline, dearest, doubted, rise, coming.load
        )


def _rise(as_seen: Scenario, coming: Scenario) -> Floats:
    """By the forecast, and by how far it may miss."""
    slight = _SLIGHT * np.array(FLOOR)
    rise: Floats = np.maximum((slight + coming.impact) / (slight + as_seen.impact), 1.0)
    return rise


class Balance(NamedTuple):
    """The account at the end of a snapshot. Arrays have a rate for each field of `Impact`."""

    allowance: Floats
    spent: Floats
    """Both are means over the last day. An old gain counts only as far as it may come again."""
    pace: Floats
    day: Day

    @property
    def overdrawn(self) -> Bools:
        overdrawn: Bools = self.spent > self.allowance
        return overdrawn

    def shared(self, on_share: float) -> Self:
        """For the share of the cells that a trial leaves on. With none, no pace is needed."""
        return self._replace(pace=self.pace * (on_share or 1.0))


class Account:
    """A week of running totals, counted back from the last snapshot's end."""

    def __init__(self, limits: Limits, snapshot_s: float) -> None:
        self._limits, self._snapshot_s = limits, snapshot_s
        self._number = 0
        self._ago_s: Floats = np.zeros(1)
        self._totals: Floats = np.zeros((1, _RESERVED + 1))

    def save(self) -> Checkpoint:
        return {"ago_s": self._ago_s, "totals": self._totals}

    def restore(self, checkpoint: Checkpoint, number: int) -> None:
        self._ago_s, self._number, totals = checkpoint["ago_s"], number, checkpoint["totals"]
        self._totals = np.pad(totals, ((0, 0), (0, _RESERVED + 1 - totals.shape[1])))

    def enter(
        self, number: int, solved: Solved, hidden: Impact, guessed: float, off: Bools
    ) -> Balance:
        """Add the snapshot with this number. Those that were skipped earn and spend nothing.

        The `off` cells spent it in an off block.
        """
        if off.all():
            self._number = number - 1
            balance = copy.copy(self).enter(number, solved, hidden, guessed, ~off)
            self._number = number
            return balance
        baseline, rise, scale = solved.baseline, solved.rise, 1 / (1 - off.mean())
        trusted = _TRUSTED * (1 - guessed * (1 - _TRUSTED_IF_GUESSED))
        trusted *= _TRUSTED_IF_PARTIAL if solved.twin.samples_are_partial else 1.0
        rates = np.array([*baseline.added, baseline.waiting, baseline.traffic_bps, 1.0, 0.0])
        if off.any():
            earning = [_BASELINE_WAITING, _TRAFFIC]
            rates[earning] = np.maximum(rates[earning] - baseline.by_cell @ off, 0.0)
            rates[:_SEEN] *= scale
        usual = self._over_last(DAY_S) + self._snapshot_s * rates
        allowed_waiting = self._allowed(usual)[WAITING] / usual[_SEEN]
        rates[_RESERVED] = _reserve(solved, scale, allowed_waiting, trusted[WAITING])
        rates[_ADDED] += np.array(hidden) * scale
        rates[WAITING] += rates[_RESERVED]
        if (skipped := number - self._number - 1) > 0:
            self._add(skipped * self._snapshot_s, np.zeros_like(rates))
        self._add(self._snapshot_s, rates)
        self._number = number

        day = self._over_last(DAY_S)
        allowed = self._allowed(day) / day[_SEEN]
        used = day[_ADDED] / day[_SEEN] / np.maximum(allowed, FLOOR)
        of_floor = np.minimum(1 - (used - trusted) / _FLOOR_FADES_OVER, _FLOORS_AHEAD / rise)
        most = _MOST_OF_FLOOR if solved.twin.network.speed.knows_rates else 1.0
        of_floor = of_floor.clip(_LEAST_OF_FLOOR, most)
        return Balance(
            allowance=np.maximum(trusted * allowed, FLOOR),
            spent=self._owed(np.arange(0, DAY_S, HOUR_S)).max(axis=0) / day[_SEEN],
            pace=np.maximum(self._pace(rates, trusted, rise), of_floor * np.array(FLOOR)),
            day=_figures(day, np.maximum(allowed, FLOOR)),
        )

    def _pace(self, rates: Floats, trusted: Floats, rise: Floats) -> Floats:
        """Over the next hours traffic is taken to stay as it is, and later to be as it was."""
        paced_s = paced_over_s(self._snapshot_s)
        soon_s = np.linspace(self._snapshot_s, paced_s, 4)
        later_s = np.arange(paced_s, DAY_S, HOUR_S)[1:]
        ahead_s = np.append(soon_s, later_s)
        earned = np.vstack([np.outer(soon_s, rates), self._expected(later_s, rates)])
        kept = self._over_last(DAY_S - ahead_s)
        balance = trusted * self._allowed(kept + earned) - self._owed(ahead_s)
        paid_s = np.minimum(ahead_s, paced_s)[:, None] + (rise - 1) * self._snapshot_s
        pace: Floats = (balance / paid_s).min(axis=0)
        return pace

    def _owed(self, ahead_s: Floats) -> Floats:
        """What the account will hold as spent at each time, if sleep costs nothing until then."""
        before = [self._stretch(ago_s, ahead_s)[:, _ADDED] for ago_s in (DAY_S, 2 * DAY_S)]
        gain = np.minimum(np.max(before, axis=0), 0)
        owed: Floats = self._over_last(DAY_S - ahead_s)[:, _ADDED] + _RECURRING * gain
        return owed

    def _expected(self, ahead_s: Floats, rates: Floats) -> Floats:
        """The least totals of those hours yesterday and last week. Gaps are filled in."""
        yesterday, last_week = self._stretch(DAY_S, ahead_s), self._stretch(_WEEK_S, ahead_s)
        yesterday += np.outer(ahead_s - yesterday[:, _SEEN], rates)
        last_week += (1 - last_week[:, _SEEN] / ahead_s)[:, None] * yesterday
        least: Floats = np.minimum(yesterday, last_week)
        return least

    def _allowed(self, totals: Floats) -> Floats:
        slowdown, waiting = self._limits.max_slowdown, totals[..., _BASELINE_WAITING]
        point, endless = totals[..., _TRAFFIC] / 100, np.full_like(waiting, np.inf)
        each = (
            endless if slowdown is None else waiting * slowdown / (1 - slowdown),
            endless if self._limits.min_speed_bps is None else point * ADDED_SLOW_PCT,
            point * ADDED_UNSERVED_PCT,
        )
        return np.stack(each, axis=-1)

    def _stretch(self, ago_s: float, length_s: Floats) -> Floats:
        return self._over_last(ago_s) - self._over_last(ago_s - length_s)

    def _over_last(self, span_s: float | Floats) -> Floats:
        return np.stack([np.interp(span_s, self._ago_s, each) for each in self._totals.T], axis=-1)

    def _add(self, span_s: float, rates: Floats) -> None:
        ago_s = np.append(0.0, self._ago_s + span_s)
        totals = np.vstack([np.zeros_like(rates), self._totals + span_s * rates])
        kept = np.arange(len(ago_s)) <= ago_s.searchsorted(_WEEK_S)
        # Dropping a row merges the entries on either side of it.
        for row, finest_s in (1, _FINEST_S), (ago_s.searchsorted(DAY_S) + 1, HOUR_S):
            if row + 1 < len(ago_s) and ago_s[row + 1] - ago_s[row - 1] <= finest_s:
                kept[row] = False
        self._ago_s, self._totals = ago_s[kept], totals[kept]


def _reserve(solved: Solved, scale: float, allowed: float, trusted: float) -> float:
    """The waiting to set aside, for the errors that may exceed the allowance's untrusted part."""
    margin = (1 - trusted) * allowed
    one_sleep = _ONE_SLEEPS_ERROR * solved.dearest * scale - margin
    unseen = min(float(solved.doubted.sum()) * scale - margin, _MOST_DOUBTED * trusted * allowed)
    return max(one_sleep, unseen, 0.0)


def hidden_cost(
    snapshot: Snapshot, inventory: Inventory, solved: Solved, urgent_wakes: Mapping[int, Refusal]
) -> Impact:
    """The cost that mean loads hide, in cells that had sleepers' users and report no speed.

    Near full load, waiting grows until every user waits. So a few such minutes can cost more than
    a whole day allows, and hardly move the mean. They show as lost traffic or as urgent reports.
    """
    twin, load = solved.twin, np.nan_to_num(snapshot.load)
    users = np.where(np.isnan(snapshot.users), _USERS_WHEN_FULL, snapshot.users)
    lost = np.nan_to_num(snapshot.unserved_bps / np.fmax(snapshot.throughput_bps, 1.0))
    waiting = np.maximum(_waiting(load, users), users * np.minimum(lost / _LOST_WHILE_FULL, load))
    waiting *= solved.baseline.brought > _REAL_VISITORS * load

    for cell, why in urgent_wakes.items():
        receiver = inventory.index.get(str(why.figures.get("cell")))
        if why.reason == Reason.OVERLOAD and receiver is not None and receiver != cell:
            waking = inventory.cells[cell].wake_s / snapshot.duration_s
            share = min(max(1 - snapshot.awake_share[cell], waking), load[receiver])
            peak = np.array(why.figures.get("load", float("unserved" in why.figures)))
            waiting[receiver] = max(waiting[receiver], share * _waiting(peak, users[receiver]))

    modelled = load / twin.network.speed.free_share_at(load)
    hidden = np.maximum(waiting - modelled, 0) * np.isnan(snapshot.user_throughput_bps)
    slow_bps = hidden / np.maximum(users, 1.0) * np.fmax(snapshot.throughput_bps, twin.demand_bps)
    return Impact(waiting=float(hidden.sum()), slow_bps=float(slow_bps.sum()), unserved_bps=0.0)


def _waiting(load: Floats, users: Floats) -> Floats:
    waiting: Floats = np.minimum(load / np.maximum(1 - load, 1e-9), users)
    return waiting


def paced_over_s(snapshot_s: float) -> float:
    """For how long the balance would pay for the pace."""
    return min(max(_PACED_OVER_S, _PACED_OVER_SNAPSHOTS * snapshot_s), max(DAY_S, snapshot_s))


def _figures(totals: Floats, allowance: Floats) -> Day:
    added = totals[_ADDED] - [totals[_RESERVED], 0.0, 0.0]
    baseline, bits = totals[_BASELINE_WAITING], max(totals[_TRAFFIC], 1.0)
    return Day(
        seen_s=float(totals[_SEEN]),
        slowdown_pct=slowdown_pct(float(baseline + added[WAITING]), float(baseline)),
        added_slow_pct=float(100 * totals[SLOW] / bits),
        added_unserved_pct=float(100 * totals[UNSERVED] / bits),
        allowance_used=float((added / totals[_SEEN] / allowance).max()),
    )
