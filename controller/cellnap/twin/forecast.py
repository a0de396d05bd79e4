"""Each cell's demand over the next few snapshots, and how far that may miss.

The forecast is a linear blend of hints, such as "back to the recent level" and "as on earlier
days". All cells share the blend and it is refitted at every snapshot, so the network's own traffic
decides which hints count. A hint that needs missing history is zero. Work is on the square root of
demand, where noise depends much less on the level.

`Volatility` learns a spread for each cell from past misses, and the shape of their upper `Tail` for
the whole network. Bounds are read from that tail, so they assume no distribution.
"""

from collections import deque
from datetime import datetime, timedelta

import numpy as np

from cellnap.model import DAY_S, Bools, Checkpoint, Floats, Ints
from cellnap.twin.inventory_diff import Match

HORIZON = 8
"""Snapshots ahead."""

_SHORTEST_SLOT_S = 900.0
_FORGETTING = 0.995
_FIRST_BLEND = np.array([0.2, 0.0, 0.1, 0.1, 0.1, 0.8, 0.0, 0.6])
"""The weight of each of `Forecast._hints`, until there are outcomes to fit."""
_FIRST_BLEND_WEIGHT = 0.05
_WILDEST_HINTS = 100.0
"""Relative to the level. Unbounded, they would round the first blend's weight out of the sums."""
_STEEPEST_RISE = 4.0
"""Of the network's level. A slot that was last seen in an outage would promise any rise."""

_MISSES_KEPT = 20_000
_MEMORY_SNAPSHOTS = 150
_FIRST_SPREAD = 0.25
_SURVIVALS = np.geomspace(0.999, 1e-3, 64)
_ONE_PCT = -22
"""The place of 0.01 in `_SURVIVALS`. The misses from there on set how fast the tail falls off."""
_STRATA = np.array([1.0, 0.75, 0.4, 0.15, 0.05, 0.015, 0.004, 0.001, 0.0])
"""Survivals that cut the misses into groups, finer where a miss costs more."""


class Rhythm:
    """Each cell's usual level in each slot of a repeating period; NaN until it has been seen."""

    def __init__(self, cells: int, period_s: float, snapshot_s: float, periods_kept: int) -> None:
        self._slot_s = max(snapshot_s, _SHORTEST_SLOT_S)
        self._period_s = period_s
        shape = int(np.ceil(period_s / self._slot_s)), cells
        self._level = np.full(shape, np.nan, dtype=np.float32)
        self._count = np.zeros(shape, dtype=np.float32)
        self._most_count = periods_kept * self._slot_s / snapshot_s

    def save(self) -> Checkpoint:
        """Tables are (slot, cell)."""
        count = self._count.astype(np.uint16)
        return {"slot_s": self._slot_s, "level": self._level.copy(), "count": count}

    def restore(self, checkpoint: Checkpoint, cells: Match) -> None:
        """Each slot takes the saved one that holds its middle."""
        middle_s = (np.arange(len(self._level)) + 0.5) * self._slot_s % self._period_s
        slots = (middle_s // checkpoint["slot_s"]).astype(np.intp)
        self._level = cells.take(checkpoint["level"][slots].T, self._level.T).T
        self._count = cells.take(checkpoint["count"][slots].T, self._count.T).T

    def at(self, week_s: Floats) -> Floats:
        return self._level[self._slot(week_s)]

    def learn(self, week_s: Floats, level: Floats, known: Bools) -> None:
        slot = self._slot(week_s)
        count = self._count[slot, known] = np.minimum(
            self._count[slot, known] + 1, self._most_count
        )
        usual = np.nan_to_num(self._level[slot, known])
        self._level[slot, known] = usual + (level[known] - usual) / count

    def _slot(self, week_s: Floats) -> Ints:
        slot: Ints = (week_s % self._period_s // self._slot_s).astype(np.intp)
        return slot


class Forecast:
    def __init__(self, cells: int, snapshot_s: float) -> None:
        self._snapshot_s = snapshot_s
        self._daily = Rhythm(cells, DAY_S, snapshot_s, periods_kept=5)
        self._weekly = Rhythm(cells, 7 * DAY_S, snapshot_s, periods_kept=3)
        self._level = np.full(cells, np.nan)
        self._recent = np.full(cells, np.nan)
        self._trend = 0.0
        self._end, self._timezone = 0.0, ""
        self._past: deque[tuple[Floats, Floats]] = deque(maxlen=HORIZON)
        hints = len(_FIRST_BLEND)
        self._gram = np.zeros((HORIZON, hints, hints))
        self._moment = np.zeros((HORIZON, hints))

    def save(self) -> Checkpoint:
        return {
            "timezone": self._timezone,
            "daily": self._daily.save(),
            "weekly": self._weekly.save(),
            "level": self._level,
            "recent": self._recent,
            "snapshot_s": self._snapshot_s,
            "trend": self._trend,
            "end": self._end,
            "awaiting_outcome": [
                {"level": level, "hints": hints.swapaxes(0, 1).astype(np.float32)}
                for level, hints in self._past
            ],
            "blend_gram": self._gram.copy(),
            "blend_moment": self._moment.copy(),
        }

    def restore(self, checkpoint: Checkpoint, cells: Match, timezone: str) -> None:
        self._timezone = timezone
        if checkpoint["timezone"] == timezone:
            self._daily.restore(checkpoint["daily"], cells)
            self._weekly.restore(checkpoint["weekly"], cells)
        self._level = cells.take(checkpoint["level"], self._level)
        self._recent = cells.take(checkpoint["recent"], self._recent)
        if checkpoint["snapshot_s"] == self._snapshot_s:
            self._trend, self._end = float(checkpoint["trend"]), float(checkpoint["end"])
            unknown = np.full_like(self._level, np.nan)
            no_hints = np.zeros((len(unknown), HORIZON, len(_FIRST_BLEND)))
            for past in checkpoint["awaiting_outcome"]:
                hints = cells.take(past["hints"], no_hints).swapaxes(0, 1)
                self._past.append((cells.take(past["level"], unknown), hints))
            self._gram[:], self._moment[:] = checkpoint["blend_gram"], checkpoint["blend_moment"]

    def step(self, local_time: datetime, demand: Floats, measured: Bools) -> Floats:
        """Take in the snapshot that ended at `local_time`, and forecast (HORIZON, cell).

        `demand` is NaN where unknown, and an estimate where it is not `measured`.
        """
        known = np.isfinite(demand)
        level = np.where(known, np.sqrt(demand), self._level)
        if abs(local_time.timestamp() - self._end - self._snapshot_s) > self._snapshot_s / 2:
            self._past.clear()  # After a gap, these were not forecasts of this snapshot.
        self._end, self._timezone = local_time.timestamp(), str(local_time.tzinfo)
        self._fit(level, measured)
        both = known & np.isfinite(self._level)
        if (before := self._level[both].sum()) > 0:
            self._trend += 0.6 * (np.clip(level[both].sum() / before - 1, -0.3, 0.3) - self._trend)
        self._level = level
        self._recent = np.where(np.isnan(self._recent), level, 0.65 * self._recent + 0.35 * level)

        week_s = self._week_s(local_time)
        hints = self._hints(week_s)
        self._past.appendleft((level, hints))
        self._daily.learn(week_s[0], level, known)
        self._weekly.learn(week_s[0], level, known)

        ridge = _FIRST_BLEND_WEIGHT * np.eye(len(_FIRST_BLEND))
        blend = np.linalg.solve(
            self._gram + ridge, (self._moment + ridge @ _FIRST_BLEND)[..., None]
        )
        # A crowd can teach that levels run away from the recent one. Nothing corrects a sleeping
        # cell's, so it would run on until the cell seemed to have no users.
        blend[:, 0] = np.maximum(blend[:, 0], 0.0)
        ahead: Floats = np.nan_to_num(level + (hints @ blend)[..., 0])
        demand_ahead: Floats = np.maximum(ahead, 0.3 * np.nan_to_num(level)) ** 2
        return demand_ahead

    def _week_s(self, local_time: datetime) -> Floats:
        """The middle of this snapshot and of each one ahead, in local seconds since Monday."""
        middle = local_time - timedelta(seconds=self._snapshot_s / 2)
        now_s = middle.weekday() * DAY_S + middle.hour * 3600 + middle.minute * 60 + middle.second
        return now_s + self._snapshot_s * np.arange(HORIZON + 1)

    def _hints(self, week_s: Floats) -> Floats:
        """(HORIZON, cell, hint): guesses at how far each cell's level will move."""
        level, daily = self._level, self._daily.at(week_s)
        around = sum(self._daily.at(week_s + shift) for shift in (-1800, -900, 0, 900, 1800)) / 5
        seen = np.isfinite(daily[1:] + daily[0])
        network = np.where(seen, daily[1:], 0).sum(axis=1) / np.maximum(
            np.where(seen, daily[0], 0).sum(axis=1), 1e-9
        )
        has_rhythm = seen.any(axis=1)
        trend = self._trend * np.sqrt(np.arange(1, HORIZON + 1))
        hints = (
            self._recent - level,
            daily[1:] - daily[0],
            daily[1:] - level,
            np.asarray(around)[1:] - level,
            self._weekly.at(week_s[1:]) - level,
            np.outer(has_rhythm * (np.minimum(network, _STEEPEST_RISE) - 1), level),
            np.outer(has_rhythm * trend, level),
            np.outer(~has_rhythm * trend, level),
        )
        stacked: Floats = np.nan_to_num(np.stack(np.broadcast_arrays(*hints), axis=2))
        return stacked

    def _fit(self, level: Floats, measured: Bools) -> None:
        """Add what has now become of earlier hints to the least-squares sums."""
        self._gram *= _FORGETTING
        self._moment *= _FORGETTING
        for ago, (before, hints) in enumerate(self._past):
            cells = measured & np.isfinite(before)
            if cells.any():
                scale = 1e-9 + np.maximum(level[cells], before[cells]).mean()
                scale = max(scale, np.abs(hints[ago, cells]).mean() / _WILDEST_HINTS)
                tried = hints[ago, cells] / scale
                self._gram[ago] += tried.T @ tried
                self._moment[ago] += tried.T @ ((level - before)[cells] / scale)


class Tail:
    """The distribution of misses, in spreads. Beyond the data it falls off exponentially."""

    def __init__(self, misses: Floats) -> None:
        ordered = np.sort(misses)
        seen = ordered[((1 - _SURVIVALS) * (len(ordered) - 1)).astype(int)]
        log_ratio = np.log(_SURVIVALS[_ONE_PCT] / _SURVIVALS[-1])
        decay = max((seen[-1] - seen[_ONE_PCT]) / log_ratio, 0.3)
        beyond = np.arange(1, 21) / 2
        self._miss = np.concatenate([seen, seen[-1] + decay * beyond])
        self._survival = np.concatenate([_SURVIVALS, _SURVIVALS[-1] * np.exp(-beyond)])
        strips = np.diff(self._miss) * (self._survival[1:] + self._survival[:-1]) / 2
        self._excess = np.append(strips[::-1].cumsum()[::-1], 0.0)
        edges = np.interp(-_STRATA, -self._survival, self._miss)
        self.chances: Floats = -np.diff(_STRATA)
        self.misses: Floats = -np.diff(self.excess(edges) + edges * _STRATA) / self.chances
        """The mean of each group. With their `chances`, these few stand for all misses."""

    def bound(self, risk: float) -> float:
        """The miss that is exceeded with probability `risk`."""
        return float(np.interp(-risk, -self._survival, self._miss))

    def excess(self, miss: Floats) -> Floats:
        """The mean amount by which misses exceed each value."""
        below_table = np.maximum(self._miss[0] - miss, 0)
        excess: Floats = np.interp(miss, self._miss, self._excess) + below_table
        return excess


class Volatility:
    def __init__(self, cells: int) -> None:
        self._usual_bps = np.zeros(cells)
        self._variance = np.full(cells, _FIRST_SPREAD**2)
        self._evidence = np.full(cells, 3.0)
        self._snapshots = np.zeros(cells)
        # Until real misses crowd them out, a Laplace distribution of unit variance stands in.
        rank = np.linspace(0, 1, 402)[1:-1] - 0.5
        self._misses = -np.sign(rank) * np.log(1 - 2 * np.abs(rank)) / np.sqrt(2)
        self.tail = Tail(self._misses)

    def save(self) -> Checkpoint:
        return {
            "usual_bps": self._usual_bps.copy(),
            "snapshots": self._snapshots,
            "variance": self._variance.copy(),
            "evidence": self._evidence,
            "misses": self._misses,
        }

    def restore(self, checkpoint: Checkpoint, cells: Match) -> None:
        self._usual_bps = cells.take(checkpoint["usual_bps"], self._usual_bps)
        self._snapshots = cells.take(checkpoint["snapshots"], self._snapshots)
        self._variance = cells.take(checkpoint["variance"], self._variance)
        self._evidence = cells.take(checkpoint["evidence"], self._evidence)
        self._misses = np.array(checkpoint["misses"], dtype=float)
        self.tail = Tail(self._misses)

    def spread_bps(self, demand_bps: Floats) -> Floats:
        """A standard deviation. More users average out, so it grows more slowly than demand."""
        level_bps = np.maximum(demand_bps, 0.1 * self._usual_bps)
        spread_bps: Floats = np.sqrt(self._variance) * level_bps**0.7 * self._usual_bps**0.3
        return spread_bps

    def shortfall_bps(self, demand_bps: Floats, measured: Bools, just_left: Bools) -> Floats:
        """How far each cell is below its usual demand, for a time as busy as this one.

        A cell's counters may have read low all along. That shows only as its users move, so one
        that has `just_left` service may have had as much as the average cell.
        """
        busy = demand_bps[measured].sum() / max(self._usual_bps[measured].sum(), 1.0)
        usual_bps = np.maximum(self._usual_bps, just_left * self._usual_bps.mean())
        shortfall_bps: Floats = np.maximum(busy * usual_bps - demand_bps, 0.0)
        return shortfall_bps

    def follow(self, demand_bps: Floats, known: Bools) -> None:
        self._snapshots = np.minimum(self._snapshots + known, _MEMORY_SNAPSHOTS)
        self._usual_bps[known] += (demand_bps - self._usual_bps)[known] / self._snapshots[known]

    def learn(self, misses: Floats, squared_miss: Floats, blame: Floats) -> None:
        """`misses` are of serving cells' loads, in spreads.

        A cell's users may be spread over several servers. `squared_miss` is the mean over those,
        and `blame`, from 0 to 1, is how much of their variance is this cell's.
        """
        # Counting half of each snapshot forgets the first guess much sooner than a plain mean.
        self._evidence = np.minimum(self._evidence + blame / 2, _MEMORY_SNAPSHOTS)
        self._variance *= 1 + blame / self._evidence * (np.minimum(squared_miss, 25.0) - 1)
        self._variance = self._variance.clip(0.02**2, 2.0**2)
        self._misses = np.concatenate([self._misses, misses.clip(-30, 30)])[-_MISSES_KEPT:]
        self.tail = Tail(self._misses)
