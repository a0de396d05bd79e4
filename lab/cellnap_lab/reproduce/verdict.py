"""Judges a reproduction against its paper, and makes it the JSON document."""

import math
from collections.abc import Mapping
from importlib import metadata
from itertools import combinations
from typing import Any

from cellnap_lab.reproduce.findings import Between, Estimate, Figure, Ranking, Reproduction
from cellnap_lab.reproduce.run import Run

Json = dict[str, Any]

_SLACK = 0.1


def document(paper: str, run: Run, reproduction: Reproduction) -> Json:
    return {
        "paper": paper,
        "figures": [judge_figure(figure) for figure in reproduction.figures],
        "rankings": [judge_ranking(ranking) for ranking in reproduction.rankings],
        "notes": list(reproduction.notes),
        "version": metadata.version("cellnap"),
        "seed": run.seed,
        "quick": run.quick,
    }


def judge_figure(figure: Figure) -> Json:
    """It agrees if the paper's value lies in our interval, widened by a tenth of that value.

    Of a range or a bound, the paper's value is the one nearest to ours.
    """
    ours = figure.ours if isinstance(figure.ours, Estimate) else Estimate.of(figure.ours)
    if isinstance(figure.paper, Between):
        ends = [float(figure.paper.low), float(figure.paper.high)]
        stated = [_finite(end) for end in ends]
        paper = _nearest(ours.value, *ends)
    else:
        stated, paper = None, float(figure.paper)
    slack = _SLACK * abs(paper)
    known = all(map(math.isfinite, (ours.value, ours.low, ours.high)))
    agrees = known and bool(ours.low - slack <= paper <= ours.high + slack)
    return {
        "name": figure.name,
        "paper": paper,
        "ours": _finite(ours.value),
        "low": _finite(ours.low),
        "high": _finite(ours.high),
        "agrees": agrees,
        "fitted": figure.fitted,
        "unit": figure.unit,
        "paper_range": stated,
        "cause": None if agrees else figure.cause or None,
    }


def judge_ranking(ranking: Ranking) -> Json:
    """It agrees if no method beats one that the paper puts ahead of it."""
    if sorted(ranking.paper) != sorted(ranking.ours):
        raise ValueError(f"{ranking.name}: the paper's methods and ours are not the same.")
    if isinstance(ranking.ours, Mapping):
        sign = -1 if ranking.lowest_first else 1
        merit = {method: sign * float(ranking.ours[method]) for method in ranking.paper}
        scores = {method: _finite(ranking.ours[method]) for method in ranking.paper}
    else:
        merit = {method: -float(place) for place, method in enumerate(ranking.ours)}
        scores = None
    agrees = all(
        merit[ahead] + ranking.tie >= merit[behind]
        for ahead, behind in combinations(ranking.paper, 2)
    )
    return {
        "name": ranking.name,
        "paper": list(ranking.paper),
        "ours": sorted(ranking.paper, key=lambda method: -merit[method]),
        "scores": scores,
        "tie": float(ranking.tie),
        "agrees": agrees,
        "cause": None if agrees else ranking.cause or None,
    }


def _nearest(value: float, low: float, high: float) -> float:
    if not math.isfinite(value):
        return low if math.isfinite(low) else high
    return min(max(float(value), low), high)


def _finite(value: float) -> float | None:
    """JSON has neither NaN nor infinity."""
    return float(value) if math.isfinite(value) else None
