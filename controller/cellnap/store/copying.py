"""Copies a whole store into an empty one, as from SQLite to PostgreSQL.

The copy is of the present version. An older source stays as it is.
"""

import contextlib

from cellnap.model import UserError
from cellnap.store import schema
from cellnap.store.database import Sql, StoreError, marks
from cellnap.store.location import Location
from cellnap.store.records import Power
from cellnap.store.store import open_database

_NUMBERED = {
    "journal": "scope, at, cell, asleep, reason, detail",
    "findings": "scope, at, cell, found",
    "sleeps": "scope, cell, starts, ends, reason, wake_reason",
}
"""The large tables. Their rows get new numbers, in the same order."""
_PAGE = 10_000


def copy_store(source: Location, target: Location) -> dict[str, int]:
    """How many rows each table has. The target gets all of them or none."""
    if not (source.url or (source.path and source.path.is_file())):
        raise UserError(f"There is no store {source}. Name the one that the daemon used.")
    if source == target or not target.lasts:
        raise UserError("Name another store to copy it to.")
    try:
        with (
            contextlib.closing(open_database(source)) as old,
            contextlib.closing(open_database(target)) as new,
            new.transaction(alone=True) as writing,
            old.transaction() as reading,
        ):
            owned = "SELECT 1 FROM areas WHERE holder IS NOT NULL AND expires > ?"
            if old.shared and reading.run(owned, [old.clock(reading)]):
                raise UserError(f"A daemon is using the store {source}. Stop it first.")
            if writing.run("SELECT 1 FROM areas"):
                raise UserError(f"The store {target} has been used. Name an empty one.")
            schema.upgrade(new, writing, str(target))
            tables = schema.tables_of(old.version(reading))
            counts = {table: _copy(table, reading, writing) for table in tables}
            writing.run("UPDATE areas SET holder = NULL")
            return counts
    except StoreError as error:
        raise UserError(f"Nothing was copied to {target}: {error}.") from None


def _copy(table: str, reading: Sql, writing: Sql) -> int:
    if (columns := _NUMBERED.get(table)) is None:
        rows = reading.run(f"SELECT * FROM {table}")
        if table == "power":  # Those of version 1 lack the last columns.
            rows = [(scope, *Power(*point)) for scope, *point in rows]
        if rows:
            writing.run_many(f"INSERT INTO {table} VALUES ({marks(rows[0])})", rows)
        return len(rows)
    count = last = 0
    page = f"SELECT id, {columns} FROM {table} WHERE id > ? ORDER BY id LIMIT {_PAGE}"
    while rows := reading.run(page, [last]):
        insert = f"INSERT INTO {table} ({columns}) VALUES ({marks(rows[0][1:])})"
        writing.run_many(insert, (row[1:] for row in rows))
        count, last = count + len(rows), rows[-1][0]
    return count
