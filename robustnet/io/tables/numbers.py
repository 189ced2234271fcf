"""Read numbers as people type them, without guessing between 1.234 and 1,234."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustnet.inputs import Array
from robustnet.io.tables.sheet import Sheet

_BLANK = ("", "-", "–", "—")
_CURRENCY = re.compile("[€$£¥]")
_EXPONENT = r"(?:[eE][+-]?\d+)?"


def _shape(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(
        rf"(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}", re.ASCII
    )


_SHAPES = {".": _shape(".", ","), ",": _shape(",", ".")}


def _tidy(cell: str) -> str:
    # Only spaces and full-width forms are folded: a footnote's ¹ must not become a digit.
    folded = (
        unicodedata.normalize("NFKC", c) if c.isspace() or "！" <= c <= "～" else c for c in cell
    )
    plain = cell if cell.isascii() else "".join(folded)
    return _CURRENCY.sub("", plain, count=1).replace("−", "-").strip()


def number(cell: str, decimal: str) -> float:
    """The value of a cell, given the decimal mark. NaN if it has none."""
    text, sign = _tidy(cell), 1.0
    if text.startswith("(") and text.endswith(")"):
        text, sign = text[1:-1], -1.0
    elif text.startswith(("-", "–", "+")):  # Typeset tables have a dash for the minus sign.
        text, sign = text[1:], 1.0 if text[0] == "+" else -1.0
    elif text.endswith("-"):
        text, sign = text[:-1], -1.0
    if not _SHAPES[decimal].fullmatch(text := text.strip()):
        return np.nan
    return sign * float(
        re.sub(r"[ '’]", "", text).replace("," if decimal == "." else ".", "").replace(",", ".")
    )


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(not np.isnan(number(cell, mark)) for mark in ".,")


def is_blank(cell: str) -> bool:
    return _tidy(cell) in _BLANK


def _marks_shown(cells: Iterable[object]) -> Iterable[str]:
    """The decimal mark of each cell that can be read in one way only."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            possible = [mark for mark in ".," if not np.isnan(number(cell, mark))]
            if len(possible) == 1:
                yield possible[0]


@dataclass(frozen=True)
class Parsed:
    """Values, NaN where a cell is blank or no number, and the cells that could be either of two."""

    values: Array
    blank: Array
    ambiguous: Array
    currencies: list[str]


def parse(cells: Array, sheet: Sheet, decimal: str | None, siblings: Iterable[Sheet]) -> Parsed:
    """Read a block of cells. Its own cells settle the decimal mark, or else those around it."""
    flat, nowhere = cells.ravel(), np.zeros(cells.shape, dtype=bool)
    if (plain := _plain(flat, sheet, decimal)) is not None:
        return Parsed(plain.reshape(cells.shape), nowhere, nowhere, [])
    codes, distinct = pd.factorize(flat, use_na_sentinel=False)
    texts = [cell for cell in distinct if isinstance(cell, str)]

    def under(mark: str) -> Array:
        read = [number(cell, mark) if isinstance(cell, str) else cell for cell in distinct]
        return np.array(read, dtype=float)

    values, unsettled = under(decimal or "."), np.zeros(len(distinct), dtype=bool)
    if decimal is None and not np.array_equal(values, with_comma := under(","), equal_nan=True):
        # The mark that makes more cells readable is the file's; the others are then its faults.
        votes = np.isnan(with_comma)[codes].sum() - np.isnan(values)[codes].sum()
        mark = "." if votes > 0 else "," if votes < 0 else _mark_around(sheet, siblings, texts)
        if mark is None:
            unsettled = (values != with_comma) & ~(np.isnan(values) & np.isnan(with_comma))
        values = with_comma if mark == "," else values
    values[np.isinf(values)] = np.nan
    blanks = [is_blank(cell) if isinstance(cell, str) else pd.isna(cell) for cell in distinct]
    blank = np.array(blanks, dtype=bool)
    currencies = sorted(set(_CURRENCY.findall("".join(texts))))
    codes = codes.reshape(cells.shape)
    return Parsed(values[codes], blank[codes], unsettled[codes], currencies)


def _plain(flat: Array, sheet: Sheet, decimal: str | None) -> Array | None:
    """The fast way, for cells that are all plain numbers with a decimal point beyond doubt."""
    if pd.api.types.infer_dtype(flat, skipna=False) == "floating":
        return flat.astype(float)
    try:
        joined = "".join(flat.tolist())
        values = flat.astype(float)
    except (TypeError, ValueError):
        return None
    if "_" in joined or not np.isfinite(values).all():
        return None
    if "." not in joined or decimal == ".":
        return values
    certain = decimal is None and (sheet.delimiter == "," or next(iter(_marks_shown(flat)), None))
    return values if certain else None


def _mark_around(sheet: Sheet, siblings: Iterable[Sheet], texts: list[str]) -> str | None:
    if sheet.delimiter == "," and not any("," in text for text in texts):
        return "."
    alike = (other for other in siblings if other.delimiter == sheet.delimiter)
    marks = {mark for other in alike for mark in _marks_shown(other.cells[:2000].ravel())}
    return marks.pop() if len(marks) == 1 else None
