"""Notices between snapshots that a cell has gone silent, or has stopped serving.

A snapshot may be far longer than a report, and users with no cover cannot wait for it to close. So
each cell is held to its own rhythm. It is silent once three of its reports are missing, but not
before twice the grace, so that a hiccup of a node that reports every second wakes nothing. Nor does
it get more than the grace beyond a snapshot, or beyond one report if that is longer.

With the defaults, a node that reports every second is silent after a minute, one that reports every
minute after three, and one that reports every hour after an hour and 30 seconds.

All times here are those of arrival, so a node's wrong clock cannot hide its silence.
"""

import math
from dataclasses import dataclass

from cellnap.engine.reasons import Reason
from cellnap.engine.settings import EngineSettings
from cellnap.model import HOUR_S, Cause, CellReport, CellState, Report

_MISSED_REPORTS = 3
_LEAST_GRACES = 2


def is_broken(entry: CellReport) -> bool:
    """Its report says that it is out of service, and not because it was told to sleep."""
    out_of_service = entry.state in (CellState.FAULTY, CellState.LOCKED)
    return out_of_service or (entry.cause == Cause.WAKE_FAILED and entry.state != CellState.ON)


@dataclass(slots=True)
class _Rhythm:
    period_s: float = 0.0
    measured_at: float = -math.inf
    due: float = math.inf
    broken: bool = False


class Vigil:
    """It knows cells by name, so it goes on through a reload."""

    def __init__(self) -> None:
        self._rhythms: dict[str, _Rhythm] = {}
        self.due = math.inf
        """It has nothing to tell before this time."""

    def hear(self, report: Report, entry: CellReport, now: float, settings: EngineSettings) -> None:
        snapshot_s, grace_s = settings.snapshot_s, settings.grace_s
        rhythm = self._rhythms.get(entry.cell) or self._rhythms.setdefault(entry.cell, _Rhythm())
        # A node may send short reports in batches. The oldest of a batch shows how far apart.
        period_s = max(report.duration_s, min(now - report.start, snapshot_s))
        if period_s >= rhythm.period_s or not 0 <= now - rhythm.measured_at < snapshot_s:
            rhythm.period_s, rhythm.measured_at = period_s, now
        longest_s = max(min(report.duration_s, HOUR_S), snapshot_s) + grace_s
        patience_s = min(max(_MISSED_REPORTS * rhythm.period_s, _LEAST_GRACES * grace_s), longest_s)
        # A cell that is broken has nothing more to lose, so it is told of once.
        if not (broken := is_broken(entry)):
            rhythm.due = now + patience_s
        elif not rhythm.broken:
            rhythm.due = now
        rhythm.broken = broken
        self.due = min(self.due, rhythm.due)

    def lost(self, now: float) -> dict[str, Reason]:
        """The cells that have been lost since it was last asked, with the reasons they give."""
        if now < self.due:
            return {}
        lost = {}
        for cell, rhythm in self._rhythms.items():
            if rhythm.due <= now:
                lost[cell] = Reason.COVER_FAULTY if rhythm.broken else Reason.COVER_SILENT
                rhythm.due = math.inf
        self.due = min(rhythm.due for rhythm in self._rhythms.values())
        return lost
