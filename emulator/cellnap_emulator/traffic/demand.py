"""The traffic that users offer, snapshot after snapshot. It never depends on what sleeps."""

import itertools
from collections.abc import Iterator

import numpy as np

from cellnap.model import Floats, Traffic
from cellnap_emulator.radio.placement import SPOTS_PER_CELL
from cellnap_emulator.radio.serving import Radio
from cellnap_emulator.scenario import Scenario, Shapes
from cellnap_emulator.streams import stream
from cellnap_emulator.traffic import rhythm
from cellnap_emulator.traffic.resample import resample
from cellnap_emulator.traffic.users import Habits, Offer, night_crowds, presence

_BUSY_LOADS = (0.26, 0.48, 0.85)  # least, commonest and greatest among the cells
_TYPICAL_BUSY_LOAD = 0.5
_UNKNOWN_LOAD = 0.3


class Demand:
    def __init__(
        self, scenario: Scenario, radio: Radio, *, start: float, snapshot_s: float, seed: int
    ) -> None:
        self._scenario, self._radio = scenario, radio
        self._start, self._snapshot_s, self._seed = start, snapshot_s, seed
        self._home = radio.spots.home.astype(np.intp)
        self._cells = len(scenario.inventory)
        people = np.minimum(SPOTS_PER_CELL, 0.8 * radio.max_users)
        self._users: Floats = (people / np.bincount(self._home))[self._home]

    def __iter__(self) -> Iterator[Offer]:
        """Endless, and the same each time."""
        habits = Habits(len(self._home), self._snapshot_s, self._seed)
        source = self._scenario.demand
        offers = (
            self._recorded(source, habits)
            if isinstance(source, Traffic)
            else self._rhythmic(habits)
        )
        return self._with_crowds(offers) if self._scenario.conditions.night_crowds else offers

    def _rhythmic(self, habits: Habits) -> Iterator[Offer]:
        busy_load = stream(self._cells, "busy loads").triangular(*_BUSY_LOADS, self._cells)
        everyone = np.arange(len(self._home))
        scale = self._radio.scale_to_load(everyone, habits.appetite, busy_load)[self._home]
        counted = np.ones(self._cells, dtype=bool)
        for by_area in self._activity():
            chance = presence(by_area)
            present, wish = habits.step(chance[self._radio.spots.area])
            spots = np.flatnonzero(present)
            eagerness = (by_area / np.maximum(chance, 1e-9))[self._radio.spots.area[spots]]
            bps = (scale * wish)[spots] * eagerness
            yield Offer(spots=spots, bps=bps, users=self._users[spots], counted=counted)

    def _activity(self) -> Iterator[Floats]:
        areas, source = int(self._radio.spots.area.max()) + 1, self._scenario.demand
        if isinstance(source, Shapes):
            offset_s = self._start - self._scenario.start
            return rhythm.shaped(source, areas, offset_s, self._snapshot_s, self._seed)
        return rhythm.built_in(areas, self._start, self._snapshot_s, self._seed)

    def _recorded(self, traffic: Traffic, habits: Habits) -> Iterator[Offer]:
        """Where a cell has both, its load is matched rather than its throughput."""
        first_spot = np.unique(self._home, return_index=True)[1]
        for prb_pct, mbps, people in zip(
            self._replayed(traffic, traffic.prb_pct, ceiling=100),
            self._replayed(traffic, traffic.throughput_mbps),
            self._replayed(traffic, traffic.users),
            strict=True,
        ):
            by_load, counted = np.isfinite(prb_pct), np.isfinite(prb_pct) | np.isfinite(mbps)
            guess = np.where(counted, mbps * 4 / self._radio.capacity, _UNKNOWN_LOAD)
            load = np.clip(np.where(by_load, prb_pct / 100, guess), 0, 1)
            present, wish = habits.step(presence(counted * load / _TYPICAL_BUSY_LOAD)[self._home])
            deserted = np.bincount(self._home, present) == 0
            present[first_spot[deserted & counted & (load > 0)]] = True
            spots = np.flatnonzero(present)
            home, wish = self._home[spots], wish[spots]
            scale = np.where(
                by_load,
                self._radio.scale_to_load(spots, wish, load * counted),
                mbps * 1e6 / np.maximum(np.bincount(home, wish, self._cells), 1e-9),
            )
            users = self._users[spots]
            if traffic.users is not None:
                admitted = np.clip(people, 1e-3, self._radio.max_users)
                each = admitted[home] / np.bincount(home)[home]
                users = np.where(np.isnan(each), users, each)
            yield Offer(spots=spots, bps=wish * scale[home], users=users, counted=counted)

    def _replayed(
        self, traffic: Traffic, table: Floats | None, ceiling: float = np.inf
    ) -> Iterator[Floats]:
        if table is None:
            return itertools.repeat(np.full(self._cells, np.nan))
        offset_s = self._start - self._scenario.start
        return resample(
            table,
            traffic.interval_s,
            offset_s,
            self._snapshot_s,
            noise_seed=self._seed,
            ceiling=ceiling,
        )

    def _with_crowds(self, offers: Iterator[Offer]) -> Iterator[Offer]:
        for snapshot, offer in enumerate(offers):
            time = self._start + snapshot * self._snapshot_s
            yield offer.crowded(night_crowds(self._radio.spots.area, time, self._seed))
