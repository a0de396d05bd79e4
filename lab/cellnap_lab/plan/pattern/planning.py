"""From a network and its traffic to each area's pattern."""

import math
from dataclasses import dataclass
from functools import partial
from statistics import fmean

import numpy as np

from cellnap.model import DAY_S, JOULES_PER_KWH, Bools, Floats
from cellnap_lab.parallel import run_all
from cellnap_lab.plan.pattern.trainer import Trainer
from cellnap_lab.progress import showing_progress
from cellnap_plugins.pattern.analyser import plan_day
from cellnap_plugins.pattern.areas import Areas
from cellnap_plugins.pattern.file import Pattern, Schedule

_LEAST_LOOKS = 4
"""At each slot, over days and drops together."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """Tables are (area, slot)."""

    areas: Areas
    timezone: str
    slot_s: int
    switch_ons: int
    on: Bools
    saving_w: Floats
    seen: Bools
    all_on_kwh: float
    """In a day."""
    overloaded: list[str]
    """The cells that were overloaded with every cell on."""

    def saved_kwh(self, on: Bools) -> Floats:
        """By each area in a day."""
        saved_kwh: Floats = (
            np.where(on, 0.0, self.saving_w).sum(axis=1) * self.slot_s / JOULES_PER_KWH
        )
        return saved_kwh

    def pattern(self) -> Pattern:
        areas = self.areas
        cells = {
            areas.cells[cell].name: Schedule(self.on[area], self.saving_w[area] / len(members))
            for area, members in enumerate(areas.members)
            for cell in members
        }
        return Pattern(
            timezone=self.timezone, slot_s=self.slot_s, switch_ons=self.switch_ons, cells=cells
        )


def make_plan(
    trainer: Trainer, *, switch_ons: int, risk: float, seed: int, drops: int | None
) -> Plan:
    days = max(trainer.scenario.duration_s / DAY_S, 1)
    seeds = range(seed, seed + (drops or math.ceil(_LEAST_LOOKS / days)))
    with showing_progress("training") as show:
        done = run_all([partial(trainer.drop, s) for s in seeds], lambda at: show(fmean(at)))
    training = done[0].training
    for drop in done[1:]:
        training.merge(drop.training)
    saving_w = training.saving_w(risk)
    return Plan(
        areas=trainer.areas,
        timezone=trainer.timezone,
        slot_s=trainer.slot_s,
        switch_ons=switch_ons,
        on=plan_day(saving_w, switch_ons),
        saving_w=saving_w,
        seen=training.seen,
        all_on_kwh=fmean(drop.power_w for drop in done) * DAY_S / JOULES_PER_KWH,
        overloaded=sorted({name for drop in done for name in drop.overloaded}),
    )
