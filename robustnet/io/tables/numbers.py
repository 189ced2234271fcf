"""Read numbers as people type them, without guessing between 1.234 and 1,234."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustnet.array_types import Floats, Mask
from robustnet.io.tables.sheet import CellArray, Sheet

_BLANK = ("", "-", "–", "—")
_CURRENCY = re.compile("[€$£¥]")
_THOUSANDS_MARK = {".": ",", ",": "."}  # By the decimal mark.
_ROWS_CONSULTED = 2000  # Of each other sheet, for the decimal mark.


def _unsigned_number(decimal: str) -> re.Pattern[str]:
    group = _THOUSANDS_MARK[decimal]
    in_threes = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"  # 1,234,567
    in_lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"  # 12,34,567
    digits = rf"(?:{in_threes}|{in_lakhs}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_UNSIGNED_NUMBER = {decimal: _unsigned_number(decimal) for decimal in ".,"}


def number(cell: str, decimal: str) -> float:
    """The value of a cell, given the decimal mark. NaN if it has none."""
    text = _tidy(cell)
    sign = -1.0
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    elif text.startswith(("-", "–")):  # Typeset tables have a dash for the minus sign.
        text = text[1:]
    elif text.endswith("-") and not text.startswith("+"):
        text = text[:-1]
    else:
        text = text.removeprefix("+")
        sign = 1.0
    text = text.strip()
    if not _UNSIGNED_NUMBER[decimal].fullmatch(text):
        return np.nan
    ungrouped = re.sub(r"[ '’]", "", text).replace(_THOUSANDS_MARK[decimal], "")
    return sign * float(ungrouped.replace(",", "."))


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(not np.isnan(number(cell, mark)) for mark in ".,")


def is_blank(cell: str) -> bool:
    return _tidy(cell) in _BLANK


def _tidy(cell: str) -> str:
    """Without a currency sign, and with the usual spaces, digits and minus sign."""
    # Only spaces and full-width forms are folded: a footnote's ¹ must not become a digit.
    folded = (
        unicodedata.normalize("NFKC", c) if c.isspace() or "！" <= c <= "～" else c for c in cell
    )
    plain = cell if cell.isascii() else "".join(folded)
    return _CURRENCY.sub("", plain, count=1).replace("−", "-").strip()


@dataclass(frozen=True)
class Parsed:
    """A block of cells as numbers.

    Attributes:
        values: NaN where a cell is blank or no number.
        ambiguous: The cells whose value depends on a decimal mark that nothing settles.
        currencies: The signs that stand in any cell.
    """

    values: Floats
    blank: Mask
    ambiguous: Mask
    currencies: list[str]


def parse(cells: CellArray, sheet: Sheet, decimal: str | None, siblings: Iterable[Sheet]) -> Parsed:
    """Read a block of cells. Its own cells settle the decimal mark, or else those around it."""
    plain = _plain(cells.ravel(), sheet, decimal)
    if plain is not None:
        nowhere = np.zeros(cells.shape, dtype=bool)
        return Parsed(plain.reshape(cells.shape), nowhere, nowhere, [])

    codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    texts = [cell for cell in distinct if isinstance(cell, str)]
    values = _values(distinct, decimal or ".")
    with_comma = values if decimal else _values(distinct, ",")
    ambiguous = (values != with_comma) & ~(np.isnan(values) & np.isnan(with_comma))
    if ambiguous.any():
        mark = _mark_that_reads_more(values[codes], with_comma[codes])
        mark = mark or _mark_around(sheet, siblings, texts)
        if mark is not None:
            ambiguous[:] = False
        if mark == ",":
            values = with_comma
    values[np.isinf(values)] = np.nan

    blanks = [is_blank(cell) if isinstance(cell, str) else pd.isna(cell) for cell in distinct]
    blank = np.array(blanks, dtype=bool)
    currencies = sorted(set(_CURRENCY.findall("".join(texts))))
    codes = codes.reshape(cells.shape)
    return Parsed(values[codes], blank[codes], ambiguous[codes], currencies)


def _values(cells: CellArray, decimal: str) -> Floats:
    read = [number(cell, decimal) if isinstance(cell, str) else cell for cell in cells]
    return np.array(read, dtype=float)


def _plain(cells: CellArray, sheet: Sheet, decimal: str | None) -> Floats | None:
    """The fast way, for cells that are all plain numbers with a decimal point beyond doubt."""
    if pd.api.types.infer_dtype(cells, skipna=False) == "floating":
        return cells.astype(float)
    try:
        joined = "".join(cells.tolist())
        values = cells.astype(float)
    except (TypeError, ValueError):
        return None
    if "_" in joined or not np.isfinite(values).all():  # Python also reads 1_000, inf and nan.
        return None
    if "." not in joined or decimal == ".":
        return values
    # Each cell reads with a point, so any mark that a cell shows is the point.
    if decimal is None and (sheet.delimiter == "," or any(_marks_shown(cells))):
        return values
    return None


def _mark_that_reads_more(with_point: Floats, with_comma: Floats) -> str | None:
    """That one is the file's. The cells that need the other are then its faults."""
    unread_with_point = np.isnan(with_point).sum()
    unread_with_comma = np.isnan(with_comma).sum()
    if unread_with_point == unread_with_comma:
        return None
    return "." if unread_with_point < unread_with_comma else ","


def _mark_around(sheet: Sheet, siblings: Iterable[Sheet], texts: list[str]) -> str | None:
    """The one that the delimiter implies, or that all sheets with this delimiter agree on."""
    if sheet.delimiter == "," and not any("," in text for text in texts):
        return "."
    alike = (other for other in siblings if other.delimiter == sheet.delimiter)
    marks = {
        mark for other in alike for mark in _marks_shown(other.cells[:_ROWS_CONSULTED].ravel())
    }
    return marks.pop() if len(marks) == 1 else None


def _marks_shown(cells: Iterable[object]) -> Iterator[str]:
    """The decimal mark of each cell that can be read in one way only."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            possible = [mark for mark in ".," if not np.isnan(number(cell, mark))]
            if len(possible) == 1:
                yield possible[0]
