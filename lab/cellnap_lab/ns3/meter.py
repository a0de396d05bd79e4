"""The eNBs' counters over one interval."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from cellnap.model import CellReport, CellState, Sample
from cellnap_lab.ns3.radio import CellCounters
from cellnap_lab.ns3.scenario import INVENTORY, TICK_MS, TICK_S


class Meter:
    """Means are over ns-3's time, so rates and loads are as it simulated them."""

    def __init__(self) -> None:
        self.ticks = 0
        self._prbs: Counter[int] = Counter()
        self._cell_bytes: Counter[int] = Counter()
        self._new_bytes: Counter[int] = Counter()
        self._waiting_s: dict[int, float] = defaultdict(float)
        self._user_ticks: Counter[int] = Counter()
        self._awake_ticks: Counter[int] = Counter()
        self._user_bytes: Counter[int] = Counter()
        self._heard_dbm: dict[int, dict[str, float]] = defaultdict(dict)
        self._serving: dict[int, int] = {}

    def count_cells(self, cells: Sequence[CellCounters], on_air: Sequence[bool]) -> None:
        """Once a tick."""
        self.ticks += 1
        for cell, counters in enumerate(cells):
            self._prbs[cell] += counters.prbs
            self._cell_bytes[cell] += counters.sent_bytes
            self._new_bytes[cell] += counters.new_bytes
            self._waiting_s[cell] += counters.waiting_s
            self._awake_ticks[cell] += on_air[cell]

    def count_user(
        self, user: int, cell: int, sent_bytes: int, heard_dbm: Mapping[int, float]
    ) -> None:
        self._serving[user] = cell
        self._user_ticks[cell] += 1
        self._user_bytes[user] += sent_bytes
        self._heard_dbm[user] |= {INVENTORY.names[i]: dbm for i, dbm in heard_dbm.items()}

    def read(self, cell: int, state: CellState, cause: str) -> CellReport:
        """Each user gives one sample, to the cell that had it last."""
        name, subframes = INVENTORY.names[cell], self.ticks * TICK_MS
        bps_per_byte, waiting_s = 8000 / subframes, self._waiting_s[cell]
        return CellReport(
            name,
            state,
            prb_used=self._prbs[cell] / subframes,
            prb_total=INVENTORY.cells[cell].prbs,
            throughput_bps=self._cell_bytes[cell] * bps_per_byte,
            user_throughput_bps=8 * self._new_bytes[cell] / waiting_s if waiting_s else None,
            users=self._user_ticks[cell] / self.ticks,
            awake_s=self._awake_ticks[cell] * TICK_S,
            samples=tuple(
                Sample(self._user_bytes[user] * bps_per_byte, self._heard_dbm[user])
                for user, serving in self._serving.items()
                if serving == cell and name in self._heard_dbm[user]
            ),
            cause=cause,
        )
