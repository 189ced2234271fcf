"""What a further column holds, from its header and its cells, and what follows from that."""

import re
from collections.abc import Collection
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustnet.array_types import Indices
from robustnet.errors import InputError, some
from robustnet.io.tables.findings import option
from robustnet.io.tables.numbers import is_blank, is_number
from robustnet.io.tables.sheet import texts_of
from robustnet.io.tables.table import Table
from robustnet.io.tables.words import ERROR_CELL, spaced


class Role(Enum):
    """What a column holds, in the words of a notice."""

    DATES = "dates"
    WORDS = "no numbers"
    CODES = "codes"
    AMOUNTS = "amounts"
    REMARKS = "no numbers, but remarks"
    ROW_NUMBERS = "row numbers"
    NOTHING = "nothing"


# The columns that may tell apart rows with the same names, the likeliest first.
_TELLING = (Role.DATES, Role.WORDS, Role.CODES, Role.AMOUNTS)


_WHEN = (
    "period|periode|période|date|datum|year|yr|fy|jahr|année|anno|año|quarter|month|stichtag|time"
)
_WHICH = "reference|ref|reporting|report|fiscal|financial|as|of|at|end|obs|data|balance|sheet"
_DATE_HEADER = re.compile(rf"(({_WHICH}) ?)*({_WHEN})( ?({_WHEN}|{_WHICH}))*|as ?of")
_DATE_OR_CURRENCY_HEADER = re.compile(f"{_DATE_HEADER.pattern}|currency")
_CODE_HEADER = re.compile(
    r"(.* )?(id|code|lei|bic|isin|key|identifier)|(bank|entity) ?(id|no|nr|number)"
)
_ROW_HEADER = re.compile(r"|id|no|nr|number|index|row|x|1|obs")
_SURE_ROW_HEADER = re.compile("(level|unnamed) 0|row (no|number)")
_REMARK_HEADER = re.compile(r"(remark|note|comment)s?")
_COUNTRY = re.compile("[A-Z]{2}")
_YEAR = r"(19[5-9]|20\d)\d"
_MONTH = "(0[1-9]|1[0-2])"
# 202312, 20231231 or 2023. A round number, such as 2000 or 1950, is more likely an amount.
_DATE_AS_NUMBER = re.compile(rf"{_YEAR}{_MONTH}(0[1-9]|[12]\d|3[01])?|(?!.*[05]0$){_YEAR}")
_DATE = re.compile(rf"\d+([-/.])\w+\1\d+\b.*|{_YEAR}[-/ ]?[QHM]?\d\d?|[QH]\d[-/ ]?\d+", re.I)
# Digits that a number would not keep: a leading zero or plus sign, or more than a float holds.
PADDED_CODE = re.compile(r"[0+]\d|\d{16,}$")
# Cells that were meant as amounts, and so must be refused and not passed over.
_BROKEN_AMOUNT = re.compile(r"=.*|\W*(\w{3} )?\d[\d\W]*[^\W\d]{0,8}\W*")
_SAMPLE = 100  # Rows that are enough to tell that a column holds amounts.


def role_of(table: Table, column: int) -> Role:
    """Amounts show in the first rows. Any other verdict is reached on all of them."""
    heading = spaced(table.header[column])
    if _is_one_of_several_countries(table.header, column):
        heading = "country"  # Among others, ID is Indonesia and NO is Norway.
    is_first = column == 0
    sample = texts_of(table.sheet.cells[table.rows[:_SAMPLE], column])
    role = _role(heading, sample, is_first, table.sheet.is_ours)
    if role is Role.AMOUNTS or len(table.rows) <= _SAMPLE:
        return role
    cells = table.coded(column).present()
    if len(cells) == 1:
        cells *= 2  # It must still be seen to repeat, as a date does.
    return _role(heading, cells, is_first, table.sheet.is_ours)


def _is_one_of_several_countries(header: list[str], column: int) -> bool:
    if not _COUNTRY.fullmatch(header[column]):
        return False
    return sum(1 for text in header if _COUNTRY.fullmatch(text)) > 2


def _role(heading: str, cells: list[str], is_first: bool, is_ours: bool) -> Role:
    cells = [each for each in cells if not is_blank(each)]
    if not cells:
        return Role.AMOUNTS if heading or is_ours else Role.NOTHING
    digits = [each.removesuffix(".0") for each in cells]
    if all(each.isdecimal() and each.isascii() for each in digits):
        if not heading and is_first:
            return Role.ROW_NUMBERS
        return Role.AMOUNTS if is_ours else _role_of_whole_numbers(heading, digits, is_first)
    # One number makes it a column of amounts, with faults. Among codes, a number may be a code.
    enough = all if _CODE_HEADER.fullmatch(heading) else any
    if enough(map(is_number, cells)):
        return Role.AMOUNTS
    if all(map(_DATE.fullmatch, cells)) or _DATE_HEADER.fullmatch(heading):
        return Role.DATES
    if _REMARK_HEADER.fullmatch(heading):
        return Role.REMARKS
    if _CODE_HEADER.fullmatch(heading):
        return Role.CODES
    is_broken = any(_BROKEN_AMOUNT.fullmatch(each) or ERROR_CELL.fullmatch(each) for each in cells)
    has_words = re.search(r"\w", "".join(cells))
    return Role.WORDS if has_words and not is_broken else Role.AMOUNTS


def _role_of_whole_numbers(heading: str, digits: list[str], is_first: bool) -> Role:
    if _are_row_numbers(heading, digits, is_first):
        return Role.ROW_NUMBERS
    repeats = len(set(digits)) <= len(digits) / 2
    if _DATE_HEADER.fullmatch(heading) or (repeats and all(map(_DATE_AS_NUMBER.fullmatch, digits))):
        return Role.DATES
    is_code = _CODE_HEADER.fullmatch(heading) or any(map(PADDED_CODE.match, digits))
    return Role.CODES if is_code else Role.AMOUNTS


def _are_row_numbers(heading: str, digits: list[str], is_first: bool) -> bool:
    """Amounts too may run 1, 2, 3. The less the header and the place say, the more rows must."""
    if _SURE_ROW_HEADER.fullmatch(heading):
        return True
    steps = np.diff(np.array(digits, dtype=float))
    counts_up = digits[0] in ("0", "1", "01") and bool((steps == 1).all())
    if not _ROW_HEADER.fullmatch(heading):
        return counts_up and len(digits) >= (3 if is_first else 8)
    rises = bool((steps > 0).all())  # As row numbers do once some rows are deleted.
    return (counts_up and len(digits) >= 2) or (rises and (is_first or len(digits) >= 6))


def refuse_stray_cells(table: Table, label: int | None = None) -> None:
    """A cell under no header means that a row has slipped, as an unquoted comma makes it.

    The names of the rows, in the column `label`, need no header.
    """
    stray: dict[int, str] = {}
    for column, heading in enumerate(table.header):
        if heading or column == label or (column == 0 and _is_an_index(table, label)):
            continue
        stray |= {row: text for row, text in enumerate(table.texts(column)) if text}
    advice = "Put quotes around a name or a number that holds the separator."
    table.complain(sorted(stray), lambda row: f"{stray[row]!r} stands under no header. {advice}")


def _is_an_index(table: Table, label: int | None) -> bool:
    """Whether the first column numbers the rows or, as R may write it, repeats their names."""
    if role_of(table, 0) is Role.ROW_NUMBERS:
        return True
    return label is not None and table.texts(0) == table.texts(label)


class _Difference(NamedTuple):
    """A column in which rows with one key differ. The likeliest cause sorts first."""

    rank: int  # That of its role in `_TELLING`.
    variety: int  # How many values it has.
    header: str
    values: list[str]


def refuse_mixtures(table: Table, keys: Indices, used: Collection[int], sums: bool = False) -> None:
    """Rows with one key must not differ in a further column, such as their date.

    A table that `sums` its repeated rows is refused for any such column. Any other refuses them
    anyway, and only gains a better message. A key below 0 stands for none.
    """
    further = table.further_columns(*used)
    if not further:
        return
    repeated = np.flatnonzero(pd.Index(keys).duplicated(keep=False) & (keys >= 0))
    differences = []
    for column in further:
        header = table.header[column]
        should_be_uniform = _DATE_OR_CURRENCY_HEADER.fullmatch(spaced(header))
        if not (repeated.size or should_be_uniform):
            continue
        coded = table.coded(column)
        values = coded.present()
        if _differ_for_some_key(keys[repeated], coded.codes[repeated]):
            role = role_of(table, column)
            if role in _TELLING and (sums or role is not Role.AMOUNTS):
                differences.append(_Difference(_TELLING.index(role), len(values), header, values))
        elif should_be_uniform and len(values) > 1:
            table.findings.notices.append(
                f"{table.source}: rows with different {header!r} ({some(values)}) are read "
                f"together. To read only some, pass {option('where', {header: max(values)})}."
            )
    if differences:
        raise _mixture_error(table.source, differences, sums)


def _differ_for_some_key(keys: Indices, codes: Indices) -> bool:
    return bool((pd.Series(codes).groupby(keys).nunique() > 1).any())


def _mixture_error(source: str, differences: list[_Difference], sums: bool) -> InputError:
    first, *others = sorted(differences)
    remedy = f"Choose one with {option('where', {first.header: max(first.values)})}"
    if sums and _TELLING[first.rank] is not Role.DATES:  # Stocks at two dates have no sum.
        remedy += f", or add them up with {option('columns', {first.header: 'ignore'})}"
    words = (
        f"{source} has rows for the same names that differ in {first.header!r}: "
        f"{some(first.values, 12)}. {remedy}."
    )
    if others:
        words += f" They also differ in {some(repr(each.header) for each in others)}."
    return InputError(words)
