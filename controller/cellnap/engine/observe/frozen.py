"""Tells counters that have stopped from a load that is steady."""

import math

import numpy as np

from cellnap.engine.observe.checks import SERVING, Checked
from cellnap.model import HOUR_S

_LONGEST_UNCHANGED_S = HOUR_S
"""A node may repeat an hourly counter in each of that hour's reports."""
_TYPED_DIGITS = 5
"""A throughput with no more digits than this may be rounded, or typed by hand, and may recur."""


class FrozenWatch:
    def __init__(self) -> None:
        self._unchanged: dict[str, tuple[tuple[float | None, ...], float]] = {}
        """Each cell's latest figures, and the start of the first report that gave them."""

    def mark(self, checked: Checked) -> Checked:
        """With its frozen cells among the implausible. One from before the run restarts it."""
        report, frozen = checked.report, set()
        for cell, entry in checked.cells.items():
            if not entry.throughput_bps:
                self._unchanged.pop(entry.cell, None)
                continue
            figures = entry.throughput_bps, entry.prb_used, entry.users
            last, since = self._unchanged.get(entry.cell, ((), report.start))
            if figures != last or report.start <= since:
                self._unchanged[entry.cell] = figures, report.start
            elif (
                report.end - since > _LONGEST_UNCHANGED_S
                and entry.state in SERVING
                and _is_measured(entry.throughput_bps)
            ):
                frozen.add(cell)
        return checked._replace(implausible=checked.implausible | frozen) if frozen else checked


def _is_measured(value: float) -> bool:
    """Arithmetic or a 32-bit field leaves an error in a round number, which does not count."""
    typed = float(f"{value:.{_TYPED_DIGITS}g}")
    return not math.isclose(value, typed, rel_tol=1e-12) and value != float(np.float32(typed))
