"""What a further column holds, from its header and its cells, and what follows from that."""

import re
from collections.abc import Collection
from enum import Enum

import numpy as np
import pandas as pd

from robustnet.errors import InputError, some
from robustnet.inputs import Array
from robustnet.io.tables.findings import option
from robustnet.io.tables.numbers import is_blank, is_number
from robustnet.io.tables.sheet import texts_of
from robustnet.io.tables.table import Table
from robustnet.io.tables.words import ERROR_CELL, spaced


class Role(Enum):
    """In the order in which they are suspected of telling rows apart."""

    DATES = "dates"
    WORDS = "no numbers"
    CODES = "codes"
    AMOUNTS = "amounts"
    REMARKS = "no numbers, but remarks"
    ROW_NUMBERS = "row numbers"
    NOTHING = "nothing"


_WHEN = (
    "period|periode|période|date|datum|year|yr|fy|jahr|année|anno|año|quarter|month|stichtag|time"
)
_WHICH = "reference|ref|reporting|report|fiscal|financial|as|of|at|end|obs|data|balance|sheet"
_DATE_HEADER = re.compile(rf"(({_WHICH}) ?)*({_WHEN})( ?({_WHEN}|{_WHICH}))*|as ?of")
_CODE_HEADER = re.compile(
    r"(.* )?(id|code|lei|bic|isin|key|identifier)|(bank|entity) ?(id|no|nr|number)"
)
_ROW_HEADER = re.compile(r"|id|no|nr|number|index|row|x|1|obs")
_SURE_ROW_HEADER = re.compile("(level|unnamed) 0|row (no|number)")
_REMARK_HEADER = re.compile(r"(remark|note|comment)s?")
_COUNTRY = re.compile("[A-Z]{2}")
_YEAR, _MONTH = r"(19[5-9]|20\d)\d", "(0[1-9]|1[0-2])"
_DATE_AS_NUMBER = re.compile(rf"{_YEAR}{_MONTH}(0[1-9]|[12]\d|3[01])?|(?!.*[05]0$){_YEAR}")
_DATE = re.compile(rf"\d+([-/.])\w+\1\d+\b.*|{_YEAR}[-/ ]?[QHM]?\d\d?|[QH]\d[-/ ]?\d+", re.I)
PADDED_CODE = re.compile(r"[0+]\d|\d{16,}$")
# Cells that were meant as amounts, and so must be refused and not passed over.
_BROKEN_AMOUNT = re.compile(r"=.*|\W*(\w{3} )?\d[\d\W]*[^\W\d]{0,8}\W*")
_SAMPLE = 100  # Rows that are enough to tell that a column holds amounts.


def role_of(table: Table, column: int) -> Role:
    heading = spaced(table.header[column])
    if (
        _COUNTRY.fullmatch(table.header[column])
        and sum(map(bool, map(_COUNTRY.fullmatch, table.header))) > 2
    ):
        heading = "country"  # Among others, ID is Indonesia and NO is Norway.
    sample = texts_of(table.sheet.cells[table.rows[:_SAMPLE], column])
    role = _role(heading, sample, not column, table.sheet.is_ours)
    if role is not Role.AMOUNTS and len(table.rows) > _SAMPLE:
        codes, texts = table.distinct(column)
        cells = [texts[code] for code in pd.unique(codes)]
        return _role(heading, cells * (1 + (len(cells) == 1)), not column, table.sheet.is_ours)
    return role


def _role(heading: str, cells: list[str], is_first: bool, is_ours: bool) -> Role:
    if not (cells := [each for each in cells if not is_blank(each)]):
        return Role.AMOUNTS if heading or is_ours else Role.NOTHING
    if all(each.removesuffix(".0").isdecimal() and each.isascii() for each in cells):
        if not heading and is_first:
            return Role.ROW_NUMBERS
        return Role.AMOUNTS if is_ours else _role_of_whole_numbers(heading, cells, is_first)
    if any(map(is_number, cells)) and not _CODE_HEADER.fullmatch(heading):
        return Role.AMOUNTS
    if all(map(is_number, cells)):
        return Role.AMOUNTS
    if all(map(_DATE.fullmatch, cells)) or _DATE_HEADER.fullmatch(heading):
        return Role.DATES
    if _REMARK_HEADER.fullmatch(heading):
        return Role.REMARKS
    if _CODE_HEADER.fullmatch(heading):
        return Role.CODES
    is_broken = any(_BROKEN_AMOUNT.fullmatch(each) or ERROR_CELL.fullmatch(each) for each in cells)
    return Role.AMOUNTS if is_broken or not re.search(r"\w", "".join(cells)) else Role.WORDS


def _role_of_whole_numbers(heading: str, cells: list[str], is_first: bool) -> Role:
    digits = [each.removesuffix(".0") for each in cells]
    steps = np.diff(np.array(digits, dtype=float))
    fewest = 2 if _ROW_HEADER.fullmatch(heading) else 3 if is_first else 8
    counts = digits[0] in "01" and (steps == 1).all() and len(digits) >= fewest
    if (
        counts
        or _SURE_ROW_HEADER.fullmatch(heading)
        or (_ROW_HEADER.fullmatch(heading) and (steps > 0).all() and (is_first or len(steps) > 4))
    ):
        return Role.ROW_NUMBERS
    repeats = len(set(digits)) <= len(digits) / 2
    if _DATE_HEADER.fullmatch(heading) or (repeats and all(map(_DATE_AS_NUMBER.fullmatch, digits))):
        return Role.DATES
    is_code = _CODE_HEADER.fullmatch(heading) or any(map(PADDED_CODE.match, digits))
    return Role.CODES if is_code else Role.AMOUNTS


def refuse_stray_cells(table: Table, *labels: int) -> None:
    """A cell under no header means that a row has slipped, as an unquoted comma makes it."""
    stray: dict[int, str] = {}
    for column, heading in enumerate(table.header):
        if heading or column in labels or (not column and role_of(table, 0) is Role.ROW_NUMBERS):
            continue
        texts = table.texts(column)
        if column or all(
            texts != table.texts(label) for label in labels
        ):  # R may repeat the names.
            stray |= {row: text for row, text in enumerate(texts) if text}
    advice = "Put quotes around a name or a number that holds the separator."
    table.complain(sorted(stray), lambda row: f"{stray[row]!r} stands under no header. {advice}")


def refuse_mixtures(table: Table, keys: Array, used: Collection[int], sums: bool = False) -> None:
    """Rows with one key must not differ in a further column, such as their date.

    A table that `sums` its repeated rows is refused for any such column. Any other refuses them
    anyway, and only gains a better message. A key below 0 stands for none.
    """
    further = [place for place, text in enumerate(table.header) if text and place not in used]
    if not further:
        return
    repeated = np.flatnonzero(pd.Index(keys).duplicated(keep=False) & (keys >= 0))
    groups, suspects = pd.factorize(keys[repeated])[0], []
    for column in further:
        is_basis = bool(
            re.fullmatch(f"{_DATE_HEADER.pattern}|currency", spaced(table.header[column]))
        )
        if not (repeated.size or is_basis):
            continue
        codes, texts = table.distinct(column)
        values = [texts[code] for code in pd.unique(codes)]
        rank = list(Role).index(role := role_of(table, column))
        if len(pd.unique(groups * len(texts) + codes[repeated])) > groups.max(initial=-1) + 1:
            if rank < list(Role).index(Role.REMARKS) and (sums or role is not Role.AMOUNTS):
                suspects.append((rank, len(values), table.header[column], values))
        elif is_basis and len(values) > 1:
            table.context.findings.notices.append(
                f"{table.sheet.source}: rows with different {table.header[column]!r} "
                f"({some(values)}) are read together. To read only some, pass "
                f"{option('where', {table.header[column]: max(values)})}."
            )
    if suspects:
        rank, _, name, values = min(suspects)
        may_add = sums and list(Role)[rank] is not Role.DATES  # Stocks at two dates have no sum.
        add = f", or add them up with {option('columns', {name: 'ignore'})}" * may_add
        others = some(repr(each[2]) for each in sorted(suspects)[1:])
        raise InputError(
            f"{table.sheet.source} has rows for the same names that differ in {name!r}: "
            f"{some(values, 12)}. Choose one with {option('where', {name: max(values)})}{add}."
            + f" They also differ in {others}."
            * (len(suspects) > 1)
        )
