"""One run's figures against always-on's, their confidence intervals, and how numbers are shown."""

import itertools
import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal

from cellnap.model import DAY_S, HOUR_S
from cellnap_emulator.accounting import SLOW_BPS, Ledger, Promise, Service, Totals, served

_SLACK_S = HOUR_S
"""A day falls a little short where the snapshot does not divide it."""


def judged_totals(
    ledger: Ledger, *, warm_up_s: float = 0.0, min_speed_bps: float | None = None
) -> Totals:
    """With the `days` on which the promise is judged.

    The night may spend what the day earns, so part of a day is judged alone only if it is all.
    Otherwise the run's final 24 hours take its place, and overlap the day before.
    """
    totals = ledger.totals(warm_up_s=warm_up_s, min_speed_bps=min_speed_bps)
    if len(totals.days) < 2 or totals.days[-1].span_s >= DAY_S - _SLACK_S:
        return totals
    final = [each for each in ledger.entries if each.start > ledger.entries[-1].start - DAY_S]
    slow_bps = SLOW_BPS if min_speed_bps is None else min_speed_bps
    return replace(totals, days=(*totals.days[:-1], served(final, slow_bps)))


def figures(
    run: Totals, baseline: Totals, promise: Promise, *, sleepable: int, snapshot_s: float
) -> dict[str, float]:
    """By their keys in the JSON of `compare` and `demo`. Both are `judged_totals`."""
    saved_kwh = baseline.energy_kwh - run.energy_kwh
    cell_days = sleepable * run.snapshots * snapshot_s / DAY_S
    days = list(zip(run.days, baseline.days, strict=True))

    def worst(figure: Callable[[Service, Service], float]) -> float:
        return max(itertools.starmap(figure, days), default=0.0)

    return {
        "energy_kwh": run.energy_kwh,
        "saving_pct": 100 * saved_kwh / baseline.energy_kwh if baseline.energy_kwh else 0.0,
        "user_throughput_bps": run.user_throughput_bps,
        "slowdown_pct": slowdown_pct(run, baseline),
        "slow_pct": run.slow_pct,
        "added_slow_pct": run.slow_pct - baseline.slow_pct,
        "unserved_pct": run.unserved_pct,
        "added_unserved_pct": run.unserved_pct - baseline.unserved_pct,
        "uncovered_pct": run.uncovered_pct,
        "max_day_slowdown_pct": worst(slowdown_pct),
        "max_day_added_slow_pct": worst(lambda day, all_on: day.slow_pct - all_on.slow_pct),
        "max_day_added_unserved_pct": worst(
            lambda day, all_on: day.unserved_pct - all_on.unserved_pct
        ),
        "max_day_allowance_used": worst(promise.used),
        "promise_kept": run.uncovered_pct == 0 and all(itertools.starmap(promise.kept, days)),
        "switch_ons": run.switch_ons,
        "max_switch_ons_per_cell_day": run.max_switch_ons_per_cell_day,
        "mean_switch_ons_per_cell_day": run.switch_ons / cell_days if cell_days else 0.0,
        "bits_per_joule": run.bits_per_joule,
        "median_throughput_bps": run.median_throughput_bps,
        "p5_throughput_bps": run.p5_throughput_bps,
        "handovers": run.handovers,
    }


def slowdown_pct(run: Totals | Service, baseline: Totals | Service) -> float:
    """How far user throughput is below the baseline's. A sleep that speeds users up is negative."""
    all_on_bps = baseline.user_throughput_bps
    return 100 * (1 - run.user_throughput_bps / all_on_bps) if all_on_bps else 0.0


def shown(key: str, value: float, digits: int) -> str:
    """Lost coverage reads as zero only if it is."""
    least = 10**-digits
    if key == "uncovered_pct" and 0 < value < least:
        return "<" + fixed(least, digits)
    return fixed(value, digits)


def plain(value: float, digits: int = 6) -> str:
    """To that many significant digits, with no exponent and no zeros after the last."""
    return f"{Decimal(f'{value:z.{digits}g}'):,f}"


def fixed(value: float, digits: int, sign: str = "-") -> str:
    """With thousands marked, and never as minus zero."""
    return f"{value:{sign}z,.{digits}f}"


def interval_95(values: Sequence[float]) -> list[float] | None:
    """Student's interval, as its two ends. One value has none."""
    if len(values) < 2:
        return None
    from scipy.special import stdtrit  # type: ignore[import-untyped]

    mean, error = statistics.fmean(values), statistics.stdev(values) / math.sqrt(len(values))
    reach = float(stdtrit(len(values) - 1, 0.975)) * error
    return [mean - reach, mean + reach]
