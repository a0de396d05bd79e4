"""`cellnap plan`: the flags of each planner."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellnap.cli.flags import DataZone, Json, Seed, flag
from cellnap.cli.reading import with_reader_flags
from cellnap_lab.flags import (
    PatternFile,
    PlanLoad,
    PlanPlot,
    PlanZone,
    PriceFile,
    Scheduler,
    TrafficFile,
    share_flag,
)

if TYPE_CHECKING:
    from cellnap.tables import ReadOptions

_FLAT_PER_MWH = 100.0
_money, _search = partial(flag, group="Money"), partial(flag, group="The search")

plan = typer.Typer(help="Plan ahead: daily sleep patterns, new sites, and investment.")


@plan.command()
@with_reader_flags
def pattern(
    cells: Annotated[Path, flag("FILE", "The cells file.")],
    traffic: TrafficFile,
    out: PatternFile = Path("pattern.json"),
    switch_ons: Annotated[int, flag("N", "The most for a cell in a day.")] = 3,
    plan_load: PlanLoad = 0.8,
    risk: Annotated[
        float, share_flag("Stay on where a receiver is likelier than this to pass that load.")
    ] = 0.25,
    slot: Annotated[str, flag("DURATION", "The pattern's resolution.")] = "15m",
    timezone: PlanZone = "UTC",
    drops: Annotated[
        int | None,
        flag("N", "Passes over the traffic, each with other users. Default: enough for 4 days."),
    ] = None,
    seed: Seed = 1,
    plot: PlanPlot = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Find each cell's cheapest daily on/off pattern, for the `pattern` policy to follow."""
    from cellnap_lab.checks import slot_seconds, within
    from cellnap_lab.output import check_outputs, output_width, save_plot
    from cellnap_lab.parallel import using_scheduler
    from cellnap_lab.plan.pattern import as_document, as_text, draw, make_plan, set_up
    from cellnap_lab.plan.pattern_file import write_pattern
    from cellnap_plugins.pattern.file import MAX_SWITCH_ONS

    within("--switch-ons", switch_ons, 0, MAX_SWITCH_ONS)
    within("--plan-load", plan_load, 0, 1)
    within("--risk", risk, 0, 1)
    if drops is not None:
        within("--drops", drops, 1, 1000)
    slot_s = slot_seconds("--slot", slot)
    check_outputs({"--out": out, "--plot": plot}, inputs=(cells, traffic))

    trainer = set_up(
        cells, traffic, timezone=timezone, reading=reading, slot_s=slot_s, plan_load=plan_load
    )
    with using_scheduler(scheduler):
        plan = make_plan(trainer, switch_ons=switch_ons, risk=risk, seed=seed, drops=drops)
    write_pattern(plan.pattern(), out)
    document = as_document(plan)
    print(json.dumps(document, indent=2) if as_json else as_text(document, output_width()))
    if plot:
        save_plot(plot, partial(draw, plan))


@plan.command()
@with_reader_flags
def sites(
    cells: Annotated[Path, flag("FILE", "The cells file, with positions.")],
    candidates: Annotated[Path, flag("FILE", "A cells file of what could be built.")],
    out: Annotated[Path, flag("FILE", "Where to write the cells with the chosen sites added.")],
    traffic: Annotated[
        Path | None, flag("FILE", "The traffic file. Default: users are spread evenly.")
    ] = None,
    gain: Annotated[
        float, flag("PERCENT", "How much more area spectral efficiency to reach.")
    ] = 10.0,
    grid: Annotated[
        float | None, flag("METRES", "How far apart users stand. Default: so that 10,000 fit.")
    ] = None,
    timezone: DataZone = "UTC",
    plot: PlanPlot = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Choose new sites that raise area spectral efficiency for the fewest watts."""
    from cellnap.cli.text import printable
    from cellnap.tables import read_traffic
    from cellnap_lab.checks import within
    from cellnap_lab.output import check_outputs, save_plot, showing_progress
    from cellnap_lab.plan.sites import choose_sites, draw_plan, read_sites, write_plan

    within("--gain", gain, 0.01, 1000)
    if grid is not None:
        within("--grid", grid, 1, 100_000)
    check_outputs({"--out": out, "--plot": plot}, inputs=(cells, candidates, traffic))
    network, offered = read_sites(cells, candidates, reading)
    load = read_traffic(traffic, network, timezone=timezone, options=reading) if traffic else None
    with showing_progress("choosing sites") as show:
        plan = choose_sites(network, offered, load, gain, grid, show)
    write_plan(out, network, plan.sites)

    print("Step  ASE gained  Watts added  Site")
    added_w = 0.0
    for step, (site, gain_pct) in enumerate(plan.sites, 1):
        added_w += site.max_w + site.radio_w
        print(f"{step:4}  {gain_pct:9.2f}%  {added_w:11,.0f}  {printable(site.name)}")
    if plot:
        save_plot(plot, partial(draw_plan, plan, gain))


@plan.command()
@with_reader_flags
def invest(
    cells: Annotated[Path, flag("FILE", "The cells file. A build_cost marks a candidate.")],
    traffic: TrafficFile,
    prices: PriceFile = None,
    price_per_kwh: Annotated[
        float | None,
        flag("MONEY", f"A flat price, instead of --prices. Default: {_FLAT_PER_MWH / 1000:g}."),
    ] = None,
    out: PatternFile = Path("invest.json"),
    stage: Annotated[str, flag("DURATION", "How long each stage of the day is.")] = "2h",
    scenarios: Annotated[int, _search("N", "The most scenarios to plan for; 1 counts as 2.")] = 12,
    horizon: Annotated[str, _money("DURATION", "The time that build_cost pays for.")] = "365d",
    growth: Annotated[float, flag("FACTOR", "Multiplies all traffic.")] = 1.0,
    plan_load: PlanLoad = 0.8,
    revenue_per_gb: Annotated[float, _money("MONEY", "What traffic earns.")] = 37.5,
    offload_per_gb: Annotated[float, _money("MONEY", "What a partner network charges.")] = 30.0,
    offload_mbps: Annotated[
        float, _money("MBPS", "The most that it takes from a macro cell's area; 0 for no partner.")
    ] = 105.0,
    timezone: PlanZone = "UTC",
    time_limit: Annotated[str, _search("DURATION", "How long each method may search.")] = "60s",
    gap: Annotated[float, _search("PERCENT", "Stop this close to the least cost.")] = 0.1,
    baselines: Annotated[
        bool,
        _search(
            "",
            "Also solve NoOff, 2-step, EVF and DE, or only the plan. Default: all.",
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
    from cellnap_lab.output import check_outputs, output_width, save_plot, showing_progress
    from cellnap_lab.plan.invest import report
    from cellnap_lab.plan.invest.methods import Request, compare_methods, set_up
    from cellnap_lab.plan.invest.problem import Day
    from cellnap_lab.plan.invest.program import Effort
    from cellnap_lab.plan.pattern_file import write_pattern

    if prices and price_per_kwh is not None:
        raise UserError("--price-per-kwh and --prices both say what energy costs. Keep one.")
    flat = _FLAT_PER_MWH
    if price_per_kwh is not None:
        flat = 1000 * within("--price-per-kwh", price_per_kwh, -1e6, 1e6)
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
