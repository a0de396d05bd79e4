"""A plan as JSON, and as text."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cellnap.cli.text import printable
from cellnap_lab.plan.pattern.planning import Plan
from cellnap_lab.text import aligned, wrapped
from cellnap_plugins.pattern.analyser import count_switch_ons, plan_day
from cellnap_plugins.pattern.file import off_windows

Json = dict[str, Any]

VERSION = 1
_MOST_NAMES = 8
_MOST_BUDGETS = 8


def as_json(plan: Plan) -> Json:
    saved_kwh, switch_ons = plan.saved_kwh(plan.on), count_switch_ons(plan.on)
    within_hours = plan.areas.within_hours(plan.slot_s)
    areas = [
        {
            "area": name,
            "cells": [plan.areas.cells[cell].name for cell in plan.areas.members[area]],
            "off": off_windows(plan.on[area], plan.slot_s),
            "switch_ons": int(switch_ons[area]),
            "saved_kwh_per_day": float(saved_kwh[area]),
            "never_off_because": _obstacle(plan, area, bool(within_hours[area].any())),
        }
        for area, name in enumerate(plan.areas.names)
    ]
    budgets = sorted({*range(1, min(plan.switch_ons + 2, _MOST_BUDGETS) + 1), plan.switch_ons})
    return {
        "version": VERSION,
        "timezone": plan.timezone,
        "switch_ons": plan.switch_ons,
        "saved_kwh_per_day": float(saved_kwh.sum()),
        "saving_pct": _saving_pct(plan, plan.switch_ons),
        "saving_pct_by_switch_ons": {str(n): _saving_pct(plan, n) for n in budgets},
        "overloaded_with_all_on": plan.overloaded,
        "areas": areas,
    }


def as_text(document: Json, width: int) -> str:
    titles = "Area", "kWh/day", f"Off ({document['timezone']})"
    lines = aligned([titles, *map(_row, document["areas"])], "<><")
    remarks = (line for text in _remarks(document) for line in wrapped(text, width))
    return "\n".join([*lines, "", *remarks])


def _row(area: Json) -> tuple[str, str, str]:
    off = ", ".join(area["off"]) or f"never: {area['never_off_because']}"
    return printable(area["area"]), f"{area['saved_kwh_per_day']:.2f}", off


def _remarks(document: Json) -> Iterator[str]:
    yield (
        f"Expected saving: {document['saved_kwh_per_day']:,.1f} kWh a day, "
        f"{document['saving_pct']:.1f}% of the network's energy."
    )
    by_budget = document["saving_pct_by_switch_ons"].items()
    yield "By daily switch-ons: " + ", ".join(f"{pct:.1f}% with {n}" for n, pct in by_budget) + "."
    if cells := document["overloaded_with_all_on"]:
        more = f" and {len(cells) - _MOST_NAMES} more" if len(cells) > _MOST_NAMES else ""
        yield (
            "No pattern can prevent overload in these cells, which have it with every cell on: "
            f"{', '.join(map(printable, cells[:_MOST_NAMES]))}{more}."
        )


def _saving_pct(plan: Plan, switch_ons: int) -> float:
    saved_kwh = float(plan.saved_kwh(plan_day(plan.saving_w, switch_ons)).sum())
    return 100 * saved_kwh / plan.all_on_kwh if plan.all_on_kwh else 0.0


def _obstacle(plan: Plan, area: int, has_hours: bool) -> str | None:
    """The constraint that keeps an area on all day."""
    if not plan.on[area].all():
        return None
    if not has_hours:
        return "no whole slot is within its sleep_hours"
    if not plan.seen[area].any():
        return "the traffic file has no data for it, or for its hosts"
    if np.isnan(plan.saving_w[area]).all():
        return "users would lose coverage, or a host would pass --plan-load"
    if not (plan.saving_w[area] > 0).any():
        return "its hosts would draw more than it saves"
    return "--switch-ons allows no wake"
