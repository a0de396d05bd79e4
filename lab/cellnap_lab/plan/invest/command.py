"""`cellnap plan invest`."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

_FLAT_PRICE_PER_MWH = 100.0


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


File = Path | None


def invest(
    cells: Annotated[Path, _flag("FILE", "The cells file. A build_cost marks a candidate.")],
    traffic: Annotated[Path, _flag("FILE", "The traffic file: a day or more.")],
    prices: Annotated[File, _flag("FILE", "Electricity prices: time,price_per_mwh.")] = None,
    price: Annotated[
        float | None, _flag("MONEY", f"Or a flat price per MWh. Default: {_FLAT_PRICE_PER_MWH:g}.")
    ] = None,
    out: Annotated[Path, _flag("FILE", "Where to write the schedule.")] = Path("invest.json"),
    plot: Annotated[File, _flag("FILE", "Draw the plan, as PNG, SVG or PDF.")] = None,
    stage: Annotated[str, _flag("DURATION", "How long each stage of the day is.")] = "2h",
    scenarios: Annotated[int, _flag("N", "The most scenarios to plan for.")] = 12,
    horizon: Annotated[str, _flag("DURATION", "The time that build_cost pays for.")] = "365d",
    growth: Annotated[float, _flag("FACTOR", "Multiplies all traffic.")] = 1.0,
    max_load: Annotated[float, _flag("SHARE", "Handed-over traffic fills a cell so far.")] = 0.8,
    revenue_per_gb: Annotated[float, _flag("MONEY", "What traffic earns.")] = 37.5,
    offload_per_gb: Annotated[float, _flag("MONEY", "What a partner network charges.")] = 30.0,
    offload_mbps: Annotated[
        float, _flag("MBPS", "The most it takes from a macro cell's area; 0 for no partner.")
    ] = 105.0,
    timezone: Annotated[str, _flag("ZONE", "Of the stages, and of times with no zone.")] = "UTC",
    time_limit: Annotated[str, _flag("DURATION", "How long each method may search.")] = "60s",
    gap_pct: Annotated[float, _flag("PERCENT", "Stop this close to the least cost.")] = 0.1,
    baselines: Annotated[bool, typer.Option(help="Also solve NoOff, 2-step, EVF and DE.")] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole plan as JSON.")] = False,
) -> None:
    """Choose which small cells to build and when to run them, for the best expected profit."""
    from cellnap.cli.text import printable
    from cellnap.model import UserError
    from cellnap_lab.plan.invest import flags, report
    from cellnap_lab.plan.invest.methods import compare_methods
    from cellnap_lab.plan.invest.scenarios import Day
    from cellnap_lab.plan.invest.setup import Request, set_up
    from cellnap_lab.plan.invest.solving import Effort
    from cellnap_lab.plots import check_plot_path, save_plot
    from cellnap_lab.progress import showing_progress
    from cellnap_lab.text import output_width

    if prices and price is not None:
        raise UserError("--prices and --price both say what electricity costs. Keep one.")
    flat = _FLAT_PRICE_PER_MWH if price is None else flags.within("--price", price, -1e9, 1e9)
    request = Request(
        cells=cells,
        traffic=traffic,
        prices=prices or flat,
        day=Day(flags.stage_s(stage), timezone),
        scenarios=int(flags.within("--scenarios", scenarios, 1, 10_000)),
        horizon_s=flags.seconds("--horizon", horizon),
        growth=flags.within("--growth", growth, 0.01, 100),
        max_load=flags.within("--max-load", max_load, 0, 1),
        revenue_per_gb=flags.within("--revenue-per-gb", revenue_per_gb, 0, 1e6),
        offload_per_gb=flags.within("--offload-per-gb", offload_per_gb, 0, 1e6),
        offload_limit_mbps=flags.within("--offload-mbps", offload_mbps, 0, 1e9),
    )
    time_limit_s = flags.seconds("--time-limit", time_limit)
    gap = flags.within("--gap-pct", gap_pct, 0, 100) / 100
    flags.check_out(out, inputs=(cells, traffic, prices))
    if plot:
        check_plot_path(plot)

    problem = set_up(request)
    with showing_progress("planning") as show:
        effort = Effort(time_limit_s=time_limit_s, gap=gap, on_progress=show)
        plan, outcomes = compare_methods(problem, effort, baselines=baselines)
    document = report.as_json(problem, plan, request.day, outcomes)
    print(json.dumps(document, indent=2) if as_json else report.as_text(document, output_width()))
    try:
        report.as_pattern(problem, plan, request.day).write(out)
    except ValueError as error:
        raise UserError(str(error)) from None
    print("Wrote the schedule for the pattern policy to", printable(str(out)), file=sys.stderr)
    if plot:
        from cellnap_lab.plan.invest.picture import draw

        save_plot(plot, partial(draw, problem, plan, outcomes))
