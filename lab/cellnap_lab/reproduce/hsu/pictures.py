"""Fig. 3, and Table IV as a chart."""

from collections.abc import Mapping, Sequence

import numpy as np

from cellnap_lab.plots import GREY, Canvas
from cellnap_lab.reproduce.hsu.experiments import Draw


def cost_structure(draws: Sequence[Draw], canvas: Canvas) -> None:
    total = np.mean([[each.cost for each in draw.by_count] for draw in draws], axis=0)
    first = np.array([each.building for each in draws[0].by_count])
    axes = canvas.subplots()
    axes.plot(total, "o-", label="Total", linewidth=3)
    axes.plot(first, "s--", label="First stage: building")
    axes.plot(total - first, "^--", label="Second stage: electricity and offloading")
    axes.set_yscale("symlog", linthresh=2500, linscale=3)
    ticks = [0, 500, 1000, 1500, 2000, 10_000, 100_000]
    axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set(
        title="Cost of a week, by the number of small cells (Fig. 3)",
        xlabel="Small cells built",
        ylabel="Expected cost, $ (logarithmic above 2,500)",
        xticks=range(len(total)),
    )
    axes.legend()


def methods(draws: Sequence[Draw], paper_profit_k: Mapping[str, float], canvas: Canvas) -> None:
    names = [name for name in paper_profit_k if name != "DE"]
    paper = [1000 * (paper_profit_k["DE"] - paper_profit_k[name]) for name in names]
    ours = [
        np.mean([draw.by_method[name].cost - draw.by_method["DE"].cost for draw in draws])
        for name in names
    ]
    axes, places = canvas.subplots(), np.arange(len(names))
    axes.bar_label(axes.bar(places - 0.2, paper, 0.4, color=GREY, label="Paper"), fmt="{:,.0f}")
    axes.bar_label(axes.bar(places + 0.2, ours, 0.4, label="Ours"), fmt="{:,.0f}")
    axes.set_xticks(places, names)
    axes.set(title="Profit lost against perfect foresight (Table IV)", ylabel="$", yscale="log")
    axes.legend()
