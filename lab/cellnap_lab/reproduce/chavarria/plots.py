"""The paper's figures 7 to 11."""

from collections.abc import Sequence

import numpy as np

from cellnap_lab.plots import GREY, Canvas
from cellnap_lab.reproduce.chavarria.day import BOTH, BOUND, TYPE_1, TYPE_2, Day
from cellnap_lab.reproduce.chavarria.scenario import HOURS

_LINES = {BOTH: "-", TYPE_2: "o", TYPE_1: "-", BOUND: "k:"}


def draw_day(day: Day, canvas: Canvas) -> None:
    saving, load = canvas.subplots(2, sharex=True, height_ratios=(5, 2))
    for method, line in _LINES.items():
        saving.plot(day.hourly_saving_pct(method), line, label=method, fillstyle="none")
    saving.set(title="One scenario's day", ylabel="Energy saved (%)")
    canvas.legend(loc="outside lower center", ncols=len(_LINES))
    load.plot(day.rate_bps.sum(axis=1) / 1e6, color=GREY)
    load.set(xlabel="Hour", ylabel="Load (Mb/s)", xticks=range(0, HOURS, 3))


def draw_layers(day: Day, canvas: Canvas) -> None:
    panels = {
        "Load (Mb/s)": day.rate_bps / 1e6,
        "Power (W)": day.power_w,
        "Stations on (%)": day.active_pct,
        "Locations served": day.locations,
    }
    grid = canvas.subplots(2, 2, sharex=True)
    for axes, (title, values) in zip(grid.flat, panels.items(), strict=True):
        lines = axes.plot(values)
        axes.set(title=title, xticks=range(0, HOURS, 3))
    for axes in grid[-1]:
        axes.set_xlabel("Hour")
    canvas.legend(lines, ["L0", "L1", "L2"], loc="outside right upper")


def draw_spread(days: Sequence[Day], canvas: Canvas) -> None:
    bound, both, type_1 = (
        np.array([day.saving_pct(method) for day in days]) for method in (BOUND, BOTH, TYPE_1)
    )
    panels = {
        "Daily saving (%)": both,
        "Gap to the bound (points)": bound - both,
        "Gain over Type 1 (points)": both - type_1,
    }
    canvas.set_size_inches(9, 3.2)
    row = canvas.subplots(1, len(panels))
    for axes, (label, values) in zip(row, panels.items(), strict=True):
        axes.hist(values, bins=20)
        axes.set_xlabel(label)
    row[0].set_ylabel("Scenarios")
