"""What the paper's text states, beside what we find."""

from collections.abc import Mapping, Sequence

import numpy as np

from cellnap.model import Floats
from cellnap_lab.reproduce import Between, Figure, Ranking
from cellnap_lab.reproduce.virdis.curves import SITE_MBPS
from cellnap_lab.reproduce.virdis.days import (
    ALL_OFF,
    ALL_ON,
    BUDGETS,
    LAX,
    NOISY,
    NOISY_ALL_ON,
    Outcome,
    Way,
)
from cellnap_lab.reproduce.virdis.neighbours import SETTINGS

Days = Mapping[str, Sequence[Outcome]]
"""By the distribution of users. Days at the same place share their load curves."""

_UNIFORM = (
    "With uniform users our micros are needed, or pay for themselves, for most of the day. "
    "That rests on the bandwidth, power model and load curves, which our copy lacks."
)
_HOTSPOTS = (
    "A hotspot by the macro leaves the micros almost idle for half the day, and the saving is "
    "then their power over the macro's. Our copy gives neither the hotspots nor the power model."
)


def savings_pct(days: Sequence[Outcome]) -> Floats:
    """(day, budget, load level)"""
    return np.array([[day.saving_pct(way) for way in BUDGETS] for day in days])


def figures(days: Days) -> list[Figure]:
    uniform, hotspots = savings_pct(days["uniform users"]), savings_pct(days["hotspots"])
    both = np.concatenate([uniform, hotspots], axis=1).reshape(len(uniform), -1)
    pairs = list(zip(*days.values(), strict=True))

    def saving(way: Way, baseline: Way = ALL_ON) -> Floats:
        return np.array(
            [np.mean([day.saving_pct(way, baseline) for day in pair]) for pair in pairs]
        )

    def relief(way: Way) -> Floats:
        return np.array(
            [
                np.sum([day.overloaded_rbs[ALL_OFF] - day.overloaded_rbs[way] for day in pair])
                for pair in pairs
            ]
        )

    stated, usual = Between(10, 25), saving(BUDGETS[-1])
    return [
        Figure(
            "Mean saving, uniform users", stated, uniform.mean((1, 2)), unit="%", cause=_UNIFORM
        ),
        Figure("Mean saving, hotspots", stated, hotspots.mean((1, 2)), unit="%", cause=_HOTSPOTS),
        Figure("Least saving", 10, both[:, both.mean(0).argmin()], unit="%", cause=_UNIFORM),
        Figure("Greatest saving", 25, both[:, both.mean(0).argmax()], unit="%", cause=_HOTSPOTS),
        Figure(
            "Overload avoided, of what all-on avoids",
            100,
            100 * np.mean([relief(way) for way in BUDGETS], axis=0) / relief(ALL_ON),
            unit="%",
            cause="Sleeping micros in other hexagons leave more interference.",
        ),
        Figure(
            "Saving kept under 40% noise on the load",
            100,
            100 * saving(NOISY, NOISY_ALL_ON) / usual,
            unit="%",
            cause="Our copy does not say how strong the paper's noise is.",
        ),
        Figure(
            "Saving kept with another underload threshold",
            100,
            100 * saving(LAX) / usual,
            unit="%",
            cause="Our copy does not say which thresholds the paper tried.",
        ),
    ]


def rankings(days: Days, rbs: Mapping[str, Floats]) -> list[Ranking]:
    every = [day for some in days.values() for day in some]
    by_budget = savings_pct(every).mean(axis=(0, 2))
    methods = {"pattern": BUDGETS[-1], "all on": ALL_ON, "all off": ALL_OFF}
    power_w = {
        name: float(np.mean([d.power_w[way] for d in every])) for name, way in methods.items()
    }
    excess = {
        name: float(np.mean([d.overloaded_rbs[w] for d in every])) for name, w in methods.items()
    }
    places = "first", "second", "third"
    quiet_and_busy = rbs["all micros off"][[0, -1]]
    return [
        _lowest_first("Least power", ["pattern", "all on"], power_w),
        _lowest_first("Least overload", ["pattern", "all off"], excess),
        Ranking(
            "Gain from each switch-on",
            places,
            dict(zip(places, np.diff(by_budget, prepend=0), strict=True)),
            cause="Hotspots alternate on a fixed beat, so later sleeps are worth much the same.",
        ),
        Ranking(
            "Gain from three switch-ons over one",
            ["hotspots", "uniform users"],
            {
                name: float(np.diff(savings_pct(some)[:, ::2], axis=1).mean())
                for name, some in days.items()
            },
        ),
        Ranking(
            "Saving by load",
            list(SITE_MBPS),
            dict(zip(SITE_MBPS, savings_pct(every).mean(axis=(0, 1)), strict=True)),
        ),
        _lowest_first(
            "Fewest RBs for a constant load",
            ["quiet neighbours", "busy neighbours"],
            dict(zip(["quiet neighbours", "busy neighbours"], quiet_and_busy, strict=True)),
        ),
        _lowest_first(
            "Fewest RBs at the macro",
            [*reversed(SETTINGS)],
            {k: float(v.mean()) for k, v in rbs.items()},
        ),
    ]


def _lowest_first(name: str, paper: Sequence[str], scores: Mapping[str, float]) -> Ranking:
    return Ranking(name, paper, {method: scores[method] for method in paper}, lowest_first=True)
