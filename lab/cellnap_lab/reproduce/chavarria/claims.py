"""What the paper's section 5.2 states, beside the same measures of our days."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from cellnap.model import Floats
from cellnap_lab.reproduce import Between, Estimate, Figure, Ranking
from cellnap_lab.reproduce.chavarria.day import BOTH, BOUND, TYPE_1, TYPE_2, Day, shares_pct

L0_LOAD_PCT = 75.0

_TRAFFIC = "The paper gives its traffic only as a picture, and ours is a guess at it."
_IDLE_L2 = (
    "L2 pays only where many cells are nearly idle, so the paper's traffic, given only as a "
    "picture, is probably lighter than ours. Halving ours brings L2 close to the paper's."
)
_EXTREME = (
    "Ours is the one most extreme scenario. The paper's is probably where its histogram fades, and "
    "most of ours lie below that too."
)
_FEWER_L0 = (
    "For the same share of load, our upper layers empty more L0 cells. That depends on how traffic "
    "is spread over locations, which the paper does not say."
)
_NARROW = "Every area here follows one assumed curve of traffic. The paper's probably vary more."


def figures(days: Sequence[Day]) -> list[Figure]:
    return [*_savings(days), *_layers(days)]


def rankings(days: Sequence[Day]) -> list[Ranking]:
    order = BOUND, BOTH, TYPE_2, TYPE_1
    savings = {method: fmean(day.saving_pct(method) for day in days) for method in order}
    return [Ranking("Mean daily saving", order, savings, cause=_TRAFFIC)]


def _savings(days: Sequence[Day]) -> Iterator[Figure]:
    methods = BOUND, BOTH, TYPE_1
    daily = {each: np.array([day.saving_pct(each) for day in days]) for each in methods}
    hourly = {each: np.array([day.hourly_saving_pct(each) for day in days]) for each in methods}
    yield Figure("Mean daily saving", 35.04, daily[BOTH], unit="%", cause=_TRAFFIC)
    yield Figure("Variance of daily savings", 1.65, _squares(daily[BOTH]), cause=_NARROW)
    yield Figure(
        "Variance of hourly savings", 3.07, _squares(hourly[BOTH]).mean(axis=1), cause=_NARROW
    )
    for name, stated, points in (
        ("Largest daily gap to the fractional bound", 3, daily[BOUND] - daily[BOTH]),
        ("Largest hourly gap to the fractional bound", 8, hourly[BOUND] - hourly[BOTH]),
        ("Largest daily gain over Type 1 alone", 5, daily[BOTH] - daily[TYPE_1]),
        ("Largest hourly gain over Type 1 alone", 8, hourly[BOTH] - hourly[TYPE_1]),
    ):
        yield Figure(name, Between(high=stated), _largest(points), unit="points", cause=_EXTREME)
    correlations = [
        np.corrcoef(day.rate_bps.sum(axis=1), day.hourly_saving_pct(BOTH))[0, 1] for day in days
    ]
    yield Figure("Correlation of load and saving", Between(high=0), correlations, cause=_TRAFFIC)


def _layers(days: Sequence[Day]) -> Iterator[Figure]:
    active = np.array([day.active_pct.mean(axis=0) for day in days])
    load = np.array([shares_pct(day.rate_bps) for day in days])
    energy = np.array([shares_pct(day.power_w) for day in days])
    yield Figure("L0 stations on", 50, active[:, 0], unit="%", cause=_FEWER_L0)
    yield Figure("L0 share of load", L0_LOAD_PCT, load[:, 0], unit="%", fitted=True)
    yield Figure("L0 share of energy", 69, energy[:, 0], unit="%", cause=_TRAFFIC)
    yield Figure("L2 stations on", 15, active[:, 2], unit="%", cause=_IDLE_L2)
    yield Figure("L2 share of load", 6, load[:, 2], unit="%", cause=_IDLE_L2)
    yield Figure("L2 share of energy", 8, energy[:, 2], unit="%", cause=_IDLE_L2)


def _squares(values: Floats) -> Floats:
    """Their mean is the variance."""
    squares: Floats = (values - values.mean()) ** 2
    return squares


def _largest(by_scenario: Floats) -> Estimate:
    """A resample misses the four largest 1.8% of the time, and the three largest 5%."""
    ranked = np.sort(by_scenario.reshape(len(by_scenario), -1).max(axis=1)).tolist()
    return Estimate(ranked[-1], ranked[-4:][0], ranked[-1])
