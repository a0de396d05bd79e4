"""Follows srsenb's JSON report: objects one after another, the last perhaps half written."""

import os
import re
import stat
from pathlib import Path
from typing import Any

from cellnap.agents.json_values import json_object
from cellnap.agents.ran import RanError

_MAX_BACKLOG_BYTES = 4 * 1024 * 1024
_MARK_BYTES = 256
# Only a record's own braces stand in the first column, so a damaged one spoils no other.
_RECORD_START = re.compile(rb"(?m)^(?=\{)|(?<=^\})(?=\{)")
_NOT_A_NUMBER = re.compile(rb'(?<=": )-?(?:nan|inf)\b')


class ReportFile:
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
