"""One policy's saving in kWh, money and CO2, with all that stands behind it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from cellnap.model import Floats, UserError
from cellnap.tables import Prices
from cellnap_lab.compare.contenders import AlwaysOn, Live
from cellnap_lab.compare.diary import Diary
from cellnap_lab.compare.study import Json, Result, Study
from cellnap_lab.compare.usage import Usage
from cellnap_lab.estimate.cells import CellResult, cell_results
from cellnap_lab.estimate.ground import Ground, grounded, survey
from cellnap_lab.estimate.matching import Matched, match_prices
from cellnap_lab.estimate.sensitivity import WhatIf, other_courses, recosted, rerun
from cellnap_lab.estimate.tariff import ASSUMED_CO2_G_PER_KWH, ASSUMED_PER_KWH, Tariff
from cellnap_lab.parallel import Job, run_all
from cellnap_lab.progress import OnProgress


class Saving(NamedTuple):
    kwh: float
    money: float
    co2_kg: float

    def times(self, factor: float) -> "Saving":
        return Saving(*(factor * figure for figure in self))


@dataclass(frozen=True, kw_only=True)
class Estimate:
    comparison: Json
    row: Json
    """The one that the estimate is for."""
    ground: Ground
    diaries: Mapping[str, Diary]
    """Of each live row, on the first seed."""
    tariff: Tariff
    what_ifs: Sequence[WhatIf] = ()

    @property
    def today(self) -> Json:
        """The row that savings are held against: as-operated if there is one, else always-on."""
        row: Json = self.comparison["results"][self.ground.already_sleeps]
        return row

    @cached_property
    def run(self) -> Usage:
        return self.ground.usage_in(self.diaries[self.row["policy"]])

    @cached_property
    def cells(self) -> list[CellResult]:
        return list(cell_results(self.ground, self.diaries[self.row["policy"]]))

    @cached_property
    def matched(self) -> Matched | None:
        ground, price = self.ground, self.tariff.price
        if not isinstance(price, Prices):
            return None
        return match_prices(price, ground.today.starts, ground.course.snapshot_s, ground.zone)

    @property
    def per_kwh(self) -> Floats:
        """By snapshot."""
        if self.matched:
            return self.matched.per_kwh
        price = self.tariff.price
        return np.full(len(self.run.starts), ASSUMED_PER_KWH if price is None else price)

    @property
    def co2_g_per_kwh(self) -> float:
        stated = self.tariff.co2_g_per_kwh
        return ASSUMED_CO2_G_PER_KWH if stated is None else stated

    def saving(self, row: Json | None = None, per_kwh: Floats | None = None) -> Saving:
        """The kWh are the comparison's. Any that the diary does not place in time, as with several
        seeds or with hindsight, go at the mean price.
        """
        row, per_kwh = row or self.row, self.per_kwh if per_kwh is None else per_kwh
        kwh = self.today["energy_kwh"] - row["energy_kwh"]
        timed_kwh = self.saved_by_snapshot_kwh(row["policy"])
        money = timed_kwh @ per_kwh + (kwh - timed_kwh.sum()) * per_kwh.mean()
        return Saving(kwh, float(money), kwh * self.co2_g_per_kwh / 1000)

    def saved_by_snapshot_kwh(self, policy: str) -> Floats:
        ground = self.ground
        run = ground.usage_in(self.diaries[policy]) if policy in self.diaries else ground.today
        return ground.kwh(ground.today_w - run.power_w(ground.inventory), 1)

    @property
    def saving_pct(self) -> float:
        today_kwh = self.today["energy_kwh"]
        return float(100 * (1 - self.row["energy_kwh"] / today_kwh)) if today_kwh else 0.0


def check_estimable(study: Study) -> None:
    if not any(isinstance(row, Live) for row in study.rows.values()):
        raise UserError(
            "An estimate needs a policy that a controller can run. Add --policy lookahead."
        )


def estimate(
    study: Study,
    results: Mapping[str, Sequence[Result]],
    comparison: Json,
    tariff: Tariff,
    *,
    with_what_ifs: bool,
    on_progress: OnProgress = lambda _: None,
) -> Estimate:
    diaries = {label: runs[0].tally.diary for label, runs in results.items() if runs[0].tally}
    row = _chosen([r for r in comparison["results"] if r["policy"] in diaries])
    seed, has_slept = study.seeds[0], np.any(diaries[row["policy"]].asleep)
    courses = other_courses(study.course) if with_what_ifs and has_slept else {}
    pair = AlwaysOn(), study.rows[row["policy"]]
    jobs: list[Job[Any]] = [partial(survey, study.course, seed)]
    jobs += [partial(each.run, course, seed) for course in courses.values() for each in pair]
    efforts = [AlwaysOn.effort, *[each.effort for each in pair] * len(courses)]
    all_awake, *reruns = run_all(jobs, lambda shares: on_progress(fmean(shares, efforts)))

    ground = grounded(study.course, all_awake)
    run = ground.usage_in(diaries[row["policy"]])
    what_ifs: list[WhatIf | None] = [*recosted(ground, run)] if with_what_ifs and has_slept else []
    for (text, course), base, other in zip(courses.items(), reruns[::2], reruns[1::2], strict=True):
        what_ifs.append(rerun(ground, run, text, course, (base.totals, other.totals)))
    return Estimate(
        comparison=comparison,
        row=row,
        ground=ground,
        diaries=diaries,
        tariff=tariff,
        what_ifs=[each for each in what_ifs if each],
    )


def _chosen(rows: Sequence[Json]) -> Json:
    """The one that saves most within the promise; or if none keeps it, the nearest to that."""
    sound = [row for row in rows if not row["policy_failures"]] or rows
    if within := [row for row in sound if row["promise_kept"]]:
        return max(within, key=lambda row: row["saving_pct"])
    return min(sound, key=lambda row: (row["uncovered_pct"], row["max_day_allowance_used"]))
