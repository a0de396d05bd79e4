"""Saving against slowdown: a point for each row, joined where a policy was swept."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from cellnap_lab.compare.study import Json
from cellnap_lab.compare.table import setting
from cellnap_lab.plots import COLOURS, GREY, Canvas, literal
from cellnap_lab.text import wrapped

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MARKERS = "osD^v"
_MOST_LABELLED = 10
_LEGEND_WIDTH = 30


def draw_trade_off(comparison: Json, canvas: Canvas) -> None:
    axes = canvas.subplots()
    rows = {row["policy"]: row for row in comparison["results"]}
    policies = comparison["equal_harm"]["policies"]
    # Given outright, since Matplotlib would skip a name that starts with an underscore.
    legend: dict[str, Artist] = {}
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
    for policy, (colour, marker) in zip(policies, styles, strict=False):
        for line in _lines(policy["rows"]):
            points = [rows[variant["policy"]] for variant in line]
            (legend[_name(policy)],) = axes.plot(
                [point["slowdown_pct"] for point in points],
                [point["saving_pct"] for point in points],
                color=colour,
                marker=marker,
                linestyle="-" if len(points) > 1 else "",
            )
        for number, variant in enumerate(policy["rows"]):
            row = rows[variant["policy"]]
            _intervals(axes, row, colour)
            swept = variant["swept"] if len(policy["rows"]) <= _MOST_LABELLED else {}
            _label(axes, row, swept, colour, above=number % 2 == 1)
    drawn = [rows[variant["policy"]] for policy in policies for variant in policy["rows"]]
    if broken := [row for row in drawn if not row["promise_kept"]]:
        legend["broke the promise"] = axes.scatter(
            [row["slowdown_pct"] for row in broken],
            [row["saving_pct"] for row in broken],
            s=130,
            facecolors="none",
            edgecolors=GREY,
        )
    if (limit_pct := comparison["equal_harm"]["slowdown_limit_pct"]) is not None:
        legend[f"limit, {limit_pct:g}%"] = axes.axvline(limit_pct, color=GREY, linestyle="--")
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    axes.set(
        xlabel="Slowdown: user throughput below always-on's (%)",
        ylabel="Energy saved against always-on (%)",
    )
    axes.set_title("\n".join(wrapped(setting(comparison), 80)), fontsize=9)
    canvas.legend(legend.values(), legend.keys(), loc="outside right upper", fontsize=9)


def _lines(variants: Sequence[Json]) -> list[list[Json]]:
    """A line follows the last swept option, with the others held."""
    held = itertools.groupby(variants, key=lambda variant: list(variant["swept"].values())[:-1])
    return [list(line) for _, line in held]


def _name(policy: Json) -> str:
    swept = ", ".join(policy["rows"][0]["swept"])
    text = policy["policy"] + (f" by {swept}" if swept else "")
    return "\n".join(map(literal, wrapped(text, _LEGEND_WIDTH)))


def _intervals(axes: "Axes", row: Json, colour: str) -> None:
    if row["saving_ci95_pct"]:
        harm, saving = [row["slowdown_pct"]] * 2, [row["saving_pct"]] * 2
        for x, y in (row["slowdown_ci95_pct"], saving), (harm, row["saving_ci95_pct"]):
            axes.plot(x, y, color=colour, linewidth=1, alpha=0.35)


def _label(axes: "Axes", row: Json, swept: Mapping[str, str], colour: str, *, above: bool) -> None:
    """Neighbours take turns above and below, since their points often coincide."""
    words = [*swept.values(), *["failed"] * bool(row["policy_failures"])]
    axes.annotate(
        literal(", ".join(words)[:40]),
        (row["slowdown_pct"], row["saving_pct"]),
        xytext=(5, 4 if above else -10),
        textcoords="offset points",
        color=colour,
        fontsize=8,
    )
