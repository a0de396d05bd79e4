"""The live policy: traffic sets the target ASE, and the paper's rules choose the cells."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np

from cellnap.sdk import Bools, CellState, Floats, Option, Policy, Proposal, View, sleep, wake
from cellnap_plugins.s_off.area import Area
from cellnap_plugins.s_off.greedy import needed_above
from cellnap_plugins.s_off.headroom import Headroom
from cellnap_plugins.s_off.survey import Survey
from cellnap_plugins.s_off.switching import Coordinator

_SERVING = (CellState.ON, CellState.DRAINING)
_TARGET_FALL_S = 1800.0
"""The target rises with traffic at once, and follows it down with this time constant."""


class SOff(Policy):
    """As traffic falls, sleep the cells that give the least spectral efficiency per watt."""

    variant: Annotated[
        Literal["1", "2", "central", "swes"],
        Option("Judge by SINR (1) or SNR (2), choose afresh (central), or ignore power (swes)"),
    ] = "1"
    peak_load: Annotated[
        float, Option("The network's mean load at which it needs all its efficiency", 0.01, 1)
    ] = 0.6
    margin: Annotated[
        float, Option("A sleep must leave this share of all-on efficiency over the target", 0, 1)
    ] = 0.1

    def start(self) -> None:
        self._survey: Survey | None = None
        self._coordinator: Coordinator | None = None
        self._target = 0.0
        self._names: list[str] = []

    def save_notes(self) -> dict[str, Any]:
        coordinator = self._coordinator.save(self._names) if self._coordinator else None
        return {"target": self._target, "coordinator": coordinator}

    def load_notes(self, notes: dict[str, Any], view: View) -> None:
        self._target, self._names = float(notes["target"]), [cell.name for cell in view.cells]
        if notes["coordinator"] and self.variant != "central":
            self._coordinator = Coordinator(self.variant, float(_saving_w(view).sum()))
            self._coordinator.restore(notes["coordinator"], self._names)

    def decide(self, view: View) -> Iterator[Proposal]:
        self._names = self._names or [cell.name for cell in view.cells]
        self._survey = self._survey or Survey(view)
        area, room = self._survey.area(view), Headroom(view)
        self._follow_traffic(view)
        unheld = np.array([cell.config.may_sleep and not cell.held for cell in view.cells])
        was_asleep = np.array([cell.asleep for cell in view.cells])
        crowded = room.relieve(was_asleep)
        awake = room.awake.copy()
        free = unheld & np.where(was_asleep, ~awake, awake & ~room.cramped)
        self._switch(area, awake, free, _saving_w(view), room)

        figures = {"ase": round(area.ase(awake), 3), "target": round(self._target, 3)}
        if self._coordinator and self.variant != "swes":
            figures["multiplier_w"] = round(self._coordinator.multiplier)
        # The guard may refuse some, so the order is that in which they were chosen.
        for index in [*np.flatnonzero(free & was_asleep & ~awake), *room.slept]:
            yield sleep(view.cells[index], "ase-to-spare", **figures)
        for cell in view.sleepable:
            if cell.held:
                yield wake(cell, cell.held)
            elif cell.index in crowded:
                yield wake(cell, "cover-busy", cover_load=round(crowded[cell.index], 3))
            elif awake[cell.index]:
                yield wake(cell, "no-room" if room.cramped[cell.index] else "ase-needed", **figures)

    def _follow_traffic(self, view: View) -> None:
        known = [cell for cell in view.cells if cell.load >= 0]
        if prbs := sum(cell.config.lte_prbs for cell in known):
            # A sleeping cell's load is an estimate of traffic that its covers already count.
            serving = (cell for cell in known if cell.state in _SERVING)
            load = sum(cell.load * cell.config.lte_prbs for cell in serving) / prbs
            wanted = min(load / self.peak_load, 1.0)
            kept = math.exp(-view.snapshot_s / _TARGET_FALL_S)
            self._target = wanted + kept * max(self._target - wanted, 0)

    def _switch(self, area: Area, awake: Bools, free: Bools, watts: Floats, room: Headroom) -> None:
        """Changes `awake`."""
        wake_at, sleep_at = self._target, self._target + self.margin
        if self.variant == "central":
            needed = needed_above(area, awake & ~free, free, watts, sleep_at)
            unwanted = np.flatnonzero(free & awake & (needed >= sleep_at)).tolist()
            woken = np.flatnonzero(free & ~awake & (needed < wake_at)).tolist()
            awake[woken] = True
            room.wake(woken)
            awake[[cell for cell in unwanted if room.try_sleep(cell)]] = False
            return
        self._coordinator = self._coordinator or Coordinator(self.variant, float(watts.sum()))
        if not self._coordinator.switch_on(area, awake, free, wake_at):
            self._coordinator.switch_off(area, awake, free, watts, sleep_at, room.try_sleep)


def _saving_w(view: View) -> Floats:
    """The paper's cells draw nothing asleep, and the same at any load."""
    return np.array([cell.config.idle_w - cell.config.sleep_w for cell in view.cells])
