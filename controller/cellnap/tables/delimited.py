"""From a text file to a table, whatever the separator."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from cellnap.model import UserError
from cellnap.tables.table import HEADER_ROWS, MAX_ROWS, Table, build_table, header_rank
from cellnap.tables.text import read_text

MAX_LINE_CHARS = 4_000_000

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")


class _QuoteError(UserError):
    pass


def read_table(path: str | Path, known: Sequence[str]) -> Table:
    """The file's table. Its header holds `known[0]`, and perhaps the other known columns."""
    source = str(path)
    text = read_text(Path(path))
    _check_lines(source, text)
    separator = _separator(text, known)
    # Strict quoting allows line ends within a field; lax quoting allows text after a quote.
    # Both at once would let one stray quote swallow rows unseen.
    with suppress(_QuoteError):
        return build_table(source, _rows(source, text, separator, strict=True), known, separator)
    return build_table(source, _rows(source, text, separator, strict=False), known, separator)


def _check_lines(source: str, text: str) -> None:
    """Refuses at once what would otherwise be parsed for long, or into one giant row."""
    if (text.count("\n") or text.count("\r")) > MAX_ROWS:
        raise UserError(f"{source} is over the limit of {MAX_ROWS:,} rows. Export a part of it.")
    start = 0
    while (end := start + MAX_LINE_CHARS + 1) <= len(text):
        start = max(text.rfind("\n", start, end), text.rfind("\r", start, end)) + 1
        if not start:
            raise UserError(
                f"{source} has a line over the limit of {MAX_LINE_CHARS:,} characters. "
                "Check that it is a table."
            )


def _separator(text: str, known: Sequence[str]) -> str:
    """The declared one, or else the one that shows the best header."""
    if declared := _DECLARED.match(text):
        return declared[1]
    head = list(islice(_lines(text[:MAX_LINE_CHARS]), HEADER_ROWS))

    def best_rank(separator: str) -> tuple[int, int]:
        ranks = [(0, 0)]
        with suppress(csv.Error):
            rows = csv.reader(head, delimiter=separator, skipinitialspace=True)
            ranks.extend(header_rank(row, known) for row in rows)
        return max(ranks)

    return max(_SEPARATORS, key=best_rank)


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in _LINE.finditer(text))


def _rows(source: str, text: str, separator: str, *, strict: bool) -> Iterator[list[str]]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=strict)
    count = 0
    with suppress(csv.Error):
        for row in reader:
            if not strict and reader.line_num != count + 1:
                break
            count += 1
            yield row
        else:
            return
    raise _QuoteError(
        f"{source}, row {count + 1}: a quote is not closed, or a field is over "
        f"{csv.field_size_limit():,} characters long. Mend the row."
    )
