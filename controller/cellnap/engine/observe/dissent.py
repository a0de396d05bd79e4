"""Tells nodes whose time has gone back for good from those that are late or repeat themselves."""

from dataclasses import dataclass

from cellnap.engine.observe.grid import Grid
from cellnap.model import Report

_SNAPSHOTS = 3
_REAL_S = 5.0
"""A backlog that a broker delivers again comes faster than this."""


@dataclass(slots=True)
class _Run:
    """One node's reports of closed snapshots, each later than the one before."""

    began_at: float
    end: float = 0.0
    length_s: float = 0.0


class Dissent:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._runs: dict[str, _Run] = {}
        self.nodes: set[str] = set()
        """Those whose time has gone back for good."""

    def note(self, report: Report, now: float, *, credible: bool) -> None:
        """A `credible` report counts at once. Others must go on for a while, by both clocks."""
        run = self._runs.get(report.node)
        if run is None or report.end < run.end:
            self.withdraw(report.node)
            run = self._runs[report.node] = _Run(now)
        if report.end > run.end:
            run.end, run.length_s = report.end, run.length_s + report.duration_s
        if credible or (self.lasted(report.node, _SNAPSHOTS) and now - run.began_at >= _REAL_S):
            self.nodes.add(report.node)

    def lasted(self, node: str, snapshots: int) -> bool:
        return self._runs[node].length_s >= snapshots * (self._grid.snapshot_s - self._grid.slack_s)

    def withdraw(self, node: str) -> None:
        self._runs.pop(node, None)
        self.nodes.discard(node)
