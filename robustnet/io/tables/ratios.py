"""A cell that states its own unit, such as "-5%"."""

from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.sheet import Percentage
from robustnet.units import PATTERNS


def split_cell(cell: object) -> tuple[object, float | None]:
    """A cell such as "-5%" without its unit, and what to divide it by. None if it has no unit."""
    if isinstance(cell, Percentage):
        return float(cell), cell.whole
    if not isinstance(cell, str) or cell[-1:].isdigit():
        return cell, None
    for unit, pattern in PATTERNS.items():
        bare, count = pattern.subn("", cell.replace("％", "%").lower(), count=1)
        if count and is_number(bare):
            return bare.strip(), unit.whole
    return cell, None


def is_amount(cell: object) -> bool:
    """Whether it is a number, with or without a unit."""
    bare = split_cell(cell)[0]
    return isinstance(bare, float) or (isinstance(bare, str) and is_number(bare))
