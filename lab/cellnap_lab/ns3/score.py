"""What the users got. The controller sees none of this."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cellnap.model import Report
from cellnap_lab.ns3.radio import NO_CELL, Tick
from cellnap_lab.ns3.scenario import INVENTORY, TICK_MS

_LONGEST_GAP_MS = 100


class Moment(NamedTuple):
    """One snapshot. The lists are by cell."""

    offered_bytes: int
    delivered_bytes: int
    state: list[str]
    load: list[float]
    users: list[int]
    """At its end."""


class Score:
    def __init__(self) -> None:
        self.timeline: list[Moment] = []
        self.handovers = self.urgent_reports = 0
        self.lost_users: set[int] = set()
        """Whose link or handover failed, or who was too long without a cell that is on the air."""
        self._offered_bytes = self._delivered_bytes = 0
        self._ticks = self._muted_ticks = 0
        self._new_bytes, self._waiting_s = 0, 0.0
        self._gap_ms: Counter[int] = Counter()
        self._users: Counter[int] = Counter()

    @property
    def asleep_share(self) -> float:
        """Of the time of the cells that may sleep. A cell that is fading is not asleep."""
        return self._muted_ticks / self._ticks / int(INVENTORY.may_sleep.sum())

    @property
    def user_throughput_bps(self) -> float:
        """The whole run's volume over its waiting."""
        return 8 * self._new_bytes / self._waiting_s

    def count_tick(self, tick: Tick, muted: Sequence[bool]) -> None:
        self._ticks += 1
        self._muted_ticks += sum(muted)
        self._new_bytes += sum(cell.new_bytes for cell in tick.cells)
        self._waiting_s += sum(cell.waiting_s for cell in tick.cells)
        self._users = Counter(connection.cell for connection in tick.connections)
        for user, experience in enumerate(tick.experiences):
            self._offered_bytes += experience.offered_bytes
            self._delivered_bytes += experience.delivered_bytes
            self.handovers += experience.handovers
            cell = tick.connections[user].cell
            served = cell != NO_CELL and not muted[cell]
            self._gap_ms[user] = 0 if served else self._gap_ms[user] + TICK_MS
            if experience.failures or self._gap_ms[user] > _LONGEST_GAP_MS:
                self.lost_users.add(user)

    def close_snapshot(self, reports: Sequence[Report]) -> None:
        cells = [cell for report in reports for cell in report.cells]
        self.timeline.append(
            Moment(
                self._offered_bytes,
                self._delivered_bytes,
                [cell.state.name.lower() for cell in cells],
                [round((cell.prb_used or 0) / INVENTORY[cell.cell].prbs, 3) for cell in cells],
                [self._users[i] for i in range(len(cells))],
            )
        )
        self._offered_bytes = self._delivered_bytes = 0
