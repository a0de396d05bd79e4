"""The agent for srsRAN 4G eNBs, which have no interface for remote control.

Load is estimated from the JSON report that srsenb appends to a file. A sleep fades the cell's gain
through srsenb's console, so that users can move, and stops no hardware. Three facts cannot be asked
of the running eNB, and are read from its `rr.conf`: each cell's `tx_gain`, which the fade
overwrites; its `scell_list`, the cells that also carry its users' traffic; and whether it hands
users over. This has been run against srsran/srsRAN_4G at 1fab3df, by `examples/srsran/`.
"""

import asyncio
import errno
import fcntl
import math
import os
import re
import stat
import struct
import termios
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from cellnap.agents.parsing import (
    User,
    amount,
    estimated_load,
    identifier,
    json_object,
    numbered,
    objects,
    part,
    pci_of,
    require_pcis,
    seconds,
    total_bps,
    whole,
)
from cellnap.agents.ran import Abilities, Ran, RanError, Reading, Setup
from cellnap.model import Cell, CellState

_LOOK_AGAIN_S = 0.005
_MAX_CARRIER = 255
_FADE_DB = range(-3, -61, -3)
_RISE_DB = range(-36, 0, 3)
_RISE_SHARE = 0.25
"""Of the fade's time. At twice this pace srsue sometimes lost its link before its handover."""
_MUTE_DB = -100
_MAX_CELL_ID = 255
_FLUSH_S = 0.5
_WRITE_S = 0.01
_LIMITS = (
    "srsenb counts no resource blocks, so load is estimated from bit rates.",
    "A sleep only mutes the cell and stops no hardware, so no saving is counted without a meter.",
    "The gain cannot be read back.",
)
_BY_FADE = "srsenb hands users over only as the gain fades, and only if they hear another cell."
_NO_HANDOVER = "rr.conf gives it no handover, which needs ho_active and a report of event A3 or A5."
_NO_RR = "Without rr.conf, a secondary cell's traffic shows only in its primary cell."
_MAX_BACKLOG_BYTES = 4 * 1024 * 1024
_MARK_BYTES = 256
# Only a record's own braces stand in the first column, so a damaged one spoils no other.
_RECORD_START = re.compile(rb"(?m)^(?=\{)|(?<=^\})(?=\{)")
_NOT_A_NUMBER = re.compile(rb'(?<=": )-?(?:nan|inf)\b')
_MOST_BYTES = 2**20
# rr.conf is in libconfig's format.
_TOKEN = re.compile(
    r"""//[^\n]* | \#[^\n]* | /\*.*?(?:\*/|\Z)
    | ( "(?:[^"\\]|\\.)*" | [{}()\[\]=:] | [^\s{}()\[\]=:;,"\#/]+ )""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]"}
_PCIS = 504
_FADE_EVENTS = {3, 5}
"""The measurement events that name a neighbour when the serving cell fades."""


class Console:
    """srsenb's standard input, through a FIFO."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._pipe: int | None = None

    async def send(self, command: str) -> None:
        """Returns once srsenb has taken the line.

        It reads one line each time that input arrives. Of two that arrive together, the second
        would lie in its buffer until a third came, so each waits for the pipe to be empty.
        """
        try:
            os.write(await self._emptied(), f"{command}\n".encode())
            await self._emptied()
        except OSError as error:
            self.close()
            cause = "nothing reads it" if error.errno == errno.ENXIO else error.strerror
            raise RanError(
                f"Cannot write to the console {self._path}: {cause}. Make it with mkfifo, and "
                f"start srsenb with `<> {self._path}`."
            ) from None

    def close(self) -> None:
        if self._pipe is not None:
            os.close(self._pipe)
        self._pipe = None

    async def _emptied(self) -> int:
        while True:
            pipe = self._reopen()
            (unread,) = struct.unpack("i", fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))
            if not unread:
                return pipe
            await asyncio.sleep(_LOOK_AGAIN_S)

    def _reopen(self) -> int:
        """A restart may have replaced the FIFO. The new end opens before the old one closes,
        since a moment with no writer would end srsenb's console for good.
        """
        if not stat.S_ISFIFO(self._path.stat().st_mode):
            raise OSError(0, "it is not a FIFO")
        pipe = os.open(self._path, os.O_WRONLY | os.O_NONBLOCK)
        self.close()
        self._pipe = pipe
        return pipe


class ReportFile:
    """Follows the JSON report: objects one after another, the last perhaps half written."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset: int | None = None
        self._mark = b""
        """The bytes just before the offset. If they change, the file was begun again."""
        self._unfinished = b""
        self.restarts = 0

    def new_records(self) -> list[dict[str, Any]]:
        """What was in the file before the first call is of unknown age, and is left out."""
        try:
            data = self._new_bytes()
        except OSError as error:
            raise RanError(
                f"Cannot read {self._path}: {error.strerror}. See that srsenb runs with "
                "expert.report_json_enable, and that --target is its report_json_filename."
            ) from None
        pieces = _RECORD_START.split(self._unfinished + data)
        records = [json_object(_NOT_A_NUMBER.sub(b"null", piece)) for piece in pieces]
        is_open = records[-1] is None and len(pieces[-1]) < _MAX_BACKLOG_BYTES
        self._unfinished = pieces[-1] if is_open else b""
        return [record for record in records if record]

    def _new_bytes(self) -> bytes:
        file = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            status = os.fstat(file)
            if not stat.S_ISREG(status.st_mode):
                raise OSError(0, "it is not a plain file")
            offset = status.st_size if self._offset is None else self._offset
            if os.pread(file, len(self._mark), offset - len(self._mark)) != self._mark:
                offset, self._unfinished = 0, b""
                self.restarts += 1
            if status.st_size - offset > _MAX_BACKLOG_BYTES:
                offset, self._unfinished = status.st_size - _MAX_BACKLOG_BYTES, b""
            data = os.pread(file, _MAX_BACKLOG_BYTES, offset)
            self._offset = end = offset + len(data)
            self._mark = os.pread(file, min(end, _MARK_BYTES), max(end - _MARK_BYTES, 0))
            return data
        finally:
            os.close(file)


class Carrier(NamedTuple):
    """One entry of `cell_list`. Its place there is the metrics' `carrier_id`."""

    cell_id: int
    pci: int
    gain_db: float
    secondaries: frozenset[int]
    """By `cell_id`."""
    hands_over: bool


def read_carriers(path: Path) -> tuple[Carrier, ...]:
    try:
        if path.exists() and not path.is_file():
            raise OSError(0, "it is not a plain file")
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            text = file.read(_MOST_BYTES)
        tokens = [*filter(None, _TOKEN.findall(text)), "}"]
        if "@include" not in tokens:
            return tuple(map(_carrier, _group(iter(tokens))["cell_list"]))
        cause = "it has an @include, which is not followed"
    except OSError as error:
        cause = error.strerror or "it cannot be opened"
    except (ValueError, LookupError, TypeError, StopIteration, RecursionError):
        cause = "it has no sound cell_list"
    raise RanError(f"Cannot read {path}: {cause}. Give the file that srsenb uses as --set rr=FILE.")


def _carrier(entry: Any) -> Carrier:
    cell_id, pci = _whole(entry["cell_id"]), _whole(entry["pci"]) % _PCIS
    if not math.isfinite(gain_db := float(entry.get("tx_gain", 0))):
        raise ValueError(gain_db)
    secondaries = frozenset(_whole(each["cell_id"]) for each in entry.get("scell_list", ()))
    reports = entry.get("meas_report_desc", ())
    # Older builds have one group in place of the list, and it is always of event A3.
    reports = [{"eventA": 3}] if isinstance(reports, dict) else reports
    hands_over = str(entry.get("ho_active")).lower() == "true" and any(
        _whole(report["eventA"]) in _FADE_EVENTS for report in reports
    )
    return Carrier(cell_id, pci, gain_db, secondaries, hands_over)


def _whole(token: Any) -> int:
    text = str(token).lower().rstrip("l")
    return int(text, 16 if text.startswith("0x") else 10)


def _group(tokens: Iterator[str]) -> dict[str, Any]:
    settings = {}
    while (name := next(tokens)) != "}":
        if name.startswith('"'):  # The rest of a string that was written in pieces.
            continue
        if next(tokens) not in ("=", ":"):
            raise ValueError(name)
        settings[name] = _value(next(tokens), tokens)
    return settings


def _value(first: str, tokens: Iterator[str]) -> Any:
    if first == "{":
        return _group(tokens)
    if first in _CLOSERS:
        return [_value(token, tokens) for token in iter(tokens.__next__, _CLOSERS[first])]
    return first


class SrsranMetrics:
    """Turns the report's records into readings.

    Cells are known by `pci`. Early 2021 builds have only `carrier_id`, named `sector_id`. srsenb
    lists each user, with all its traffic, under its primary cell alone, and does not say how much
    of that a secondary cell carried. So a secondary cell is credited with its primaries' active
    users and an equal share of their traffic, and the primaries keep all of it.
    """

    def __init__(self, cells: tuple[Cell, ...], stale_s: float) -> None:
        self._by_carrier = numbered(cells, "carrier_id", _MAX_CARRIER)
        has_carriers = len(self._by_carrier) == len(cells)
        self._by_pci = numbered(cells) if has_carriers else require_pcis(cells)
        self._lone = cells[0] if len(cells) == 1 and not has_carriers else None
        self._stale_s = stale_s
        self._last_stamp: float | None = None
        self.served_from: dict[str, float] = {}
        """When each cell's latest period with traffic began. Infinite if there is no telling."""

    def readings(
        self, records: list[dict[str, Any]], secondaries: Mapping[int, set[int]] | None = None
    ) -> list[Reading]:
        """A buffer may let go of many records at once. Those long before the last are left out.

        `secondaries` has, for each carrier, the others that may carry its users' traffic now.
        """
        records = [record for record in records if record.get("type") == "metrics"]
        stamps = [amount(record.get("timestamp")) for record in records]
        readings: list[Reading] = []
        for record, stamp in zip(records, stamps, strict=True):
            if not stamp or (
                stamp != self._last_stamp and (stamps[-1] or 0) - stamp < self._stale_s
            ):
                for reading in self._of_record(record, secondaries or {}):
                    readings.append(reading)
                    if reading.throughput_bps:
                        self.served_from[reading.cell] = self._last_stamp or stamp or math.inf
            self._last_stamp = stamp
        return readings

    def _of_record(
        self, record: dict[str, Any], secondaries: Mapping[int, set[int]]
    ) -> Iterator[Reading]:
        word = "sector" if "sector_list" in record else "cell"
        entries = objects(record.get(f"{word}_list")) or []
        carriers: list[tuple[int | None, int | None, list[User]]] = []
        credited: dict[int | None, list[User]] = defaultdict(list)
        for entry in entries:
            carrier = part(entry, f"{word}_container")
            index = identifier(carrier.get("carrier_id", carrier.get("sector_id")))
            if (listed := objects(carrier.get("ue_list"))) is None:
                continue
            users = [_user(part(user, "ue_container")) for user in listed]
            carriers.append((identifier(carrier.get("pci")), index, users))
            others = secondaries.get(index, ()) if index is not None else ()
            for other in others:
                credited[other] += [_share(u, 1 + len(others)) for u in users if u.rate_bps != 0]
        for pci, index, own in carriers:
            users = own + credited[index]
            throughput_bps = None if credited[index] else total_bps(own)
            if cell := self._cell(pci, index, is_alone=len(entries) == 1):
                yield Reading(cell.name, estimated_load(cell, users), len(users), throughput_bps)
            else:
                name = f"carrier {index}" if pci is None else f"PCI {pci}"
                yield Reading(name, None, len(users), throughput_bps)

    def _cell(self, pci: int | None, index: int | None, *, is_alone: bool) -> Cell | None:
        if pci in self._by_pci and pci is not None:
            return self._by_pci[pci]
        cell = self._by_carrier.get(index) if index is not None else None
        cell = cell or (self._lone if is_alone else None)
        return cell if cell and (pci is None or pci_of(cell) is None) else None


def _user(fields: dict[str, Any]) -> User:
    return User(amount(fields.get("dl_bitrate")), amount(fields.get("dl_cqi")))


def _share(user: User, carriers: int) -> User:
    return User(user.rate_bps and user.rate_bps / carriers, user.cqi)


class Lowered(NamedTuple):
    """What the agent has done to a cell's gain, from the first step of a fade until the wake."""

    restarts: int = 0
    """How often the eNB had restarted at the latest step. One more undoes it all."""
    level_db: float = 0.0
    """Zero if the gain is not known to be down."""
    muted_at: float | None = None
    """In Unix time, once the fade has ended."""


class Srsran(Ran):
    """srsRAN 4G eNBs: the JSON report file, and a gain ramp on the console."""

    target_help = "REPORT.json"
    mutes = True
    options: ClassVar[Mapping[str, str]] = {
        "console": "The FIFO that srsenb has as its standard input. Without it, no cell sleeps.",
        "rr": "srsenb's rr.conf, for its gains and secondary cells. Default: beside the console.",
        "fade": "How long the gain takes to fall. Keep it under --switch-timeout. Default: 10s.",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._file = ReportFile(Path(setup.target))
        self._metrics = SrsranMetrics(setup.cells, setup.stale_s)
        console = setup.options.get("console")
        self._console = Console(Path(console)) if console else None
        beside = Path(console or setup.target).parent / "rr.conf"
        self._rr = Path(setup.options.get("rr") or beside)
        self._carriers: tuple[Carrier, ...] = ()
        self._rr_read_in: int | None = None
        """How often the eNB had restarted when its rr.conf was read."""
        self._fade_s = seconds({"fade": "10s", **setup.options}, "fade") or 0.0
        self._ids = {cell.name: whole(cell, "cell_id", _MAX_CELL_ID) for cell in setup.cells}
        self._shown: set[str] = set()
        self._lowered: dict[str, Lowered] = {}

    def carry_on(self, earlier: Self) -> None:
        """A mute cannot be read back, and only the report file shows the restart that undoes it."""
        self._file = earlier._file
        self._carriers, self._rr_read_in = earlier._carriers, earlier._rr_read_in
        self._lowered = {name: low for name, low in earlier._lowered.items() if name in self._ids}

    async def read(self) -> list[Reading]:
        with suppress(RanError, TimeoutError):  # Without a flush, records only come later.
            async with asyncio.timeout(_FLUSH_S):
                await self._send("flush")
            await asyncio.sleep(_WRITE_S)
        records = await asyncio.to_thread(self._file.new_records)
        with suppress(RanError):  # `abilities` tells of it.
            await self._read_rr()
        readings = self._metrics.readings(records, self._secondaries())
        self._shown |= {reading.cell for reading in readings} & self._ids.keys()
        for name, low in self._lowered.items():
            served_from = self._metrics.served_from.get(name, 0.0)
            if low.level_db == _MUTE_DB and low.muted_at and served_from > low.muted_at:
                self._lowered[name] = low._replace(level_db=0)  # Someone may have raised it.
        return readings

    async def state(self, cell: Cell) -> CellState | None:
        """All that can be told is that a restart, which empties the file, has undone a mute."""
        low = self._lowered.get(cell.name, Lowered())
        return CellState.ON if low.muted_at and low.restarts != self._file.restarts else None

    async def abilities(self, cell: Cell) -> Abilities:
        try:
            await self._send("flush")
            if why := self._why_unnamed(cell):
                return Abilities(why_no_sleep=why, notes=_LIMITS[:1])
            carrier = await self._configured(cell)
        except RanError as error:
            unknown = () if self._carriers else (_NO_RR,)
            return Abilities(why_no_sleep=str(error), notes=(_LIMITS[0], *unknown))
        notes = (*_LIMITS, f"A wake sets {carrier.gain_db:g} dB, as in {self._rr}.")
        return Abilities(
            why_no_handover=_BY_FADE if carrier.hands_over else _NO_HANDOVER,
            sleep_may_move_users=carrier.hands_over,
            notes=notes,
        )

    async def sleep(self, cell: Cell) -> None:
        gain_db = (await self._configured(cell)).gain_db
        await self._ramp(cell, gain_db, _FADE_DB, self._fade_s / len(_FADE_DB))
        await self._set_gain(cell, _MUTE_DB)
        self._lowered[cell.name] = Lowered(self._file.restarts, _MUTE_DB, time.time())

    async def wake(self, cell: Cell) -> None:
        """The gain rises in steps, or it would drown a nearby user before that was handed back.

        Only from a known level, since on a cell that is on, the first step would cut users off.
        If rr.conf has been lost since the sleep, srsenb's default gain is better than none.
        """
        with suppress(RanError):
            await self._read_rr()
        gain_db = carrier.gain_db if (carrier := self._carrier(cell)) else 0
        low = self._lowered.get(cell.name, Lowered())
        if low.restarts == self._file.restarts and any(each.hands_over for each in self._carriers):
            steps_db = [step_db for step_db in _RISE_DB if step_db > low.level_db]
            await self._ramp(cell, gain_db, steps_db, self._fade_s * _RISE_SHARE / len(_RISE_DB))
        self._lowered[cell.name] = low._replace(level_db=0)  # Should the last step be cut short.
        await self._set_gain(cell, gain_db)
        self._lowered.pop(cell.name, None)

    async def close(self) -> None:
        if self._console:
            self._console.close()

    async def _read_rr(self) -> None:
        """Once in each run of the eNB, which does not follow later edits either."""
        if self._rr_read_in != (restarts := self._file.restarts):
            self._carriers = await asyncio.to_thread(read_carriers, self._rr)
            self._rr_read_in = restarts

    def _carrier(self, cell: Cell) -> Carrier | None:
        cell_id, pci = self._ids[cell.name], pci_of(cell)
        found = (c for c in self._carriers if c.cell_id == cell_id and pci in (None, c.pci))
        return next(found, None)

    async def _configured(self, cell: Cell) -> Carrier:
        await self._read_rr()
        if (carrier := self._carrier(cell)) is None:
            raise RanError(
                f"{self._rr} has no cell with its cell_id and pci. Correct the cells file, or give "
                "the file that srsenb uses as --set rr=FILE."
            )
        return carrier

    def _secondaries(self) -> dict[int, set[int]]:
        """For each carrier, by its place in rr.conf, its secondary cells that are not muted."""
        muted = {
            self._ids[name]
            for name, low in self._lowered.items()
            if low.muted_at and low.restarts == self._rr_read_in
        }
        places = {c.cell_id: n for n, c in enumerate(self._carriers) if c.cell_id not in muted}
        return {
            place: {places[each] for each in carrier.secondaries if each in places} - {place}
            for place, carrier in enumerate(self._carriers)
        }

    def _why_unnamed(self, cell: Cell) -> str:
        """Another eNB's cells, which this one never shows, may well have the same cell_id."""
        if (cell_id := self._ids[cell.name]) is None:
            return "It needs its cell_id, as in rr.conf, in the cells file."
        if alike := [name for name in self._shown - {cell.name} if self._ids[name] == cell_id]:
            return (
                f"It has the same cell_id as {min(alike)!r}, so a sleep could mute the wrong one. "
                "Correct the cells file."
            )
        return ""

    async def _ramp(
        self, cell: Cell, gain_db: float, steps_db: Iterable[int], step_s: float
    ) -> None:
        muted_at = self._lowered.get(cell.name, Lowered()).muted_at
        for step_db in steps_db:
            await self._set_gain(cell, max(gain_db + step_db, _MUTE_DB))
            self._lowered[cell.name] = Lowered(self._file.restarts, step_db, muted_at)
            await asyncio.sleep(step_s)

    async def _set_gain(self, cell: Cell, gain_db: float) -> None:
        if self._ids[cell.name] is None:
            raise RanError("It has no cell_id in the cells file.")
        await self._send(f"cell_gain {self._ids[cell.name]} {gain_db:g}")

    async def _send(self, command: str) -> None:
        if self._console is None:
            raise RanError("The agent has no console. Give --set console=FIFO.")
        await self._console.send(command)
