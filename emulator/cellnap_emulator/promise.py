"""The promise to users, judged by the truth: a day of one run against that day with all cells on.

The controller's guard keeps the same promise by its own estimates. This is what checks it, and what
binds `hindsight`. The limits are given by whoever starts the run.
"""

from dataclasses import dataclass

import numpy as np

from cellnap.model import Floats, Impact
from cellnap_emulator.ledger import Service

_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True, kw_only=True)
class Promise:
    max_slowdown: float | None
    """The share by which user throughput may fall. None sets no limit."""
    min_speed_bps: float | None
    """Traffic that gets less than this is slow. None sets no limit."""
    added_slow_pct: float
    added_unserved_pct: float
    """By how many points these two shares of the traffic may rise."""
    floor: Impact
    """What may be added in any case, so that a small and idle site can sleep."""

    def allowance(self, baseline: Service) -> Floats:
        """What sleep may add over the baseline's span, in the units of `added`."""
        slowdown, speed = self.max_slowdown, self.min_speed_bps
        earned = [
            np.inf if slowdown is None else baseline.waiting_s * slowdown / (1 - slowdown),
            np.inf if speed is None else baseline.carried_bits * self.added_slow_pct / 100,
            baseline.offered_bits * self.added_unserved_pct / 100,
        ]
        allowance: Floats = np.maximum(earned, baseline.span_s * np.array(self.floor))
        return allowance

    def used(self, run: Service, baseline: Service) -> float:
        """The largest share of the three allowances that the run has spent."""
        return float(np.max(added(run, baseline) / self.allowance(baseline)))

    def kept(self, run: Service, baseline: Service) -> bool:
        return run.uncovered_bits <= baseline.uncovered_bits and (
            self.used(run, baseline) <= 1 + _ROUNDING
        )


def added(run: Service, baseline: Service) -> Floats:
    """Seconds of waiting, slow bits and unserved bits beyond the baseline's.

    The first two are scaled to the baseline's volume: to turn traffic away is no way to be fast.
    """
    scale = baseline.carried_bits / run.carried_bits if run.carried_bits else 1.0
    return np.array(
        [
            scale * run.waiting_s - baseline.waiting_s,
            scale * run.slow_bits - baseline.slow_bits,
            run.unserved_bits - baseline.unserved_bits,
        ]
    )
