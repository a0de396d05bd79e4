"""Plain text that fits the terminal."""

import shutil
import sys

from rich.console import Console
from rich.text import Text

WIDTH = 100


def output_width() -> int:
    return min(shutil.get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH


def wrapped(text: str, width: int) -> list[str]:
    """Unlike `textwrap`, this knows that some characters are two columns wide."""
    return [line.plain.rstrip() for line in Text(text).wrap(Console(), max(width, 1))]
