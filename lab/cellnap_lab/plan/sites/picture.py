"""A plan as a map, beside the gain from each site."""

import numpy as np

from cellnap_lab.plan.sites.choice import Plan
from cellnap_lab.plan.sites.signals import place_of
from cellnap_lab.plots import COLOURS, GREY, Canvas


def draw_plan(plan: Plan, target_pct: float, canvas: Canvas) -> None:
    canvas.set_size_inches(9.5, 5)
    ground, gains = canvas.subplots(1, 2, width_ratios=(3, 2))
    km = plan.places / 1000
    # A small cell's traffic is so dense that it would leave the rest blank.
    darkest = 2.5 * np.quantile(plan.users[plan.users > 0], 0.95)
    ground.pcolormesh(
        km.real, km.imag, plan.users, cmap="Blues", vmin=0, vmax=darkest, rasterized=True
    )
    chosen = [site for site, _ in plan.sites]
    for cells, marker, colour, label in (
        (plan.candidates, ".", GREY, "candidate"),
        (plan.built, "^", "black", "existing"),
        (chosen, "o", COLOURS[1], "chosen, in order"),
    ):
        place = place_of(cells) / 1000
        ground.plot(place.real, place.imag, marker, color=colour, label=label, markersize=7)
    for step, site in enumerate(place_of(chosen) / 1000, 1):
        ground.annotate(str(step), (site.real, site.imag), (5, 4), textcoords="offset points")
    ground.set(xlabel="East (km)", ylabel="North (km)", aspect="equal")
    ground.set_title("Sites, over the density of traffic")
    canvas.legend(loc="outside lower left", ncols=3)

    gains.plot([0, *(gain_pct for _, gain_pct in plan.sites)], "o-", color=COLOURS[1])
    gains.axhline(target_pct, color=GREY, linestyle="--")
    gains.locator_params(axis="x", integer=True)
    gains.set(xlabel="Sites added", ylabel="Gain (%)", title="Area spectral efficiency")
