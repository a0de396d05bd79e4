"""`cellnap replay`: one pass over a recording, through several policies side by side.

Each policy gets a shadow engine of its own, which hears the reports at the times at which the
daemon had them. The real network and each would-be one are added up in a `Tally`.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import structlog

from cellnap.daemon.recording import Heard, RecordingReader
from cellnap.engine import Advice, Clock, Decision, EngineSettings, Outcome
from cellnap.engine.shadow import Shadow
from cellnap.model import (
    JOULES_PER_KWH,
    Bools,
    CellState,
    Inventory,
    Report,
    UserError,
    format_duration,
    slowdown_pct,
)
from cellnap.policies import Failure, PolicySpec, PolicySupervisor, default_timeout_s
from cellnap.sdk import View
from cellnap.sdk.policy import DEFAULT_SEED
from cellnap.wire import fields

_log = structlog.get_logger()


class Tally:
    """Over the snapshots in which any cell was known."""

    def __init__(self) -> None:
        self.snapshots = 0
        self.start = self.end = 0.0
        self._energy_j = self._baseline_j = 0.0
        self._waiting_s = self._baseline_waiting_s = 0.0
        self._carried_bps = self._unserved_bps = 0.0
        self._sleeping = self._switch_ons = 0
        self._asleep: Bools | None = None

    def add(self, decision: Decision, snapshot_s: float) -> None:
        if np.isnan(decision.power_w).all():
            return
        if not self.snapshots:
            self.start = decision.as_of - snapshot_s
        self.snapshots, self.end = self.snapshots + 1, decision.as_of
        self._energy_j += decision.energy_j + decision.missing_energy_j
        self._baseline_j += decision.baseline_energy_j + decision.missing_energy_j
        self._waiting_s += decision.waiting_s
        self._baseline_waiting_s += decision.baseline_waiting_s
        self._carried_bps += float(np.nansum(decision.throughput_bps))
        self._unserved_bps += float(np.nansum(decision.unserved_bps))
        asleep = decision.state == CellState.ASLEEP
        self._sleeping += int(asleep.sum())
        if self._asleep is not None:
            self._switch_ons += int((self._asleep & ~asleep).sum())
        self._asleep = asleep

    def figures(self) -> dict[str, float | None]:
        """`unserved_pct` is unknown if the nodes report no throughput."""
        offered_bps = self._carried_bps + self._unserved_bps
        saved = 1 - self._energy_j / self._baseline_j if self._baseline_j else 0.0
        return {
            "energy_kwh": self._energy_j / JOULES_PER_KWH,
            "baseline_energy_kwh": self._baseline_j / JOULES_PER_KWH,
            "saving_pct": 100 * saved,
            "slowdown_pct": slowdown_pct(self._waiting_s, self._baseline_waiting_s),
            "mean_asleep": self._sleeping / self.snapshots,
            "switch_ons": self._switch_ons,
            "unserved_pct": 100 * self._unserved_bps / offered_bps if self._carried_bps else None,
        }


_MOST_SILENT_SNAPSHOTS = 100
"""The rest of a longer gap is passed over."""
_TIMELY_SHARE = 0.75


class Playback:
    def __init__(
        self,
        inventory: Inventory,
        settings: EngineSettings,
        ask: Callable[[View], Sequence[Advice]],
        first_at: float,
    ) -> None:
        # The snapshot that the first report was in time for must still be open.
        self._now = first_at - settings.grace_s
        self.shadow = Shadow(inventory, settings, epoch=1, now=self._now)
        self._ask, self._grace_s = ask, settings.grace_s
        self.real, self.would_be = Tally(), Tally()
        self.outcomes: Counter[str] = Counter()

    def hear(self, report: Report, now: float) -> None:
        self._wait_until(now)
        self.outcomes[self.shadow.receive(report, now).outcome.value] += 1
        self._decide()

    def finish(self) -> None:
        self._wait_until(self._now + self._grace_s)
        self._decide()

    def _wait_until(self, moment: float) -> None:
        for _ in range(_MOST_SILENT_SNAPSHOTS):
            deadline = self.shadow.deadline()
            if deadline is None or not self._now < deadline < moment:
                break
            self._now = deadline
            self._decide()
        else:
            self._now = moment
            self._decide()
        self._now = moment

    def _decide(self) -> None:
        while view := self.shadow.close(self._now):
            self.would_be.add(self.shadow.decide(self._ask(view)), view.snapshot_s)
            assert self.shadow.real is not None
            self.real.add(self.shadow.real, view.snapshot_s)


def likely_clock(sample: Sequence[Heard], snapshot_s: float) -> Clock:
    """The wall clock, if these reports came in about when they ended."""
    timely = sum(at is not None and abs(at - report.end) < snapshot_s for report, at in sample)
    return Clock.WALL if timely >= _TIMELY_SHARE * len(sample) else Clock.REPORTS


def timed(heard: Iterable[Heard], now: float) -> Iterator[tuple[Report, float]]:
    """Each report with its time of arrival, which is made up, from `now` on, if it is not known.

    Made-up time passes as fast as the reports of any one node do. So a node with a wrong clock
    does not make the others late.
    """
    latest: dict[str, tuple[float, float]] = {}
    for report, received in heard:
        if received is not None:
            now = received
        elif not report.urgent:
            end, arrived = latest.get(report.node, (report.end, now))
            if report.end >= end:
                arrived += min(report.end - end, report.duration_s)
                latest[report.node] = report.end, arrived
                now = max(now, arrived)
        yield report, now


_LOG_EVERY_S = 5.0


def replay(
    reader: RecordingReader,
    inventory: Inventory,
    settings: EngineSettings,
    rows: Mapping[str, Sequence[PolicySpec]],
    *,
    clock: Clock | None,
    policy_timeout_s: float | None,
    seed: int = DEFAULT_SEED,
) -> dict[str, Any]:
    """What `cellnap replay --json` prints. With no `clock`, it is told from the reports."""
    path, first = reader.path, reader.first
    if clock == Clock.WALL and first[0].received is None:
        raise UserError(f"{path} does not say when its reports came in. Use --clock reports.")
    settings = replace(settings, clock=clock or likely_clock(first, settings.snapshot_s))
    # Here a snapshot's length says nothing about real time, whatever the clock.
    unhurried_s = default_timeout_s(replace(settings, clock=Clock.REPORTS), len(inventory))
    timeout_s = policy_timeout_s or unhurried_s
    began = first[0].received or max(time.time(), first[0].report.end)

    failures: Counter[str] = Counter()
    playbacks = {}
    with contextlib.ExitStack() as supervisors:
        for name, specs in rows.items():
            count = partial(_count, failures, name)
            supervisor = PolicySupervisor(specs, timeout_s=timeout_s, seed=seed, on_failure=count)
            ask = supervisors.enter_context(supervisor).ask
            playbacks[name] = Playback(inventory, settings, ask, began)
        logged_at = time.monotonic()
        for report, now in timed(reader, began):
            for playback in playbacks.values():
                playback.hear(report, now)
            if time.monotonic() - logged_at >= _LOG_EVERY_S:
                logged_at = time.monotonic()
                _log.info("replaying", snapshots=playback.real.snapshots)
        for playback in playbacks.values():
            playback.finish()

    _account_for(reader, playback, settings)
    return {
        "start": fields.format_timestamp(playback.real.start),
        "end": fields.format_timestamp(playback.real.end),
        "snapshots": playback.real.snapshots,
        "snapshot_s": settings.snapshot_s,
        "clock": settings.clock.value,
        "reports": dict(playback.outcomes),
        "skipped": reader.skipped,
        "assumed_watts_cells": playback.shadow.assumed_watts(),
        "recorded": playback.real.figures(),
        "results": [
            {"policy": name, **each.would_be.figures(), "policy_failures": failures[name]}
            for name, each in playbacks.items()
        ],
    }


def _count(failures: Counter[str], row: str, _: Failure) -> None:
    failures[row] += 1


def _account_for(reader: RecordingReader, playback: Playback, settings: EngineSettings) -> None:
    """Say what did not count, and refuse a replay in which nothing did."""
    if reader.skipped:
        _log.warning("messages skipped", count=reader.skipped, first=reader.first_skipped)
    if len(reader.settings) > 1:
        _log.warning("the daemon's settings changed while it recorded", to=reader.settings[1])
    outcomes = playback.outcomes
    dropped = {o: n for o, n in outcomes.items() if o not in (Outcome.ACCEPTED, Outcome.URGENT)}
    if not playback.real.snapshots:
        counts = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
        raise UserError(
            f"The reports in {reader.path} fill no snapshot of "
            f"{format_duration(settings.snapshot_s)} ({counts}). "
            "Give the --cells, --snapshot and --clock that they were recorded with."
        )
    if dropped:
        _log.warning("reports did not count in full", **dropped)
