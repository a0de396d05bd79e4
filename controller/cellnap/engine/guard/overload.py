"""When a cell has more than it can carry."""

import math
from typing import NamedTuple, Self

from cellnap.engine.reasons import Reason, Refusal
from cellnap.model import Cell, CellReport, Snapshot

_TURNED_AWAY = 0.01
"""A cell that fails to carry this share of its traffic is overloaded, whatever its mean load."""
_FULL = 0.95


class Strain(NamedTuple):
    """NaN where unknown."""

    load: float
    ul_load: float
    users: float
    turned_away: float

    @classmethod
    def in_snapshot(cls, snapshot: Snapshot, cell: int) -> Self:
        turned_away = _ratio(snapshot.unserved_bps[cell], snapshot.throughput_bps[cell])
        return cls(snapshot.load[cell], snapshot.ul_load[cell], snapshot.users[cell], turned_away)

    @classmethod
    def in_report(cls, entry: CellReport) -> Self:
        return cls(
            _ratio(entry.prb_used, entry.prb_total) if entry.prb_total else math.nan,
            _ratio(entry.ul_prb_used, entry.ul_prb_total) if entry.ul_prb_total else math.nan,
            math.nan if entry.users is None else entry.users,
            _ratio(entry.unserved_bps, entry.throughput_bps),
        )

    def overload(self, cell: Cell, limit: float) -> Refusal | None:
        """The reason that it gives the cells that would relieve it, if it is overloaded."""
        if self.load >= limit:
            return Refusal(Reason.OVERLOAD, cell=cell.name, load=self.load, limit=limit)
        if self.ul_load >= limit:
            return Refusal(Reason.OVERLOAD, cell=cell.name, ul_load=self.ul_load, limit=limit)
        if cell.max_users is not None and self.users >= cell.max_users:
            return Refusal(Reason.OVERLOAD, cell=cell.name, users=self.users, limit=cell.max_users)
        if self.turned_away >= _TURNED_AWAY:
            share = min(self.turned_away, 1.0)
            return Refusal(Reason.OVERLOAD, cell=cell.name, unserved=share, limit=_TURNED_AWAY)
        return None

    def surplus(self, cell: Cell, limit: float) -> float:
        """The share of its load that it must shed. All of it, unless it says how much is wanted."""
        hidden = math.isnan(self.load) or (self.load >= _FULL and math.isnan(self.turned_away))
        if hidden or self._replace(load=0.0, turned_away=0.0).overload(cell, limit):
            return 1.0
        wanted = self.load * (1 + (self.turned_away if self.turned_away > 0 else 0.0))
        return 1 - limit / wanted if wanted > limit else float(self.turned_away >= _TURNED_AWAY)


def _ratio(part: float | None, whole: float | None) -> float:
    """A part of an unknown whole is taken to be all of it."""
    if part is None:
        return math.nan
    return part / whole if whole is not None and whole >= 1 else part
