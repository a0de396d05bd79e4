"""Where a node's re-aimed antennas point."""

from collections.abc import Iterable, Mapping

from cellnap.model import Aim, CellState
from cellnap.node.life_cycle import LifeCycle


class Antennas:
    """A new aim takes effect at once. A dropped one first waits for the cells that are starting,
    since it may be all that covers their users. The timeout of a wake bounds that wait.
    """

    def __init__(self) -> None:
        self.aims: Mapping[str, Aim] = {}
        self._wanted: Mapping[str, Aim] = {}
        self._awaited: list[LifeCycle] = []

    def want(self, aims: Mapping[str, Aim], cells: Iterable[LifeCycle]) -> None:
        if self._wanted.keys() - aims.keys():
            self._awaited = list(cells)
        self._wanted = aims
        self.follow()

    def follow(self) -> None:
        """Call after any cell changes state."""
        self._awaited = [cell for cell in self._awaited if cell.state is CellState.WAKING]
        self.aims = {**self.aims, **self._wanted} if self._awaited else self._wanted
