"""The paper's Figures 5, 11 and 12, from our runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from cellnap_lab.plots import COLOURS, GREY, Canvas
from cellnap_lab.reproduce.hossain.days import HOURS, Day


def draw_savings(
    arrivals_per_s: Sequence[float], saving_pct: Mapping[str, Sequence[float]], canvas: Canvas
) -> None:
    axes = canvas.subplots()
    for (name, savings), marker in zip(saving_pct.items(), "osD^", strict=True):
        axes.plot(arrivals_per_s, savings, marker=marker, label=name)
    for name, stated in ("JDSBS-I", 28), ("JDSBS-II, fitted", 44):
        axes.plot(0.02, stated, "x", color="black", markersize=8)
        axes.annotate(
            f"Paper: {name}",
            (0.02, stated),
            (0.002, stated - 10),
            color=GREY,
            arrowprops={"arrowstyle": "-", "color": GREY, "shrinkB": 6},
        )
    axes.set(
        title="Energy saved by sleeping sectors (DS), stations (DSBS) or both",
        xlabel="Sessions per second in each sector, λ",
        ylabel="Saving against all awake (%)",
        xlim=(0, None),
        ylim=(0, 100),
    )
    axes.legend()


def draw_estimator(days: Mapping[str, Sequence[Day]], canvas: Canvas) -> None:
    canvas.set_size_inches(10, 4.5)
    left, right = canvas.subplots(1, 2)
    thresholds = np.linspace(0, 1, 41)
    for (name, runs), colour in zip(days.items(), COLOURS, strict=False):
        left.plot(HOURS, runs[0].estimate, color=colour, label=f"{name}, estimate")
        left.plot(HOURS, runs[0].load, ".", color=colour, label=f"{name}, load")
        saved = [np.mean([day.saving_pct(limit) for day in runs]) for limit in thresholds]
        events = [100 - np.mean([day.skipped_pct(limit) for day in runs]) for limit in thresholds]
        right.plot(thresholds, saved, color=colour, label=f"{name}, daily saving")
        right.plot(thresholds, events, "--", color=colour, label=f"{name}, slots provisioned")
    left.set(title="The envelope of a day's load", xlabel="Hour", ylabel="Load factor")
    left.set_xticks(range(0, 25, 6))
    right.set(title="What the threshold trades", xlabel="Threshold on the estimate", ylabel="%")
    left.legend()
    right.legend()
