"""What TS 28.541 says of one cell: its state, and the attribute that switches it."""

from dataclasses import dataclass
from enum import StrEnum

from cellnap.agents.o1.tree import ManagedObject, Setting
from cellnap.model import CellState

CU, CES, DES = "NRCellCU", "CESManagementFunction", "DESManagementFunction"
DU = "NRCellDU"
GNB_FUNCTIONS = ("GNBDUFunction", "GNBCUCPFunction")
LOCKABLE = (DU, "EUtranCellFDD", "EUtranCellTDD")
_ADMINISTRATIVE, _CONTROL, _SAVING = (
    "administrativeState",
    "energySavingControl",
    "energySavingState",
)
ATTRIBUTES = {
    **dict.fromkeys(LOCKABLE, (_ADMINISTRATIVE, "operationalState", "cellState", "cellLocalId")),
    CU: ("cellLocalId",),
    **dict.fromkeys(GNB_FUNCTIONS, ("gNBId",)),
    CES: (_CONTROL, _SAVING, "cesSwitch"),
    DES: (_SAVING,),
}
# The YANG of 2022 and Release 16 have the first spelling, and later OpenAPI the second.
_SPELLINGS = {
    True: ("toBeEnergySaving", "TO_BE_ENERGY_SAVING"),
    False: ("toBeNotEnergySaving", "TO_BE_NOT_ENERGY_SAVING"),
}


class Control(StrEnum):
    ENERGY_SAVING = "energy-saving"
    ADMINISTRATIVE = "administrative"


@dataclass(frozen=True, slots=True, kw_only=True)
class Rules:
    control: Control
    by_setting: bool
    """The server only stores edits, so what it says of the radio itself means nothing."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ManagedCell:
    rules: Rules
    unit: ManagedObject | None
    """The object that can be locked."""
    ces: ManagedObject | None
    des: ManagedObject | None
    shows_defaults: bool
    lacks: str = ""
    """The class of an NR cell's other half, if that was not found."""

    @property
    def is_set_to_sleep(self) -> bool:
        if self.rules.control is Control.ADMINISTRATIVE:
            return self._administrative == "locked"
        return _word(self.ces, _CONTROL) == "tobeenergysaving"

    @property
    def state(self) -> CellState:
        by_lock = self.rules.control is Control.ADMINISTRATIVE
        saving = self._observed(self.ces, _SAVING)
        allowed = ("", "unlocked", "locked") if by_lock else ("", "unlocked")
        if self._administrative not in allowed:
            return CellState.LOCKED
        if self.is_set_to_sleep:
            active = self._observed(self.unit, "cellState") == "active"
            still_on = active if by_lock else saving == "isnotenergysaving"
            return CellState.DRAINING if still_on else CellState.ASLEEP
        if saving == "isenergysaving" and not by_lock:
            return CellState.ASLEEP  # Still, after our wake, or else by someone else's doing.
        others = (saving, self._observed(self.des, _SAVING), _word(self.ces, _CONTROL))
        if {"isenergysaving", "tobeenergysaving"}.intersection(others):
            return CellState.LOCKED
        down = self._observed(self.unit, "operationalState") == "disabled"
        idle = self._observed(self.unit, "cellState") in ("idle", "inactive")
        return CellState.FAULTY if down or idle else CellState.ON

    @property
    def why_no_sleep(self) -> str:
        if self.lacks == (DU if self.rules.control is Control.ADMINISTRATIVE else CU):
            other = "energy-saving" if self.lacks == DU else "administrative"
            return (
                f"The server has no one {self.lacks} with its gNBId and cellLocalId. Use a server "
                f"that shows both halves of the cell, or give --set control={other}."
            )
        if self.rules.control is Control.ADMINISTRATIVE:
            return "" if self._administrative else "The server has no administrativeState for it."
        if self.ces is None:
            return f"It has no {CES} of its own. Create one, or give --set control=administrative."
        return "Its cesSwitch is off." if _word(self.ces, "cesSwitch") == "false" else ""

    @property
    def is_confirmable(self) -> bool:
        """Whether the server tells what the radio does, and not just what it was told."""
        if self.rules.control is Control.ADMINISTRATIVE:
            return any(self._observed(self.unit, n) for n in ("operationalState", "cellState"))
        return bool(self._observed(self.ces, _SAVING))

    def settings(self, *, asleep: bool) -> list[Setting]:
        """The ways to say it, the likeliest first."""
        if self.rules.control is Control.ADMINISTRATIVE:
            value = "LOCKED" if asleep else "UNLOCKED"
            return [Setting(self.unit, _ADMINISTRATIVE, value)] if self.unit else []
        if self.ces is None:
            return []
        shown = self.ces.attributes.get(_CONTROL) or self.ces.attributes.get(_SAVING)
        values = [v for v in _SPELLINGS[asleep] if not shown or v.isupper() == shown.isupper()]
        return [Setting(self.ces, _CONTROL, value) for value in values]

    @property
    def _administrative(self) -> str:
        """A server may leave out a default, and the model's is LOCKED."""
        default = "locked" if self.unit and not self.shows_defaults else ""
        return _word(self.unit, _ADMINISTRATIVE) or default

    def _observed(self, target: ManagedObject | None, attribute: str) -> str:
        return "" if self.rules.by_setting else _word(target, attribute)


def _word(target: ManagedObject | None, attribute: str) -> str:
    return target.attributes.get(attribute, "").replace("_", "").lower() if target else ""
