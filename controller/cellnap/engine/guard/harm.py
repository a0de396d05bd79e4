"""Watches each sleep for harm that the twin did not foresee."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cellnap.engine.guard.situation import Situation
from cellnap.engine.reasons import Reason, Refusal
from cellnap.model import Bools, Floats, Ints
from cellnap.twin import Flows

_MEMORY_SNAPSHOTS = 48
_LEAST_MISS = 0.2
_SPREADS = 3.5
_FEWEST_VANISHED = 3.0


class Harm(NamedTuple):
    cell: int
    refusal: Refusal
    grave: bool
    """Users lost service, and this sleep is the only or the newest suspect."""


class Mean:
    """A running mean for each cell that forgets slowly."""

    def __init__(self, cells: int) -> None:
        self.value = np.zeros(cells)
        self.count = np.zeros(cells)

    def add(self, values: Floats, cells: Bools) -> None:
        cells = cells & np.isfinite(values)
        self.count[cells] = np.minimum(self.count[cells] + 1, _MEMORY_SNAPSHOTS)
        self.value[cells] += (values - self.value)[cells] / self.count[cells]


class HarmWatch:
    def __init__(self, cells: int) -> None:
        self.prediction_errors: tuple[float, ...] = ()
        self._was_serving = np.zeros(cells, dtype=bool)
        self._users_before = np.full(cells, np.nan)
        self._users_step = Mean(cells)
        self._usual_users = Mean(cells)
        self._usual_failures = Mean(cells)

    def review(self, now: Situation, visitors: Flows) -> list[Harm]:
        snapshot = now.snapshot
        down = now.history.asleep & snapshot.known & ~snapshot.serving
        new = down & self._was_serving
        watched = down[visitors.source] & snapshot.serving[visitors.receiver]
        visitors = visitors.where(watched)
        failures = np.nan_to_num(snapshot.setup_failures) + np.nan_to_num(snapshot.drops)
        failing = self._failing(now, failures)
        harms = [
            *self._failed_calls(now, visitors, new, failing, failures),
            *self._vanished(now, visitors, new),
            *self._mispredicted(now, visitors, new),
        ]

        usual = snapshot.serving & ~(failing & np.isin(np.arange(len(down)), visitors.receiver))
        self._usual_failures.add(failures, usual)
        self._usual_users.add(snapshot.users, usual)
        steady = snapshot.serving & self._was_serving
        self._users_step.add((snapshot.users - self._users_before) ** 2, steady)
        self._was_serving, self._users_before = snapshot.serving, snapshot.users
        return harms

    def _mispredicted(self, now: Situation, visitors: Flows, new: Bools) -> Iterator[Harm]:
        twin = now.twin
        pairs = new[visitors.source] & (visitors.share >= 0.1)
        miss = twin.load - twin.predicted_load
        self.prediction_errors = tuple(miss[np.unique(visitors.receiver[pairs])].tolist())
        bad = miss > np.maximum(_LEAST_MISS, _SPREADS * twin.predicted_spread)
        pairs &= (bad & (twin.load > 0.75 * now.limits.max_load))[visitors.receiver]
        for cell, host in zip(
            visitors.source[pairs].tolist(), visitors.receiver[pairs], strict=True
        ):
            loads = {"load": twin.load[host], "predicted": twin.predicted_load[host]}
            yield Harm(
                cell, Refusal(Reason.MISPREDICTED, cell=now.name(host), **loads), grave=False
            )

    def _vanished(self, now: Situation, visitors: Flows, new: Bools) -> Iterator[Harm]:
        """Stranded users make a receiver look quiet, so count whether they arrived."""
        snapshot, before = now.snapshot, self._users_before
        woke = snapshot.serving & ~self._was_serving
        apart = snapshot.serving & self._was_serving & np.isfinite(snapshot.users + before)
        apart[visitors.receiver[new[visitors.source]]] = False
        trend = min((snapshot.users[apart].sum() + 10) / (before[apart].sum() + 10), 1.0)
        for cell in np.flatnonzero(new).tolist():
            hosts = visitors.receiver[visitors.source == cell]
            group = np.append(hosts, cell)
            returned = np.nansum(snapshot.users[now.twin.listeners(hosts, woke)])
            missing = trend * before[group].sum() - snapshot.users[hosts].sum() - returned
            # Until a cell's own steps are known, its users are taken to come and go at random.
            count = self._users_step.count[group]
            noise = np.sqrt(
                ((before[group] + count * self._users_step.value[group]) / (1 + count)).sum()
            )
            if missing > max(_FEWEST_VANISHED, _SPREADS * noise, before[cell] / 4):
                refusal = Refusal(Reason.USERS_VANISHED, users=before[cell], missing=missing)
                yield Harm(cell, refusal, grave=True)

    def _failing(self, now: Situation, failures: Floats) -> Bools:
        """Far more failed set-ups and drops than usual, in a cell that is not simply full."""
        crowding = np.nan_to_num((now.snapshot.users + 1) / (self._usual_users.value + 1), nan=1.0)
        expected = self._usual_failures.value * np.maximum(crowding, 1.0)
        expected += 1 / (1 + self._usual_failures.count)
        far_more: Bools = failures > 1.5 * expected + 5 * np.sqrt(expected) + 2
        return far_more & ~(now.snapshot.load >= now.limits.overload)

    def _failed_calls(
        self, now: Situation, visitors: Flows, new: Bools, failing: Bools, failures: Floats
    ) -> Iterator[Harm]:
        for host in np.flatnonzero(failing).tolist():
            suspects: Ints = (
                np.array([host]) if new[host] else visitors.source[visitors.receiver == host]
            )
            newest = suspects[new[suspects]]
            refusal = Refusal(Reason.CALLS_FAILING, cell=now.name(host), failures=failures[host])
            for cell in (newest if len(newest) else suspects).tolist():
                yield Harm(cell, refusal, grave=len(newest) > 0 or len(suspects) == 1)
