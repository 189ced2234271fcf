"""Where the first table of a sheet begins and ends, among titles, notes and further tables."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustnet.array_types import Mask
from robustnet.io.markets.names import AssetNames
from robustnet.io.tables.ratios import is_amount
from robustnet.io.tables.sheet import Sheet, count_filled, texts_of
from robustnet.io.tables.table import TITLE_ROWS, Table, find_header
from robustnet.shocks.market.dates import is_date
from robustnet.shocks.market.histories import is_gap

_NOTE = re.compile(r"[*#©†]|```|(data )?(sources?|notes?|quelle|units?)\s*:|copyright\b", re.I)
_WORDS_OF_A_SENTENCE = 4


class Turned(NamedTuple):
    """A table with its rows as columns, and the titles and notes that stood around it."""

    sheet: Sheet
    titles: list[str]


def header_row(sheet: Sheet, assets: AssetNames) -> int | None:
    """Of the rows above the numbers, the last that names most assets. A title may name some too.

    None if the first row with an asset has that asset's own numbers.
    """
    best = None
    most = 1
    for row, cells in enumerate(sheet.cells[:TITLE_ROWS]):
        texts = list(filter(None, texts_of(cells)))
        is_asset = assets.positions(texts) >= 0
        others = [text for text, known in zip(texts, is_asset, strict=True) if not known]
        if len(texts) > 1 and not is_asset[0]:
            others = others[1:]  # The corner of a header may be a number, such as a year.
        if any(map(is_amount, others)):
            if best is not None or is_asset.any():
                break
        elif is_asset.sum() >= most:
            best = row
            most = is_asset.sum()
    return best


def turned(sheet: Sheet, assets: AssetNames, notices: list[str]) -> Turned:
    """The first table of a sheet whose assets stand down its side."""
    top = find_header(sheet, lambda cells: count_filled(cells) > 1) or 0
    body = sheet.cells[top:]
    left = next((at for at, column in enumerate(body.T) if any(texts_of(column))), 0)
    labels = texts_of(body[:, left])
    named = assets.positions(labels)
    end = len(body)
    again = np.flatnonzero(pd.Index(named).duplicated() & (named >= 0))
    if again.size:  # It is a second table if a blank line comes between.
        last = np.flatnonzero(named[: again[0]] >= 0)[-1]
        blanks = [row for row in range(last, again[0]) if not any(texts_of(body[row]))]
        if blanks:
            end = blanks[0]
            notices.append(_second_table(sheet, top + end - 1))
    notes = [row for row in range(1, end) if _NOTE.match(labels[row]) and named[row] < 0]
    result = replace(
        sheet,
        source=f"{sheet.source}, turned on its side",
        cells=np.delete(body[:end], notes, axis=0).T,
        line_of=lambda column: column + 1,
    )
    return Turned(result, _lines(sheet, [*range(top), *(top + row for row in notes)]))


def end_table(table: Table, columns: list[int], assets: AssetNames) -> list[str]:
    """Take a second table and any notes off its rows. Returns the notes that are about it.

    `columns` are those of the assets.
    """
    sheet = table.sheet
    rows = table.rows
    has_amounts = np.array([any(map(is_amount, sheet.cells[row, columns])) for row in rows], bool)
    is_apart = _is_apart(table, has_amounts)
    is_below_amounts = np.logical_or.accumulate(has_amounts)
    end = len(rows)
    for place in np.flatnonzero(is_below_amounts & ~has_amounts).tolist():
        if _heads_a_table(sheet, rows[place], columns, assets, bool(is_apart[place])):
            end = place
            break
    has_second = end < len(rows)

    def is_note(place: int) -> bool:
        cells = sheet.cells[rows[place]]
        texts = list(filter(None, texts_of(cells)))
        if _NOTE.match(texts[0]):  # A scenario may be named "#1".
            return not has_amounts[place] or texts[0][0].isalpha()
        ends_early = cells[columns[-1]] is None
        is_sentence = len(" ".join(texts).split()) >= _WORDS_OF_A_SENTENCE
        return bool(is_apart[place]) and (has_second or ends_early or is_sentence)

    while end and is_note(end - 1):
        end -= 1
    table.rows = rows[:end]
    if has_second:
        table.findings.notices.append(_second_table(sheet, rows[end - 1]))
        return []
    notes = _lines(sheet, rows[end:])
    if notes:
        table.findings.notices.append(
            f"{sheet.place(rows[end])}: left out, as a note: {notes[0][:80]!r}."
        )
    return notes


def line_of_text(sheet: Sheet, row: int) -> str:
    """A row that is a title or a note, as it was before it was split into cells."""
    joint = " " if sheet.delimiter == " " else ", "
    return joint.join(filter(None, texts_of(sheet.cells[row])))


def _lines(sheet: Sheet, rows: Iterable[int]) -> list[str]:
    """The text of each of these rows that has any."""
    return list(filter(None, (line_of_text(sheet, row) for row in rows)))


def _is_apart(table: Table, has_amounts: Mask) -> Mask:
    """For each row, whether a blank line parts it from the last row with amounts."""
    places = np.arange(len(table.rows))
    last = np.maximum.accumulate(np.where(has_amounts, places, -1))
    # The table has no blank rows, so one shows as a greater distance in the sheet.
    return (last >= 0) & (table.rows - table.rows[last] > places - last)


def _heads_a_table(
    sheet: Sheet, row: int, columns: list[int], assets: AssetNames, is_apart: bool
) -> bool:
    """Whether a row without amounts names assets again, or other things after a blank line."""
    if _NOTE.match(next(filter(None, texts_of(sheet.cells[row])))):
        return False
    if (assets.positions(texts_of(sheet.cells[row, columns])) >= 0).any():
        return True
    texts = [text for text in texts_of(sheet.cells[row, columns]) if not is_gap(text)]
    has_words = any(text[0].isalpha() for text in texts) or _interrupts_dates(sheet, row)
    below = sheet.cells[row + 1 : row + 2].ravel()
    return is_apart and has_words and any(map(is_amount, below))


def _interrupts_dates(sheet: Sheet, row: int) -> bool:
    """Whether its first cell is a subtitle, such as "Yearly", below a column of dates."""
    labels = list(filter(None, texts_of(sheet.cells[: row + 1, 0])))
    return len(labels) > 1 and is_date(labels[-2]) and not is_date(labels[-1])


def _second_table(sheet: Sheet, last_row: int) -> str:
    return f"{sheet.place(last_row)}: the first table ends here, and what follows is not read."
