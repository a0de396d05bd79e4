"""The live policy: joins the day's pattern, the hosts' loads and the decider."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from cellnap.sdk import Cell, Ints, Option, Policy, Proposal, View, sleep, wake
from cellnap_plugins.pattern import decider
from cellnap_plugins.pattern.day import Day
from cellnap_plugins.pattern.decider import Verdict
from cellnap_plugins.pattern.file import MAX_SWITCH_ONS, Pattern
from cellnap_plugins.pattern.hosts import Hosts
from cellnap_plugins.pattern.slots import slots_during
from cellnap_plugins.pattern.sources import SWITCH_ONS, Filed, Learned
from cellnap_plugins.pattern.spending import Spending


class FollowPattern(Policy):
    """Follow a daily on/off pattern, planned or learned, and let overload override it."""

    file: Annotated[
        str, Option("From `cellnap plan pattern`. Without one, the pattern is learned")
    ] = ""
    switch_ons: Annotated[
        int,
        Option(
            f"For each cell and day. -1 takes the file's, or else {SWITCH_ONS}", -1, MAX_SWITCH_ONS
        ),
    ] = -1
    underload: Annotated[float, Option("A cell falls asleep only below this load", 0, 1)] = 0.4
    plan_load: Annotated[
        float, Option("A sleep may not be planned or begun if a host would pass this load", 0, 1)
    ] = 0.8
    overload: Annotated[float, Option("Wake an area when a host reaches this load", 0, 1)] = 0.9
    risk: Annotated[
        float, Option("Learn to be on where plan_load is passed more often than this", 0, 1)
    ] = 0.25

    def start(self) -> None:
        if self.plan_load >= self.overload:
            raise ValueError("plan_load must be less than overload, or cells would flap.")
        self._pattern = Pattern.read(Path(self.file).expanduser()) if self.file else None
        self._cells: tuple[Cell, ...] = ()

    def save_notes(self) -> dict[str, Any]:
        if not self._cells:
            return {}
        return {
            "cells": [cell.name for cell in self._cells],
            "date": self._date.isoformat(),
            "spending": self._spending.save(),
            "source": self._source.save(),
        }

    def load_notes(self, notes: dict[str, Any], view: View) -> None:
        if not view.sleepable:
            return
        self._know_cells(view)
        index = {cell.name: cell.index for cell in view.cells}
        index_now = {was: index[name] for was, name in enumerate(notes["cells"]) if name in index}
        self._spending.restore(notes["spending"], index_now)
        self._source.restore(notes["source"])
        self._date, self._day = date.fromisoformat(notes["date"]), self._source.plan()

    def decide(self, view: View) -> Iterator[Proposal]:
        if not view.sleepable:
            return
        self._know_cells(view)
        source, areas, scenario = self._source, self._source.areas, view.scenario()
        is_on = areas.highest(np.array([float(cell.asleep) for cell in view.cells])) == 0
        hosts = Hosts(view, scenario, areas)
        overloaded = hosts.load >= self.overload
        too_much = hosts.load_if_off(going=np.zeros_like(is_on)) > self.plan_load
        # Before any new day is planned, so that the plan knows of the old day's last snapshot.
        source.learn(view, scenario, np.where(is_on, too_much, overloaded))

        day, spent = self._today(view)
        slots = slots_during(
            view.local_time.timestamp(), view.snapshot_s, source.zone, source.slot_s
        )
        day.fit(slots[0], is_on, spent)
        pattern_on = day.on[:, slots].sum(axis=1) > 0
        affordable = day.can_afford_sleep(slots[0], spent)
        ready = np.array([not cell.held and cell.load < self.underload for cell in view.cells])
        going = ~pattern_on & affordable & (areas.highest(ready.astype(float)) > 0)
        crowded = hosts.load_if_off(going) > self.plan_load
        pointless = ~day.foreseen[:, slots[0]] & (source.saving_now_w <= 0)

        cells = sorted(view.sleepable, key=lambda cell: np.nan_to_num(cell.load, nan=1.0))
        area_of = [areas.of_cell[cell.index] for cell in cells]
        asleep = np.array([cell.asleep for cell in cells])
        # A snapshot that spans midnight must not bring tomorrow's switch-on forward into a day
        # that has none left.
        own_spent = self._spending.switch_ons[[cell.index for cell in cells]]
        waits = asleep & (own_spent >= day.switch_ons[area_of].clip(1))
        verdicts = decider.decide(
            asleep=asleep,
            underloaded=np.array([cell.load < self.underload for cell in cells]),
            overloaded=overloaded[area_of],
            pattern_on=pattern_on[area_of] & ~waits,
        )
        for cell, area, verdict in zip(cells, area_of, map(Verdict, verdicts), strict=True):
            reason = verdict.name.lower().replace("_", "-")
            figures = {
                "load": cell.load,
                "host_load": float(hosts.load[area]),
                "switch_ons_left": max(int(day.switch_ons[area] - spent[area]), 0),
            }
            if verdict != Verdict.PATTERN_OFF:
                yield wake(cell, reason, **figures)
            elif cell.asleep:
                yield sleep(cell, reason, **figures)
            elif not affordable[area]:
                yield wake(cell, "no-switch-ons-left", **figures)
            elif crowded[area]:
                yield wake(cell, "hosts-cannot-cope", **figures)
            elif pointless[area]:
                yield wake(cell, "no-saving", **figures)
            else:
                yield sleep(cell, reason, **figures)

    def _know_cells(self, view: View) -> None:
        """Start afresh on another inventory."""
        if (cells := tuple(cell.config for cell in view.cells)) != self._cells:
            budget = None if self.switch_ons < 0 else self.switch_ons
            self._source = (
                Filed(view, self._pattern, budget)
                if self._pattern
                else Learned(view, self.risk, budget)
            )
            self._spending = Spending(len(cells))
            self._cells, self._date = cells, date.min

    def _today(self, view: View) -> tuple[Day, Ints]:
        """The day's pattern, and the switch-ons that each area has spent in it."""
        self._spending.follow(view)
        if (today := view.local_time.astimezone(self._source.zone).date()) != self._date:
            self._date, self._day = today, self._source.new_day()
            self._spending.switch_ons[:] = 0
        return self._day, self._source.areas.highest(self._spending.switch_ons).astype(np.intp)
