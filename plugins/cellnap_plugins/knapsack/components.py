"""A base station's power from its components (the paper's section 3 and table 2)."""

from dataclasses import dataclass

from cellnap.sdk import Floats

FULL_RATE_BPS = 14.4e6


@dataclass(frozen=True, slots=True, kw_only=True)
class Part:
    """Type A: it draws its output over its efficiency, on top of its idle power (eq. 11)."""

    off_w: float = 0.0
    idle_w: float = 0.0
    efficiency: float = 1.0

    def draws_w(self, output_w: Floats | float) -> Floats | float:
        return self.idle_w + output_w / self.efficiency


@dataclass(frozen=True, slots=True, kw_only=True)
class Baseband:
    """Type B: its power rises with the bit rate (eq. 12)."""

    off_w: float
    idle_w: float
    max_w: float

    def draws_w(self, rate_bps: Floats | float) -> Floats | float:
        return self.idle_w + (self.max_w - self.idle_w) * rate_bps / FULL_RATE_BPS


@dataclass(frozen=True, slots=True, kw_only=True)
class Hardware:
    """The supply feeds the rest. Cooling removes all that is drawn and not radiated."""

    feeder: Part = Part()
    amplifier: Part
    baseband: Baseband
    cooling: Part | None = None
    supply: Part

    @property
    def off_w(self) -> float:
        parts = self.feeder, self.amplifier, self.baseband, self.cooling, self.supply
        return sum(part.off_w for part in parts if part)

    @property
    def idle_w(self) -> float:
        return float(self.on_w(0.0, 0.0))

    def on_w(self, rf_w: Floats | float, rate_bps: Floats | float) -> Floats | float:
        radio_w = self.amplifier.draws_w(self.feeder.draws_w(rf_w))
        drawn_w = radio_w + self.baseband.draws_w(rate_bps)
        cooling_w = self.cooling.draws_w(drawn_w - rf_w) if self.cooling else 0.0
        return self.supply.draws_w(drawn_w + cooling_w)

    def dynamic_w(self, rf_w: Floats, rate_bps: Floats) -> Floats | float:
        """What traffic adds. It is linear, so each location's part stands alone (remark 2)."""
        return self.on_w(rf_w, rate_bps) - self.idle_w


_COOLING = Part(off_w=0.9, idle_w=0.9, efficiency=3.0)
_SUPPLY = Part(off_w=0.1, idle_w=0.1, efficiency=0.9)

SMALL_PICO = Hardware(
    amplifier=Part(off_w=0.25, idle_w=0.25, efficiency=0.2),
    baseband=Baseband(off_w=1.0, idle_w=2.0, max_w=6.0),
    supply=_SUPPLY,
)
PICO = Hardware(
    amplifier=Part(off_w=0.25, idle_w=1.0, efficiency=0.2),
    baseband=Baseband(off_w=1.0, idle_w=2.0, max_w=6.0),
    cooling=_COOLING,
    supply=_SUPPLY,
)
MACRO = Hardware(
    feeder=Part(efficiency=0.63),
    amplifier=Part(off_w=0.25, idle_w=4.0, efficiency=0.4),
    baseband=Baseband(off_w=1.0, idle_w=4.0, max_w=12.0),
    cooling=_COOLING,
    supply=_SUPPLY,
)
