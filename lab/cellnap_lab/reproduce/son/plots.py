"""The paper's figures 4 and 7."""

from collections.abc import Sequence

import numpy as np

from cellnap_lab.plots import COLOURS, GREY, Canvas
from cellnap_lab.reproduce.son.operation import METHODS
from cellnap_lab.reproduce.son.trial import TARGETS, Trial


def draw_deployment(trials: Sequence[Trial], paper: dict[str, int], canvas: Canvas) -> None:
    axes = canvas.subplots()
    gains_pct = np.linspace(0, 15, 31)
    for (kind, count), colour in zip(paper.items(), COLOURS, strict=False):
        needed = [[t.stations_for(kind, 1 + gain / 100) for t in trials] for gain in gains_pct]
        axes.plot(np.mean(needed, axis=1), gains_pct, color=colour, label=kind)
        axes.plot(count, 10, "D", color=colour)
    axes.plot([], [], "D", color=GREY, label="the paper")
    axes.set(xlabel="Stations added, on average", ylabel="Gain in ASE (%)")
    axes.set_title("Greedy deployment")
    axes.legend(loc="lower right")


def draw_switching(trials: Sequence[Trial], canvas: Canvas) -> None:
    axes = canvas.subplots()
    for method, marker in zip(METHODS, "os^x", strict=True):
        power_kw = np.mean([trial.power_w[method] for trial in trials], axis=0) / 1000
        axes.plot(TARGETS, power_kw, marker=marker, fillstyle="none", label=method)
    axes.set(xlabel="Required ASE, as a share of the peak's", ylabel="Power in the area (kW)")
    axes.set_title("Switching, after a 15% upgrade with micros")
    axes.legend()
