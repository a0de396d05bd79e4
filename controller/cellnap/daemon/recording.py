"""Writes reports to a file, and reads them back for `cellnap replay`.

A line is a report in the protocol's JSON form, after the format's version and the time of arrival,
and before the daemon's snapshot length and time zone. Lines stand alone, so a file can be cut,
joined or rotated at any line. A thread does the writing, so that no disk can hold up a wake. The
reader also takes reports as `mosquitto_sub` prints them.
"""

import contextlib
import fcntl
import gzip
import io
import itertools
import json
import os
import queue
import re
import stat
import threading
import zlib
from collections.abc import Iterator
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import structlog
import webencodings

from cellnap.engine import EngineSettings
from cellnap.model import Report, UserError
from cellnap.throttle import ThrottledLog
from cellnap.wire import MAX_REPORT_BYTES, Encoding, decode_report, encode_report, json_form
from cellnap.wire.fields import format_timestamp, parse_timestamp

_log = structlog.get_logger()

VERSION = 1
"""A field that is added needs no new version, since readers ignore those they do not know."""
OPENING = b'{"recording": '
MOST_WAITING = 300_000
"""Reports, cell entries and samples in all. Past this, the newest report is left out."""
_FLUSH_S = 5.0
_PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip")


@contextlib.contextmanager
def recording(path: Path) -> Iterator["Recorder"]:
    """Raises UserError if the file cannot be recorded to, and then leaves it as it was."""
    recorder = Recorder(path, _open(path))
    try:
        yield recorder
    finally:
        recorder.close()


class Recorder:
    def __init__(self, path: Path, descriptor: int) -> None:
        """It owns the descriptor from here on."""
        self._path, self._descriptor = str(path), descriptor
        self._waiting = queue.SimpleQueue[tuple[Report, float, EngineSettings] | None]()
        self._added = self._taken = 0
        """The sizes of all reports so far. Each has one writing thread, so they need no lock."""
        self._throttled = ThrottledLog()
        # A daemon thread, since a write to a hung disk cannot be interrupted.
        self._thread = threading.Thread(target=self._run, name="recording", daemon=True)
        self._thread.start()

    def add(self, report: Report, now: float, settings: EngineSettings) -> None:
        if self._added - self._taken < MOST_WAITING:
            self._added += _size(report)
            self._waiting.put((report, now, settings))
        else:
            self._warn("The disk is slower than the reports.", kind="slow")

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(_FLUSH_S)
        if self._thread.is_alive():
            _log.warning("gave up waiting for the recording's disk", file=self._path)

    def _run(self) -> None:
        # After a crash or a full disk, the last line may be cut. The next must not continue it.
        cut = True
        while waiting := self._waiting.get():
            self._taken += _size(waiting[0])
            try:
                line = _line(*waiting)
                self._write(b"\n" + line if cut and self._ends_in_mid_line() else line)
                cut = False
            except OSError as error:
                cut = True
                self._warn(f"{error.strerror}. Recording resumes when the disk does.", kind="disk")
            except (ValueError, OverflowError):
                self._warn("Its time cannot be written.", kind="time")
        with contextlib.suppress(OSError):
            os.close(self._descriptor)

    def _ends_in_mid_line(self) -> bool:
        size = os.fstat(self._descriptor).st_size
        return size > 0 and os.pread(self._descriptor, 1, size - 1) != b"\n"

    def _write(self, data: bytes) -> None:
        while data:
            data = data[os.write(self._descriptor, data) :]

    def _warn(self, detail: str, kind: str) -> None:
        self._throttled.warning("report not recorded", kind, file=self._path, detail=detail)


def _line(report: Report, received: float, settings: EngineSettings) -> bytes:
    head = f'{VERSION}, "received": "{format_timestamp(received)}", '.encode()
    tail = _tail(settings.snapshot_s, settings.timezone)
    return OPENING + head + encode_report(report, Encoding.JSON)[1:-1] + tail


@lru_cache(maxsize=1)
def _tail(snapshot_s: float, timezone: str) -> bytes:
    settings = json.dumps({"snapshot": f"{snapshot_s:.12g}s", "timezone": timezone})
    return f", {settings[1:]}\n".encode()


def _size(report: Report) -> int:
    return 1 + sum(1 + len(entry.samples) for entry in report.cells)


def _open(path: Path) -> int:
    if path.suffix.lower() in _PACKED:
        raise UserError(
            f"Cannot record to {path}: a crash would ruin a compressed file. "
            "Record to a .jsonl file, and gzip it afterwards."
        )
    with contextlib.ExitStack() as unless_fit:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK, 0o640)
            unless_fit.callback(os.close, descriptor)
            _claim(path, descriptor)
        except BlockingIOError:
            raise UserError(f"Another process is recording to {path}. Name another file.") from None
        except OSError as error:
            raise UserError(f"Cannot record to {path}: {error.strerror}. Name another.") from None
        unless_fit.pop_all()
    return descriptor


def _claim(path: Path, descriptor: int) -> None:
    is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
    if not is_file or not OPENING.startswith(os.pread(descriptor, len(OPENING), 0)):
        raise UserError(f"{path} is not a recording, so it is left as it is. Name a new file.")
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


_GZIP = b"\x1f\x8b"
_LONGEST = 8 * MAX_REPORT_BYTES
"""Characters in one message. A binary report is several times as long in JSON."""
# In the first column, perhaps after a time and a topic. Inner objects are indented.
_OPENS = re.compile(r'(?:[^\s{"][^{"]{0,1000}\s)?\{|\s+\{(?=.*"node")')
_DECODER = json.JSONDecoder()
_FIRST_LOOK = 200


class Heard(NamedTuple):
    report: Report
    received: float | None
    """Only a recording tells."""


class RecordingReader:
    """It reads once. That raises UserError if the file cannot be read, or holds no report."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rest = self._read()
        self.settings: list[dict[str, str]] = []
        """The daemon's, as its flags spell them: the first that were met, and the first change."""
        self.skipped = 0
        """Messages that were not reports, such as one that a crash cut short."""
        self.first_skipped = ""

    @cached_property
    def first(self) -> list[Heard]:
        """Enough reports to show how the recording was made."""
        return list(itertools.islice(self._rest, _FIRST_LOOK))

    def first_settings(self) -> dict[str, str]:
        """None are known of plain reports, or of an earlier release's recording."""
        return self.settings[0] if self.first and self.settings else {}

    def __iter__(self) -> Iterator[Heard]:
        return itertools.chain(self.first, self._rest)

    def _read(self) -> Iterator[Heard]:
        found = False
        for number, text in _messages(self._lines()):
            try:
                heard = self._decode(text)
            except UserError:
                raise
            except (ValueError, RecursionError) as error:
                cause = "not whole JSON" if isinstance(error, json.JSONDecodeError) else error
                self._skip(f"line {number}: {cause}")
            else:
                found = True
                yield heard
        if not found:
            why = f" ({self.first_skipped})" if self.skipped else ""
            raise UserError(
                f"{self.path} holds no report{why}. "
                "Give a file from `cellnap run --record`, or reports in JSON, one to a line."
            )

    def _lines(self) -> Iterator[str]:
        try:
            with _opened(self.path) as file:
                while line := file.readline(_LONGEST):
                    yield line
        except (EOFError, zlib.error, gzip.BadGzipFile):
            self._skip("the compressed file is damaged, and its rest is lost")
        except OSError as error:
            raise UserError(f"Cannot read {self.path}: {error.strerror}. Check it.") from None

    def _decode(self, text: str) -> Heard:
        start = text.index("{")
        message, end = _DECODER.raw_decode(text, start)
        if '"node"' in text[end:].partition("\n")[0]:
            raise ValueError("it has several reports")
        version, received = message.get("recording", VERSION), message.get("received")
        if version not in (VERSION, str(VERSION)):
            raise UserError(
                f"{self.path} is a recording of version {str(version)[:20]}, and this cellnap "
                f"reads version {VERSION}. Upgrade cellnap."
            )
        # `mosquitto_sub -F %j` wraps a report as text, and `-F %J` as an object.
        payload = message.get("payload", text[start:end])
        encoded = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        if "recording" in message:  # It was within the limit on size when it came.
            settings = {k: str(message[k]) for k in ("snapshot", "timezone") if message.get(k)}
            if settings and len(self.settings) < 2 and settings not in self.settings:
                self.settings.append(settings)
            return Heard(json_form.decode_report(encoded), parse_timestamp(received, "received"))
        return Heard(decode_report(encoded)[0], None)

    def _skip(self, why: str) -> None:
        self.skipped += 1
        self.first_skipped = self.first_skipped or why


def _messages(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line. A node may spread a report over several."""
    first, parts, length = 0, list[str](), 0
    for number, line in enumerate(lines, 1):
        # A byte-order mark opens a file, and each of several that were joined.
        if _OPENS.match(unmarked := line.removeprefix("\ufeff")):
            if parts:
                yield first, "".join(parts)
            first, parts, length = number, [unmarked], len(line)
        elif parts and (length := length + len(line)) <= _LONGEST:
            parts.append(line)
    if parts:
        yield first, "".join(parts)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[io.TextIOWrapper]:
    """It looks ahead but never seeks, so a pipe will do."""
    with path.open("rb") as file:
        data = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
        _, encoding = webencodings.decode(data.peek(2), "utf-8")
        with io.TextIOWrapper(data, encoding.name, errors="replace") as text:
            yield text
