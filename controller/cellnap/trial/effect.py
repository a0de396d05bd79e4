"""Judges a trial: what saving did to energy, speed, traffic and calls, by measurements alone.

Every effect is a ratio of totals, on against off. There are three steps.

1. Each cell gets its usual day in each arm: its mean for each hour. An hour that it was seen in
   only one arm is left out of both.
2. Each block's total is set against what its cells usually give at just the times that were seen.
   So a gap changes neither side, whichever cells and hours it hits, and a hot day still shows.
3. `randomisation.py` turns the blocks into a ratio and its interval.

Areas with the very same schedule are one area here, since no coin tells them apart.

An interval misses once in twenty if it is looked at once. Someone who saw a new one every hour, and
stopped at one that they liked, would be misled more often. So a trial that is still running shows
how its data is coming in, and no effect.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.engine.guard.account import FLOOR
from cellnap.model import DAY_S, HOUR_S, Block, Bools, Floats, Ints, slowdown_pct
from cellnap.trial.randomisation import Design, Ratio, is_long_enough, ratio
from cellnap.trial.readings import (
    CLAIMED_ENERGY,
    ENERGY,
    FAILED_CALLS,
    MEASURES,
    TIMED_TRAFFIC,
    TRAFFIC,
    WAITING,
    Readings,
)
from cellnap.trial.schedule import LEAST_SEEN

SURE_PCT = 2.0
"""A saving is sure enough once its interval reaches no more than this many points either side."""

_LEAST_BLOCKS, _LEAST_BLOCKS_EACH = 12, 6
"""For a first interval: over all areas, and in each, since short schedules are often alike."""
_UNEVEN_GAPS = 0.02
MOST_DAYS = 365


class Effect(NamedTuple):
    """In percent of the off arm, with its 95% interval."""

    value: float
    low: float
    high: float


class Proof(NamedTuple):
    """An effect is None if nothing measures it, or if there is too little data for an interval."""

    finished: bool
    """Until it is, the effects, the further days and the blocks' power are all None."""
    saving_pct: Effect | None
    slowdown_pct: Effect | None
    traffic_change_pct: Effect | None
    failed_calls_change_pct: Effect | None
    claimed_saving_pct: float | None
    """By the daemon's model, in the on blocks. It is of all cells, and cannot be split."""
    saving_is_partial: bool
    """Whether `saving_pct` leaves some cells out, so that no figure for all is comparable."""
    promise: Literal["kept", "broken", "undecided", "unmeasured", "none"]
    max_slowdown_pct: float | None
    more_days: int | None
    promise_more_days: int | None
    """For a sure saving, and for a decided promise, up to a year. None if it is so already."""
    has_meters: bool
    """False only once there are readings, and none is of a meter."""
    notes: list[str]
    blocks: list[dict[str, Any]]
    """Those with data, each with its metered `power_w`, in which gaps are allowed for."""

    def as_json(self) -> dict[str, Any]:
        return {k: v._asdict() if isinstance(v, Effect) else v for k, v in self._asdict().items()}


def is_running(schedule: Sequence[Block], readings: Sequence[Readings]) -> bool:
    """Of a daemon's trial, whose readings reach its end even if that fell in a gap."""
    end = max(block.end for block in schedule)
    return all(each.end < end for each in readings)


def judge(
    schedule: Sequence[Block],
    readings: Sequence[Readings],
    *,
    timezone: str,
    max_slowdown: float | None,
    running: bool = False,
) -> Proof:
    """The schedule may reach beyond the readings."""
    trial = _Trial(schedule, readings, ZoneInfo(timezone))
    energy = speed = traffic = failed_calls = None
    if not running:
        energy, speed = trial.ratio(ENERGY), trial.ratio(WAITING, over=TIMED_TRAFFIC)
        traffic, failed_calls = trial.ratio(TRAFFIC), trial.ratio(FAILED_CALLS)
    with np.errstate(divide="ignore"):
        # Seconds for each bit add up over blocks, as speeds do not.
        speed = speed and Ratio(*np.reciprocal([speed.value, speed.high, speed.low]).tolist())
    slowdown, limit_pct = _effect(speed, -1), 100 * (max_slowdown or 0)
    has_meters = trial.may_measure(ENERGY)

    promise: Any = "undecided" if trial.may_measure(WAITING) else "unmeasured"
    if max_slowdown is None:
        promise = "none"
    elif slowdown and not slowdown.low <= limit_pct < slowdown.high:
        promise = "kept" if slowdown.high <= limit_pct else "broken"
    saving_days = trial.more_days(energy, SURE_PCT) if has_meters and not running else 0
    promise_days = 0
    if promise == "undecided" and not running:
        promise_days = trial.more_days(speed, abs(slowdown.value - limit_pct) if slowdown else 0)
        promise_days = max(promise_days, 2)  # A lopsided interval may seem narrow enough already.

    notes = list(trial.notes())
    if running and not is_long_enough(trial.design):
        notes.append(
            "This schedule has too few pairs of blocks for any interval. "
            "Give a longer --trial before it ends."
        )
    calls = [trial.seen[FAILED_CALLS, trial.design.on == arm].sum() for arm in (True, False)]
    if any(calls):
        notes.append(
            "{:,.0f} calls failed or dropped when on, and {:,.0f} when off.".format(*calls)
        )
    if pinned_s := sum(each.pinned_s for each in readings):
        notes.append(
            f"Pins kept cells awake for {pinned_s / HOUR_S:,.1f} cell-hours, over both arms. "
            "That time stays in, so the saving is what was had in spite of them."
        )
    waiting = trial.mean_off(WAITING)
    if (
        promise == "broken"
        and slowdown
        and slowdown.low < slowdown_pct(waiting + FLOOR[0], waiting)
    ):
        notes.append(
            "The network is so idle that its users together may have waited under six seconds a "
            "minute longer. The guard allows that much, whatever the slowdown."
        )
    return Proof(
        finished=not running,
        saving_pct=_effect(energy, -1),
        slowdown_pct=slowdown,
        traffic_change_pct=_effect(traffic, 1),
        failed_calls_change_pct=_effect(failed_calls, 1),
        claimed_saving_pct=trial.claimed_saving_pct,
        saving_is_partial=energy is not None and trial.leaves_out_cells(ENERGY),
        promise=promise,
        max_slowdown_pct=None if max_slowdown is None else limit_pct,
        more_days=saving_days or None,
        promise_more_days=promise_days or None,
        has_meters=has_meters,
        notes=notes,
        blocks=list(trial.listed(with_power=not running)),
    )


def _effect(of: Ratio | None, sign: int) -> Effect | None:
    """A rise, or with a negative sign a fall."""
    if of is None or math.isinf(of.high):
        return None
    value, *limits = (sign * 100 * (each - 1) for each in of)
    return Effect(value, *sorted(limits))


class _Trial:
    """The readings, gathered by block. Tables are (measure, block) unless they say otherwise."""

    def __init__(self, schedule: Sequence[Block], readings: Sequence[Readings], zone: ZoneInfo):
        self._zone = zone
        self._areas, self._area_of, self._blocks = _by_area(schedule)
        self._starts, self._ends = np.array([block[:2] for block in self._blocks]).T
        self.design, hours = _design(self._blocks, self._area_of, zone)
        self._cells: dict[tuple[str, int], int] = {}
        placed = list(self._placed(readings))
        self._until = max((each.end for each in readings), default=0.0)
        # A claim is one sum for all of a daemon's cells, so it counts while all are in a block.
        whole = [(each, self.design.on[blocks]) for each, _, own, _, blocks in placed if own.all()]
        saved_j = sum(each.claimed_saving_j for each, _ in whole)
        drawn_j = sum(float(each.totals[CLAIMED_ENERGY, on].sum()) for each, on in whole)
        self.claimed_saving_pct = 100 * saved_j / (saved_j + drawn_j) if drawn_j else None

        shape = 2, 24, len(self._cells), len(MEASURES)
        totals, seconds = np.zeros(shape), np.zeros(shape)
        for each, hour, own, cells, blocks in placed:
            at = self.design.on[blocks].astype(int), hour, cells
            totals[at] += each.totals.T[own]
            seconds[at] += each.seconds.T[own]
        self._is_measured = np.asarray(totals.any(axis=(0, 1)))
        in_both = np.asarray((seconds > 0).all(axis=0))
        self._in_both_arms = in_both.any(axis=0) & self._is_measured
        usual = totals / np.maximum(seconds, 1e-9) * in_both

        sums = np.zeros((3, len(MEASURES), len(self._blocks)))
        self.has_data = np.zeros(len(self._blocks), dtype=bool)
        self._metered_s, self._due_s = np.zeros((2, len(self._blocks)))
        for each, hour, own, cells, blocks in placed:
            seen_s = each.seconds.T[own] * in_both[hour, cells]
            expected = seen_s * usual[self.design.on[blocks].astype(int), hour, cells]
            for table, parts in zip(
                sums, (each.totals.T[own] * (seen_s > 0), expected, seen_s), strict=True
            ):
                table += [np.bincount(blocks, part, len(self._blocks)) for part in parts.T]
            self.has_data[blocks[each.seconds.T[own].any(axis=1)]] = True
            np.add.at(self._metered_s, blocks, each.seconds[ENERGY, own])
            np.add.at(self._due_s, blocks[self._is_measured[cells, ENERGY]], each.end - each.start)
        self.seen, expected, seen_s = sums

        # Rows that are longer than an hour all start in some hours of the day, and stand for all.
        hours *= seconds.any(axis=(0, 2, 3))
        hours /= np.maximum(hours.sum(axis=1, keepdims=True), 1e-9)
        member = np.equal.outer([area for _, area in self._cells], np.arange(len(self._areas)))

        def over_blocks(rates: Floats | Bools) -> Floats:
            by_area = np.swapaxes(rates, -1, -2) @ member.astype(float)
            return np.asarray(np.einsum("...hmb,bh->...mb", by_area[..., self._area_of], hours))

        off, on = over_blocks(usual)
        self._rates = np.where(self.design.on, on, off) * self.seen / np.maximum(expected, 1e-9)
        """For each second, as if there had been no gap."""
        self._seen_share = seen_s / np.maximum(over_blocks(in_both) * self.design.span_s, 1e-9)

    def _placed(
        self, readings: Sequence[Readings]
    ) -> Iterator[tuple[Readings, int, Bools, Ints, Ints]]:
        """Each with its hour, which of its cells are in a block, their numbers and their blocks."""
        number = {name: i for i, names in enumerate(self._areas) for name in names}
        elsewhere = 0 if number.keys() == {""} else -1
        names = None
        for each in (each for each in readings if each.start < each.end):
            if names != (each.cells, each.areas):
                names = each.cells, each.areas
                areas = np.array([number.get(name, elsewhere) for name in each.areas])
                keys = zip(each.cells, areas.tolist(), strict=True)
                cells = np.array([self._cells.setdefault(key, len(self._cells)) for key in keys])
            now = np.flatnonzero((self._starts <= each.start + 1) & (each.end - 1 <= self._ends))
            block_of = np.full(len(self._areas) + 1, -1)
            block_of[self._area_of[now]] = now
            if (own := block_of[areas] >= 0).any():
                hour = datetime.fromtimestamp(each.start, self._zone).hour
                yield each, hour, own, cells[own], block_of[areas[own]]

    def may_measure(self, measure: int) -> bool:
        return bool(self._is_measured[:, measure].any() or not self.has_data.any())

    def leaves_out_cells(self, measure: int) -> bool:
        """Whether its ratio lacks a cell that has no schedule, or of which anything is known."""
        areas = np.array([area for _, area in self._cells])
        is_judged = np.isin(areas, self._area_of[self._usable(measure)])
        counts = self._in_both_arms[:, measure] & is_judged
        return bool((~counts & ((areas < 0) | self._is_measured.any(axis=1))).any())

    def _usable(self, measure: int) -> Bools:
        """An area counts once it has two blocks in each arm, at every time of day."""
        usable = self._seen_share[measure] >= LEAST_SEEN
        stratum, on = self.design.stratum, self.design.on
        least = np.minimum(np.bincount(stratum, usable & on), np.bincount(stratum, usable & ~on))
        return np.asarray(usable & ~np.isin(self._area_of, self._area_of[least[stratum] < 2]))

    def ratio(self, measure: int, over: int | None = None) -> Ratio | None:
        rates, usable = self._rates[measure], self._usable(measure)
        if over is not None:
            # Each block stands for its stratum's mean traffic, so that busy strata count for more.
            usable, stratum = usable & (self._rates[over] > 0), self.design.stratum
            usual = _means(self._rates[over], stratum, usable)[stratum]
            rates = rates * usual / np.where(usable, self._rates[over], 1)
        return ratio(self.design, rates, usable)

    def mean_off(self, measure: int) -> float:
        """Of the whole network, for each second."""
        off = self._usable(measure) & ~self.design.on
        return float(_means(self._rates[measure], self._area_of, off).sum())

    def more_days(self, so_far: Ratio | None, reach_pct: float) -> int:
        """Until the interval is that narrow. With none yet, until there should be a first."""
        from scipy.special import stdtrit  # type: ignore[import-untyped]

        span_s = self.design.span_s
        days = float(np.bincount(self._area_of, span_s * self.has_data).max()) / DAY_S
        if so_far is None:
            block_days = max(float(np.median(span_s)) / DAY_S, 1)
            least_days = max(_LEAST_BLOCKS / len(self._areas), _LEAST_BLOCKS_EACH) * block_days
            return math.ceil(max(least_days - days, 2 * block_days) - 0.1)
        # It narrows about as a paired t interval would.
        more = np.r_[:30, 30:MOST_DAYS:10]
        pairs = self.has_data.sum() / 2 * (1 + more / days)
        reach = stdtrit(pairs - 1, 0.975) / np.sqrt(pairs)
        is_enough = reach / reach[0] * (so_far.high - so_far.low) / 2 <= reach_pct / 100
        return int(more[is_enough].min(initial=MOST_DAYS))

    def notes(self) -> Iterator[str]:
        if not (usable := self._usable(ENERGY)).any():
            return
        changes = np.diff(self.design.on[usable]) & ~np.diff(self._area_of[usable]).astype(bool)
        if changes.sum() == len(set(self._area_of[usable])):
            yield (
                "Each area changes arm just once. Unless that was by lot, this is a before and "
                "after, and anything else that changed then is in the result."
            )
        cells = len({name for name, _ in self._cells})
        if (metered := self._is_measured[:, ENERGY].sum()) < cells:
            yield (
                f"Only {metered:,} of {cells:,} cells have both a meter and a schedule. The saving "
                "is theirs, and leaves out what the others drew for any users that they took."
            )
        passed = np.clip((self._until - self._starts) / (self._ends - self._starts), 0, 1)
        if left := np.count_nonzero((passed == 1) & ~usable):
            of = np.count_nonzero(passed)
            yield f"The saving leaves out {left:,} of {of:,} blocks, for too little data."
        if (gaps := 1 - self._seen_share[ENERGY, usable].sum() / passed[usable].sum()) >= 0.005:
            yield f"Gaps, outages and pauses took {gaps:.0%} of the meters' time, and are left out."
        judged = np.isin(self._area_of, self._area_of[usable])
        arms = judged & self.design.on, judged & ~self.design.on
        on, off = (self._metered_s[arm].sum() / self._due_s[arm].sum() for arm in arms)
        if off - on >= _UNEVEN_GAPS:
            yield (
                f"Meters were read for {on:.0%} of the time when on, but {off:.0%} when off. If "
                "sleeps were taken for gaps, the saving is too low. Give sleepers that read 0 W "
                "their sleep_hours or dark_hours, and those with no reading their nodes' meters."
            )

    def listed(self, *, with_power: bool) -> Iterator[dict[str, Any]]:
        for i in np.flatnonzero(self.has_data):
            start, end, _, on = self._blocks[i]
            is_seen = self._seen_share[ENERGY, i] >= LEAST_SEEN
            yield {
                "start": datetime.fromtimestamp(start, UTC).isoformat(),
                "end": datetime.fromtimestamp(end, UTC).isoformat(),
                "areas": self._areas[self._area_of[i]],
                "arm": "on" if on else "off",
                "power_w": float(self._rates[ENERGY, i]) if with_power and is_seen else None,
            }


def _means(values: Floats, groups: Ints, used: Bools) -> Floats:
    return np.asarray(np.bincount(groups, values * used) / np.bincount(groups, used).clip(1))


def _by_area(schedule: Sequence[Block]) -> tuple[list[list[str]], Ints, list[Block]]:
    """The names that share each schedule, the number of each block's, and the blocks in order."""
    blocks_of, names_of = defaultdict(list), defaultdict(list)
    for block in sorted(schedule):
        blocks_of[block.area].append(block._replace(area=""))
    for name, blocks in sorted(blocks_of.items()):
        names_of[tuple(blocks)].append(name)
    area_of = np.repeat(np.arange(len(names_of)), [len(blocks) for blocks in names_of])
    return list(names_of.values()), area_of, [block for blocks in names_of for block in blocks]


def _design(blocks: Sequence[Block], area_of: Ints, zone: ZoneInfo) -> tuple[Design, Floats]:
    """With it, (block, hour of the day): shares of the block's time."""
    starts, ends = np.array([block[:2] for block in blocks]).T
    on, middle, span_s = np.array([b.on for b in blocks]), (starts + ends) / 2, ends - starts
    offsets = [datetime.fromtimestamp(time, zone).utcoffset() for time in middle]
    ahead_s = np.array([offset.total_seconds() if offset else 0 for offset in offsets])
    local = (starts + ahead_s)[:, None] + span_s[:, None] * (np.arange(336) + 0.5) / 336

    def shares(numbers: Floats, of: int) -> Floats:
        return np.array([np.bincount(row.astype(int) % of, minlength=of) / 336 for row in numbers])

    stratum, begun = area_of, (starts + ahead_s).min()
    if (usual_s := float(np.median(span_s))) < 0.8 * DAY_S:
        slots = min(max(round(DAY_S / usual_s), 2), 24)
        slot = (middle + ahead_s - begun) % DAY_S * slots // DAY_S
        stratum = slots * area_of + slot.astype(int)
    days = (local - begun) // DAY_S
    # The Unix epoch was a Thursday.
    weekend = ((local // DAY_S + 3) % 7 >= 5).mean(axis=1)
    design = Design(on, area_of, stratum, span_s, shares(days, int(days.max()) + 1), weekend)
    return design, shares(local // HOUR_S, 24)
