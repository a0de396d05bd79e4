"""The little that a store needs of SQLite or PostgreSQL."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

Row = tuple[Any, ...]


class StoreError(Exception):
    """The store cannot be used just now. Trying again may work."""


class Sql(Protocol):
    """One transaction. Each `?` in a statement takes a value."""

    def run(self, statement: str, values: Sequence[object] = ()) -> list[Row]: ...

    def run_many(self, statement: str, rows: Iterable[Sequence[object]]) -> None: ...


class Database(Protocol):
    """For one thread at a time."""

    shared: bool
    """Whether other daemons may use it too."""
    serial: str
    """Its words for a column that numbers the rows."""

    def transaction(self, *, alone: bool = False) -> AbstractContextManager[Sql]:
        """Raises `StoreError`. Transactions that ask to be `alone` take turns."""

    def clock(self, sql: Sql) -> float:
        """Leases go by this, so that the daemons' clocks need not agree."""

    def version(self, sql: Sql) -> int: ...

    def set_version(self, sql: Sql, version: int) -> None: ...

    def close(self) -> None: ...


def marks(values: Sequence[object]) -> str:
    return ", ".join("?" * len(values))
