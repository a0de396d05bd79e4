"""`cellnap plan pattern`."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cellnap.cli.flags import Json, Seed, flag
from cellnap.cli.reading import with_reader_flags
from cellnap_lab.flags import (
    PatternFile,
    PlanLoad,
    PlanPlot,
    PlanZone,
    Scheduler,
    TrafficFile,
    share_flag,
)

if TYPE_CHECKING:
    from cellnap.tables import ReadOptions


@with_reader_flags
def pattern(
    cells: Annotated[Path, flag("FILE", "The cells file.")],
    traffic: TrafficFile,
    out: PatternFile = Path("pattern.json"),
    switch_ons: Annotated[int, flag("N", "The most for a cell in a day.")] = 3,
    plan_load: PlanLoad = 0.8,
    risk: Annotated[
        float, share_flag("Stay on where a host is likelier than this to pass that load.")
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
    from cellnap_lab.outputs import check_outputs
    from cellnap_lab.parallel import using_scheduler
    from cellnap_lab.plan.pattern import picture, report
    from cellnap_lab.plan.pattern.planning import make_plan
    from cellnap_lab.plan.pattern.setup import set_up
    from cellnap_lab.plan.pattern_file import write_pattern
    from cellnap_lab.plots import check_plot_path, save_plot
    from cellnap_lab.text import output_width
    from cellnap_plugins.pattern.file import MAX_SWITCH_ONS

    within("--switch-ons", switch_ons, 0, MAX_SWITCH_ONS)
    within("--plan-load", plan_load, 0, 1)
    within("--risk", risk, 0, 1)
    if drops is not None:
        within("--drops", drops, 1, 1000)
    slot_s = slot_seconds("--slot", slot)
    check_outputs({"--out": out, "--plot": plot}, inputs=(cells, traffic))
    if plot:
        check_plot_path(plot)

    trainer = set_up(
        cells, traffic, timezone=timezone, reading=reading, slot_s=slot_s, plan_load=plan_load
    )
    with using_scheduler(scheduler):
        plan = make_plan(trainer, switch_ons=switch_ons, risk=risk, seed=seed, drops=drops)
    write_pattern(plan.pattern(), out)
    document = report.as_json(plan)
    print(json.dumps(document, indent=2) if as_json else report.as_text(document, output_width()))
    if plot:
        save_plot(plot, partial(picture.draw, plan))
