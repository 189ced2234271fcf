"""A grid of cells, from a text file or a worksheet, that knows where each came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from robustnet.array_types import Indices, Mask
from robustnet.io.tables import limits

# Text, or a number that was stored as one. None marks where a line of text ended early.
Cell: TypeAlias = str | float | None
CellArray: TypeAlias = NDArray[np.object_]


class Percentage(float):
    """A number that a workbook shows with a percent sign or the like.

    It is a fraction, unless the unit is mere text in the cell's format. Then `whole` is the unit's.
    """

    whole = 1.0


class Coded(NamedTuple):
    """A column whose texts repeat, so that each need be looked at only once.

    Row i holds `texts[codes[i]]`. Some of the texts may stand in no row.
    """

    codes: Indices
    texts: list[str]

    @classmethod
    def of(cls, texts: list[str]) -> "Coded":
        """Numbered in the order in which they first stand."""
        codes, distinct = pd.factorize(np.array(texts, dtype=object))
        return cls(codes, distinct.tolist())

    def at(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def present(self) -> list[str]:
        """The texts that stand in some row, in the order in which they first do."""
        return [self.texts[code] for code in pd.unique(self.codes)]

    def of_rows(self, rows: Indices | Mask | slice) -> "Coded":
        return Coded(self.codes[rows], self.texts)


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of one file or worksheet, before any is given a meaning.

    Attributes:
        source: What messages call it.
        line_of: From a row of `cells` to its number in the file.
        delimiter: None unless it is a text file.
        coded: By column, the names of a long list as the parser coded them, trimmed.
        has_formulas: Those that were never computed stand as their text.
        is_ours: Whether we wrote it. Then its names are guarded, and nothing needs to be guessed.
        renamed: From a header to the file's own.
    """

    source: str
    cells: CellArray
    line_of: Callable[[int], int]
    delimiter: str | None = None
    coded: dict[int, Coded] = field(default_factory=dict)
    has_formulas: bool = False
    is_ours: bool = False
    renamed: dict[str, str] = field(default_factory=dict)

    def part(self, rows: Indices | Mask | slice, columns: Sequence[int]) -> "Sheet":
        """Some rows and columns, which still know their lines."""
        old_rows = np.arange(len(self.cells))[rows]
        coded = {
            place: self.coded[column].of_rows(rows)
            for place, column in enumerate(columns)
            if column in self.coded
        }
        return replace(
            self,
            cells=self.cells[rows][:, columns],
            line_of=lambda row: self.line_of(int(old_rows[row])),
            coded=coded,
        )

    def place(self, row: int) -> str:
        """Where a row stands, for a message."""
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.line_of(int(row))}"


def as_grid(rows: Sequence[Sequence[Cell]], source: str, filler: str | None) -> CellArray:
    """Rows of any lengths as one array."""
    width = max(map(len, rows), default=0)
    limits.within(width * len(rows), limits.CELLS, source, "cells")
    cells = np.full((len(rows), max(width, 1)), filler, dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    return cells


def text_of(cell: Cell) -> str:
    """A cell as trimmed text. A whole number in a workbook reads as it shows, without ".0"."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return "" if cell is None else cell.strip()


def texts_of(cells: CellArray) -> list[str]:
    """`text_of` for a row or a column."""
    return list(map(text_of, cells.tolist()))


def count_filled(texts: Sequence[str]) -> int:
    return sum(1 for text in texts if text)
