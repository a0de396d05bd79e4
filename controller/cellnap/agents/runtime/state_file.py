"""The state file: which cells this agent has switched off, so that it may wake those alone.

The agent claims a cell by writing its name there before it sends the command to sleep, and releases
it once the cell is confirmed on. If the file cannot be written no sleep starts, but reports and
wakes go on. Beside each name is its recipe, by which `leftovers` wakes it after a crash. A recipe
may hold commands, with secrets in them. So only its owner may read the file, and no recipe is taken
from one that anyone else could have written.

One process at a time holds the file, by `NAME.lock`. One that only borrows it, to wake leftovers,
holds `NAME.waking` too. That tells a starting agent to wait its turn, where it would be refused.
"""

import asyncio
import fcntl
import hashlib
import json
import os
import stat
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellnap.agents.parsing import json_object, part
from cellnap.agents.ran import RanError
from cellnap.model import UserError

_FORMAT = "cellnap-agent-state"
_VERSION = 1
_MAX_BYTES = 64 * 1024 * 1024
_DECISIVE = {"ran": ("kind", "target", "options", "folder"), "cell": ("node", "extra")}

Recipe = Mapping[str, Any]


class InUseError(UserError):
    """A living agent holds the state file."""


def default_path(
    kind: str, target: str, nodes: Iterable[str], environment: Mapping[str, str]
) -> Path:
    """The same for the same command, wherever it is run from, and never in a temporary folder."""
    if unit_folders := environment.get("STATE_DIRECTORY"):
        folder = Path(unit_folders.split(":")[0])
    else:
        # `Path.home` would raise for a user who has none, as in many containers.
        home = os.path.expanduser("~/.local/state")  # noqa: PTH111
        folder = Path(environment.get("XDG_STATE_HOME") or home) / "cellnap"
    digest = hashlib.sha256(json.dumps([target, sorted(set(nodes))]).encode()).hexdigest()
    return folder / f"{kind}-{digest[:12]}.json"


def read_claims(path: Path) -> set[str]:
    return _read(path)[0]


def _read(path: Path) -> tuple[set[str], dict[str, Recipe]]:
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            stored = json_object(file.read(_MAX_BYTES)) or {}
    except (FileNotFoundError, NotADirectoryError):
        return set(), {}
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check --state.") from None
    cells = stored.get("asleep")
    if stored.get("format") == _FORMAT and stored.get("version") != _VERSION:
        raise UserError(f"{path} is from another version of cellnap. Start the agent with that.")
    if stored.get("format") != _FORMAT or not isinstance(cells, list):
        raise UserError(
            f"{path} is not an agent's state file. Give --state another path; or, if it is a "
            "damaged one, see that every cell is on and delete it."
        )
    held = set(map(str, cells))
    if status.st_uid != os.geteuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return held, {}
    recipes = part(stored, "recipes")
    return held, {name: recipe for name in sorted(held) if (recipe := part(recipes, name))}


class StateFile:
    """Writes go through one thread, in order, so a slow disk holds up only a sleep."""

    def __init__(self, path: Path, *, ever_made: bool = True, borrowed: bool = False) -> None:
        """With `ever_made` false, as for an agent that only reads, there is no file."""
        self.path = path
        self.fault = ""
        """Why the file could not be written, the last time that was tried."""
        self._lock: int | None = None
        self._turn: int | None = None
        self._writer = ThreadPoolExecutor(1, "state-file")
        self._written: Future[str] | None = None
        self._wanted: list[str] = []
        self._stored: list[str] | None = None
        try:
            if ever_made:
                self._open(borrowed)
            self.held, self.recipes = _read(path) if ever_made else (set(), {})
        except UserError:
            self.close()
            raise

    def wakes_alike(self, cell: str, recipe: Recipe) -> bool:
        """Whether a wake by this recipe reaches the same cell. Timeouts and watts do not matter."""
        return all(
            part(recipe, half).get(key) == part(self.recipes[cell], half).get(key)
            for half, keys in _DECISIVE.items()
            for key in keys
        )

    def refuse_changes(self, recipes: Mapping[str, Recipe]) -> None:
        """Raises if a held cell would be woken in another way by these, which could miss it."""
        for name in sorted(self.held & self.recipes.keys() & recipes.keys()):
            if not self.wakes_alike(name, recipes[name]):
                raise UserError(
                    f"Cell {name!r} may still be off, and its settings or the working directory "
                    "have changed since its sleep. Try again once the RAN lets it wake, or undo "
                    "the change. Or else stop the agent, see that every cell is on, and delete "
                    f"{self.path}."
                )

    def follow(self, recipes: Mapping[str, Recipe]) -> None:
        """The agent's cells are woken by these from now on. Any others keep theirs."""
        self.recipes = {**self.recipes, **recipes}
        if self.held:
            self._save()

    async def claim(self, cell: str) -> None:
        """Once this returns, the claim outlives a power cut."""
        self.held.add(cell)
        try:
            if fault := await asyncio.wrap_future(self._save()):
                raise RanError(fault)
        except BaseException:
            self.release(cell)
            raise

    def release(self, cell: str) -> None:
        if cell in self.held:
            self.held.remove(cell)
            self._save()

    def retry(self) -> None:
        """A release that never reached the disk could later wake a cell that is not ours."""
        if self.fault and (self._written is None or self._written.done()):
            self._save()

    def close(self) -> None:
        self._writer.shutdown()
        for lock in self._lock, self._turn:
            if lock is not None:
                os.close(lock)
        self._lock = self._turn = None

    def _open(self, borrowed: bool) -> None:
        try:
            if not borrowed:
                with suppress(BlockingIOError):
                    self._take_lock()
                    return
            with suppress(OSError):  # As on a full disk, where the other lock must still be tried.
                self._turn = _locked(f"{self.path}.waking", fcntl.LOCK_EX)
            self._take_lock()
        except BlockingIOError:
            raise InUseError(
                f"Another agent is using {self.path}. Stop it, or, if this one is for another RAN, "
                "give it a --state of its own."
            ) from None
        except OSError as error:
            self._note(error)
        if not borrowed and self._turn is not None:
            os.close(self._turn)
            self._turn = None

    def _save(self) -> Future[str]:
        self._wanted = sorted(self.held)
        self._written = self._writer.submit(self._write)
        return self._written

    def _write(self) -> str:
        """Always the latest claims, so that a burst of them costs few writes."""
        if (cells := self._wanted) is self._stored:
            return self.fault
        try:
            self._take_lock()
            if cells:
                recipes = {name: self.recipes[name] for name in cells if name in self.recipes}
                stored = {"format": _FORMAT, "version": _VERSION, "asleep": cells}
                draft = Path(f"{self.path}.new")
                draft.unlink(missing_ok=True)
                with open(draft, "x", opener=_private) as file:
                    file.write(json.dumps(stored | {"recipes": recipes}))
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self.path)
            else:  # which works on a full disk too
                self.path.unlink(missing_ok=True)
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
            self.fault, self._stored = "", cells
        except OSError as error:
            self._note(error)
        return self.fault

    def _take_lock(self) -> None:
        """On a file of its own, since the state file is replaced at each write."""
        if self._lock is not None:
            return
        with suppress(FileExistsError):
            self.path.parent.mkdir(parents=True)
        self._lock = _locked(f"{self.path}.lock", fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _note(self, error: OSError) -> None:
        self.fault = (
            f"Cannot write {self.path}: {error.strerror}. No cell sleeps until the agent can "
            "record that. Mend it, or give --state another path."
        )


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _locked(path: str, how: int) -> int:
    lock = _private(path, os.O_RDONLY | os.O_CREAT)
    try:
        fcntl.flock(lock, how)
    except OSError:
        os.close(lock)
        raise
    return lock
