"""The twin's picture of where users are, for policies that bring a radio model of their own."""

from dataclasses import dataclass
from typing import Self

from cellnap.model import Bools, Floats, Ints
from cellnap.twin import Twin, radio


@dataclass(frozen=True, slots=True, kw_only=True)
class Points:
    """Typical users. `hears`, `rsrp_dbm` and `usable` are (point, place); the rest are per point.

    A point lists the cells that it hears in the order in which it would choose them, starting with
    its home. Unused places hold -1, with a vanishing signal. Signals are those of antennas as
    they were built, whatever their aims.
    """

    hears: Ints
    rsrp_dbm: Floats
    usable: Bools
    """That cell would serve this point."""
    weight: Floats
    """Its share of its home's traffic."""
    demand_bps: Floats
    coupled: Bools
    """False if the point comes from `covered_by`: its signals then stand for an efficiency, and
    do not interfere with each other."""

    @classmethod
    def _of(cls, twin: Twin) -> Self:
        bank = twin.network.aimed({}).bank
        return cls(
            hears=bank.hears.T.copy(),
            rsrp_dbm=radio.to_dbm(bank.snr.T),
            usable=bank.usable.T.copy(),
            weight=bank.weight.copy(),
            demand_bps=twin.demand_bps[bank.home] * bank.weight,
            coupled=bank.coupled.copy(),
        )
