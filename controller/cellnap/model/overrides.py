"""How people overrule the controller. Each way can only keep cells awake."""

from dataclasses import dataclass

from cellnap.model.inventory import Inventory


@dataclass(frozen=True, slots=True, kw_only=True)
class Pin:
    """Keeps one cell, or one area, awake. Times are the network's; `None` is no bound."""

    id: str
    cell: str | None = None
    area: str | None = None
    start: float | None = None
    end: float | None = None
    note: str = ""
    lost: bool = False
    """What it names has left the cells file. Any cell may be that one, so it keeps all awake."""

    def cells(self, inventory: Inventory) -> list[int]:
        if self.lost:
            return list(range(len(inventory)))
        if self.cell is None:
            return [i for i, cell in enumerate(inventory) if cell.area == self.area]
        return [inventory.index[self.cell]] if self.cell in inventory.index else []

    def overlaps(self, start: float, end: float) -> bool:
        return (self.start is None or self.start < end) and (self.end is None or self.end > start)


@dataclass(frozen=True, slots=True, kw_only=True)
class Overrides:
    pins: tuple[Pin, ...] = ()
    paused: bool = False
    store_failing: bool = False
    """A sleep that could not be recorded would escape the budget, so none starts."""
