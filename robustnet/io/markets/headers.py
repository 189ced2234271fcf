"""A header of several rows: headings that span columns above it, and descriptions below it."""

from dataclasses import replace
from typing import NamedTuple

from robustnet.io.markets.extent import line_of_text
from robustnet.io.markets.names import AssetNames
from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.ratios import is_amount
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import Table
from robustnet.io.tables.words import ERROR_CELL, key
from robustnet.shocks.market.dates import are_dates
from robustnet.units import split_unit

# What a row of the header may be called, beside words that end in a colon.
_CAPTIONS = ("", "date", "unit", "units", "currency", "description", "ticker", "price", "field")


class RowsAbove(NamedTuple):
    """Titles are about the whole table. A row of headings has a text for each column."""

    titles: list[str]
    headings: list[list[str]]


def spanned(texts: list[str]) -> list[str]:
    """Each text repeated over the blanks that follow it, as when cells are merged."""
    filled = list(texts)
    for place in range(1, len(filled)):
        filled[place] = filled[place] or filled[place - 1]
    return filled


def with_corner(sheet: Sheet, row: int, assets: AssetNames) -> Sheet:
    """A header that lacks a cell for the dates or names below it is moved one to the right."""
    header = sheet.cells[row]
    width = sum(cell is not None for cell in header)
    if width == len(header) or assets.positions(texts_of(header[:1]))[0] < 0:
        return sheet
    below = sheet.cells[row + 1 : row + 3]
    labels = texts_of(below[:, 0])
    are_labels = are_dates(labels) or not any(map(is_number, labels))
    if not (are_labels and all(texts_of(below[:, width]))):
        return sheet
    cells = sheet.cells.copy()
    cells[row] = ["", *header[:-1]]
    return replace(sheet, cells=cells)


def take_descriptions(table: Table, columns: list[int]) -> list[list[str]]:
    """Take off the rows below the header that say more of the assets' `columns`, such as a unit."""
    taken = []
    for row in table.rows:
        texts = texts_of(table.sheet.cells[row])
        own = [texts[place] for place in columns]
        if any(is_amount(text) or ERROR_CELL.fullmatch(text) for text in own):
            break
        caption = "" if columns[0] == 0 else texts[0]
        is_captioned = key(caption) in _CAPTIONS or caption.endswith(":")
        are_units = any(own) and not any(split_unit(text).name for text in own)
        if not (are_units or (is_captioned and columns[0] > 0)):
            break
        taken.append(texts)
    table.rows = table.rows[len(taken) :]
    return taken


def rows_above(table: Table, columns: list[int]) -> RowsAbove:
    """Tell the titles above the header from the rows of headings over its columns.

    A row of headings has several, and none in the first column. A lone heading counts as a title,
    which may be centred, unless it stands beyond the assets' `columns`.
    """
    above = RowsAbove(titles=[], headings=[])
    for row in range(table.header_row):
        texts = texts_of(table.sheet.cells[row])
        filled = [place for place, text in enumerate(texts) if text]
        if not filled:
            continue
        first = filled[0]
        heads_another_column = first > columns[-1] and table.header[first]
        if len(filled) > 1 and first > 0:
            above.headings.append(spanned(texts))
        elif not heads_another_column:
            above.titles.append(line_of_text(table.sheet, row))
    return above
