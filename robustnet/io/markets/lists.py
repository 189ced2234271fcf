"""A long list, with one row for each asset in each period or scenario, as a table of moves."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from robustnet.errors import InputError, some
from robustnet.io.markets.extent import end_table
from robustnet.io.markets.names import AssetNames
from robustnet.io.markets.periods import dates_among
from robustnet.io.markets.quotes import closing_columns
from robustnet.io.tables.context import Context
from robustnet.io.tables.ratios import is_amount
from robustnet.io.tables.sheet import CellArray, Coded, Sheet, texts_of
from robustnet.io.tables.table import Table, find_header
from robustnet.io.tables.words import heading_key
from robustnet.units import split_unit, units_in

_VALUE_HEADER = re.compile(r"move|shock|change|ret(urn)?|price|level|close|(obs)?value|")


def widened(sheet: Sheet, assets: AssetNames, context: Context) -> Sheet | None:
    """The sheet with a column for each asset. None if it is no list."""
    column = next((at for at, cells in enumerate(sheet.cells.T) if assets.stand_in(cells)), None)
    if column is None or not _repeats_an_asset(sheet.cells[:, column], assets):
        return None
    first = find_header(sheet, lambda cells: cells[column] and any(map(is_amount, cells)))
    if first is None or first == 0:  # It has no entry, or no header.
        return None
    table = Table(sheet, first - 1, context)
    others = table.further_columns(column)
    value = _column_of_values(table, others)
    notes = end_table(table, [value], assets)
    others.remove(value)
    keys = Coded.of(_keys(table, column, others))
    names = Coded.of(_names(table, column, others))

    is_asset = (assets.positions(names.texts) >= 0)[names.codes]
    is_repeat = pd.MultiIndex.from_arrays([keys.codes, names.codes]).duplicated()
    table.complain(
        np.flatnonzero(is_repeat & is_asset),
        lambda row: f"{names.at(row)!r} stands twice for {keys.at(row)!r}. Keep one.",
    )
    titles = [" ".join(texts_of(cells)).strip() for cells in sheet.cells[: table.header_row]]
    return _pivoted(table, value, keys, names, titles + notes)


def _pivoted(table: Table, value: int, keys: Coded, names: Coded, titles: list[str]) -> Sheet:
    """The column `value`, with a row for each key and a column for each name, below the titles."""
    sheet = table.sheet
    header = len(titles)
    cells = np.full((header + 1 + len(keys.texts), 1 + len(names.texts)), "", dtype=object)
    cells[:, 0] = [*titles, table.header[value], *keys.texts]  # The corner may state a unit.
    cells[header, 1:] = names.texts
    cells[header + 1 + keys.codes, 1 + names.codes] = sheet.cells[table.rows, value]
    # In a message, a row stands where its key first does.
    _, first_of_key = np.unique(keys.codes, return_index=True)
    origins = [table.header_row] * (header + 1) + table.rows[first_of_key].tolist()
    source = f"{sheet.source}, a list of {table.header[value]!r}"
    return replace(
        sheet, source=source, cells=cells, line_of=lambda row: sheet.line_of(origins[row])
    )


def _repeats_an_asset(column: CellArray, assets: AssetNames) -> bool:
    """With no blank cell between, which would mean a second table."""
    codes, texts = pd.factorize(np.array(texts_of(column), dtype=object))
    named = assets.positions(texts.tolist())[codes]
    blocks = np.cumsum(texts[codes] == "")
    return bool((pd.MultiIndex.from_arrays([blocks, named]).duplicated() & (named >= 0)).any())


def _column_of_values(table: Table, others: list[int]) -> int:
    """A quote's close, or else the one column that its header or its cells single out."""
    closes = closing_columns(table.header)
    if closes:
        return closes[0]
    numeric = [at for at in others if any(map(is_amount, table.sheet.cells[table.rows, at]))]
    named = [
        place
        for place in numeric
        if _VALUE_HEADER.fullmatch(heading_key(split_unit(table.header[place]).name))
    ]
    if len(named or numeric) != 1:
        raise InputError(
            f"{table.source} has several rows for an asset, so it is read as a list. That "
            "needs one column named move, return, price or value, but its columns of numbers are: "
            f"{some(repr(table.header[place]) for place in numeric)}."
        )
    return (named or numeric)[0]


def _keys(table: Table, column: int, others: list[int]) -> list[str]:
    """What tells an asset's rows apart: the scenario, the date, both, or else the first column."""
    found = dates_among(table, others)
    parts = [table.texts(at) for at in others if "scenario" in heading_key(table.header[at])][:1]
    if found is not None:
        parts.append(found.dates)
    if not parts and others and others[0] < column:
        parts.append(table.texts(others[0]))
    if not parts:
        raise InputError(
            f"{table.source} has several rows for an asset, and no column of scenarios or "
            "dates to tell them apart."
        )
    return [" ".join(each) for each in zip(*parts, strict=True)]


def _names(table: Table, column: int, others: list[int]) -> list[str]:
    """The asset of each row, with the unit that a column of units gives it."""
    names = table.texts(column)
    for place in others:
        if heading_key(table.header[place]) in ("unit", "units"):
            units = table.texts(place)
            stated = {text: f" ({unit.name})" for text in set(units) for unit in units_in(text)}
            return [name + stated.get(text, "") for name, text in zip(names, units, strict=True)]
    return names
