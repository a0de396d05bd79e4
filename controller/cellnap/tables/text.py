"""From a path to its text, whatever the encoding."""

import codecs
from pathlib import Path

from cellnap.model import UserError, did_you_mean

MAX_BYTES = 400_000_000

_SAVE_AS_CSV = "Save the table as CSV, in UTF-8."
_SIGNATURES = {
    b"PK\x03\x04": f"a workbook or a zip archive. {_SAVE_AS_CSV}",
    b"\xd0\xcf\x11\xe0": f"an Excel workbook. {_SAVE_AS_CSV}",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
    b"%PDF-": f"a PDF document. {_SAVE_AS_CSV}",
    b"<?xml": f"XML. {_SAVE_AS_CSV}",
}
# The little-endian mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_text(path: Path) -> str:
    data = _read_bytes(path)
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise UserError(f"{path} is {kind}")
    for encoding in _likely_encodings(data):
        try:
            # DOS ends a file with Ctrl-Z.
            text = data.decode(encoding).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise UserError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. {_SAVE_AS_CSV}")


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise UserError(f"{path} is a folder. Name a CSV file in it.")
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                # A pipe has no size until it is read.
                data = file.read(MAX_BYTES + 1)
            if len(data) <= MAX_BYTES:
                return data
    except FileNotFoundError:
        hint = did_you_mean(path.name, (other.name for other in path.parent.glob("*")))
        raise UserError(f"{path} does not exist.{hint or ' Check the path.'}") from None
    except OSError as error:
        raise UserError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
    raise UserError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB. Export a part of it.")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    # Separators and digits give UTF-16 away: every other byte of them is zero.
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2:
        return ["utf-16-le"]
    if even.count(0) > len(even) / 2:
        return ["utf-16-be"]
    return ["utf-8", "cp1252"]
