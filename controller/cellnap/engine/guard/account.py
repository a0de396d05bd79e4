"""The promise to users, and the account by which the guard keeps it.

Against every cell being awake, over any 24 hours, sleep may

- lower user throughput by `max_slowdown`,
- raise the share of traffic that gets less than `min_speed_bps` by one point, and
- raise the share that is not served by 0.05 points.

Each is an *allowance* that traffic earns and sleep spends. The busy day earns most of it, and the
night can spend it, so the account looks back over a whole day. From the balance it sets a *pace*:
the most that sleeps may add from now on. Kept up for the next two hours, that pace would just empty
the account, counting the old entries that leave it meanwhile. So the pace falls smoothly as the
balance does, and cells wake one by one before the promise is broken.

A few users in a nearly idle site lose a large share of a speed that is still high, and notice
nothing. So the pace never falls below `FLOOR`.
"""

from typing import NamedTuple

import numpy as np

from cellnap.engine.baseline import Baseline
from cellnap.engine.records import Day
from cellnap.engine.settings import Limits
from cellnap.model import DAY_S, HOUR_S, Bools, Floats, Impact, Notes, slowdown_pct
from cellnap.twin.speed import SLOW, UNSERVED, WAITING

FLOOR = Impact(waiting=0.1, slow_bps=500e3, unserved_bps=1e3)
"""Six seconds of waiting a minute, and the traffic that they would carry at 5 Mb/s."""
ADDED_SLOW_PCT, ADDED_UNSERVED_PCT = 1.0, 0.05

_TRUSTED = np.array([0.95, 0.8, 0.8])
"""The baseline is an estimate, so this share of each allowance is spent, and the rest is margin."""
_PACED_OVER_S = 2 * HOUR_S
_FINEST_S = 900.0
"""Shorter snapshots share an entry, which keeps the account small."""

_ADDED, _BASELINE_WAITING, _TRAFFIC, _SEEN = slice(3), 3, 4, 5
"""The columns of an entry."""


class Budget(NamedTuple):
    """The account at the end of a snapshot. Arrays have a rate for each field of `Impact`."""

    allowance: Floats
    spent: Floats
    """These two are means over the last day."""
    pace: Floats
    day: Day

    @property
    def overdrawn(self) -> Bools:
        overdrawn: Bools = self.spent > self.allowance
        return overdrawn


class Account:
    """It keeps running totals, counted back from the last snapshot's end."""

    def __init__(self, limits: Limits, snapshot_s: float) -> None:
        self._limits, self._snapshot_s = limits, snapshot_s
        self._number = 0
        self._ago_s = np.zeros(1)
        self._totals = np.zeros((1, 6))

    def save(self) -> Notes:
        return {"ago_s": self._ago_s, "totals": self._totals}

    def restore(self, notes: Notes, number: int) -> None:
        self._ago_s, self._totals, self._number = notes["ago_s"], notes["totals"], number

    def enter(self, number: int, baseline: Baseline) -> Budget:
        """Add the snapshot with this number. Those that were skipped earn and spend nothing."""
        rates = np.array([*baseline.added, baseline.waiting, baseline.traffic_bps, 1.0])
        if (skipped := number - self._number - 1) > 0:
            self._add(skipped * self._snapshot_s, np.zeros_like(rates))
        self._add(self._snapshot_s, rates)
        self._number = number

        day = self._over_last(DAY_S)
        spent, allowed = day[_ADDED] / day[_SEEN], self._allowed(day) / day[_SEEN]
        pace = np.min([self._pace(ahead_s, rates) for ahead_s in self._horizons_s()], axis=0)
        return Budget(
            allowance=np.maximum(_TRUSTED * allowed, FLOOR),
            spent=spent,
            pace=np.maximum(pace, FLOOR),
            day=_figures(day, float(np.max(spent / np.maximum(allowed, FLOOR)))),
        )

    def _horizons_s(self) -> Floats:
        return np.linspace(self._snapshot_s, max(self._snapshot_s, _PACED_OVER_S), 4)

    def _pace(self, ahead_s: float, rates: Floats) -> Floats:
        """What would leave nothing in the account this much later, if traffic stayed as it is."""
        kept = self._over_last(DAY_S - ahead_s)
        pace: Floats = (_TRUSTED * self._allowed(kept + ahead_s * rates) - kept[_ADDED]) / ahead_s
        return pace

    def _allowed(self, totals: Floats) -> Floats:
        slowdown, bits = self._limits.max_slowdown, totals[_TRAFFIC]
        return np.array(
            [
                np.inf
                if slowdown is None
                else totals[_BASELINE_WAITING] * slowdown / (1 - slowdown),
                np.inf if self._limits.min_speed_bps is None else bits * ADDED_SLOW_PCT / 100,
                bits * ADDED_UNSERVED_PCT / 100,
            ]
        )

    def _over_last(self, span_s: float) -> Floats:
        return np.array([np.interp(span_s, self._ago_s, column) for column in self._totals.T])

    def _add(self, span_s: float, rates: Floats) -> None:
        ago_s, totals = self._ago_s + span_s, self._totals + span_s * rates
        first = int(len(ago_s) > 1 and ago_s[1] <= _FINEST_S)
        kept = slice(first, ago_s.searchsorted(DAY_S) + 1)
        self._ago_s = np.append(0.0, ago_s[kept])
        self._totals = np.vstack([np.zeros_like(rates), totals[kept]])


def _figures(totals: Floats, used: float) -> Day:
    baseline, bits = totals[_BASELINE_WAITING], max(totals[_TRAFFIC], 1.0)
    return Day(
        seen_s=float(totals[_SEEN]),
        slowdown_pct=slowdown_pct(float(baseline + totals[WAITING]), float(baseline)),
        added_slow_pct=float(100 * totals[SLOW] / bits),
        added_unserved_pct=float(100 * totals[UNSERVED] / bits),
        allowance_used=used,
    )
