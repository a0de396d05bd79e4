"""The truth about a run: what it cost and what users got, snapshot by snapshot."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cellnap.model import DAY_S, JOULES_PER_KWH, Floats, Ints
from cellnap_emulator import speeds

SLOW_BPS = 5e6
"""Where no minimum speed is set, slow traffic is still counted, below this."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    """One snapshot. Cells in a gap of the traffic file add no energy and no traffic."""

    start: float
    span_s: float
    energy_j: float
    offered_bits: float
    carried_bits: float
    uncovered_bits: float
    handovers: float
    asleep: int
    """Cells asleep at its end."""
    switched_on: Ints
    """A cell's number for each time that it started to wake."""
    waiting_s: float
    """How long users had data waiting, summed over them."""
    speeds: Floats
    """User-seconds in each bin of throughput."""
    bit_speeds: Floats
    """Carried bits in each bin."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Service:
    """What users got over some time."""

    span_s: float
    offered_bits: float
    carried_bits: float
    uncovered_bits: float
    slow_bits: float
    """Carried at less than the minimum speed."""
    waiting_s: float

    @property
    def unserved_bits(self) -> float:
        return self.offered_bits - self.carried_bits

    @property
    def user_throughput_bps(self) -> float:
        """As 3GPP defines it: all the volume over all the waiting."""
        return self.carried_bits / self.waiting_s if self.waiting_s else 0.0

    @property
    def slow_pct(self) -> float:
        return 100 * self.slow_bits / self.carried_bits if self.carried_bits else 0.0

    @property
    def unserved_pct(self) -> float:
        return 100 * self.unserved_bits / self.offered_bits if self.offered_bits else 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Totals:
    snapshots: int
    energy_kwh: float
    offered_bits: float
    carried_bits: float
    uncovered_bits: float
    unserved_pct: float
    uncovered_pct: float
    bits_per_joule: float
    user_throughput_bps: float
    slow_pct: float
    """Of the carried traffic."""
    median_throughput_bps: float
    p5_throughput_bps: float
    handovers: int
    switch_ons: int
    max_switch_ons_per_cell_day: int
    """By days of UTC."""
    days: tuple[Service, ...]
    """Each 24 hours from the first snapshot that counts. The last may be shorter."""


@dataclass(slots=True)
class Ledger:
    entries: list[Entry] = field(default_factory=list)

    def totals(self, *, warm_up_s: float = 0.0, min_speed_bps: float | None = None) -> Totals:
        """Over the snapshots that start `warm_up_s` or more after the first."""
        entries = [each for each in self.entries if each.start >= self.entries[0].start + warm_up_s]
        energy_j = sum(each.energy_j for each in entries)
        slow_bps = SLOW_BPS if min_speed_bps is None else min_speed_bps
        whole = served(entries, slow_bps)
        offered, carried, uncovered = whole.offered_bits, whole.carried_bits, whole.uncovered_bits
        days = itertools.groupby(entries, lambda each: (each.start - entries[0].start) // DAY_S)
        counts = sum((each.speeds for each in entries), np.zeros(speeds.BINS))
        wakes = Counter(
            (each.start // DAY_S, cell) for each in entries for cell in each.switched_on.tolist()
        )
        return Totals(
            snapshots=len(entries),
            energy_kwh=energy_j / JOULES_PER_KWH,
            offered_bits=offered,
            carried_bits=carried,
            uncovered_bits=uncovered,
            unserved_pct=whole.unserved_pct,
            uncovered_pct=100 * uncovered / offered if offered else 0.0,
            bits_per_joule=carried / energy_j if energy_j else 0.0,
            user_throughput_bps=whole.user_throughput_bps,
            slow_pct=whole.slow_pct,
            median_throughput_bps=speeds.percentile_bps(counts, 50),
            p5_throughput_bps=speeds.percentile_bps(counts, 5),
            handovers=round(sum(each.handovers for each in entries)),
            switch_ons=wakes.total(),
            max_switch_ons_per_cell_day=max(wakes.values(), default=0),
            days=tuple(served(list(day), slow_bps) for _, day in days),
        )


def served(entries: Sequence[Entry], slow_bps: float = SLOW_BPS) -> Service:
    bit_speeds = sum((each.bit_speeds for each in entries), np.zeros(speeds.BINS))
    return Service(
        span_s=sum(each.span_s for each in entries),
        offered_bits=sum(each.offered_bits for each in entries),
        carried_bits=sum(each.carried_bits for each in entries),
        uncovered_bits=sum(each.uncovered_bits for each in entries),
        slow_bits=speeds.below(bit_speeds, slow_bps),
        waiting_s=sum(each.waiting_s for each in entries),
    )
