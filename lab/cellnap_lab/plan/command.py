"""`cellnap plan`. Each planner is added as `plan.command("NAME")(function)`."""

import typer

plan = typer.Typer(help="Plan ahead: daily sleep patterns, new sites, and investment.")
