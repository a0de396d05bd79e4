"""The live policy: joins the day's pattern, the hosts' loads and the decider."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Annotated

import numpy as np

from cellnap.sdk import Option, Policy, Proposal, View, sleep, wake
from cellnap_plugins.pattern import decider
from cellnap_plugins.pattern.decider import Verdict
from cellnap_plugins.pattern.file import MAX_SWITCH_ONS, Pattern
from cellnap_plugins.pattern.hosts import look_at_hosts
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
        self._cells: tuple[object, ...] = ()

    def decide(self, view: View) -> Iterator[Proposal]:
        if not view.sleepable:
            return
        self._keep_up(view)
        source, day, areas = self._source, self._day, self._source.areas
        slots = slots_during(
            view.local_time.timestamp(), view.snapshot_s, source.zone, source.slot_s
        )
        asleep = np.array([cell.asleep for cell in view.cells])
        spent = areas.highest(self._spending.switch_ons).astype(np.intp)
        is_on = areas.highest(asleep.astype(float)) == 0
        day.fit(slots[0], is_on, spent)
        pattern_on = day.on[:, slots].any(axis=1)
        affordable = day.can_afford_sleep(slots[0], spent)

        network = view.scenario()
        ready = np.array([not cell.held and cell.load < self.underload for cell in view.cells])
        going = ~pattern_on & affordable & (areas.highest(ready.astype(float)) > 0)
        hosts = look_at_hosts(view, network, areas, going)
        crowded, overloaded = hosts.load_if_off > self.plan_load, hosts.load >= self.overload
        source.learn(view, network, np.where(is_on, crowded, overloaded))
        pointless = ~day.foreseen[:, slots[0]] & (source.saving_now_w <= 0)

        cells = sorted(view.sleepable, key=lambda cell: np.nan_to_num(cell.load, nan=1.0))
        area_of = [areas.of_cell[cell.index] for cell in cells]
        verdicts = decider.decide(
            asleep=np.array([cell.asleep for cell in cells]),
            underloaded=np.array([cell.load < self.underload for cell in cells]),
            overloaded=overloaded[area_of],
            pattern_on=pattern_on[area_of],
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

    def _keep_up(self, view: View) -> None:
        """Start afresh on another inventory, and on another day."""
        if (cells := tuple(cell.config for cell in view.cells)) != self._cells:
            budget = None if self.switch_ons < 0 else self.switch_ons
            self._source = (
                Filed(view, self._pattern, budget)
                if self._pattern
                else Learned(view, self.risk, budget)
            )
            self._spending = Spending(len(cells))
            self._cells, self._date = cells, date.min
        self._spending.follow(view)
        if (today := view.local_time.astimezone(self._source.zone).date()) != self._date:
            self._date, self._day = today, self._source.new_day()
            self._spending.switch_ons[:] = 0
