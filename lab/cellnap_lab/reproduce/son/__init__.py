"""Son, Oh and Krishnamachari: greedy deployment, and switching by area spectral efficiency."""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import fmean

import numpy as np

from cellnap_lab.reproduce import Between, Figure, Ranking, Reproduction, Run
from cellnap_lab.reproduce.son import city
from cellnap_lab.reproduce.son.city import MACRO, MACROS_APART_M, MICROS
from cellnap_lab.reproduce.son.operation import CENTRAL, DAILY_METHODS, METHODS
from cellnap_lab.reproduce.son.plots import draw_deployment, draw_switching
from cellnap_lab.reproduce.son.trial import CHOSEN, SEARCHED, TARGETS, Trial, run_trial

_STATIONS = {"macros": 5, "33 dBm micros": 15, "30 dBm micros": 22, "27 dBm micros": 30}
_EXTRA_POWER_PCT = {"S-OFF1": 1.6, "S-OFF2": 2.2, "SWES": 7.7}
_AT_70 = TARGETS.tolist().index(0.7)

_LAYOUT = (
    "The paper gives neither its sites nor its users' spacing. Counts vary severalfold from city "
    "to city, and micros' are higher with users and candidates 100 m apart than 50 m."
)
_STEPS = (
    "One macro is over a quarter of the power needed at 0.7 of the peak, so much depends on where "
    "the last one falls against the target."
)
_SWES = (
    "Our SWES, built from this paper's short description, sleeps nearly every micro before any "
    "macro. So it keeps about twice as many macros awake as S-OFF."
)
_DAY = (
    "The paper's trace is not published, and ours only has the same share of quiet hours. A busier "
    "one saves less. The paper's own Table 4 has up to 67% on a weekday and 90% at the weekend."
)
_NIGHT = (
    "At night S-OFF1 more often keeps a last macro where micros would do. Proposition 4.1 compares "
    "the two rules at one multiplier, but eq. 26 gives each its own."
)
_GAP = (
    "In most cities GDA finds the best sites. The mean comes from the few where an early choice "
    "rules out a better set."
)


def reproduce(run: Run) -> Reproduction:
    cities, step_m = (6, 100) if run.quick else (20, 50)
    users, grid = city.user_lattice(step_m), city.candidate_grid(step_m)
    offers = {station: city.signals(station, grid, users) for station in (MACRO, *MICROS)}
    trials = run.map(
        lambda number: run_trial(np.random.default_rng([run.seed, number]), users, offers),
        range(cities),
    )
    # Where the macros are already well placed, more of them may never give 10%.
    upgraded = [t for t in trials if all(ase[-1] >= 1.1 for ase in t.ase.values())]
    return Reproduction(
        figures=[*_deployment(upgraded), *_optimality(trials), *_switching(trials)],
        rankings=[_cheapest_upgrade(upgraded), *_rankings(trials)],
        plots={
            "deployment": partial(draw_deployment, upgraded, _STATIONS),
            "switching": partial(draw_switching, trials),
        },
        notes=[
            f"{cities} random cities, with users and candidate sites {step_m} m apart. "
            f"Stations are counted in the {len(upgraded)} where every kind can give 10%. "
            f"The exhaustive search takes {CHOSEN} of {SEARCHED} candidates.",
            f"The paper's sites are not published. Ours are at least {MACROS_APART_M:g} m apart, "
            "which is fitted to the number of macros.",
            "GDA's gap is nil in most cities and a few percent in others. It can agree by the "
            "width of its interval alone.",
            "In switching, the outer macros only interfere. The paper does not say what they do.",
        ],
    )


def _deployment(trials: Sequence[Trial]) -> Iterator[Figure]:
    for kind, count in _STATIONS.items():
        ours = [trial.stations_for(kind, 1.1) for trial in trials]
        yield Figure(
            f"Added for 10% more ASE: {kind}", count, ours, fitted=kind == MACRO.name, cause=_LAYOUT
        )
    macros = np.array([trial.stations_for(MACRO.name, 1.1) for trial in trials])
    for kind in (station.name for station in MICROS):
        micros = np.array([trial.stations_for(kind, 1.1) for trial in trials])
        # The delta method: these samples have the mean and the error of the ratio of the means.
        ratio = micros.mean() / macros.mean()
        samples = ratio + (micros - ratio * macros) / macros.mean()
        paper = _STATIONS[kind] / _STATIONS[MACRO.name]
        yield Figure(f"Worth one macro: {kind}", paper, samples, cause=_LAYOUT)


def _optimality(trials: Sequence[Trial]) -> Iterator[Figure]:
    name = "GDA short of exhaustive search"
    even, sloped = zip(*((t.even_gap_pct, t.sloped_gap_pct) for t in trials), strict=True)
    yield Figure(f"{name}, even traffic", Between(high=0.011), even, unit="%", cause=_GAP)
    yield Figure(f"{name}, sloped traffic", Between(high=0.016), sloped, unit="%", cause=_GAP)


def _switching(trials: Sequence[Trial]) -> Iterator[Figure]:
    central_w = np.array([trial.power_w[CENTRAL][_AT_70] for trial in trials])
    for method, paper in _EXTRA_POWER_PCT.items():
        extra_w = np.array([trial.power_w[method][_AT_70] for trial in trials]) - central_w
        # Over the mean, since one city's own figure may be close to nothing.
        ours = 100 * extra_w / central_w.mean()
        name = f"{method} power over centralised, at 0.7 of peak ASE"
        yield Figure(name, paper, ours, unit="%", cause=_SWES if method == "SWES" else _STEPS)
    weekday = [trial.weekday_saving_pct["S-OFF1"] for trial in trials]
    weekend = [trial.weekend_saving_pct for trial in trials]
    yield Figure("S-OFF1 saving on a weekday", 60, weekday, unit="%", cause=_DAY)
    yield Figure("S-OFF1 saving at the weekend", 80, weekend, unit="%", cause=_DAY)
    holds = [trial.snr_loss_is_greater_pct for trial in trials]
    yield Figure("Stations for which Proposition 4.1 holds", 100, holds, unit="%")


def _cheapest_upgrade(trials: Sequence[Trial]) -> Ranking:
    added_w = {
        station.name: station.power_w * fmean(t.stations_for(station.name, 1.1) for t in trials)
        for station in (*MICROS, MACRO)
    }
    return Ranking("Least power added for 10% more ASE", list(added_w), added_w, lowest_first=True)


def _rankings(trials: Sequence[Trial]) -> Iterator[Ranking]:
    power_w = {m: fmean(trial.power_w[m][_AT_70] for trial in trials) for m in METHODS}
    yield Ranking(
        "Least power at 0.7 of peak ASE", METHODS, power_w, lowest_first=True, cause=_STEPS
    )
    power_w = {m: fmean(t.power_w[m][TARGETS > 0.4].mean() for t in trials) for m in METHODS}
    name = "Least mean power above 0.4 of peak ASE"
    yield Ranking(name, METHODS, power_w, lowest_first=True, cause=_STEPS)
    saving = {m: fmean(trial.weekday_saving_pct[m] for trial in trials) for m in DAILY_METHODS}
    yield Ranking("Most saved on a weekday", DAILY_METHODS, saving, cause=_NIGHT)
