"""The twin as a network to provision, for one snapshot."""

from collections.abc import Container, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cellnap.sdk import Aim, Bools, Points, Trial, View
from cellnap_plugins.sector.association import Rule
from cellnap_plugins.sector.booking import finds_room
from cellnap_plugins.sector.provision import Switch
from cellnap_plugins.sector.stations import covering_aims

_AHEAD = 2
"""Loads are the highest forecast for this many snapshots."""
_NOTICEABLE_LOAD = 0.01
"""A sleep that adds less than this to a cell is not to blame for that cell's load."""


class Why(NamedTuple):
    reason: str
    figures: dict[str, float]


class Limits(NamedTuple):
    """On the load that a cell exceeds with probability `risk`."""

    risk: float
    sleep_below: float
    wake_above: float


class LiveNetwork:
    """Starts from the network as directed. `asleep` and `aims` end as what to propose."""

    def __init__(
        self, view: View, stations: Sequence[Sequence[int]], limits: Limits, rule: Rule
    ) -> None:
        self._view, self._stations, self._limits, self._rule = view, stations, limits, rule
        self._configs = [cell.config for cell in view.cells]
        self._prbs = np.array([cell.lte_prbs for cell in self._configs], dtype=float)
        self._scenario = view.scenario(ahead=_AHEAD)
        self._free = {cell.index for cell in view.sleepable if not (cell.asleep or cell.held)}
        self.sector_counts = [len(station) for station in stations]
        self.asleep = {cell.index for cell in view.cells if cell.asleep}
        self.aims = {cell.index: cell.aim for cell in view.cells if cell.aim}
        self.why: dict[int, Why] = {}
        """For each cell that was switched, or tried and left awake."""

    def leave_alone(self, cells: Container[int]) -> None:
        self._free = {cell for cell in self._free if cell not in cells}

    def relieve(self, *, whole_stations: bool) -> None:
        """Wake the heaviest guest of each cell that may fill up, until none is left to wake."""
        for station in self._stations:
            if self._is_aimed(station) and not self._has_sleepers(station):
                self._wake(station, Why("station-awake", {}))
        while self.asleep:
            scenario = self._scenario
            bound = self._view.upper_bound(scenario.load, scenario.spread, self._limits.risk)
            flows = scenario.visitors()
            blamed = (bound[flows.receiver] > self._limits.wake_above) & (
                flows.load > _NOTICEABLE_LOAD
            )
            flows = flows.where(blamed & np.isin(flows.source, list(self.asleep)))
            if not len(flows.source):
                return
            heaviest = flows.load.argmax()
            guest = int(flows.source[heaviest])
            station = next(each for each in self._stations if guest in each)
            why = Why("load-rising", {"host_load": round(bound[flows.receiver[heaviest]], 3)})
            # Widened beams overlap the sectors that they cover, so those wake together.
            self._wake(station if whole_stations or self._is_aimed(station) else [guest], why)

    def sector_loads(self, station: int) -> dict[int, float]:
        awake, load = self._scenario.awake, self._scenario.load
        return {cell: float(load[cell]) for cell in self._stations[station] if awake[cell]}

    def without_sector(self, station: int, sector: int) -> Switch | None:
        if sector not in self._free:
            return None
        cells, awake = self._stations[station], self._scenario.awake.copy()
        awake[sector] = False
        aims = covering_aims(self._configs, cells, awake)
        # A trial of aims solves the whole network, so it must first pass the paper's own trigger.
        room = awake[list(cells)].sum() * self._limits.sleep_below
        if not (sum(self.sector_loads(station).values()) < room if aims else self._may_fit[sector]):
            return None
        return self._try_sleep(cells, [sector], aims, "sector-off")

    def without_station(self, station: int) -> Switch | None:
        cells = self._stations[station]
        leaving = [cell for cell in self.sector_loads(station) if self._configs[cell].may_sleep]
        if not leaving or not self._free.issuperset(leaving) or not self._may_fit[leaving].all():
            return None
        limit = self._limits.sleep_below
        if not finds_room(self._points, self._scenario, leaving, self._prbs, limit, self._rule):
            self.why |= dict.fromkeys(leaving, Why("no-room", {}))
            return None
        return self._try_sleep(cells, leaving, {}, "station-off")

    @cached_property
    def _points(self) -> Points:
        return self._view.points()

    @cached_property
    def _may_fit(self) -> Bools:
        """A rough look at every cell at once, which spares most of the trials that would fail."""
        scenario, may_fit = self._scenario, np.ones(len(self._configs), dtype=bool)
        flows = scenario.spill()
        load = scenario.load[flows.receiver] + flows.load
        bound = self._view.upper_bound(load, scenario.spread[flows.receiver], self._limits.risk)
        too_much = (bound > self._limits.sleep_below) & (flows.load > _NOTICEABLE_LOAD)
        may_fit[flows.source[too_much]] = False
        return may_fit

    def _try_sleep(
        self, station: Sequence[int], cells: list[int], aims: dict[int, Aim], reason: str
    ) -> Switch | None:
        scenario, aims = self._scenario, self._aims_without(station) | aims
        same = aims == self.aims
        trial = scenario.attempt(sleep=cells) if same else scenario.attempt_aims(aims, sleep=cells)
        burdened = trial.load - scenario.load[trial.cells] > _NOTICEABLE_LOAD
        bounds = self._view.upper_bound(trial.load, trial.spread, self._limits.risk)
        bound = float(bounds[burdened].max(initial=0))
        figures = {"host_load": round(bound, 3), "power_w": round(trial.power_change_w, 1)}
        if trial.stranded or bound > self._limits.sleep_below:
            why = Why("no-cover" if trial.stranded else "no-room", figures)
            self.why |= dict.fromkeys(cells, why)
            return None
        self.why |= dict.fromkeys(cells, Why("no-saving", figures))
        before_w = float(scenario.power_w[list({*station, *trial.receivers})].sum())
        utility = 1 + trial.power_change_w / max(before_w, 1e-9)
        return Switch(utility, partial(self._sleep, station, trial, aims, Why(reason, figures)))

    def _sleep(self, station: Sequence[int], trial: Trial, aims: dict[int, Aim], why: Why) -> None:
        self._scenario.apply(trial)
        if aims != self.aims:
            # The guard takes a station's re-aimed sleeps all or none, and only so many at once.
            self._free.difference_update(station)
        self.aims = aims
        self.asleep.update(trial.sleep)
        self.why |= dict.fromkeys(trial.sleep, why)

    def _wake(self, cells: Sequence[int], why: Why) -> None:
        scenario, woken = self._scenario, sorted(self.asleep.intersection(cells))
        if woken:
            scenario.apply(scenario.attempt(wake=woken))
        if self._is_aimed(cells):
            self.aims = self._aims_without(cells)
            scenario.apply(scenario.attempt_aims(self.aims))
        self.asleep.difference_update(woken)
        self._free.difference_update(cells)
        self.why |= dict.fromkeys(woken, why)

    def _has_sleepers(self, station: Sequence[int]) -> bool:
        return not self.asleep.isdisjoint(station)

    def _is_aimed(self, cells: Sequence[int]) -> bool:
        return not self.aims.keys().isdisjoint(cells)

    def _aims_without(self, cells: Sequence[int]) -> dict[int, Aim]:
        return {cell: aim for cell, aim in self.aims.items() if cell not in cells}
