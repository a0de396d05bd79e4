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
from cellnap.model import Cell, CellState, Inventory

_log = structlog.get_logger()
_TIMES = "interval_s", "timeout_s", "switch_timeout_s"
_UNKNOWN = (
    "Cells may still be off. The state file does not say how to wake them, or another user could "
    "have written it. Start an agent for them with the same --state."
)


def recipes_of(kind: str, config: Config) -> dict[str, Recipe]:
    setup = config.ran.setup
    ran = {"kind": kind, "target": setup.target, "options": dict(setup.options), "folder": "/"}
    with suppress(FileNotFoundError):
        ran["folder"] = str(Path.cwd())
    ran["times"] = {name: getattr(config.settings, name) for name in _TIMES}
    return {cell.name: {"ran": ran, "cell": _row(cell)} for cell in setup.cells}


class Leftovers:
    """Over several tries. No cell is dealt with twice, since by then it may be someone else's."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._locked: set[str] = set()
        self._unrecorded: set[str] = set()
        """Those that woke, but that the file still lists, as on a full disk."""

    def wake(self, own: Mapping[str, Recipe], *, starting: bool = False) -> bool:
        """Whether nothing is left to try again. A living agent's file is left alone.

        `own` are the present settings' recipes, which stand in for any that the file lacks. An
        agent that is `starting` wakes cells by those as it runs, so such cells are spared.
        """
        try:
            if not read_claims(self._path):
                return True
            state_file = StateFile(self._path, borrowed=True)
        except InUseError:
            return True
        listed, recipes = set(state_file.held), {**own, **state_file.recipes}
        with closing(state_file):
            for name in self._unrecorded:
                state_file.release(name)
            if unknown := sorted(state_file.held - recipes.keys()):
                _log.error(_UNKNOWN, state_file=str(self._path), cells=unknown[:20])
            by_ran: dict[str, list[Any]] = defaultdict(list)
            for name in sorted(state_file.held & recipes.keys() - self._locked):
                if not (starting and recipes[name] == own.get(name)):
                    by_ran[json.dumps(recipes[name].get("ran"))].append(recipes[name].get("cell"))
            for ran, rows in by_ran.items():
                try:
                    self._locked |= _wake(json.loads(ran), rows, state_file)
                except Exception as error:  # The kind may be anyone's, and the file may be damaged.
                    _log.error("the wake failed", state_file=str(self._path), cause=str(error))
        self._unrecorded = listed - state_file.held if state_file.fault else set()
        return state_file.held & recipes.keys() <= self._locked


def wake_leftovers(
    path: Path, own: Mapping[str, Recipe] | None = None, *, starting: bool = False
) -> bool:
    """One try."""
    return Leftovers(path).wake(own or {}, starting=starting)


def _wake(ran: Mapping[str, Any], rows: list[Any], state_file: StateFile) -> set[str]:
    """Returns the cells that someone else has locked."""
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
        left = asyncio.run(Agent(config, state_file).stop(after_crash=True))
    return {name for name, state in left.items() if state is CellState.LOCKED}


def _row(cell: Cell) -> dict[str, Any]:
    """Its numbers, words and own columns. Its hours and its cover matter only to the controller."""
    given = {f.name: value for f in fields(cell) if (value := getattr(cell, f.name)) != f.default}
    plain = {name: value for name, value in given.items() if isinstance(value, str | int | float)}
    return plain | {"extra": dict(cell.extra)}
