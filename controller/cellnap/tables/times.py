"""A table's time column as Unix seconds, across clock changes."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from cellnap.model import DAY_S, Floats, Ints, UserError, did_you_mean
from cellnap.tables.dates import ORDERS, parse_time
from cellnap.tables.notices import quoted, warn
from cellnap.tables.table import Columns, Table

_CURE = "Write times like 2026-03-02 14:00."


def read_times(table: Table, timezone: str, owners: Ints, values: Floats) -> Floats:
    """Each row's time, or NaN if the clocks went back and it could be in either hour.

    `owners` says which rows form a series, and `values` (row, any) which rows repeat each other.
    """
    zone = _zone(timezone)
    column = table.column("time")
    spans = np.empty((len(column.texts), 2))
    for code, time in enumerate(_parsed(column)):
        time = time if time.tzinfo else time.replace(tzinfo=zone)
        spans[code] = time.timestamp(), time.replace(fold=1).timestamp()
        if spans[code, 0] > spans[code, 1]:
            raise column.error(
                code,
                f"{quoted(column.texts[code])} never happened in {timezone}, as the clocks went "
                "forward. Name the time zone that the file is in.",
            )
    early, late = spans[column.codes[:, 0]].T
    times: Floats = early.copy()
    if np.array_equal(early, late):
        return times
    by_owner = np.argsort(owners, kind="stable")
    for rows in np.split(by_owner, np.flatnonzero(np.diff(owners[by_owner])) + 1):
        times[rows] = _across_repeated_hour(early[rows], late[rows], values[rows])
    if len(unsettled := table.row_numbers[np.isnan(times)]):
        warn(
            "left out rows that could be in either hour of a clock change; give times an offset",
            file=table.source,
            count=len(unsettled),
            rows=unsettled[:10].tolist(),
        )
    return times


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = did_you_mean(name, available_timezones()) or " Name one such as Europe/Berlin."
        raise UserError(f"{quoted(name)} is not a time zone.{hint}") from None


def _parsed(column: Columns) -> list[datetime]:
    """Each distinct text's time, in the one order of day, month and year that the data allows."""
    readings: dict[str, list[datetime]] = {}
    furthest = 0
    # Four leading digits are a year or a count, and read the same in any order.
    is_open = not all(text[:4].isdigit() for text in column.texts)
    for order in ORDERS if is_open else ["ymd"]:
        times: list[datetime] = []
        for text in column.texts:
            if (time := parse_time(text, order)) is None:
                furthest = max(furthest, len(times))
                break
            times.append(time)
        else:
            if times not in readings.values():
                readings[ORDERS[order]] = times
    if not readings:
        text = column.texts[furthest]
        problem = "does not give day and month in the order of the other rows"
        if not any(parse_time(text, order) for order in ORDERS):
            problem = "is not a date and time"
        raise column.error(furthest, f"{quoted(text)} {problem}. {_CURE}")
    if len(readings) == 1:
        return readings.popitem()[1]
    unbroken = [label for label, times in readings.items() if _runs_unbroken(times)]
    if len(unbroken) == 1:
        warn(f"read dates {unbroken[0]}, as only then do the days join", file=column.table.source)
        return readings[unbroken[0]]
    one, other, *_ = readings.values()
    code = next(i for i in range(len(one)) if one[i] != other[i])
    raise column.error(
        code,
        f"{quoted(column.texts[code])} may be {one[code]:%d %B %Y} or {other[code]:%d %B %Y}, "
        f"and no other row settles it. {_CURE}",
    )


def _runs_unbroken(times: list[datetime]) -> bool:
    """Whether they cross midnight, and always in steps of less than a day."""
    steps = np.diff(sorted(time.replace(tzinfo=UTC).timestamp() for time in times))
    return len({time.date() for time in times}) > 1 and bool(steps.max() < DAY_S)


def _across_repeated_hour(early: Floats, late: Floats, values: Floats) -> Floats:
    """One series' times. Only the order of its rows tells the two passes of an hour apart."""
    times = np.where(early == late, early, np.nan)
    steps = np.diff(times[early == late])
    forward, backward = np.sum(steps > 0), np.sum(steps < 0)
    # A few steps the other way are the seams between exports; many are a shuffle.
    if min(forward, backward) > max(forward, backward) / 10:
        return times
    for time in np.unique(early[early != late]):
        rows = np.flatnonzero(early == time)[:: -1 if backward > forward else 1]
        if len(rows) > 1:
            is_second = [not np.array_equal(values[r], values[rows[0]], True) for r in rows]
            is_second[-1] |= not any(is_second)
            times[rows] = np.where(is_second, late[rows], early[rows])
    return times
