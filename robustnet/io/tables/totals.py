"""Leave out what a table holds besides its data: totals and remarks."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from robustnet.inputs import Array
from robustnet.io.tables import words
from robustnet.io.tables.findings import option
from robustnet.io.tables.sheet import text_of, texts_of
from robustnet.io.tables.table import Table

_DIGIT = re.compile(r"\d")


def matrix_columns(
    table: Table, labels: Sequence[str], rows: pd.Index, headings: pd.Index | None
) -> tuple[int, list[int]]:
    """The column that names the rows, one of `labels` if any, and those of numbers but totals."""
    headed = [place for place, text in enumerate(table.header) if text]
    named = [place for place in headed if table.context.column_of(table.header[place]) in labels]
    blank_corner = headed[0] > 0 and any(table.texts(headed[0] - 1))
    label = named[0] if named else headed[0] - blank_corner
    columns = [place for place in headed if place != label]
    columns = [place for place in columns if not _is_remarks(table, place, headings)]
    drop_total_rows(table, [label], columns, rows)
    table.refuse_stray_cells(label)
    return label, _without_total_column(table, columns, headings)


def _is_remarks(table: Table, column: int, headings: pd.Index | None) -> bool:
    """Is this a column of words, with no digit in it, whose heading is no known name?"""
    cells = table.sheet.cells[table.rows, column]
    if (headings is not None and table.header[column] in headings) or any(
        isinstance(cell, float) or (cell and _DIGIT.search(cell)) for cell in cells
    ):
        return False
    if remarks := any(text[:1].isalpha() for text in texts_of(cells)):
        table.context.findings.notices.append(
            f"{table.sheet.source}: the column {table.header[column]!r} holds no numbers, "
            "and is left out."
        )
    return remarks


def drop_total_rows(
    table: Table, labels: Sequence[int], columns: Sequence[int], known: pd.Index | None = None
) -> None:
    """Leave out a first or last row that is labelled as a total, or not at all, and is one."""
    for row in (-1, 0):
        if len(table.rows) < 2:
            return
        cells = table.sheet.cells[table.rows[row]]
        texts = [text for column in labels if (text := text_of(cells[column]))]
        label = texts[0] if texts else ""
        if _may_be_total(table, label, known) and (label or row):
            values = table.parse(columns).values
            place = table.sheet.place(table.rows[row])
            if _is_total(table, label, place, values[row], np.delete(values, row, axis=0)):
                table.rows = np.delete(table.rows, row)


def _without_total_column(
    table: Table, columns: list[int], known: pd.Index | None = None
) -> list[int]:
    """The columns of a matrix, less one that adds up the others."""
    for place, column in enumerate(columns):
        if len(columns) > 1 and _may_be_total(table, table.header[column], known):
            values = table.parse(columns).values.T
            where = f"{table.sheet.source}, column {table.header[column]!r}"
            if _is_total(
                table, table.header[column], where, values[place], np.delete(values, place, axis=0)
            ):
                return columns[:place] + columns[place + 1 :]
    return columns


def _may_be_total(table: Table, label: str, known: pd.Index | None) -> bool:
    if table.context.totals == "none" or (known is not None and words.same(label) in known):
        return False
    return not label or bool(words.TOTAL.match(label))


def _is_total(table: Table, label: str, place: str, stated: Array, parts: Array) -> bool:
    parts = np.nan_to_num(parts)
    sums = parts.sum(axis=0)
    whole = (parts == parts.round()).all()  # Rounded parts need not add up to the last unit.
    rounding = whole * (len(parts) > 3) * np.sqrt(len(parts)) / 2
    off = np.abs(stated - sums) > 2e-3 * np.abs(parts).sum(axis=0) + rounding
    surely = bool(words.TOTAL.fullmatch(label.rstrip(":")))
    if off.any() and surely:
        first = off.argmax()
        table.context.findings.problems.append(
            f"{place}: {label!r} gives {stated[first]:g}, but the entries add up to "
            f"{sums[first]:g}. "
            f"Correct or remove it. If it is a name, pass {option('totals', 'none')}."
        )
    elif surely or (not off.any() and np.nan_to_num(stated).any()):
        table.context.findings.notices.append(f"{place}: left out as a total.")
    else:
        return False
    return True
