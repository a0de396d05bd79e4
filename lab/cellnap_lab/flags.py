"""The flags that several commands have. `--help` loads this, so it imports only typer."""

from pathlib import Path
from typing import Annotated, Any

import typer


def flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


TrafficFile = Annotated[Path, flag("FILE", "The traffic file: a day or more.")]
PatternFile = Annotated[Path, flag("FILE", "Where to write the pattern file.")]
PlanPlot = Annotated[Path | None, flag("FILE", "Draw the plan, as .png, .svg or .pdf.")]
PlanLoad = Annotated[float, flag("SHARE", "A cell takes others' traffic only up to this load.")]
PlanZone = Annotated[str, flag("ZONE", "Of the pattern, sleep_hours and times that name no zone.")]
PlanJson = Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")]
