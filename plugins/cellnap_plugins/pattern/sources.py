"""Where each day's pattern comes from: a file, or the days seen so far."""

import math
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.sdk import Bools, Scenario, View
from cellnap_plugins.pattern.analyser import count_switch_ons, plan_day
from cellnap_plugins.pattern.areas import Areas
from cellnap_plugins.pattern.day import Day
from cellnap_plugins.pattern.file import Pattern
from cellnap_plugins.pattern.slots import slots_during, slots_per_day
from cellnap_plugins.pattern.training import Training

SWITCH_ONS = 3
_KEEP = 0.8
"""How much a day counts, next to the one after it."""
_FEW_TRIALS = 7
_MOST_TURNS = 8
"""Trials are dear and savings change slowly, so beyond a few, areas take turns by snapshot."""


class Filed:
    """The file has a schedule for each cell. One that it leaves out is always on."""

    def __init__(self, view: View, pattern: Pattern, switch_ons: int | None) -> None:
        self.areas = Areas((cell.config for cell in view.cells), each_alone=True)
        self.zone: tzinfo | None = ZoneInfo(pattern.timezone)
        self.slot_s = pattern.slot_s
        if pattern.cells and not any(cell.name in pattern.cells for cell in view.cells):
            raise ValueError("The pattern file names no cell of this network. Plan it again.")
        on = np.ones((len(self.areas), slots_per_day(self.slot_s)), dtype=bool)
        saving_w = np.full(on.shape, np.nan)
        for area, name in enumerate(self.areas.names):
            if schedule := pattern.cells.get(name):
                on[area] = schedule.on
                # With no savings to go by, planning again keeps the longest sleeps.
                unpriced = np.where(schedule.on, np.nan, 1.0)
                saving_w[area] = unpriced if schedule.saving_w is None else schedule.saving_w
        stated = pattern.switch_ons if switch_ons is None else switch_ons
        needed = count_switch_ons(on)
        budget = np.maximum(needed, SWITCH_ONS) if stated is None else np.full(len(on), stated)
        over = needed > budget
        on[over] = plan_day(saving_w[over], budget[over])
        self._on, self._saving_w, self._budget = on, saving_w, budget
        self.saving_now_w = np.full(len(on), np.nan)

    def new_day(self) -> Day:
        return self.plan()

    def plan(self) -> Day:
        return Day(self._on, self._saving_w, np.ones_like(self._on), self._budget)

    def learn(self, view: View, scenario: Scenario, overloaded: Bools) -> None:
        """A file is followed as it is."""

    def save(self) -> dict[str, Any]:
        return {}

    def restore(self, notes: dict[str, Any]) -> None:
        """The file is read anew."""


class Learned:
    """Each snapshot stands for one of the trainer's random drops."""

    slot_s = 900

    def __init__(self, view: View, risk: float, switch_ons: int | None) -> None:
        self.areas = Areas(cell.config for cell in view.cells)
        self.zone = view.local_time.tzinfo
        self._rosters = self.areas.rosters()
        self._risk = risk
        self._budget = np.full(len(self.areas), SWITCH_ONS if switch_ons is None else switch_ons)
        self._within_hours = self.areas.within_hours(self.slot_s)
        self._training = Training(*self._within_hours.shape)
        self.saving_now_w = np.full(len(self.areas), np.nan)
        self._strands = np.zeros(len(self.areas), dtype=bool)
        self._turn = 0

    def save(self) -> dict[str, Any]:
        return {
            "timezone": str(self.zone),
            "areas": self._rosters,
            "training": self._training.save(),
            "saving_now_w": self.saving_now_w,
            "strands": self._strands,
        }

    def restore(self, notes: dict[str, Any]) -> None:
        """For the areas that have the same cells."""
        if notes["timezone"] != str(self.zone):
            return
        index = {tuple(names): area for area, names in enumerate(self._rosters)}
        saved = enumerate(map(tuple, notes["areas"]))
        area_now = {was: index[names] for was, names in saved if names in index}
        was, now = list(area_now), list(area_now.values())
        self._training.restore(notes["training"], area_now)
        self.saving_now_w[now] = notes["saving_now_w"][was]
        self._strands[now] = notes["strands"][was]

    def new_day(self) -> Day:
        self._training.fade(_KEEP)
        return self.plan()

    def plan(self) -> Day:
        saving_w, seen = self._training.saving_w(self._risk), self._training.seen
        # A slot never seen is hoped to be as good as the best, which leaves it to the decider.
        hoped_w = np.fmax.reduce(saving_w, axis=1, initial=1.0, keepdims=True)
        saving_w = np.where(self._within_hours, np.where(seen, saving_w, hoped_w), np.nan)
        return Day(plan_day(saving_w, self._budget), saving_w, seen, self._budget)

    def learn(self, view: View, scenario: Scenario, overloaded: Bools) -> None:
        """`overloaded` is with the area off, in the snapshot that has just ended."""
        self._price_some(scenario)
        measured = np.isfinite(self.areas.highest(np.array([cell.load for cell in view.cells])))
        start = view.local_time.timestamp() - view.delay_s - view.snapshot_s
        self._training.add(
            slots_during(start, view.snapshot_s, self.zone, self.slot_s),
            np.where(measured, self.saving_now_w, np.nan)[:, None],
            (measured & (overloaded | self._strands))[:, None],
        )

    def _price_some(self, scenario: Scenario) -> None:
        turns = min(math.ceil(len(self.areas) / _FEW_TRIALS), _MOST_TURNS)
        self._turn = (self._turn + 1) % turns
        for area in range(self._turn, len(self.areas), turns):
            cells = self.areas.members[area]
            awake = [cell for cell in cells if scenario.awake[cell]]
            trial = scenario.attempt(sleep=awake) if awake else scenario.attempt(wake=cells)
            self.saving_now_w[area] = -trial.power_change_w if awake else trial.power_change_w
            self._strands[area] = bool(awake and trial.stranded)
