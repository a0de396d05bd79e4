"""Hossain, Munasinghe and Jamalipour: sector and station sleep on 64 hexagons."""

from dataclasses import replace
from functools import partial
from statistics import fmean

from cellnap_lab.reproduce import Reproduction, Run
from cellnap_lab.reproduce.hossain import claims
from cellnap_lab.reproduce.hossain.days import RATE_FUNCTIONS, Day, busy_hour, provisioned_day
from cellnap_lab.reproduce.hossain.drops import Outcome, fit_interference_db, provisioned
from cellnap_lab.reproduce.hossain.network import Setting
from cellnap_lab.reproduce.hossain.plots import draw_estimator, draw_savings

_FIT, _DROPS, _PEAK, _DAYS = range(4)
"""Streams of randomness. The fit has drops of its own."""
_SWEEP = (0.001, 0.005, 0.01, 0.02, 0.03, 0.04, 0.06, 0.08)


def reproduce(run: Run) -> Reproduction:
    drops, few, weeks, rows = (8, 2, 3, 4) if run.quick else (200, 20, 5, 8)
    interference_db = fit_interference_db([[run.seed, _FIT, n] for n in range(max(few, 6))])
    setting = Setting(interference_db=interference_db)

    cases = claims.cases(setting)
    found = dict(zip(cases, _outcomes(run, list(cases.values()), drops), strict=True))
    points = [(replace(setting, arrivals_per_s=at), v) for v in claims.NAMES for at in _SWEEP]
    swept = iter(_outcomes(run, points, few))
    curves = {
        name: [fmean(each.saving_pct for each in next(swept)) for _ in _SWEEP]
        for name in claims.NAMES.values()
    }
    peak = replace(busy_hour(setting, [run.seed, _PEAK]), rows=rows)
    days = _days(run, peak, weeks)

    return Reproduction(
        figures=[*claims.saving_figures(found), *claims.estimator_figures(days)],
        rankings=claims.rankings(found),
        plots={
            "savings": partial(draw_savings, _SWEEP, curves),
            "estimator": partial(draw_estimator, days),
        },
        notes=[
            f"{drops} drops on 64 stations for each saving, at λ = 0.02 unless stated.",
            f"Fitted: interference lifts the noise by {interference_db:.1f} dB.",
            f"The estimator ran {weeks} times on {rows**2} stations, with a busy hour of "
            f"λ = {peak.arrivals_per_s:.3f}. Its rate functions are stand-ins, so agreement there "
            "is weak evidence.",
        ],
    )


def _outcomes(run: Run, cases: list[claims.Case], drops: int) -> list[list[Outcome]]:
    jobs = [(*case, [run.seed, _DROPS, n]) for case in cases for n in range(drops)]
    done = run.map(lambda job: provisioned(*job), jobs, "provisioning")
    return [done[first : first + drops] for first in range(0, len(done), drops)]


def _days(run: Run, peak: Setting, count: int) -> dict[str, list[Day]]:
    jobs = [(f, [run.seed, _DAYS, n]) for f in RATE_FUNCTIONS.values() for n in range(count)]
    done = iter(run.map(lambda job: provisioned_day(peak, *job), jobs, "estimating"))
    return {name: [next(done) for _ in range(count)] for name in RATE_FUNCTIONS}
