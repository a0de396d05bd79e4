"""`cellnap plan sites`."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def sites(
    cells: Annotated[Path, _flag("FILE", "The cells file, with positions.")],
    candidates: Annotated[Path, _flag("FILE", "A cells file of what could be built.")],
    out: Annotated[Path, _flag("FILE", "Where to write the cells with the chosen sites added.")],
    traffic: Annotated[
        Path | None, _flag("FILE", "The traffic file. Default: users are spread evenly.")
    ] = None,
    gain: Annotated[
        float, _flag("PERCENT", "How much more area spectral efficiency to reach. Default: 10.")
    ] = 10.0,
    grid: Annotated[
        float | None, _flag("METRES", "How far apart users stand. Default: so that 10,000 fit.")
    ] = None,
    timezone: Annotated[str, _flag("ZONE", "Of times that name no zone. Default: UTC.")] = "UTC",
    plot: Annotated[Path | None, _flag("FILE", "Draw the plan, as .png, .svg or .pdf.")] = None,
) -> None:
    """Choose new sites that raise area spectral efficiency for the fewest watts."""
    from functools import partial

    from cellnap.cli.text import printable
    from cellnap.model import UserError
    from cellnap.tables import read_traffic
    from cellnap_lab.plan.sites.choice import choose_sites
    from cellnap_lab.plan.sites.files import read_sites, write_plan
    from cellnap_lab.plan.sites.picture import draw_plan
    from cellnap_lab.plots import check_plot_path, save_plot
    from cellnap_lab.progress import showing_progress

    if not 0.01 <= gain <= 1000:
        raise UserError(f"--gain {gain:g} is out of range. Give a percentage from 0.01 to 1000.")
    if grid is not None and not 1 <= grid <= 100_000:
        raise UserError(f"--grid {grid:g} is out of range. Give metres from 1 to 100,000.")
    if out.resolve() in {path.resolve() for path in (cells, candidates, traffic, plot) if path}:
        raise UserError(
            f"--out would overwrite {out}, which another flag names. Choose a new file."
        )
    if plot:
        check_plot_path(plot)
    network, offered = read_sites(cells, candidates)
    load = read_traffic(traffic, network, timezone=timezone) if traffic else None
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
