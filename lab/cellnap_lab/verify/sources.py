"""The four places that a trial comes from. Each gives a schedule and readings to the same judge.

A daemon judges its own. Its store gives the same result without it. An export needs none of
cellnap's counters, so it can judge a vendor's feature too. A rehearsal runs the real engine on the
emulator, which alone can also tell the true effect, by running the same days with every cell awake.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellnap.cli import values
from cellnap.cli.api_client import Session
from cellnap.engine import Limits
from cellnap.model import DAY_S, Block, UserError
from cellnap.policies import DEFAULT_POLICY, PolicySupervisor
from cellnap.store import Location, read_trial
from cellnap.tables import ReadOptions, read_cells, read_traffic
from cellnap.trial.effect import is_running, judge
from cellnap.trial.readings import Readings, of_decision, of_export
from cellnap.trial.schedule import areas_of, draw, read_schedule
from cellnap_emulator.accounting import Ledger
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.replay import always_on
from cellnap_lab.checks import positive_seconds, within
from cellnap_lab.compare.rows import Live
from cellnap_lab.compare.setup import Request, set_up
from cellnap_lab.compare.study import Course
from cellnap_lab.loop import close_loop
from cellnap_lab.output import Json, showing_progress

_MOST_DAYS = 366


class Judged(NamedTuple):
    proof: Json
    """As `Proof.as_json` gives it."""
    schedule: Sequence[Block]
    timezone: str
    source: str
    """In words that follow "From"."""
    true_saving_pct: float | None = None
    true_slowdown_pct: float | None = None
    """Only a rehearsal has these two."""

    def as_json(self) -> Json:
        truth = {
            "true_saving_pct": self.true_saving_pct,
            "true_slowdown_pct": self.true_slowdown_pct,
        }
        return self.proof | truth


def of_daemon(daemon: Session) -> Judged:
    answer = daemon.ask("GET", "trial")
    schedule = [
        Block(
            datetime.fromisoformat(row["start"]).timestamp(),
            datetime.fromisoformat(row["end"]).timestamp(),
            row["area"] or "",
            row["arm"] == "on",
        )
        for row in answer["schedule"]
    ]
    return Judged(answer["proof"], schedule, daemon.zone.key, "nodes' reports to the daemon")


def of_store(text: str) -> Judged:
    if (trial := read_trial(location := Location.parse(text))) is None:
        raise UserError(f"The store {location} has no trial. Start one with `run --trial 14d`.")
    schedule, readings, timezone, max_slowdown = trial
    running = is_running(schedule, readings)
    proof = judge(schedule, readings, timezone=timezone, max_slowdown=max_slowdown, running=running)
    return Judged(proof.as_json(), schedule, timezone, "nodes' reports in the daemon's store")


def of_files(
    cells: Path,
    traffic: Path,
    schedule: Path,
    reading: ReadOptions,
    timezone: str | None,
    max_slowdown: str | None,
) -> Judged:
    limit = Limits().max_slowdown
    if max_slowdown is not None:
        limit = values.parsed("--max-slowdown", values.slowdown, max_slowdown)
    reading = ReadOptions.of(reading, timezone)
    inventory = read_cells(cells, reading)
    export = read_traffic(traffic, inventory, options=reading, needs_load=False)
    zone = timezone or "UTC"
    readings = list(of_export(export, inventory, zone))
    if not any(each.totals.any() for each in readings):
        raise UserError(
            f"{traffic} has no meters of the cells or nodes in {cells}, and no traffic or speeds "
            "either, so there is nothing to judge. Export their energy, under the same names."
        )
    blocks = read_schedule(schedule, inventory, reading, export)
    if export.interval_s > 1.1 * np.median([block.end - block.start for block in blocks]):
        raise UserError(f"The rows of {traffic} are longer than the blocks. Export it by the hour.")
    proof = judge(blocks, readings, timezone=zone, max_slowdown=limit)
    if not proof.blocks:
        raise UserError(f"No row of {traffic} lies within a block. Export it by the hour.")
    if proof.slowdown_pct and export.throughput_mbps is None:
        proof.notes.append("The export has no volumes, so cells' speeds are weighed by their PRBs.")
    source = f"the export {traffic.name} and the schedule {schedule.name}"
    return Judged(proof.as_json(), blocks, zone, source)


def rehearsed(request: Request, duration: str) -> Judged:
    course, schedule, readings, ledger = rehearse(request, duration)
    limit = course.limits.max_slowdown
    proof = judge(schedule, readings, timezone=course.timezone, max_slowdown=limit)
    awake = always_on(course.scenario, seed=request.seed, snapshot_s=course.snapshot_s)
    # The emulator's account is of the whole network, so areas share it by their idle power.
    area_of = [cell.area or "" for cell in course.scenario.inventory]
    idle_w = course.scenario.inventory.column("idle_w")
    measures = attrgetter("energy_j", "carried_bits", "waiting_s")
    change, base = np.zeros((2, 3))
    for was, would_be in zip(ledger.entries, awake.entries, strict=True):
        if now := [block for block in schedule if block.start <= was.start < block.end]:
            on = np.isin(area_of, [block.area for block in now if block.on])
            change += np.subtract(measures(was), measures(would_be))
            base += np.array(measures(would_be)) * np.average(on, weights=idle_w + 1e-9)
    source = f"a rehearsal on the emulator, with seed {request.seed}"
    energy, carried, waiting = (1 + change / np.maximum(base, 1e-9)).tolist()
    truth = 100 * (1 - energy), 100 * (1 - carried / waiting)
    return Judged(proof.as_json(), schedule, course.timezone, source, *truth)


def rehearse(
    request: Request, duration: str
) -> tuple[Course, Sequence[Block], list[Readings], Ledger]:
    """The controller has a day to learn before the first block, as one already running would."""
    duration_s = positive_seconds("--rehearse", duration)
    within("--rehearse, in days", duration_s / DAY_S, 0, _MOST_DAYS)
    study = set_up(replace(request, policies=request.policies or [DEFAULT_POLICY]))
    if not (live := [row.spec for row in study.rows.values() if isinstance(row, Live)]):
        raise UserError("--policy: only a policy that switches cells live can be rehearsed.")
    course, scenario = study.course, study.course.scenario
    areas, moment = areas_of(scenario.inventory), scenario.start + DAY_S
    schedule = draw(areas, moment, duration_s, seed=request.seed, timezone=course.timezone)
    scenario = replace(scenario, duration_s=schedule[-1].end - scenario.start)
    emulator = Emulator(scenario, seed=request.seed, snapshot_s=course.snapshot_s)
    readings = []
    with (
        PolicySupervisor(live, timeout_s=course.policy_timeout_s, seed=request.seed) as policies,
        showing_progress("rehearsing") as on_progress,
    ):
        for decision in close_loop(
            emulator,
            policies.ask,
            timezone=course.timezone,
            limits=course.limits,
            schedule=schedule,
        ):
            readings.append(of_decision(decision, scenario.inventory, course.snapshot_s))
            on_progress(len(readings) / emulator.snapshots)
    return replace(course, scenario=scenario), schedule, readings, emulator.ledger
