"""A grid of cells, from a text file or a worksheet, that knows where each came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustnet.inputs import Array
from robustnet.io import limits


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells are text, or floats from a workbook. None marks where a line of text ended early."""

    source: str
    cells: Array
    line_of: Callable[[int], int]
    delimiter: str | None = None  # None for a worksheet

    def place(self, row: int) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.line_of(int(row))}"


def as_grid(rows: Sequence[Sequence[Any]], source: str, filler: str | None) -> Array:
    """Rows of any lengths as one array."""
    width = max(map(len, rows), default=0)
    limits.within(width * len(rows), limits.CELLS, source, "cells")
    cells = np.full((len(rows), max(width, 1)), filler, dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    return cells


def text_of(cell: Any) -> str:
    """A cell as trimmed text. A whole number in a workbook reads as it shows, without ".0"."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return "" if cell is None else cell.strip()
