"""Plain text that fits the terminal."""

import shutil
import sys
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

WIDTH = 100


def output_width() -> int:
    return min(shutil.get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH


def wrapped(text: str, width: int) -> list[str]:
    """Unlike `textwrap`, this knows that some characters are two columns wide."""
    return [line.plain.rstrip() for line in Text(text).wrap(Console(), max(width, 1))]


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """A table's lines. `sides` has `<` or `>` for each column."""
    sizes = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(_padded, row, sides, sizes)).rstrip() for row in rows]


def _padded(text: str, side: str, size: int) -> str:
    padding = " " * (size - cell_len(text))
    return text + padding if side == "<" else padding + text
