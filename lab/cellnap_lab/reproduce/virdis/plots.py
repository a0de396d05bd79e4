"""The paper's figures 17 and 22 (saving), 19 (patterns) and 14 (neighbours)."""

from collections.abc import Mapping

import numpy as np

from cellnap.model import Floats
from cellnap_lab.plots import GREY, Canvas
from cellnap_lab.reproduce.virdis.claims import Days, savings_pct
from cellnap_lab.reproduce.virdis.curves import SITE_MBPS
from cellnap_lab.reproduce.virdis.days import BUDGETS, Outcome
from cellnap_lab.reproduce.virdis.neighbours import NEIGHBOURS_MBPS, OWN_MBPS
from cellnap_lab.reproduce.virdis.network import RBS


def saving(days: Days, canvas: Canvas) -> None:
    panels = canvas.subplots(1, len(days), sharey=True)
    levels = np.arange(len(SITE_MBPS))
    for axes, (name, some) in zip(panels, days.items(), strict=True):
        axes.axhspan(10, 25, color=GREY, alpha=0.15, label="the paper's range")
        for place, (way, pct) in enumerate(zip(BUDGETS, savings_pct(some).mean(0), strict=True)):
            axes.bar(levels + 0.25 * (place - 1), pct, 0.23, label=f"N = {way.switch_ons}")
        axes.set_xticks(levels, [f"{level} load" for level in SITE_MBPS])
        axes.set_title(name.capitalize())
        axes.grid(visible=False, axis="x")
    panels[0].set_ylabel("Variable power saved against all on (%)")
    panels[0].legend()


def patterns(day: Outcome, canvas: Canvas) -> None:
    above, below = canvas.subplots(2, sharex=True, height_ratios=(2, 1))
    hours = np.linspace(0, 24, len(day.load_mbps) + 1)
    above.stairs(day.load_mbps, hours, baseline=None, color=GREY)
    above.set(title="Hexagon 0, with hotspots at high load", ylabel="Load (Mb/s)", ylim=(0, None))
    for row, on in enumerate(day.patterns.values()):
        below.stairs(row + 0.7 * on, hours, baseline=row, fill=True)
    below.set_yticks(np.arange(len(BUDGETS)) + 0.35, [f"N = {w.switch_ons}" for w in day.patterns])
    below.set(title="Micros on", xlabel="Hour", xticks=range(0, 25, 3), xlim=(0, 24))
    below.grid(visible=False, axis="y")


def neighbours(rbs: Mapping[str, Floats], canvas: Canvas) -> None:
    axes = canvas.subplots()
    for setting, needed in rbs.items():
        axes.plot(NEIGHBOURS_MBPS, needed, marker="o", label=setting)
    axes.set(
        title=f"Hexagon 0 at a constant {OWN_MBPS:g} Mb/s",
        xlabel="Load of each other hexagon (Mb/s)",
        ylabel=f"RBs that its macro needs, of {RBS}",
        ylim=(0, None),
    )
    axes.legend()
