"""What the twin believes about the network itself, whatever the traffic."""

from dataclasses import dataclass

from cellnap.model import Bools, Floats, Ints
from cellnap.twin.evidence import Bank, Coverage
from cellnap.twin.links import Links
from cellnap.twin.power import PowerCurves


@dataclass(frozen=True, slots=True, kw_only=True)
class Network:
    """`carrier` and `load_per_prb` have a spare entry for `NOBODY`."""

    bank: Bank
    coverage: Coverage
    power: PowerCurves
    carrier: Ints
    load_per_prb: Floats
    """The load that one of the link model's resource blocks really makes in each cell."""
    visitor_cost: float

    def join(self, points: Ints, awake: Bools, barred: Ints | None = None) -> Links:
        return Links.join(self.bank, self.carrier, points, awake, barred)
