"""Fills in the template. Jinja escapes every value, so users' text stays text."""

import base64
import tempfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path, PurePath

import jinja2
import matplotlib

from cellnap.model import DAY_S, HOUR_S, format_duration
from cellnap_lab.compare.table import promise_in_words, slow_mbps
from cellnap_lab.estimate.estimate import Estimate
from cellnap_lab.estimate.hours import SAFE_SHARE, hours_in
from cellnap_lab.estimate.sensitivity import RERUN_S, WhatIf
from cellnap_lab.estimate.summary import rounded
from cellnap_lab.figures import fixed, shown
from cellnap_lab.plots import Canvas, save_plot
from cellnap_lab.report.basis import bases, cells, day
from cellnap_lab.report.charts import draw_power, draw_sleep
from cellnap_lab.report.map import draw_map
from cellnap_lab.report.reasons import why_awake
from cellnap_lab.report.warnings import warnings

_BEST = 10


def as_html(estimate: Estimate, per_cell: Path | None = None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"rounded": rounded, "fixed": fixed, "cells": cells, "span": _span}
    environment.filters["file_name"] = lambda path: PurePath(path).name
    ground, inventory = estimate.ground, estimate.ground.inventory
    saving, scale = estimate.saving(), ground.to_year or 1.0
    safe = [each for each in estimate.cells if each.safe_hours and each.safe_saved_kwh > 0]
    starts = ground.today.starts
    first, last = (day(datetime.fromtimestamp(time, ground.zone)) for time in starts[[0, -1]])
    return environment.get_template("report.html").render(
        estimate=estimate,
        comparison=estimate.comparison,
        row=estimate.row,
        today=estimate.today,
        ground=ground,
        dates=first if first == last else f"{first} to {last}",
        saving=saving,
        scale=scale,
        per="a year" if ground.to_year else "in the period",
        currency=estimate.tariff.currency,
        warnings=warnings(estimate),
        safe_count=sum(each.safe_hours is not None for each in estimate.cells),
        best=sorted(safe, key=lambda each: -each.safe_saved_kwh)[:_BEST],
        why_awake=why_awake(estimate.cells),
        bases=bases(estimate),
        what_ifs=[(each, saving.kwh + each.change_kwh) for each in estimate.what_ifs],
        money_after=lambda what_if: _money_after(estimate, what_if),
        safe_share=SAFE_SHARE,
        rerun_s=min(RERUN_S, len(starts) * ground.course.snapshot_s),
        per_cell=per_cell,
        promise=promise_in_words(estimate.comparison),
        slow_mbps=slow_mbps(estimate.comparison),
        shown=shown,
        hours_in=hours_in,
        power=_picture(estimate, draw_power),
        sleep=inventory.may_sleep.any() and _picture(estimate, draw_sleep),
        map=any(cell.has_position for cell in inventory) and _picture(estimate, draw_map),
        unplaced=sum(not cell.has_position for cell in inventory),
    )


def _money_after(estimate: Estimate, what_if: WhatIf) -> float:
    """A change falls in the hours of the saving, so it goes at their price."""
    weights = abs(estimate.saved_by_snapshot_kwh(estimate.row["policy"])) + 1e-12
    per_kwh = float(weights @ estimate.per_kwh / weights.sum())
    return estimate.saving().money + what_if.change_kwh * per_kwh


def _span(span_s: float) -> str:
    for unit_s, unit in (DAY_S, "day"), (HOUR_S, "hour"), (60, "minute"):
        if span_s >= unit_s:
            return f"{round(span_s / unit_s, 1):g} {unit}{'s' * (span_s != unit_s)}"
    return format_duration(span_s)


def _picture(estimate: Estimate, draw: Callable[[Estimate, Canvas], None]) -> str:
    """As an image's address. A browser runs nothing in an image, whatever its labels say."""

    def drawn(canvas: Canvas) -> None:
        # Text stays text, so that the browser finds a font for any name.
        style = {"svg.fonttype": "none", "font.size": 9, "savefig.dpi": 200, "svg.hashsalt": "-"}
        matplotlib.rcParams.update(style)  # type: ignore[arg-type]
        draw(estimate, canvas)

    with tempfile.TemporaryDirectory() as folder:
        save_plot(path := Path(folder, "picture.svg"), drawn)
        return f"data:image/svg+xml;base64,{base64.b64encode(path.read_bytes()).decode()}"
