"""The commands that work on files and need no daemon: `convert`, `copy-store` and `replay`."""

import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellnap.cli.flags import POLICY_FORMS, DataZone, Flag, Flags, Json, flag, with_flags
from cellnap.cli.reading import OF_CELLS, with_reader_flags
from cellnap.cli.run_flags import LIMITS, SETTINGS
from cellnap.cli.text import EnergyUnit, aligned, energy_unit, printable

if TYPE_CHECKING:
    from cellnap.tables import ReadOptions


@with_reader_flags
def convert(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, .xlsx, 3GPP XML, gzip, zip, or a folder.")
    ],
    timezone: DataZone = "UTC",
    *,
    reading: "ReadOptions",
) -> None:
    """Print a traffic or price file as clean CSV, with times in UTC.

    These are the figures that compare uses, with the sleep that the file shows. It says on standard
    error what it took each column for. Where a file has two readings, it names the option that
    settles it. For prices, --unit is per-mwh, per-kwh or cents-per-kwh.
    """
    from cellnap.tables import ReadOptions
    from cellnap.tables.clean_csv import clean_csv

    for text in clean_csv(file, ReadOptions.of(reading, timezone)):
        # Bytes, so that names survive a terminal's or a pipe's own idea of the encoding.
        sys.stdout.buffer.write(text.encode())


def copy_store(
    source: Annotated[str, typer.Argument(metavar="FROM", help="A store that no daemon is using.")],
    target: Annotated[str, typer.Argument(metavar="TO", help="A new file, or postgresql://...")],
) -> None:
    """Copy a whole store, as from SQLite to PostgreSQL."""
    from cellnap.store import Location, store

    place = Location.parse(target)
    rows = store.copy_store(Location.parse(source), place)
    counts = f"{rows['journal']:,} journal entries, {rows['pins']:,} pins"
    print(printable(f"Copied {counts} and all else to {place}."))


_REPLAY_SETTINGS = {
    "cells": SETTINGS["cells"],
    "policy": SETTINGS["policy"]._replace(help=f"{POLICY_FORMS}. Repeat it for more rows."),
    "config": Flag("FILE", "The TOML file of `run`."),
    "area": SETTINGS["area"]._replace(group=None),
    "clock": SETTINGS["clock"]._replace(
        help="As for `run`. Default: wall, if the reports came in as they ended."
    ),
    "snapshot": SETTINGS["snapshot"]._replace(help="As for `run`. Default: as recorded, or 15m."),
    "timezone": SETTINGS["timezone"]._replace(help="As for `run`. Default: as recorded, or UTC."),
    **{key: SETTINGS[key] for key in ("grace", "policy_timeout")},
    "seed": SETTINGS["seed"]._replace(group=None),
}


@with_flags("flags", _REPLAY_SETTINGS | LIMITS | OF_CELLS)
def replay(
    file: Annotated[
        Path, typer.Argument(help="From `run --record`, or reports in JSON. It may be gzipped.")
    ],
    flags: Flags,
    together: Annotated[
        bool, flag("", "Let the policies decide as one, as `run` does.", "--together")
    ] = False,
    as_json: Json = False,
) -> None:
    """Estimate what each policy would have saved on recorded reports, and users' slowdown.

    Each runs in shadow mode, behind the guard. Nothing is sent anywhere.
    """
    from cellnap.cli.config import Given, gather
    from cellnap.cli.settings import read_settings
    from cellnap.daemon.recording import RecordingReader
    from cellnap.daemon.replay import replay as replayed
    from cellnap.model.cells import within
    from cellnap.tables import read_cells

    reader = RecordingReader(file)
    recorded = {k: Given((text,), f"{k} in {file}") for k, text in reader.first_settings().items()}
    settings = read_settings(flags, os.environ, recorded)
    daemon = settings.daemon
    rows = {str(spec): [spec] for spec in daemon.policies}
    result = replayed(
        reader,
        within(read_cells(settings.cells, settings.reading), daemon.areas),
        daemon.engine,
        {" + ".join(rows): daemon.policies} if together else rows,
        clock=daemon.engine.clock if "clock" in gather(SETTINGS, flags, os.environ) else None,
        policy_timeout_s=daemon.policy_timeout_s,
        seed=daemon.seed,
    )
    print(json.dumps(result, indent=2) if as_json else "\n".join(_lines(result)))


def _lines(result: dict[str, Any]) -> list[str]:
    from cellnap.cli.sentences import default_watts

    recorded, assumed = result["recorded"], result["assumed_watts_cells"]
    saved = "Saved, assumed" if assumed else "Saved"
    unit = energy_unit(recorded["baseline_energy_kwh"])
    table = [
        ["", unit.name, saved, "Slowdown", "Mean asleep", "Switch-ons", "Unserved"],
        ["all awake", f"{recorded['baseline_energy_kwh'] / unit.kwh:,.2f}", "", "", "", "", ""],
        _row("as recorded", recorded, unit),
        *(_row(printable(row["policy"]), row, unit) for row in result["results"]),
    ]
    return [
        f"{result['snapshots']:,} snapshots, from {result['start']} to {result['end']}",
        "",
        *aligned(table, "<>>>>>>"),
        "",
        "The policies' rows, and every saving and slowdown, are estimates by the twin.",
        "A slowdown is the fall in user throughput, against every cell awake.",
        *([f"The savings are assumed: {default_watts(assumed)}."] if assumed else []),
        *(
            f"{printable(row['policy'])} failed in {row['policy_failures']:,} of its turns, "
            "and its cells then stayed awake."
            for row in result["results"]
            if row["policy_failures"]
        ),
    ]


def _row(name: str, figures: dict[str, Any], unit: EnergyUnit) -> list[str]:
    unserved_pct = figures["unserved_pct"]
    return [
        name,
        f"{figures['energy_kwh'] / unit.kwh:,.2f}",
        f"{figures['saving_pct']:z.1f}%",
        f"{figures['slowdown_pct']:z.1f}%",
        f"{figures['mean_asleep']:,.1f}",
        f"{figures['switch_ons']:,}",
        "unknown" if unserved_pct is None else f"{unserved_pct:.3f}%",
    ]
