"""A network's traffic over time, as read from a traffic file."""

from dataclasses import dataclass

from cellnap.model.arrays import Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Traffic:
    """Arrays are (interval, cell), with NaN for a gap. Row `i` starts at `start + i * interval_s`.

    At least one of `prb_pct` and `throughput_mbps` is present.
    """

    start: float
    interval_s: float
    cells: tuple[str, ...]
    prb_pct: Floats | None = None
    throughput_mbps: Floats | None = None
    users: Floats | None = None
    power_w: Floats | None = None
