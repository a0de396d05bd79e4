"""`Ran` is all that an agent must be told about one kind of RAN. Entry points name the kinds."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import ClassVar, Self

from cellnap.model import Cell, CellState, UserError, did_you_mean

_GROUP = "cellnap.agents"


class RanError(Exception):
    """The RAN refused, or could not be reached or understood. The message is shown to the user."""


class AlreadyOffError(RanError):
    """From `Ran.sleep`: someone else had switched the cell off, so it is not ours to wake."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Setup:
    """What the user asked for."""

    target: str
    cells: tuple[Cell, ...]
    options: Mapping[str, str] = field(default_factory=dict)
    """From `--set`. Only keys of `Ran.options`."""
    stale_s: float = 6.0
    """A measurement that is older than this says nothing about the present."""
    other_cells: tuple[Cell, ...] = ()
    """The rest of the cells file, which `--node` has left to other agents."""
    only_wakes: bool = False
    """After a crash: only `state` and `wake` are called, so nothing else is a reason to refuse."""


@dataclass(frozen=True, slots=True)
class Reading:
    """One measurement of one cell. `None` is unknown; so is a value that cannot be true."""

    cell: str
    load: float | None = None
    """The share of downlink resource blocks in use, from 0 to 1."""
    users: float | None = None
    throughput_bps: float | None = None
    power_w: float | None = None
    keep_awake: str = ""
    """A reason, such as an emergency call, to serve whatever the controller says."""
    interval: tuple[float, float] | None = None
    """Its start and end in Unix seconds. Only a `stamped` RAN gives it."""
    state: CellState | None = None
    """As `interval` ended, if the data says. Otherwise the agent goes by what it saw then."""
    user_throughput_bps: float | None = None
    """Users' speed: volume over the time for which they had data waiting. A user's bit rate over
    the whole period is traffic, and does not belong here."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Abilities:
    """What this RAN, in this version, can do with one cell. Each text is a sentence for users."""

    why_no_sleep: str = ""
    why_no_handover: str = ""
    sleep_moves_users: bool = False
    """The RAN hands users over by itself when it is told to sleep, so they need no drain."""
    sleep_may_move_users: bool = False
    """It hands over those who hear a neighbour, but cuts off any others. So it needs `--drain
    release` to sleep with users."""
    notes: tuple[str, ...] = ()


class Ran(ABC):
    """Only `read` is required. With no `sleep` and `wake`, the agent is read-only.

    Calls run at the same time, under a timeout, and may be cancelled: none may block the event
    loop. Connect when a call needs it, and again after a failure. `__init__` only checks the
    setup, and raises `UserError`. The first paragraph of the docstring is shown to users.
    """

    target_help: ClassVar[str] = "ADDRESS"
    options: ClassVar[Mapping[str, str]] = {}
    """The keys that `--set` takes, each with a line of help."""
    stamped: ClassVar[bool] = False
    """Readings come late, each with its own `interval`, and are reported under that time."""
    mutes: ClassVar[bool] = False
    """A sleep only silences the cell and stops no hardware, so only a meter can show a saving."""
    interval_s: ClassVar[float] = 1.0
    timeout_s: ClassVar[float] = 5.0
    """The defaults of `--interval` and `--timeout`."""
    read_every_s: ClassVar[float] = math.inf
    """It is read at least this often, whatever the `--interval`."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    async def read(self) -> Iterable[Reading]:
        """What was measured since the last call, oldest first. Never repeat an old measurement."""

    async def peek(self) -> Iterable[Reading]:
        """For `--check`, in place of `read`: the latest measurements, with no backlog."""
        return await self.read()

    def node_power_w(self, node: str, start: float, end: float) -> float | None:
        """The mean of the whole node's meter, if that came with the last `read`."""
        return None

    async def state(self, cell: Cell) -> CellState | None:
        """`None` if the RAN has no way to tell.

        `ASLEEP` is off in the way that `sleep` leaves it, whoever did that. `LOCKED` is off in a
        way that only someone else can have caused. `DRAINING` and `WAKING` are under way.
        """
        return None

    async def abilities(self, cell: Cell) -> Abilities:
        """It must change nothing. By default, it tells which methods the class has."""
        hands_over = type(self).hand_over is not Ran.hand_over
        return Abilities(
            why_no_sleep="" if can_switch(self) else "This agent only reads.",
            why_no_handover="" if hands_over else "This RAN has no command for handover.",
        )

    async def hand_over(self, cell: Cell, to: Sequence[Cell]) -> None:
        """Ask the cell's users to move, preferably to the first of `to`. It need not wait."""
        raise RanError("This RAN has no command for handover.")

    async def sleep(self, cell: Cell) -> None:
        """Switch it off. The agent then waits until `state` agrees."""
        raise RanError("This agent only reads.")

    async def wake(self, cell: Cell) -> None:
        """Undo `sleep`, even one that was cut short. It must be harmless if the cell is on."""
        raise RanError("This agent only reads.")

    def carry_on(self, earlier: Self) -> None:  # noqa: B027
        """A reload makes a new one. Take from the last what the RAN cannot be asked for again.

        Both have the same target and options, but cells may have come, gone or changed.
        """

    async def close(self) -> None:  # noqa: B027
        """Let go of any connection."""


def can_switch(ran: Ran) -> bool:
    kind = type(ran)
    return kind.sleep is not Ran.sleep and kind.wake is not Ran.wake


def installed_kinds() -> list[str]:
    return sorted(metadata.entry_points(group=_GROUP).names)


def load_kind(name: str) -> type[Ran]:
    entries = metadata.entry_points(group=_GROUP)
    if name not in entries.names:
        known = installed_kinds()
        raise UserError(
            f"There is no agent {name[:40]!r}.{did_you_mean(name[:40], known)} "
            f"Installed: {', '.join(known)}. For one of your own, install it with an entry point "
            f"in the group {_GROUP}."
        )
    try:
        kind = entries[name].load()
    except Exception as error:
        raise UserError(
            f"The agent {name!r} cannot be loaded: {error}. Install its package again."
        ) from error
    if not (inspect.isclass(kind) and issubclass(kind, Ran)) or inspect.isabstract(kind):
        raise UserError(
            f"{entries[name].value} is not an agent. Make it a subclass of cellnap.agents.Ran "
            "that has a `read` method."
        )
    return kind


def describe_kinds() -> list[str]:
    """Lines for users. One broken package does not take the list with it."""
    lines = []
    for name in installed_kinds():
        try:
            kind = load_kind(name)
        except UserError as error:
            lines += [name, f"  {error}", ""]
            continue
        summary = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0].replace("\n", " ")
        lines += [f"{name} --target {kind.target_help}", f"  {summary}"]
        lines += [f"    --set {key + '=':11} {text}" for key, text in kind.options.items()]
        lines.append("")
    return lines
