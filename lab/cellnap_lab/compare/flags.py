"""The flags of `cellnap compare`, which are also the keywords of `experiments.compare`.

They are declared once, as a signature. The command takes it as its own, and `keywords.py` reads
the names and types from it.
"""

import inspect
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellnap.cli.flags import POLICY_FORMS, Command, Json, Text, flag, with_flags
from cellnap.cli.reading import with_reader_flags
from cellnap.cli.run_flags import LIMITS, SETTINGS
from cellnap_emulator.command import CONDITION_HELP, NETWORK_HELP

if TYPE_CHECKING:
    from cellnap.tables import ReadOptions

File = Path | None
Texts = list[str] | None

_OF_RUN = {
    "snapshot": SETTINGS["snapshot"],
    "timezone": SETTINGS["timezone"]._replace(
        help="Of sleep_hours, policies and times that name no zone. Default: UTC."
    ),
    "policy_timeout": SETTINGS["policy_timeout"],
}

_emulation = partial(flag, group="What is emulated")
_ranking = partial(flag, group="Sweeps and ranking")
_estimate = partial(flag, group="An estimate for your own network")


@with_reader_flags
@with_flags("run_flags", _OF_RUN | LIMITS)
def _declared(
    context: typer.Context,
    policy: Annotated[
        Texts,
        flag(
            "POLICY",
            f"{POLICY_FORMS}, or hindsight. Repeat it for more rows. "
            "Default: overload and lookahead.",
        ),
    ] = None,
    network: Annotated[Text, flag("NAME", NETWORK_HELP)] = None,
    cells: Annotated[File, flag("FILE", "The cells file, instead of a built-in network.")] = None,
    traffic: Annotated[File, flag("FILE", "The traffic file. Default: a built-in rhythm.")] = None,
    duration: Annotated[
        Text, flag("DURATION", "Time to emulate. Default: the traffic file's span, or a week.")
    ] = None,
    report: Annotated[
        File, flag("FILE", "Write a page to forward: the saving, its cost, and where to start.")
    ] = None,
    trace: Annotated[
        File,
        flag("FILE", "Write a row for each policy, seed, snapshot and cell, as .parquet or .csv."),
    ] = None,
    as_json: Json = False,
    may_sleep: Annotated[
        Texts,
        _estimate(
            "CELLS",
            "Let more cells sleep: `covered` for all that have a covered_by, or those of them that "
            "match a pattern such as '*L26*'. If no cell has one, it is drafted. Repeatable.",
        ),
    ] = None,
    write_cells: Annotated[
        File, _estimate("FILE", "Draft a cells file from --cells or --traffic to review, and stop.")
    ] = None,
    per_cell: Annotated[
        File, _estimate("FILE", "Write each cell's results as CSV. Default: beside the report.")
    ] = None,
    prices: Annotated[File, _estimate("FILE", "Electricity prices, as downloaded.")] = None,
    price_per_kwh: Annotated[float | None, _estimate("MONEY", "A flat price instead.")] = None,
    currency: Annotated[Text, _estimate("LABEL", "Of the prices. Default: their file's.")] = None,
    co2_g_per_kwh: Annotated[
        float | None, _estimate("GRAMS", "Of your electricity. Default: the world's average.")
    ] = None,
    no_fit: Annotated[
        bool, _estimate("", "Keep the cells file's watts, though there are meters.", "--no-fit")
    ] = False,
    condition: Annotated[Texts, _emulation("NAME", CONDITION_HELP)] = None,
    nodes_send: Annotated[
        Texts,
        _emulation(
            "WHAT",
            "What nodes send beside periodic counters: samples, urgent-reports, or both with a "
            "comma. Default: neither with --cells and --traffic, and otherwise both.",
        ),
    ] = None,
    shapes: Annotated[
        File, _emulation("FILE", "A wide table of activity, in any unit, to replace the rhythm.")
    ] = None,
    seed: Annotated[int, _emulation("N", "Chooses the users and all else that is random.")] = 1,
    seeds: Annotated[int, _emulation("N", "Run this many seeds, from --seed up.")] = 1,
    warm_up: Annotated[
        Text, _emulation("DURATION", "Leave this much of the start uncounted. Default: none.")
    ] = None,
    sweep: Annotated[
        Texts,
        _ranking(
            "OPTION=A,B,...",
            "A row for each value, for every policy with that option. POLICY:OPTION=A,B,... "
            "sweeps one policy alone. Repeat it for every combination of several options.",
        ),
    ] = None,
    harm_limit: Annotated[
        float | None,
        _ranking(
            "POINTS",
            "Rank the policies by their best saving within the promise, with this much added "
            "unserved traffic a day. Default with --sweep: 0.05.",
        ),
    ] = None,
    plot: Annotated[
        File, _ranking("FILE", "Draw saving against slowdown, as .png, .svg or .pdf.")
    ] = None,
    scheduler: Annotated[Text, _ranking("ADDRESS", "Run on this Dask scheduler's cluster.")] = None,
    *,
    run_flags: dict[str, Text],
    reading: "ReadOptions",
    price_reading: "ReadOptions",
) -> None:
    """Only its signature is used."""


SIGNATURE = inspect.signature(_declared)


def with_compare_flags(command: Command) -> Command:
    """The command is given each flag as a keyword."""
    command.__signature__ = SIGNATURE  # type: ignore[attr-defined]
    command.__annotations__ = _declared.__annotations__
    return command
