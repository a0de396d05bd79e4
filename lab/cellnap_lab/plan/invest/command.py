"""`cellnap plan invest`."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellnap.cli.flags import Json, flag
from cellnap.cli.reading import with_reader_flags
from cellnap_lab.flags import PatternFile, PlanLoad, PlanPlot, PlanZone, PriceFile, TrafficFile

if TYPE_CHECKING:
    from cellnap.tables import ReadOptions

_FLAT_PER_MWH = 100.0


@with_reader_flags
def invest(
    cells: Annotated[Path, flag("FILE", "The cells file. A build_cost marks a candidate.")],
    traffic: TrafficFile,
    prices: PriceFile = None,
    price_per_kwh: Annotated[
        float | None,
        flag("MONEY", f"A flat price, instead of --prices. Default: {_FLAT_PER_MWH / 1000:g}."),
    ] = None,
    price_per_mwh: Annotated[float | None, typer.Option("--price", hidden=True)] = None,
    out: PatternFile = Path("invest.json"),
    stage: Annotated[str, flag("DURATION", "How long each stage of the day is.")] = "2h",
    scenarios: Annotated[int, flag("N", "The most scenarios to plan for.")] = 12,
    horizon: Annotated[str, flag("DURATION", "The time that build_cost pays for.")] = "365d",
    growth: Annotated[float, flag("FACTOR", "Multiplies all traffic.")] = 1.0,
    plan_load: PlanLoad = 0.8,
    revenue_per_gb: Annotated[float, flag("MONEY", "What traffic earns.")] = 37.5,
    offload_per_gb: Annotated[float, flag("MONEY", "What a partner network charges.")] = 30.0,
    offload_mbps: Annotated[
        float, flag("MBPS", "The most that it takes from a macro cell's area; 0 for no partner.")
    ] = 105.0,
    timezone: PlanZone = "UTC",
    time_limit: Annotated[str, flag("DURATION", "How long each method may search.")] = "60s",
    gap: Annotated[float, flag("PERCENT", "Stop this close to the least cost.")] = 0.1,
    baselines: Annotated[
        bool,
        typer.Option(
            help="Also solve NoOff, 2-step, EVF and DE, or only the plan. Default: all.",
            show_default=False,
        ),
    ] = True,
    plot: PlanPlot = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
    price_reading: "ReadOptions",
) -> None:
    """Choose which small cells to build and when to run them, for the best expected profit."""
    from cellnap.model import UserError
    from cellnap_lab.checks import positive_seconds, slot_seconds, within
    from cellnap_lab.outputs import check_outputs
    from cellnap_lab.plan.invest import report
    from cellnap_lab.plan.invest.methods import compare_methods
    from cellnap_lab.plan.invest.scenarios import Day
    from cellnap_lab.plan.invest.setup import Request, set_up
    from cellnap_lab.plan.invest.solving import Effort
    from cellnap_lab.plan.pattern_file import write_pattern
    from cellnap_lab.plots import check_plot_path, save_plot
    from cellnap_lab.progress import showing_progress
    from cellnap_lab.text import output_width

    given = {"--prices": prices, "--price-per-kwh": price_per_kwh, "--price": price_per_mwh}
    if len(named := [name for name, value in given.items() if value is not None]) > 1:
        raise UserError(f"{named[0]} and {named[1]} both say what energy costs. Keep one.")
    flat = _FLAT_PER_MWH
    if price_per_kwh is not None:
        flat = 1000 * within("--price-per-kwh", price_per_kwh, -1e6, 1e6)
    elif price_per_mwh is not None:
        flat = within("--price", price_per_mwh, -1e9, 1e9)
    request = Request(
        cells=cells,
        traffic=traffic,
        prices=prices or flat,
        reading=reading,
        price_reading=price_reading,
        day=Day(slot_seconds("--stage", stage), timezone),
        scenarios=within("--scenarios", scenarios, 1, 10_000),
        horizon_s=positive_seconds("--horizon", horizon),
        growth=within("--growth", growth, 0.01, 100),
        max_load=within("--plan-load", plan_load, 0, 1),
        revenue_per_gb=within("--revenue-per-gb", revenue_per_gb, 0, 1e6),
        offload_per_gb=within("--offload-per-gb", offload_per_gb, 0, 1e6),
        offload_limit_mbps=within("--offload-mbps", offload_mbps, 0, 1e9),
    )
    time_limit_s = positive_seconds("--time-limit", time_limit)
    within("--gap", gap, 0, 100)
    check_outputs({"--out": out, "--plot": plot}, inputs=(cells, traffic, prices))
    if plot:
        check_plot_path(plot)

    problem = set_up(request)
    with showing_progress("planning") as show:
        effort = Effort(time_limit_s=time_limit_s, gap=gap / 100, on_progress=show)
        plan, outcomes = compare_methods(problem, effort, baselines=baselines)
    write_pattern(report.as_pattern(problem, plan, request.day), out)
    document = report.as_json(problem, plan, request.day, outcomes)
    print(json.dumps(document, indent=2) if as_json else report.as_text(document, output_width()))
    if plot:
        from cellnap_lab.plan.invest.picture import draw

        save_plot(plot, partial(draw, problem, plan, outcomes))
