"""What `cellnap demo` prints when it ends."""

from importlib import metadata
from typing import Any

from cellnap.cli.text import printable
from cellnap.engine import Limits
from cellnap_emulator.ledger import SLOW_BPS
from cellnap_lab.compare.study import promise_of
from cellnap_lab.demo.day import Day
from cellnap_lab.figures import figures, fixed, shown


def summarise(day: Day) -> dict[str, Any]:
    """Its `results` have the figures of `compare`'s, for always-on and for the policy."""
    emulator = day.emulator
    baseline = day.baseline.totals()
    sleepable = int(emulator.inventory.may_sleep.sum())
    promise = promise_of(Limits())
    return {
        "cells": len(emulator.inventory),
        "snapshots": baseline.snapshots,
        "results": [
            {"policy": policy}
            | figures(
                totals, baseline, promise, sleepable=sleepable, snapshot_s=emulator.snapshot_s
            )
            for policy, totals in (("always-on", baseline), (day.policy, emulator.ledger.totals()))
        ],
        "completed": emulator.done,
        "policy_failed": day.policy_failed,
        "version": metadata.version("cellnap"),
        "seeds": [day.seed],
    }


def as_text(summary: dict[str, Any], snapshots_per_day: int) -> str:
    if not summary["snapshots"]:
        return "Stopped before the first snapshot."
    baseline, run = summary["results"]
    days = summary["snapshots"] / snapshots_per_day
    span = "part of a day" if days < 1 else "a day" if days == 1 else f"{days:.1f} days"

    def row(label: str, key: str, digits: int, unit: str = "", scale: float = 1.0) -> str:
        values = (f"{shown(key, each[key] / scale, digits):>12}" for each in (baseline, run))
        return f"{label:<26}{''.join(values)}  {unit}".rstrip()

    lines = [
        f"Saved {fixed(run['saving_pct'], 1)}% of the energy of {summary['cells']} cells, "
        f"with {printable(run['policy'])}, over {span}.",
        f"The cost to users: a slowdown of {fixed(run['slowdown_pct'], 1)}%, and "
        f"{fixed(run['added_unserved_pct'], 3, '+')} points of unserved traffic.",
        *(["They were faster, as a sleeping cell does not interfere."] * (run["slowdown_pct"] < 0)),
        "",
        f"{'':<26}{'always-on':>12}{'cellnap':>12}",
        row("Energy", "energy_kwh", 1, "kWh"),
        row("User throughput", "user_throughput_bps", 1, "Mbit/s", 1e6),
        row(f"Traffic below {SLOW_BPS / 1e6:g} Mbit/s", "slow_pct", 2, "%"),
        row("Unserved traffic", "unserved_pct", 3, "%"),
        row("  of users with no cover", "uncovered_pct", 3, "%"),
        row("Median user's speed", "median_throughput_bps", 1, "Mbit/s", 1e6),
        row("5th percentile speed", "p5_throughput_bps", 1, "Mbit/s", 1e6),
        row("Switch-ons", "switch_ons", 0),
        "",
    ]
    if summary["policy_failed"]:
        lines.append("The policy failed and was set aside, with its cells awake. The log says why.")
    lines.append("Next: `cellnap compare` runs policies side by side, on your own files too.")
    return "\n".join(lines)
