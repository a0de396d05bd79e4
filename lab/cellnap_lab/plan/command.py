"""`cellnap plan`. Each planner is added as `plan.command("NAME")(function)`."""

import typer

from cellnap_lab.plan.invest.command import invest
from cellnap_lab.plan.pattern.command import pattern
from cellnap_lab.plan.sites.command import sites

plan = typer.Typer(help="Plan ahead: daily sleep patterns, new sites, and investment.")
plan.command("pattern")(pattern)
plan.command("sites")(sites)
plan.command("invest")(invest)
