"""One look for every plot, and one way to save it. Matplotlib is imported only to draw."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from cellnap.cli.text import printable
from cellnap.model import UserError
from cellnap_lab.outputs import check_writable, write_whole

if TYPE_CHECKING:
    import matplotlib.figure

Canvas: TypeAlias = "matplotlib.figure.Figure"
Draw: TypeAlias = Callable[[Canvas], object]
"""Draws on an empty figure, starting with `canvas.subplots()`. It may set another size."""

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""From Okabe and Ito's palette, which colour-blind readers can tell apart."""
GREY = "#777777"
"""For what is not a result: a limit, a baseline, the paper's value."""
OFF_GREY = "#e6e6e6"
"""For a cell that is off."""

_SUFFIXES = (".png", ".svg", ".pdf")
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "figure.figsize": (8, 4.5),
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 5,
}


def check_plot_path(path: Path) -> None:
    """Call this before the long work, so that a slip in the name costs no time."""
    if path.suffix.lower() not in _SUFFIXES:
        raise UserError(f"Cannot draw to {path}. End its name in one of {', '.join(_SUFFIXES)}.")
    check_writable(path)


def save_plot(path: Path, draw: Draw) -> None:
    """In the format that the name ends in."""
    check_plot_path(path)
    import matplotlib.figure
    import matplotlib.style

    picture = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas = matplotlib.figure.Figure()
        draw(canvas)
        canvas.savefig(picture, format=path.suffix[1:].lower())
    write_whole(path, picture.getvalue())


def literal(text: str) -> str:
    """A user's text as a label. Matplotlib would read what stands between dollars as a formula."""
    return printable(text).replace("$", r"\$")
