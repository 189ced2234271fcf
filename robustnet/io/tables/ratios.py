"""A cell that states its own unit, such as "-5%"."""

from typing import NamedTuple

from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.sheet import Cell, Percentage
from robustnet.units import PATTERNS


class SplitCell(NamedTuple):
    """A cell without its unit, and what that unit divides it by: None if it has no unit."""

    bare: Cell
    whole: float | None


def split_cell(cell: Cell) -> SplitCell:
    if isinstance(cell, Percentage):
        return SplitCell(float(cell), cell.whole)
    if not isinstance(cell, str) or cell[-1:].isdigit():
        return SplitCell(cell, None)
    for unit, pattern in PATTERNS.items():
        bare, count = pattern.subn("", cell.replace("％", "%").lower(), count=1)
        if count and is_number(bare):
            return SplitCell(bare.strip(), unit.whole)
    return SplitCell(cell, None)


def is_amount(cell: Cell) -> bool:
    """Whether it is a number, with or without a unit."""
    bare = split_cell(cell).bare
    return isinstance(bare, float) or (isinstance(bare, str) and is_number(bare))
