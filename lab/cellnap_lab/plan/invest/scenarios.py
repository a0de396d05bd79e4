"""Equally likely scenarios for each stage of the day, from recorded traffic and prices."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.model import DAY_S, Floats, Hours, Ints, UserError
from cellnap.tables import Prices
from cellnap_plugins.pattern.slots import slots_during


@dataclass(frozen=True, slots=True)
class Day:
    """Equal stages from local midnight."""

    stage_s: int
    timezone: str

    @property
    def stages(self) -> list[Hours]:
        step = self.stage_s // 60
        return [Hours(start, start + step) for start in range(0, int(DAY_S) // 60, step)]

    def rows_by_stage(self, what: str, start: float, interval_s: float, rows: Ints) -> list[Ints]:
        """Those of a series' `rows` that fall in each stage. A long interval falls in several."""
        zone, length_s = ZoneInfo(self.timezone), min(interval_s, DAY_S)
        found: list[list[int]] = [[] for _ in self.stages]
        for row in rows.tolist():
            for stage in slots_during(start + row * interval_s, length_s, zone, self.stage_s):
                found[stage].append(row)
        for hours, those in zip(self.stages, found, strict=True):
            if not those:
                raise UserError(
                    f"The {what} file has nothing for {hours} ({self.timezone}) on any day. "
                    "Give at least one whole day."
                )
        return [np.array(those) for those in found]


def demand_scenarios(mbps: Floats, rows_by_stage: list[Ints], most: int) -> Floats:
    """(scenario, stage, cell) from (interval, cell). NaN where a stage never saw a cell.

    A scenario's stage is one recorded interval, so cells that are busy together stay so. Of too
    many, those at even steps from the quietest to the busiest are kept. A gap counts as the
    cell's busiest interval in that stage.
    """
    count = min(most, max(map(len, rows_by_stage)))
    stages = []
    for rows in rows_by_stage:
        seen = mbps[rows]
        seen = np.where(np.isnan(seen), np.fmax.reduce(seen), seen)
        busiest_first = np.argsort(-np.nansum(seen, axis=1), kind="stable")
        kept = busiest_first[np.linspace(0, len(rows) - 1, count).round().astype(int)]
        stages.append(seen[np.sort(kept)])
    return np.stack(stages, axis=1)


def price_scenarios(prices: Prices, day: Day, count: int) -> Floats:
    """(scenario, stage): the means of `count` equally likely bands, which keep the stage's mean.

    They are shuffled, as the paper takes prices to be independent of demand.
    """
    rows = np.flatnonzero(~np.isnan(prices.per_mwh))
    stages = []
    for those in day.rows_by_stage("prices", prices.start, prices.interval_s, rows):
        running = np.append(0, np.sort(prices.per_mwh[those]).cumsum()) / len(those)
        at_edges = np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(running)), running)
        stages.append(np.diff(at_edges) * count)
    return np.random.default_rng(0).permutation(np.stack(stages, axis=1))
