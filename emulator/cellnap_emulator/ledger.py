"""The truth about a run: what it cost and what users got, snapshot by snapshot."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from cellnap.model import DAY_S, JOULES_PER_KWH, Floats, Ints
from cellnap_emulator import speeds


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    """One snapshot. Cells in a gap of the traffic file add no energy and no traffic."""

    start: float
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
class Totals:
    snapshots: int
    energy_kwh: float
    offered_bits: float
    carried_bits: float
    uncovered_bits: float
    unserved_pct: float
    uncovered_pct: float
    bits_per_joule: float
    median_throughput_bps: float
    p5_throughput_bps: float
    handovers: int
    switch_ons: int
    max_switch_ons_per_cell_day: int
    """By days of UTC."""


@dataclass(slots=True)
class Ledger:
    entries: list[Entry] = field(default_factory=list)

    def totals(self, *, warm_up_s: float = 0.0) -> Totals:
        """Over the snapshots that start `warm_up_s` or more after the first."""
        entries = [each for each in self.entries if each.start >= self.entries[0].start + warm_up_s]
        energy_j = sum(each.energy_j for each in entries)
        offered = sum(each.offered_bits for each in entries)
        carried = sum(each.carried_bits for each in entries)
        uncovered = sum(each.uncovered_bits for each in entries)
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
            unserved_pct=100 * (offered - carried) / offered if offered else 0.0,
            uncovered_pct=100 * uncovered / offered if offered else 0.0,
            bits_per_joule=carried / energy_j if energy_j else 0.0,
            median_throughput_bps=speeds.percentile_bps(counts, 50),
            p5_throughput_bps=speeds.percentile_bps(counts, 5),
            handovers=round(sum(each.handovers for each in entries)),
            switch_ons=wakes.total(),
            max_switch_ons_per_cell_day=max(wakes.values(), default=0),
        )
