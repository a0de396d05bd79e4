"""The flags that the lab's commands share. `--help` loads this, so it imports only typer."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cellnap.cli.flags import Text, flag, read_share


def share_flag(text: str) -> Any:
    return typer.Option(metavar="SHARE", help=text, parser=read_share)


Seeds = Annotated[int, flag("N", "Run this many seeds, from --seed up.")]
Scheduler = Annotated[Text, flag("ADDRESS", "Run on the Dask cluster with this scheduler.")]
PriceFile = Annotated[Path | None, flag("FILE", "Electricity prices over time, as downloaded.")]
TrafficFile = Annotated[Path, flag("FILE", "The traffic file: a day or more.")]
PatternFile = Annotated[Path, flag("FILE", "Where to write the pattern file.")]
PlanPlot = Annotated[Path | None, flag("FILE", "Draw the plan, as .png, .svg or .pdf.")]
PlanLoad = Annotated[float, share_flag("A cell takes others' traffic only up to this load.")]
PlanZone = Annotated[str, flag("ZONE", "Of the pattern, sleep_hours and times that name no zone.")]
