"""A grid of cells, from a text file or a worksheet, that knows where each came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from robustnet.inputs import Array
from robustnet.io.tables import limits

# For some columns of a long list: a code for each row, and the trimmed text for each code.
Coded = dict[int, tuple[Array, list[str]]]


class Percentage(float):
    """A number that a workbook shows with a percent sign or the like.

    It is a fraction, unless the unit is mere text in the cell's format. Then `whole` is the unit's.
    """

    whole = 1.0


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells are text, or floats from a workbook. None marks where a line of text ended early."""

    source: str
    cells: Array
    line_of: Callable[[int], int]
    delimiter: str | None = None  # None for a worksheet
    coded: Coded = field(default_factory=dict)
    floats: dict[int, Array] = field(default_factory=dict)  # Its amounts, as numbers already.
    has_formulas: bool = False  # Those that were never computed stand as their text.
    is_ours: bool = False  # Names that we wrote are guarded, so nothing needs to be guessed.
    renamed: dict[str, str] = field(default_factory=dict)  # From a header to the file's own.

    def part(self, rows: Array | slice, columns: Sequence[int]) -> "Sheet":
        """Some rows and columns, which still know their lines."""
        numbers = np.arange(len(self.cells))[rows]
        coded = {
            place: (self.coded[column][0][rows], self.coded[column][1])
            for place, column in enumerate(columns)
            if column in self.coded
        }
        return replace(
            self,
            cells=self.cells[rows][:, columns],
            line_of=lambda row: self.line_of(int(numbers[row])),
            coded=coded,
            floats={
                place: self.floats[column][rows]
                for place, column in enumerate(columns)
                if column in self.floats
            },
        )

    def place(self, row: int) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.line_of(int(row))}"


def as_grid(rows: Sequence[Sequence[Any]], source: str, filler: str | None) -> Array:
    """Rows of any lengths as one array."""
    width = max(map(len, rows), default=0)
    limits.within(width * len(rows), limits.CELLS, source, "cells")
    if width and min(map(len, rows)) == width:
        return np.fromiter(chain.from_iterable(rows), object, width * len(rows)).reshape(-1, width)
    cells = np.full((len(rows), max(width, 1)), filler, dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    return cells


def text_of(cell: Any) -> str:
    """A cell as trimmed text. A whole number in a workbook reads as it shows, without ".0"."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return "" if cell is None else cell.strip()


def texts_of(cells: Array) -> list[str]:
    """`text_of` for a column."""
    try:
        return list(map(str.strip, cells.tolist()))
    except TypeError:
        return list(map(text_of, cells.tolist()))
