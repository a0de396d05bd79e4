"""A header and a body, found among the rows of a file of any format."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice

import numpy as np

from cellnap.model import Ints, UserError
from cellnap.tables.margins import is_body, unmarked
from cellnap.tables.notices import quoted

HEADER_ROWS = 100
MAX_ROWS = 10_000_000
MAX_COLUMNS = 50_000
MAX_FIELDS = 50_000_000


def _trimmed(field: str) -> str:
    # Files that were joined end to end have byte-order marks in the middle.
    return field.lstrip("\ufeff").strip()


def plain_name(heading: str) -> str:
    """`Height (m)` is `height_m`."""
    return "_".join(re.findall(r"[^\W_]+", heading.lower())) or heading


def known_name(heading: str, known: Sequence[str]) -> str | None:
    """The known column that a heading spells, whatever its case, spaces and punctuation."""
    letters = plain_name(heading).replace("_", "")
    if "%" in heading and not letters.endswith("pct"):
        letters += "pct"
    return next((name for name in known if name.replace("_", "") == letters), None)


def header_rank(row: Sequence[str], known: Sequence[str]) -> tuple[int, int]:
    """How much a row looks like the header: its known columns, then its width."""
    if known[0] not in "".join(row).lower():
        return 0, 0
    names = {known_name(field, known) for field in row[:MAX_COLUMNS]} - {None}
    return (len(names), sum(map(bool, row))) if known[0] in names else (0, 0)


@dataclass(frozen=True, slots=True)
class Table:
    """Each field is an index into `texts`, so that a repeated text is stored and parsed once."""

    source: str
    separator: str
    headings: list[str]
    names: list[str | None]  # the known column that each heading spells
    row_numbers: Ints  # as a spreadsheet counts them
    codes: Ints  # (row, column)
    texts: list[str]

    def column(self, name: str) -> "Columns":
        """A known column that the table has."""
        if self.names.count(name) > 1:
            raise UserError(f"{self.source} has two columns named {name!r}. Remove one.")
        return self.columns([self.names.index(name)])

    def columns(self, positions: Sequence[int]) -> "Columns":
        used, codes = np.unique(self.codes[:, positions].ravel(), return_inverse=True)
        texts: dict[str, int] = {}
        merged = [texts.setdefault(unmarked(self.texts[code]), len(texts)) for code in used]
        codes = np.array(merged)[codes].reshape(len(self.codes), len(positions))
        return Columns(self, positions, list(texts), codes)

    def error(self, row: int, column: str, problem: str) -> UserError:
        place = f"{self.source}, row {self.row_numbers[row]}, column {quoted(column)}"
        return UserError(f"{place}: {problem}")


@dataclass(frozen=True, slots=True)
class Columns:
    """One or more columns of a table: their distinct texts, and which one each field holds."""

    table: Table
    positions: Sequence[int]
    texts: list[str]  # in order of first appearance in the file
    codes: Ints  # (row, column)

    def error(self, code: int, problem: str) -> UserError:
        """About the first field that holds `texts[code]`."""
        row, column = divmod(int(np.argmax(self.codes == code)), len(self.positions))
        return self.table.error(row, self.table.headings[self.positions[column]], problem)


def build_table(
    source: str, rows: Iterable[Sequence[str]], known: Sequence[str], separator: str
) -> Table:
    rows = iter(rows)
    head = list(islice(rows, HEADER_ROWS))
    top = _header_index(source, head, known)
    codes, texts = _encoded(source, chain(head[top:], rows))
    body = np.flatnonzero(is_body(source, codes, texts))
    if not len(body):
        raise UserError(f"{source} has a header but no rows. Add some below it.")
    named = np.flatnonzero(codes[0])
    # Unnamed columns on the left are row numbers. Elsewhere they mean that fields have slipped.
    unnamed = (codes[0] == 0) & (np.arange(codes.shape[1]) > named[0])
    if len(strays := np.argwhere(codes[:, unnamed][body])):
        row, column = body[strays[0, 0]], np.flatnonzero(unnamed)[strays[0, 1]]
        raise UserError(
            f"{source}, row {top + row + 1}: {quoted(texts[codes[row, column]])} is in column "
            f"{column + 1}, which has no name. Name the column, or put quotes round any field "
            f"that contains {separator!r}."
        )
    headings = [unmarked(texts[code]) for code in codes[0, named]]
    names = [known_name(heading, known) for heading in headings]
    fields = codes[np.ix_(body, named)]
    return Table(source, separator, headings, names, top + body + 1, fields, texts)


def _header_index(source: str, head: list[Sequence[str]], known: Sequence[str]) -> int:
    ranks = [header_rank(row, known) for row in head]
    if any(found for found, _ in ranks):
        return ranks.index(max(ranks))
    first = next((row for row in head if "".join(row).strip()), None)
    if first is None and len(head) < HEADER_ROWS:
        raise UserError(f"{source} is empty. It needs a header with a column {known[0]!r}.")
    raise UserError(
        f"{source} has no column named {known[0]!r} in its first {HEADER_ROWS} rows; it starts "
        f"with {quoted(','.join(first or ()))}. Add a header, or rename a column to {known[0]!r}."
    )


def _encoded(source: str, rows: Iterable[Sequence[str]]) -> tuple[Ints, list[str]]:
    """A (row, column) array of indices into a list of trimmed texts. Zero is the empty text."""
    seen: defaultdict[str, int] = defaultdict(count().__next__)
    flat, widths, width = array("i"), array("i"), 0
    for number, row in enumerate(rows, 1):
        width = max(width, len(row))
        if number > MAX_ROWS or width > MAX_COLUMNS or number * width > MAX_FIELDS:
            raise UserError(
                f"{source} is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
                f"{MAX_FIELDS:,} fields. Export fewer cells or a shorter period."
            )
        flat.extend(map(seen.__getitem__, row))
        widths.append(len(row))
    texts = {"": 0}
    trimmed = np.array([texts.setdefault(_trimmed(raw), len(texts)) for raw in seen], np.int32)
    codes = np.zeros((len(widths), width), np.int32)
    codes[np.arange(width) < np.asarray(widths)[:, None]] = trimmed[np.asarray(flat)]
    return codes, list(texts)
