"""A plan as the pattern file, as JSON and as text."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict

import numpy as np

from cellnap.cli.text import energy
from cellnap.model import format_duration
from cellnap_lab.output import Json, aligned, paragraphs, wrapped
from cellnap_lab.plan.invest.methods import Outcome
from cellnap_lab.plan.invest.problem import Day, Plan, Problem
from cellnap_lab.stats import fixed
from cellnap_plugins.pattern.file import Pattern, Schedule, off_windows

VERSION = 1
_CELLS_LISTED = 20
_COLUMNS = {
    "profit": ("Profit", 2),
    "cells_built": ("Built", 1),
    "building": ("Building", 2),
    "energy_kwh": ("Energy", 0),
    "electricity": ("Electricity", 2),
    "offloading": ("Offloading", 2),
    "gap_pct": ("Gap %", 2),
}


def as_pattern(problem: Problem, plan: Plan, day: Day) -> Pattern:
    """A cell that is not built is off all day."""
    cells = dict(zip(problem.network.names, map(Schedule, plan.awake.T), strict=True))
    return Pattern(timezone=day.timezone, slot_s=day.stage_s, cells=cells)


def as_json(problem: Problem, plan: Plan, day: Day, outcomes: Mapping[str, Outcome]) -> Json:
    network = problem.network
    offload_mbps = problem.expected(plan.offload_mbps)
    return {
        "version": VERSION,
        "timezone": day.timezone,
        "horizon_s": round(problem.hours.sum() * 3600),
        "scenarios": len(problem.demand_mbps),
        "stages": list(problem.stages),
        "price_per_mwh": problem.expected(problem.price_per_mwh).tolist(),
        "revenue_per_gb": problem.revenue_per_gb,
        "offload_per_gb": problem.offload_per_gb,
        "offload_mbps": problem.offload_limit_mbps,
        "methods": [_method(name, outcome) for name, outcome in outcomes.items()],
        "cells": [
            {
                "cell": name,
                "macro": network.names[network.macro_of[i]],
                "build": bool(plan.built[i]) if network.is_candidate[i] else None,
                "off": off_windows(plan.awake[:, i], day.stage_s),
                "prbs": plan.subchannels[:, i].tolist(),
                "offload_mbps": offload_mbps[:, i].round(6).tolist(),
            }
            for i, name in enumerate(network.names)
        ],
    }


def _method(name: str, outcome: Outcome) -> Json:
    figures = {}
    if accounts := outcome.accounts:
        figures = {"profit": accounts.profit, **asdict(accounts), "gap_pct": 100 * outcome.gap}
    return {"method": name, **figures, "unmet": outcome.unmet}


def as_text(document: Json, width: int) -> str:
    methods = document["methods"]
    faults = [
        f"{each['method']} falls short: {each['unmet']}." for each in methods if each["unmet"]
    ]
    titles = "Method", *(title for title, _ in _COLUMNS.values())
    return paragraphs(
        wrapped(_premises(document), width),
        aligned([titles, *map(_row, methods)], "<" + ">" * len(_COLUMNS)),
        [line for fault in faults for line in wrapped(fault, width)],
        [line for text in _decisions(document["cells"]) for line in wrapped(text, width)],
    )


def _premises(document: Json) -> str:
    prices = document["price_per_mwh"]
    price = f"a flat {prices[0]:g}"
    if np.ptp(prices) > 1e-9:
        price = f"on average {min(prices):.2f} to {max(prices):.2f}"
    return (
        f"Totals are expected over {format_duration(document['horizon_s'])}. Stages a day: "
        f"{len(prices)}. Scenarios: {document['scenarios']}. Electricity costs {price} per "
        f"MWh. Traffic earns {document['revenue_per_gb']:g} per GB. A partner takes up to "
        f"{document['offload_mbps']:g} Mb/s from each macro cell's area, at "
        f"{document['offload_per_gb']:g} per GB."
    )


def _row(method: Json) -> tuple[str, ...]:
    def figure(key: str, digits: int) -> str:
        return energy(method[key]) if key == "energy_kwh" else fixed(method[key], digits)

    figures = (figure(key, n) if key in method else "-" for key, (_, n) in _COLUMNS.items())
    return method["method"], *figures


def _decisions(cells: Sequence[Json]) -> Iterator[str]:
    if all(cell["build"] is None for cell in cells):
        yield "No cell has a build_cost, so there is nothing to build."
    for label, build in (("Build", True), ("Do not build", False)):
        if names := [cell["cell"] for cell in cells if cell["build"] is build]:
            yield f"{label}: {', '.join(names)}."
    sleepers = [cell for cell in cells if cell["off"] and cell["build"] is not False]
    yield "Asleep:" if sleepers else "No cell sleeps."
    listed = [(f"  {cell['cell']}", ", ".join(cell["off"])) for cell in sleepers[:_CELLS_LISTED]]
    yield from aligned(listed, "<<")
    if len(sleepers) > _CELLS_LISTED:
        yield f"  and {len(sleepers) - _CELLS_LISTED:,} more, as --json shows."
