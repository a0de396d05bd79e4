"""A trial's result in words, for the terminal and for the page that is forwarded."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from importlib import metadata
from statistics import fmean
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.cli.text import printable
from cellnap.trial.effect import MOST_DAYS, SURE_PCT
from cellnap_lab.output import (
    COLOURS,
    GREY,
    Canvas,
    Json,
    aligned,
    output_width,
    paragraphs,
    wrapped,
)
from cellnap_lab.stats import fixed, plain
from cellnap_lab.verify.sources import Judged

_EFFECTS = {
    "saving_pct": "Energy saved",
    "slowdown_pct": "Users' slowdown",
    "traffic_change_pct": "Change in traffic carried",
    "failed_calls_change_pct": "Change in failed or dropped calls",
}


class Row(NamedTuple):
    title: str
    value: str = ""
    interval: str = ""


def as_text(judged: Judged) -> str:
    table = [(title, value or "no figure", interval) for title, value, interval in _rows(judged)]
    head = f"{_extent(judged)}. From {judged.source}."

    def lines(*sentences: str) -> list[str]:
        return [line for each in sentences for line in wrapped(printable(each), output_width())]

    return paragraphs(
        lines(head),
        aligned([("", "On against off", "95% interval"), *table], "<>>") if table else [],
        lines(_on_the_saving(judged.proof), *_findings(judged)),
        lines(*judged.proof["notes"]),
    )


def as_html(judged: Judged) -> str:
    # Imported late, since it brings Matplotlib.
    from cellnap_lab.report.page import picture, template

    return template("proof.html").render(
        extent=_extent(judged),
        source=judged.source,
        is_rehearsal=judged.true_saving_pct is not None,
        verdict=_on_the_saving(judged.proof),
        findings=list(_findings(judged)),
        rows=list(_rows(judged)),
        notes=judged.proof["notes"],
        blocks=judged.proof["saving_pct"] and picture(judged, _draw_blocks),
        version=metadata.version("cellnap"),
    )


def _rows(judged: Judged) -> Iterator[Row]:
    if not judged.proof["finished"]:
        return
    for key, title in _EFFECTS.items():
        if effect := judged.proof[key]:
            sign = "+" if "change" in key else "-"
            value, low, high = (fixed(effect[part], 1, sign) for part in ("value", "low", "high"))
            yield Row(title, f"{value}%", f"{low}% to {high}%")
        else:
            yield Row(title)


def _extent(judged: Judged) -> str:
    if not (blocks := judged.proof["blocks"]):
        return "No block has data yet"
    zone = ZoneInfo(judged.timezone)
    times = [
        datetime.fromisoformat(b[end]).astimezone(zone) for b in blocks for end in ("start", "end")
    ]
    first, last = (f"{time.day} {time:%b %Y}" for time in (min(times), max(times)))
    on, off = (sum(len(b["areas"]) for b in blocks if b["arm"] == arm) for arm in ("on", "off"))
    areas = len({area for block in blocks for area in block["areas"]})
    where = f" in {areas:,} areas" if areas > 1 else ""
    return f"Blocks{where}: {on:,} on and {off:,} off, {first} to {last}"


def _on_the_saving(proof: Json) -> str:
    if not proof["has_meters"]:
        return "There are no meters, so there is no energy figure."
    if not proof["finished"]:
        return "The trial has not reached its end, so there is no result yet."
    if not (saving := proof["saving_pct"]):
        return "These blocks cannot show the saving."
    if saving["low"] > 0:
        return f"The meters show a saving of {fixed(saving['value'], 1)}%."
    if saving["high"] < 0:
        return f"The meters show {fixed(-saving['value'], 1)}% more energy with saving on."
    return "The meters show no saving that chance could not explain."


def _findings(judged: Judged) -> Iterator[str]:
    proof, saving = judged.proof, judged.proof["saving_pct"]
    if not proof["finished"]:
        end = max(block.end for block in judged.schedule)
        local = datetime.fromtimestamp(end, ZoneInfo(judged.timezone))
        yield (
            f"Its result is given once the daemon has seen {local.day} {local:%b %Y, %H:%M %Z} "
            "pass, since a 95% interval holds for only one look."
        )
    for pct, words in (
        (proof["claimed_saving_pct"], "By its own model, the controller claimed"),
        (judged.true_saving_pct, "The emulator's true saving was"),
    ):
        if pct is not None and saving:
            yield f"{words} {_beside(pct, saving, is_partial=proof['saving_is_partial'])}"
    if judged.true_slowdown_pct is not None and proof["slowdown_pct"]:
        yield f"Its true slowdown was {_beside(judged.true_slowdown_pct, proof['slowdown_pct'])}"
    promise = f"The promise of a slowdown of at most {plain(proof['max_slowdown_pct'] or 0)}%"
    yield {
        "kept": f"{promise} was kept, over the trial as a whole.",
        "broken": f"{promise} was broken.",
        "undecided": f"{promise} is not shown to be kept or broken.",
        "unmeasured": f"{promise} cannot be judged, since users' throughput is not counted.",
        "none": "No promise on speed was made.",
    }[proof["promise"]]
    for days, aim in (
        (proof["promise_more_days"], "judge the promise"),
        (proof["more_days"], f"know the saving within {SURE_PCT:g} points"),
    ):
        if days:
            more = f"about {days} more day{'s' * (days > 1)}"
            more = "over a year more" if days >= MOST_DAYS else more
            yield f"There is too little data to {aim}: that needs {more}."
    if proof["promise_more_days"] or proof["more_days"]:
        yield "That means a longer trial from the start, since one that is judged cannot go on."
    if judged.true_saving_pct is not None:
        yield "The emulator's meters feel no weather, so a real network may need longer."


def _beside(pct: float, effect: Json, *, is_partial: bool = False) -> str:
    """Ends a sentence with a figure for all cells, and where it lies against a measured one."""
    if is_partial:
        return (
            f"{fixed(pct, 1)}% for all cells. The interval is of only some, so the two cannot be "
            "compared."
        )
    place = "below" if pct < effect["low"] else "above" if pct > effect["high"] else "within"
    return f"{fixed(pct, 1)}%, which is {place} the interval."


def _draw_blocks(judged: Judged, canvas: Canvas, width_in: float) -> None:
    """Each block's mean power, against the mean of its area's off blocks."""
    from matplotlib import dates

    blocks = [block for block in judged.proof["blocks"] if block["power_w"] is not None]
    off_w = defaultdict(list)
    for block in blocks:
        if block["arm"] == "off" and block["power_w"]:
            off_w[block["areas"][0]].append(block["power_w"])
    canvas.set_size_inches(width_in, 2.8)
    axes = canvas.subplots()
    axes.axhline(100, color=GREY, linewidth=0.8)
    for arm, marker, colour in ("off", "s", "#444444"), ("on", "o", COLOURS[0]):
        shown = [block for block in blocks if block["arm"] == arm and block["areas"][0] in off_w]
        starts = [datetime.fromisoformat(block["start"]) for block in shown]
        pct = [100 * block["power_w"] / fmean(off_w[block["areas"][0]]) for block in shown]
        axes.plot(np.array(starts), pct, marker, color=colour, label=f"Saving {arm}")
    zone = ZoneInfo(judged.timezone)
    ticks = dates.AutoDateLocator(zone, minticks=2, maxticks=round(1.3 * width_in))  # type: ignore[no-untyped-call]
    labels = dates.ConciseDateFormatter(ticks, zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=ticks, major_formatter=labels)
    axes.set(ylabel="Metered power (% of off)")
    canvas.legend(loc="outside upper left", ncols=2)
