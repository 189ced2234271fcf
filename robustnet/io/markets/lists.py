"""A long list, with one row for each asset in each period or scenario, as a table of moves."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from robustnet.errors import InputError, some
from robustnet.inputs import Array
from robustnet.io.markets.extent import end_table
from robustnet.io.markets.names import AssetNames
from robustnet.io.markets.quotes import closing_columns
from robustnet.io.tables.context import Context
from robustnet.io.tables.ratios import is_amount
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import Table, find_header
from robustnet.io.tables.words import heading_key
from robustnet.shocks.market.histories import find_dates
from robustnet.units import split_unit, units_in

_VALUE_HEADER = re.compile(r"move|shock|change|ret(urn)?|price|level|close|(obs)?value|")


def widened(sheet: Sheet, assets: AssetNames, context: Context) -> Sheet | None:
    """The sheet with a column for each asset. None if it is no list."""
    column = next((at for at, cells in enumerate(sheet.cells.T) if assets.stand_in(cells)), None)
    if column is None or not _repeats_an_asset(sheet.cells[:, column], assets):
        return None
    first = find_header(sheet, lambda cells: cells[column] and any(map(is_amount, cells)))
    if not first:
        return None
    table = Table(sheet, first - 1, context)
    others = [place for place, text in enumerate(table.header) if text and place != column]
    value = _column_of_values(table, others)
    notes = end_table(table, [value], assets)
    others.remove(value)
    rows, keys = pd.factorize(np.array(_keys(table, column, others), dtype=object))
    places, names = pd.factorize(np.array(_names(table, column, others), dtype=object))

    twice = np.flatnonzero(pd.MultiIndex.from_arrays([rows, places]).duplicated())
    twice = twice[assets.positions(names[places[twice]].tolist()) >= 0]
    table.complain(
        twice, lambda at: f"{names[places[at]]!r} stands twice for {keys[rows[at]]!r}. Keep one."
    )
    # The titles stay above it, and its notes join them. The corner may state a unit.
    above = [" ".join(texts_of(cells)).strip() for cells in sheet.cells[: first - 1]] + notes
    cells = np.full((len(above) + 1 + len(keys), 1 + len(names)), "", dtype=object)
    cells[:, 0] = [*above, table.header[value], *keys]
    cells[len(above), 1:] = names
    cells[len(above) + 1 + rows, 1 + places] = sheet.cells[table.rows, value]
    starts = table.rows[np.unique(rows, return_index=True)[1]]
    origins = [*[table.header_row] * (len(above) + 1), *starts.tolist()]
    source = f"{sheet.source}, a list of {table.header[value]!r}"
    return replace(
        sheet, source=source, cells=cells, line_of=lambda row: sheet.line_of(origins[row])
    )


def _repeats_an_asset(column: Array, assets: AssetNames) -> bool:
    """With no blank cell between, which would mean a second table."""
    codes, texts = pd.factorize(np.array(texts_of(column), dtype=object))
    named = assets.positions(texts.tolist())[codes]
    blocks = np.cumsum(texts[codes] == "")
    return bool((pd.MultiIndex.from_arrays([blocks, named]).duplicated() & (named >= 0)).any())


def _column_of_values(table: Table, others: list[int]) -> int:
    """A quote's close, or else the one column that its header or its cells single out."""
    if closes := closing_columns(table.header):
        return closes[0]
    numeric = [at for at in others if any(map(is_amount, table.sheet.cells[table.rows, at]))]
    named = [
        place
        for place in numeric
        if _VALUE_HEADER.fullmatch(heading_key(split_unit(table.header[place])[0]))
    ]
    if len(named or numeric) != 1:
        raise InputError(
            f"{table.sheet.source} has several rows for an asset, so it is read as a list. That "
            "needs one column named move, return, price or value, but its columns of numbers are: "
            f"{some(repr(table.header[place]) for place in numeric)}."
        )
    return (named or numeric)[0]


def _keys(table: Table, column: int, others: list[int]) -> list[str]:
    """What tells an asset's rows apart: the scenario, the date, both, or else the first column."""
    columns = pd.DataFrame({place: table.texts(place) for place in others}, dtype=object)
    found = find_dates(columns.set_axis([table.header[place] for place in others], axis=1))
    parts = [table.texts(at) for at in others if "scenario" in heading_key(table.header[at])][:1]
    if found is not None:
        parts.append(found[0])
    if not parts and others and others[0] < column:
        parts.append(table.texts(others[0]))
    if not parts:
        raise InputError(
            f"{table.sheet.source} has several rows for an asset, and no column of scenarios or "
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
