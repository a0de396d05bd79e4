"""The past: why each cell was as it was, when it slept, and what the network drew."""

import json
from collections.abc import Sequence

from cellnap.store.database import Row, Sql, marks
from cellnap.store.records import Entry, Power, Sleep, Wish

_MOST_POINTS = 1000


class Journal:
    """Within one transaction. A cell's past is its own, whichever daemon managed it."""

    def __init__(self, sql: Sql, scope: str) -> None:
        self._sql = sql
        self._scope = scope

    def add(self, entries: Sequence[Entry], power: Sequence[Power]) -> None:
        self._sql.run_many(
            "INSERT INTO journal (scope, at, cell, asleep, reason, detail) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            [(self._scope, e.at, e.cell, int(e.asleep), e.reason, _detail(e)) for e in entries],
        )
        for turn in _turns(entries):
            self._note_sleeps(turn)
        # The reports' clock may go back over the same snapshots.
        self._sql.run_many(
            "INSERT INTO power VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (scope, at) DO UPDATE SET "
            "power_w = excluded.power_w, baseline_power_w = excluded.baseline_power_w, "
            "asleep = excluded.asleep, waiting = excluded.waiting, "
            "baseline_waiting = excluded.baseline_waiting",
            [(self._scope, *point) for point in power],
        )

    def forget(self, before: float) -> None:
        """Each cell keeps its last older entry, which explains it from then until its next."""
        old = (self._scope, before)
        self._sql.run(
            "DELETE FROM journal WHERE scope = ? AND at < ? AND id NOT IN "
            "(SELECT max(id) FROM journal WHERE scope = ? AND at < ? GROUP BY cell)",
            old + old,
        )
        self._sql.run("DELETE FROM sleeps WHERE scope = ? AND ends < ?", old)
        self._sql.run("DELETE FROM power WHERE scope = ? AND at < ?", old)

    def entries(self, cell: str | None, since: float, until: float, limit: int) -> list[Entry]:
        """The newest first."""
        column, value = ("scope", self._scope) if cell is None else ("cell", cell)
        rows = self._sql.run(
            f"SELECT at, cell, asleep, reason, detail FROM journal WHERE {column} = ? "
            "AND at >= ? AND at <= ? ORDER BY id DESC LIMIT ?",
            [value, since, until, limit],
        )
        return [_entry(row) for row in rows]

    def sleeps(self, cells: Sequence[str], since: float, until: float, limit: int) -> list[Sleep]:
        """Those that overlap the time, of these cells or else of all. The newest first."""
        which = f"cell IN ({marks(cells)})" if cells else "scope = ?"
        rows = self._sql.run(
            f"SELECT cell, starts, ends, reason, wake_reason FROM sleeps WHERE {which} "
            "AND (ends IS NULL OR ends > ?) AND starts <= ? ORDER BY id DESC LIMIT ?",
            [*(cells or [self._scope]), since, until, limit],
        )
        return [Sleep(*row) for row in rows]

    def power(self, since: float, until: float) -> list[Power]:
        """The oldest first. Snapshots are averaged together to keep to about a thousand."""
        which, values = "scope = ? AND at >= ? AND at <= ?", [self._scope, since, until]
        [(first, last)] = self._sql.run(f"SELECT min(at), max(at) FROM power WHERE {which}", values)
        if first is None:
            return []
        width_s = (last - first) / _MOST_POINTS or 1.0
        # The two databases round a half differently, so no snapshot is let fall on one.
        origin = first - width_s / 1024
        # A point has waiting only if all its snapshots do, so that it is of the same time.
        whole = "CASE WHEN count(waiting) = count(*) THEN"
        rows = self._sql.run(
            "SELECT max(at), avg(power_w), avg(baseline_power_w), avg(asleep), "
            f"{whole} avg(waiting) END, {whole} avg(baseline_waiting) END FROM power "
            f"WHERE {which} GROUP BY round((at - ?) / ?) ORDER BY 1",
            [*values, origin, width_s],
        )
        return [Power(*row) for row in rows]

    def _note_sleeps(self, entries: Sequence[Entry]) -> None:
        self._sql.run_many(
            "UPDATE sleeps SET ends = CASE WHEN starts > ? THEN starts ELSE ? END, wake_reason = ? "
            "WHERE cell = ? AND ends IS NULL",
            [(e.at, e.at, e.reason, e.cell) for e in entries if not e.asleep],
        )
        self._sql.run_many(
            "INSERT INTO sleeps (scope, cell, starts, reason) SELECT ?, ?, ?, ? "
            "WHERE NOT EXISTS (SELECT 1 FROM sleeps WHERE cell = ? AND ends IS NULL)",
            [(self._scope, e.cell, e.at, e.reason, e.cell) for e in entries if e.asleep],
        )


def _turns(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Each cell's first entry, then each cell's second, and so on."""
    turns: list[list[Entry]] = []
    seen: dict[str, int] = {}
    for entry in entries:
        turn = seen[entry.cell] = seen.get(entry.cell, -1) + 1
        if turn == len(turns):
            turns.append([])
        turns[turn].append(entry)
    return turns


def _detail(entry: Entry) -> str:
    parts = {"figures": dict(entry.figures), "handover_to": entry.handover_to}
    return json.dumps(parts | {"wishes": entry.wishes, "load": entry.load}, separators=(",", ":"))


def _entry(row: Row) -> Entry:
    at, cell, asleep, reason, detail = row
    parts = json.loads(detail)
    hosts, wishes = tuple(parts["handover_to"]), tuple(Wish(*wish) for wish in parts["wishes"])
    return Entry(at, cell, bool(asleep), reason, parts["figures"], hosts, wishes, parts["load"])
