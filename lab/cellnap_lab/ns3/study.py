"""Each policy against always-on, on the same users and packets."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cellnap.daemon import DaemonSettings, serve
from cellnap.engine import Clock, Decision, EngineSettings, Reason
from cellnap.policies import PolicySpec
from cellnap.wire import Address
from cellnap_lab.ns3.drive import PATIENCE_S, drive
from cellnap_lab.ns3.scenario import INVENTORY, SNAPSHOT_S, Scenario
from cellnap_lab.ns3.score import Score

Json = dict[str, Any]
Controller = PolicySpec | Address
"""A policy to start a daemon with, or a daemon that is running."""

BASELINE = "always-on"


class _Run(NamedTuple):
    score: Score
    decisions: list[Decision]


async def run_study(
    program: Path,
    controllers: Mapping[str, Controller],
    scenarios: Sequence[Scenario],
    on_progress: Callable[[float], None],
) -> Json:
    """The result has a row for each seed and controller, with the baseline's first."""
    everyone = {**controllers, BASELINE: PolicySpec(BASELINE)}
    snapshots = len(scenarios[0].demand_bps)
    total, done = len(everyone) * len(scenarios) * snapshots, itertools.count(1)
    rows = []
    for scenario in scenarios:
        runs = {
            name: await _run(program, scenario, each, lambda: on_progress(next(done) / total))
            for name, each in everyone.items()
        }
        rows += [
            {"policy": name, "seed": scenario.seed, **_figures(runs[name], runs[BASELINE])}
            for name in dict.fromkeys([BASELINE, *controllers])
        ]
    users = len(scenarios[0].positions_m)
    return {"cells": INVENTORY.names, "users": users, "snapshots": snapshots, "results": rows}


async def _run(
    program: Path, scenario: Scenario, controller: Controller, on_snapshot: Callable[[], None]
) -> _Run:
    if isinstance(controller, Address):
        return _Run(await drive(program, scenario, str(controller), on_snapshot), [])
    settings = DaemonSettings(
        engine=EngineSettings(snapshot_s=SNAPSHOT_S, clock=Clock.REPORTS),
        policies=(controller,),
        policy_timeout_s=PATIENCE_S / 2,
        grpc=Address("127.0.0.1", 0),
    )
    decisions: list[Decision] = []
    async with serve(settings, INVENTORY, on_decision=decisions.append) as daemon:
        score = await drive(program, scenario, str(daemon.grpc_address), on_snapshot)
    return _Run(score, decisions)


def _figures(run: _Run, baseline: _Run) -> Json:
    score = run.score
    offered_bytes = sum(moment.offered_bytes for moment in score.timeline)
    verdicts = (verdict for decision in run.decisions for verdict in decision.verdicts)
    return {
        "asleep_pct": 100 * score.asleep_share,
        "user_throughput_bps": score.user_throughput_bps,
        "slowdown_pct": 100 * (1 - score.user_throughput_bps / baseline.score.user_throughput_bps),
        "delivered_pct": 100 * _delivered_bytes(run) / offered_bytes,
        "of_always_on_pct": 100 * _delivered_bytes(run) / _delivered_bytes(baseline),
        "lost_users": len(score.lost_users),
        "handovers": score.handovers,
        "urgent_reports": score.urgent_reports,
        "prediction_errors": [e for decision in run.decisions for e in decision.prediction_errors],
        "policy_failed": any(verdict.reason is Reason.POLICY_FAILED for verdict in verdicts),
        "timeline": [moment._asdict() for moment in score.timeline],
    }


def _delivered_bytes(run: _Run) -> int:
    return sum(moment.delivered_bytes for moment in run.score.timeline)
