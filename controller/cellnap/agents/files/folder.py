"""Finds the files that arrive in a folder, and reads what they say of the agent's cells.

A file may be half written, replaced, or still on its way under a temporary name. `Folder` opens
none: it hands out each version of a file once, after that has lain unchanged for a moment.
`FileReader` reads it as any export is read. If it is not whole, it is offered again later.
"""

import fnmatch
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cellnap.agents.files.meters import NodeMeters
from cellnap.agents.files.periods import Span
from cellnap.agents.parsing import counted_load, seconds
from cellnap.agents.ran import RanError, Reading
from cellnap.model import Cell, CellState, Floats, Inventory, UserError, format_duration
from cellnap.tables import IncompleteFileError, ReadOptions, Rows, read_measurements
from cellnap.tables.table import listed
from cellnap.tables.time.zones import named_zone
from cellnap.throttle import ThrottledLog

MOST_FILES = 1_000_000
_QUIET_S = 1.0
"""A file that changed this recently is probably still being written."""
_IN_TRANSIT = re.compile(r"(?i)^(?:\.|~\$)|(?:~|\.(?:te?mp|part|partial|filepart|crdownload))$")
_RETRY_S = 60.0
USUAL_PERIOD_S = 900.0
_MEASURES = (
    *("prb_pct", "users", "throughput_mbps", "user_throughput_mbps"),
    *("power_w", "asleep_pct", "unavailable_pct"),
)
_MOSTLY_PCT = 50.0
_IDLE_USER_BPS = 100e3
"""Stands in where users are counted and traffic is not."""

_OF_THE_READER = {
    "timezone": "The zone of times that name none. Default: UTC.",
    "column": "The column of values, by its name or a part of it.",
    "unit": "Its scale: percent or fraction.",
    "total": "It counts PRBs in use, out of this column or number.",
    "available": "What the files mean by available PRBs: total or free.",
    "energy-unit": "Of a column of energy: wh or kwh.",
    "cell-column": "The column that names cells. Put | between several, to join them.",
    "time-column": "The column of times, or DATE|TIME.",
    "date-order": "How to read 03/04/26: dmy, mdy or ymd.",
    "stamp": "Which end of its period a row's time is: start or end.",
    "where": "Read only rows with COLUMN=VALUE. Put | between several.",
    "sheet": "Read only this sheet of a workbook.",
    "encoding": "Of text files, such as cp1251. Default: UTF-8.",
}
OPTIONS = {
    "match": "Read only files with such a name, as in A*.xml.gz. Default: all.",
    "wait": "How long a period waits for missing files. Default: a third of a period.",
    "settle": "When a file whose last line has no end counts as whole. Default: after 1m.",
    "backlog": "How much of the past to report at the start. Default: what is safe to repeat.",
    "interval": "How long a period lasts, if the files do not say. Default: 15m.",
    **_OF_THE_READER,
}
_LISTS = ("cell-column", "time-column", "where")
_FLAG = re.compile(rf"(?<![\w-])--({'|'.join([*_OF_THE_READER, 'interval'])})\b( \w+\b)?")
_CHOICES = {"percent", "fraction", "total", "free", "wh", "kwh", "dmy", "mdy", "ymd"}


class Arrival(NamedTuple):
    written_ns: int
    path: str
    quiet_s: float
    """How long it has lain unchanged."""


class _Seen(NamedTuple):
    version: tuple[int, int, int]
    since: float
    due: float | None
    """When to hand it out, or `None` once that is done."""


class Folder:
    """It polls, since a mounted share sends no word of changes."""

    def __init__(self, path: str, match: str) -> None:
        self.path = path
        self._matches = re.compile(fnmatch.translate(match), re.IGNORECASE).match
        self._seen: dict[str, _Seen] = {}

    @property
    def unsettled(self) -> bool:
        return any(seen.due is not None for seen in self._seen.values())

    def arrivals(self, now: float) -> list[Arrival]:
        """Each version of a file once, the last written first."""
        found, present = [], {}
        for path, status in self._files():
            version = (status.st_size, status.st_mtime_ns, status.st_ino)
            seen = self._seen.get(path)
            if seen is None or seen.version != version:
                # A copy may keep its source's mtime, and a server's clock may be ahead of ours.
                since = min(max(status.st_mtime, status.st_ctime), now)
                seen = _Seen(version, since, since + _QUIET_S)
            if seen.due is not None and seen.due <= now:
                found.append(Arrival(status.st_mtime_ns, path, now - seen.since))
                seen = seen._replace(due=None)
            present[path] = seen
            if len(present) > MOST_FILES:
                raise RanError(f"{self.path} has over {MOST_FILES:,} files. Move old ones away.")
        self._seen = present
        return sorted(found, reverse=True)

    def offer_again(self, path: str, quiet_s: float) -> None:
        """Once it has lain unchanged for that long."""
        seen = self._seen[path]
        self._seen[path] = seen._replace(due=seen.since + quiet_s)

    def _files(self) -> Iterator[tuple[str, os.stat_result]]:
        folders = [self.path]
        while folders:
            folder = folders.pop()
            try:
                with os.scandir(folder) as entries:
                    for entry in entries:
                        if _IN_TRANSIT.search(entry.name):
                            continue
                        if entry.is_dir(follow_symlinks=False):
                            folders.append(entry.path)
                        elif self._matches(entry.name) and (status := _status(entry)):
                            yield entry.path, status
            except OSError as error:
                if folder == self.path:
                    raise RanError(
                        f"Cannot list {folder}: {error.strerror}. Check the path and its "
                        "permissions."
                    ) from None


def _status(entry: os.DirEntry[str]) -> os.stat_result | None:
    """Of a regular file with something in it. Reading a pipe would wait for ever."""
    try:
        return entry.stat() if entry.is_file() and entry.stat().st_size else None
    except OSError:  # It has just been moved away.
        return None


@dataclass(frozen=True, slots=True, kw_only=True)
class FolderSettings:
    reading: ReadOptions
    match: str
    wait_s: float | None
    settle_s: float
    backlog_s: float | None


def folder_settings(options: Mapping[str, str]) -> FolderSettings:
    fields: dict[str, Any] = {
        key.replace("-", "_"): tuple(map(str.strip, text.split("|"))) if key in _LISTS else text
        for key, text in options.items()
        if key in _OF_THE_READER
    }
    if options.get("unit", "percent") not in ("percent", "fraction"):
        raise UserError("--set unit: an agent needs PRB use. Give percent or fraction.")
    interval_s = seconds(options, "interval")
    try:
        reading = ReadOptions(interval_s=interval_s, **fields)
        named_zone(reading.timezone or "UTC")
    except UserError as error:
        raise UserError(as_keys(str(error))) from None
    settle_s = seconds(options, "settle")
    return FolderSettings(
        reading=reading,
        match=options.get("match", "*"),
        wait_s=seconds(options, "wait"),
        settle_s=60.0 if settle_s is None else settle_s,
        backlog_s=seconds(options, "backlog"),
    )


def as_keys(message: str) -> str:
    """The reader's advice names flags, which here are keys of `--set`."""

    def key(flag: re.Match[str]) -> str:
        after = flag[2] or ""
        return f"--set {flag[1]}" + (f"={after.strip()}" if after.strip() in _CHOICES else after)

    return _FLAG.sub(key, message)


def ends(rows: Rows) -> Floats:
    """To the millisecond, so that two files agree on them."""
    return np.round(rows.start + rows.duration_s, 3)


def readings_after(time: float, rows: Rows) -> Iterator[Reading]:
    """Those that end after `time`, and each cell's last, which shows that it is still measured."""
    end, last = ends(rows), np.full(len(rows.names), -math.inf)
    np.maximum.at(last, rows.owner, end)
    rows = rows.only((end > time) | (end == last[rows.owner]))
    gaps = np.full(len(rows), math.nan)
    columns = [rows.values.get(measure, gaps).tolist() for measure in _MEASURES]
    periods = zip(rows.start.tolist(), ends(rows).tolist(), strict=True)
    for owner, period, *values in zip(rows.owner.tolist(), periods, *columns, strict=True):
        known = (None if math.isnan(value) else value for value in values)
        load, users, mbps, speed_mbps, watts, asleep, down = known
        state = CellState.LOCKED if (down or 0) >= _MOSTLY_PCT else None
        yield Reading(
            rows.names[owner],
            load=load and load / 100,
            users=users,
            throughput_bps=mbps and mbps * 1e6,
            user_throughput_bps=speed_mbps and speed_mbps * 1e6,
            power_w=watts,
            interval=period,
            state=CellState.ASLEEP if (asleep or 0) >= _MOSTLY_PCT else state,
        )


def believed(reading: Reading, cell: Cell) -> Reading:
    """3GPP's load counter is a whole percentage, so a quiet cell reads zero."""
    if reading.load is None:
        return reading
    rate_bps = reading.throughput_bps
    load = counted_load(
        reading.load,
        unseen_prbs=cell.prbs / 100,
        users=reading.users,
        throughput_bps=(reading.users or 0) * _IDLE_USER_BPS if rate_bps is None else rate_bps,
    )
    return replace(reading, load=load)


class FileReader:
    def __init__(
        self, folder: Folder, cells: Inventory, settings: FolderSettings, others: Sequence[Cell]
    ) -> None:
        self.trouble = ""
        """Why the first file that gave no load gave none."""
        self._network = Inventory((*cells, *others))
        """A meter may also cover cells that are another agent's."""
        self.meters = NodeMeters(self._network)
        self._folder = folder
        self._cells = cells
        self._options = settings.reading
        self._settle_s = settings.settle_s
        self._throttled = ThrottledLog()

    def rows(self, arrival: Arrival) -> Rows | None:
        """Those of the agent's cells. A file that fails is read again when it changes."""
        path, may_grow = arrival.path, arrival.quiet_s < self._settle_s
        try:
            found = read_measurements(path, self._network, options=self._options, may_grow=may_grow)
        except IncompleteFileError as error:
            if may_grow:
                self._folder.offer_again(path, self._settle_s)
            settle = f" It is tried again {format_duration(self._settle_s)} after it was written."
            self._complain("a file is not whole", f"{error}{settle if may_grow else ''}")
        except UserError as error:
            if isinstance(error.__context__, OSError):  # A share or a permission may come back.
                self._folder.offer_again(path, arrival.quiet_s + _RETRY_S)
            self._complain("skipped a file", as_keys(str(error)))
        except Exception as error:  # One odd file must not cost the others their turn.
            self._complain("skipped a file", f"{path}: {type(error).__name__}: {error}")
        else:
            self._options = replace(self._options, explain=False)
            self.meters.place(found.node_of)
            self._note_meters(self._with_periods(path, found.nodes))
            return self._own(path, found.cells)
        return None

    def _note_meters(self, rows: Rows) -> None:
        spans = map(Span, rows.start.tolist(), ends(rows).tolist())
        watts = rows.values.get("power_w", np.full(len(rows), math.nan)).tolist()
        for owner, span, power_w in zip(rows.owner.tolist(), spans, watts, strict=True):
            self.meters.add(rows.names[owner], span, power_w)

    def _own(self, path: str, rows: Rows) -> Rows | None:
        own = rows.only(np.array([n in self._cells.index for n in rows.names], bool)[rows.owner])
        if not len(own):
            names = listed(rows.names, self._cells.names, most=3) or "no cell"
            self.trouble = self.trouble or f"{path} has {names}, and none of this agent's cells."
            return None
        if "prb_pct" not in own.values:
            self.trouble = self.trouble or (
                f"{path} has only {', '.join(own.values)}. Export downlink PRB use too, such as "
                "RRU.PrbTotDl, or name its column with --set column."
            )
        return self._with_periods(path, own)

    def _with_periods(self, path: str, rows: Rows) -> Rows:
        if np.isnan(rows.duration_s).any():
            cause = f"{path} does not say how long its period is. Give --set interval=DURATION."
            self._throttled.warning("took a period to last 15m", cause=cause)
        return replace(rows, duration_s=np.nan_to_num(rows.duration_s, nan=USUAL_PERIOD_S))

    def _complain(self, event: str, cause: str) -> None:
        self.trouble = self.trouble or cause
        self._throttled.warning(event, cause=cause)
