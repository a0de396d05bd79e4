"""`cellnap plan pattern`."""

import json
import signal
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **limits)


def pattern(
    cells: Annotated[Path, _flag("FILE", "The cells file.")],
    traffic: Annotated[Path, _flag("FILE", "The traffic file: a day or more.")],
    out: Annotated[Path, _flag("FILE", "Where to write the pattern.")] = Path("pattern.json"),
    switch_ons: Annotated[int, _flag("N", "The most for a cell in a day.", min=0, max=48)] = 3,
    plan_load: Annotated[float, _flag("SHARE", "A host above this load is overloaded.")] = 0.8,
    risk: Annotated[
        float, _flag("SHARE", "Stay on where overload would be likelier than this.")
    ] = 0.25,
    slot: Annotated[str, _flag("DURATION", "The pattern's resolution.")] = "15m",
    timezone: Annotated[
        str, _flag("ZONE", "Of the pattern, sleep_hours and times that name no zone.")
    ] = "UTC",
    drops: Annotated[
        int | None,
        _flag(
            "N",
            "Passes over the traffic, each with other users. Default: enough for 4 days in all.",
            min=1,
            max=1000,
        ),
    ] = None,
    seed: Annotated[int, _flag("N", "Chooses the users.", min=0)] = 1,
    plot: Annotated[Path | None, _flag("FILE", "Draw the pattern, as PNG, SVG or PDF.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Find each cell's cheapest daily on/off pattern, for the `pattern` policy to follow."""
    # As an exception, so that the workers are ended on the way out.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))

    from cellnap.cli.text import printable
    from cellnap.model import UserError
    from cellnap_lab.plan.pattern import picture, request, summary
    from cellnap_lab.plan.pattern.planning import make_plan
    from cellnap_lab.plots import check_plot_path, save_plot
    from cellnap_lab.text import output_width

    request.check_shares(plan_load=plan_load, risk=risk)
    request.check_output(out, [cells, traffic])
    if plot:
        check_plot_path(plot)
    trainer = request.set_up(cells, traffic, timezone=timezone, slot=slot, plan_load=plan_load)
    plan = make_plan(trainer, switch_ons=switch_ons, risk=risk, seed=seed, drops=drops)
    try:
        plan.pattern().write(out)
    except ValueError as error:
        raise UserError(str(error)) from None
    found = summary.as_json(plan)
    print(json.dumps(found, indent=2) if as_json else summary.as_text(found, output_width()))
    print(printable(f"Follow it with --policy pattern:file={out}"), file=sys.stderr)
    if plot:
        save_plot(plot, partial(picture.draw, plan))
