"""The numbers of a table of moves as they are written, with every unit that it states."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustnet.array_types import Floats
from robustnet.errors import some
from robustnet.io.markets.headers import spanned
from robustnet.io.markets.layout import Layout
from robustnet.io.tables.numbers import is_blank
from robustnet.io.tables.ratios import split_cell
from robustnet.io.tables.sheet import text_of
from robustnet.io.tables.table import Table
from robustnet.io.tables.words import key, spaced
from robustnet.shocks.market.histories import is_gap
from robustnet.units import Unit, split_unit, units_in


@dataclass(frozen=True)
class Cells:
    """Nothing here is interpreted yet.

    Attributes:
        values: A column for each asset, with NaN for a blank.
        own: For each cell with a unit of its own, such as "-5%", what to divide it by. Else NaN.
        stated: The same for the unit that its column or its row states.
        statements: Those units, in words.
        captions: Its titles and notes, and its top-left cell.
        titles: The units that those state for the whole table, each with the text that does.
    """

    source: str
    values: pd.DataFrame
    own: Floats
    stated: Floats
    statements: list[str]
    captions: list[str]
    titles: dict[Unit, str]


class _Numbers(NamedTuple):
    """These fields of `Cells`."""

    values: Floats
    own: Floats


class _UnitOfRow(NamedTuple):
    name: str
    unit: Unit


def cells_of(layout: Layout, rows: pd.Index, label: int | None, has_gaps: bool) -> Cells:
    """Where the table `has_gaps`, "N/A" and the like are blanks, and a line may end early."""
    table = layout.table
    numbers = _numbers(table, layout.columns, has_gaps)
    stated = np.full(numbers.values.shape, np.nan)
    names: dict[Unit, list[str]] = {}
    for row, found in _units_of_rows(layout, label).items():
        stated[row] = found.unit.whole
        names.setdefault(found.unit, []).append(found.name)
    for place, unit in layout.units.items():
        stated[:, layout.columns.index(place)] = unit.whole
        names.setdefault(unit, []).append(table.header[place])
    statements = [
        f"{unit.name}, as stated for {some(dict.fromkeys(each))}" for unit, each in names.items()
    ]
    assets = [layout.assets.known.labels[each] for each in layout.held]
    frame = pd.DataFrame(numbers.values, rows, assets)
    captions = layout.titles + ([] if label is None else [table.header[label]])
    titles = {
        unit: caption
        for caption in captions
        for unit in units_in(caption)
        if not _is_about_others(caption, layout, label)
    }
    return Cells(table.source, frame, numbers.own, stated, statements, captions, titles)


def _numbers(table: Table, columns: list[int], has_gaps: bool) -> _Numbers:
    """The numbers without the units that some cells carry, and what those units divide by."""
    block = np.ix_(table.rows, np.array(columns))
    bare = table.sheet.cells[block]
    own = np.full(bare.shape, np.nan)
    # Nearly all cells are bare numbers, and are passed over for speed.
    is_bare = [
        cell[-1:].isdigit() if isinstance(cell, str) else type(cell) is float
        for cell in bare.ravel().tolist()
    ]
    for place in map(tuple, np.argwhere(~np.array(is_bare, bool).reshape(bare.shape))):
        cell = bare[place]
        split = split_cell(cell)
        bare[place] = split.bare
        if split.whole is not None:
            own[place] = split.whole
        elif has_gaps and (cell is None or is_gap(cell)):
            bare[place] = ""
    cells = table.sheet.cells.copy()
    cells[block] = bare
    stripped = Table(replace(table.sheet, cells=cells), table.header_row, table.context)
    stripped.rows = table.rows
    values = stripped.numbers(columns, blank_is_zero=True)
    # Blanks were let pass as zeros, and become gaps.
    for row, column in np.argwhere(values == 0):
        if is_blank(text_of(bare[row, column])):
            values[row, column] = np.nan
    return _Numbers(values, own)


def _units_of_rows(layout: Layout, label: int | None) -> dict[int, _UnitOfRow]:
    """Those that end a row's name, or stand in a column of units."""
    table = layout.table
    places = [] if label is None else [label]
    places += [place for place in layout.others if key(table.header[place]) in ("unit", "units")]
    found = {}
    for place in places:
        texts = table.texts(place)
        if place in layout.naming[:-1]:  # A scenario's name stands only at its first date.
            texts = spanned(texts)
        for row, text in enumerate(texts):
            split = split_unit(text)
            if split.unit is not None and not layout.assets.is_exact(text):
                found[row] = _UnitOfRow(split.name or text, split.unit)
    return found


def _is_about_others(caption: str, layout: Layout, label: int | None) -> bool:
    """Whether it names a column of numbers that is left out, and no asset."""

    def is_named(place: int) -> bool:
        name = spaced(split_unit(layout.table.header[place]).name)
        return bool(name) and f" {name} " in f" {spaced(caption)} "

    left_out = [place for place in layout.others if place not in layout.words and place != label]
    return any(map(is_named, left_out)) and not any(map(is_named, layout.columns))
