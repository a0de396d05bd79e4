"""A plan as a chart: a row for each area, across the day."""

import numpy as np

from cellnap_lab.plan.pattern.planning import Plan
from cellnap_lab.plots import COLOURS, OFF_GREY, Canvas, literal

_MOST_LABELS = 60
_KINDS = {"off": OFF_GREY, "on, by choice or budget": COLOURS[4], "must be on": COLOURS[0]}


def draw(plan: Plan, canvas: Canvas) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    names = plan.areas.names
    canvas.set_size_inches(8, 1.8 + 0.17 * min(len(names), _MOST_LABELS))
    axes = canvas.subplots()
    axes.imshow(
        np.select([~plan.on, np.isfinite(plan.saving_w)], [0, 1], 2),
        cmap=ListedColormap(list(_KINDS.values())),
        vmin=0,
        vmax=2,
        extent=(0, 24, len(names) - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    rows = range(0, len(names), -(-len(names) // _MOST_LABELS))
    axes.set_yticks(rows, [literal(names[row][:30]) for row in rows], fontsize=8)
    axes.set_xticks(range(0, 25, 3))
    axes.set_xlabel(f"Hour ({plan.timezone})")
    axes.set_title(f"Daily pattern; budget of switch-ons: {plan.switch_ons}")
    axes.grid(visible=False)
    patches = [Patch(color=colour, label=kind) for kind, colour in _KINDS.items()]
    canvas.legend(handles=patches, loc="outside lower center", ncols=len(patches))
