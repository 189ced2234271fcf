"""A table with a row for each known name and a column for each amount, with or without labels."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Indices
from robustnet.errors import InputError
from robustnet.io.tables.context import Known
from robustnet.io.tables.numbers import is_blank, is_number
from robustnet.io.tables.roles import Role, refuse_mixtures, refuse_stray_cells, role_of
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import Table, find_header
from robustnet.io.tables.totals import drop_total_rows

# What programs write above the names of the rows, such as "Row Labels" or "from \ to".
CORNER = re.compile(r"|row|row labels|unnamed: 0|.*\\.*", re.I)
_LEADING_COLUMNS = 3  # Where the names of the rows are looked for.


class Grid(NamedTuple):
    """`rows` has the position of each row's name. The columns `left_out` hold no amounts."""

    rows: Indices
    columns: list[int]
    left_out: dict[int, Role]


def is_bare(row: list[str]) -> bool:
    """Whether it holds numbers alone, and so is no header."""
    cells = [text for text in row if not is_blank(text) and text.lower() not in ("na", "nan")]
    return any(row) and all(map(is_number, cells))


def without_placeholders(sheet: Sheet) -> Sheet | None:
    """The matrix below headers such as V1, V2 or 0, 1, which programs write for want of names."""
    at = find_header(sheet, any)
    if at is None:
        return None
    header = texts_of(sheet.cells[at])
    columns = [place for place, text in enumerate(header) if text]
    names = [header[place] for place in columns]
    stem = re.sub(r"\d+$", "", names[0])
    are_counted = any(
        names == [f"{stem}{first + k}" for k in range(len(names))] for first in (0, 1)
    )
    if stem in ("", "V", "X", "Var") and are_counted:
        return sheet.part(slice(at + 1, None), columns)
    return None


def read_grid(table: Table, names: Known, label: int | None, amounts: Collection[int]) -> Grid:
    """Without a `label` column, rows are in the order of `names`. `amounts` are not in doubt."""
    if not table.header:
        used = [each for each in range(table.sheet.cells.shape[1]) if any(table.texts(each))]
        return Grid(_in_order(table, names), list(range(max(used, default=-1) + 1)), {})
    roles = {
        place: Role.AMOUNTS if place in amounts else role_of(table, place)
        for place in table.further_columns(label)
    }
    columns = [place for place, role in roles.items() if role is Role.AMOUNTS]
    left_out = {place: role for place, role in roles.items() if place not in columns}
    if label is None:
        refuse_stray_cells(table)
        return Grid(_in_order(table, names), columns, left_out)
    drop_total_rows(table, [label], columns, names)
    refuse_stray_cells(table, label)
    rows = table.positions(label, names)
    refuse_mixtures(table, rows, [label, *columns])
    table.refuse_repeated_rows(rows, names)
    return Grid(rows, columns, left_out)


def label_column(table: Table, names: Known, labels: Collection[str]) -> int | None:
    """The column that names the rows: one of the `labels`, or else the first that has names."""
    for place, text in enumerate(table.header):
        if table.context.column_of(text) in labels:
            return place
    for place, text in enumerate(table.header[:_LEADING_COLUMNS]):
        cells = list(filter(None, table.texts(place)))
        if not cells:
            continue
        is_mostly_known = (names.positions(cells) >= 0).mean() >= 0.5
        # Where the names are numbers, amounts could match them by chance.
        if is_mostly_known and (not all(map(is_number, cells)) or CORNER.fullmatch(text)):
            return place
        if not text and role_of(table, place) is not Role.ROW_NUMBERS:
            return place
    return None


def _in_order(table: Table, names: Known) -> Indices:
    if len(table.rows) != len(names.labels):
        raise InputError(
            f"{table.source} does not name its rows, so it needs one for each "
            f"{names.kind}, in the order of {names.source}. It has {len(table.rows):,} for "
            f"{len(names.labels):,}."
        )
    table.findings.read.append(f"{table.source}: rows in the order of {names.source}")
    return np.arange(len(table.rows))
