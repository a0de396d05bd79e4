"""Cells files and traffic files, as people really save them. `docs/files.md` is their manual.

Reading goes up three layers: `text` and `delimited` turn a file into rows, `table` and `margins`
find the header and the body among rows from any source, and `values` and `times` read columns.
"""

from cellnap.tables.cells import read_cells
from cellnap.tables.cells_writer import write_cells
from cellnap.tables.prices import Prices, read_prices
from cellnap.tables.series import Series, read_series
from cellnap.tables.traffic import read_traffic

__all__ = [
    "Prices",
    "Series",
    "read_cells",
    "read_prices",
    "read_series",
    "read_traffic",
    "write_cells",
]
