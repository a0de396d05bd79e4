"""What the twin believes about the network itself, whatever the traffic."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from cellnap.model import Aim, Bools, Floats, Ints
from cellnap.twin.aiming import Aiming
from cellnap.twin.evidence import Bank, Coverage
from cellnap.twin.links import Links, VisitorCost
from cellnap.twin.power import PowerCurves
from cellnap.twin.speed import SpeedModel


@dataclass(frozen=True, slots=True, kw_only=True)
class Network:
    """`carrier`, `rivals` and `load_per_prb` have a spare entry for `NOBODY`."""

    bank: Bank
    coverage: Coverage
    power: PowerCurves
    speed: SpeedModel
    carrier: Ints
    rivals: Floats
    """How many other cells share each one's carrier."""
    load_per_prb: Floats
    """The load that one of the link model's resource blocks really makes in each cell."""
    visitor_cost: VisitorCost
    background: float
    """The level of unlisted interference, at the network's latest activity."""
    aiming: Aiming
    aims: Mapping[int, Aim] = field(default_factory=dict)
    """Those that `bank` and `coverage` allow for."""

    def aimed(self, aims: Mapping[int, Aim]) -> Self:
        """With these aims and no others. Any that its cell cannot take is left out."""
        aiming = self.aiming
        aims = {cell: aim for cell, aim in aims.items() if aiming.sites.can_take(cell, aim)}
        if aims == self.aims:
            return self
        return replace(self, bank=aiming.bank(aims), coverage=aiming.coverage(aims), aims=aims)

    def join(self, points: Ints, awake: Bools, barred: Ints | None = None) -> Links:
        return Links.join(self.bank, self.carrier, self.rivals, points, awake, barred)
