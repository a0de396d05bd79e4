"""Wakes the cells that a dead agent left asleep, from its state file alone.

A cell must be woken in the way that it was put to sleep, and by then the settings may have been
edited, or be unreadable. So the state file keeps a recipe beside each name: the kind of RAN, its
target and options, the working directory, the timeouts and the cell's row. No variable is kept, so
a password in one reaches the RAN only through the environment of whoever wakes the cell.
"""

import asyncio
import json
import os
from collections import defaultdict
from collections.abc import Mapping
from contextlib import chdir, closing, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import structlog

from cellnap.agents.ran import Setup, load_kind
from cellnap.agents.runtime.agent import Agent, Config
from cellnap.agents.runtime.settings import AgentSettings
from cellnap.agents.runtime.state_file import InUseError, Recipe, StateFile, read_claims
from cellnap.model import Cell, Inventory

_log = structlog.get_logger()
_TIMES = "interval_s", "timeout_s", "switch_timeout_s"


def recipes_of(kind: str, config: Config) -> dict[str, Recipe]:
    setup = config.ran.setup
    ran = {"kind": kind, "target": setup.target, "options": dict(setup.options), "folder": "/"}
    with suppress(FileNotFoundError):
        ran["folder"] = str(Path.cwd())
    ran["times"] = {name: getattr(config.settings, name) for name in _TIMES}
    return {cell.name: {"ran": ran, "cell": _row(cell)} for cell in setup.cells}


def wake_leftovers(path: Path, sparing: Mapping[str, Recipe] | None = None) -> bool:
    """Whether nothing is left to try again. A living agent's file is left alone.

    An agent that is about to start wakes its own cells as it runs, so those are spared whose
    recipe is the same in `sparing`.
    """
    try:
        if not read_claims(path):
            return True
        state_file = StateFile(path.absolute(), borrowed=True)
    except InUseError:
        return True
    with closing(state_file):
        by_ran: dict[str, list[Any]] = defaultdict(list)
        for name, recipe in state_file.recipes.items():
            if recipe != (sparing or {}).get(name):
                by_ran[json.dumps(recipe.get("ran"))].append(recipe.get("cell"))
        for ran, rows in by_ran.items():
            try:
                _wake(json.loads(ran), rows, state_file)
            except Exception as error:  # The kind may be anyone's, and the file may be damaged.
                _log.error("the wake failed", state_file=str(path), cause=str(error))
        return state_file.held.isdisjoint(state_file.recipes)


def _wake(ran: Mapping[str, Any], rows: list[Any], state_file: StateFile) -> None:
    cells, settings = tuple(Cell(**row) for row in rows), AgentSettings(**ran["times"])
    setup = Setup(
        target=ran["target"],
        cells=cells,
        options=ran["options"],
        stale_s=settings.stale_s,
        only_wakes=True,
    )
    with chdir(ran["folder"] if os.path.isdir(ran["folder"]) else "/"):  # noqa: PTH112
        config = Config(load_kind(ran["kind"])(setup), Inventory(cells), settings)
        asyncio.run(Agent(config, state_file).stop(after_crash=True))


def _row(cell: Cell) -> dict[str, Any]:
    """Its numbers, words and own columns. Its hours and its cover matter only to the controller."""
    given = {f.name: value for f in fields(cell) if (value := getattr(cell, f.name)) != f.default}
    plain = {name: value for name, value in given.items() if isinstance(value, str | int | float)}
    return plain | {"extra": dict(cell.extra)}
