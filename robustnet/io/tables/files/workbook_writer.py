"""Write an xlsx workbook, a grid of cells at a time."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import openpyxl
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from robustnet.io.tables import limits

Rows: TypeAlias = Sequence[Sequence[object]]  # The first is the header.

_LONGEST_TEXT = 32_767  # What a cell in Excel holds.
# Widths, in characters.
_WIDEST = 100
_NUMBER_WIDTH = 12
_MARGIN = 2
_FILTER_BUTTON = 5
_ROWS_MEASURED = 200  # For the width of a column.
# Heights, in points.
_LINE_HEIGHT = 15
_HIGHEST = 409  # Excel's limit.

_WRAPPED = Alignment(vertical="top", wrap_text=True)
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A spreadsheet shows _x0041_ as "A", unless its first underscore is itself written as _x005F_.
OPENS_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(
    path: Path, sheets: Mapping[str, Rows], formats: Mapping[str, list[str]] | None = None
) -> None:
    """Write rows under a header. Text stays text, and numbers keep every bit.

    A sheet with `formats`, one for each column, is for reading: it gets filters and wraps its text.
    """
    for title, rows in sheets.items():
        _require_room(title, rows)
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        own_formats = (formats or {}).get(title, [])
        _lay_out(sheet, rows, own_formats)
        _fill(sheet, rows, own_formats)
    book.save(path)


def _require_room(title: str, rows: Rows) -> None:
    subject = f"The sheet {title}"
    limits.within(len(rows), limits.SHEET_ROWS, subject, "rows (write a folder instead)")
    limits.within(len(rows[0]), limits.SHEET_COLUMNS, subject, "columns (write a folder instead)")
    longest = max(len(cell) if isinstance(cell, str) else 0 for row in rows for cell in row)
    limits.within(longest, _LONGEST_TEXT, f"A cell of the sheet {title}", "characters")


def _lay_out(sheet: Worksheet, rows: Rows, formats: list[str]) -> None:
    """Keep the header in sight, and in a wide table the names too. Fit the columns."""
    sheet.freeze_panes = "B2" if len(formats) > 2 else "A2"
    if formats:
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(formats))}{len(rows)}"
    spare = _FILTER_BUTTON if formats else _MARGIN
    for number, column in enumerate(zip(*rows[:_ROWS_MEASURED], strict=True), 1):
        widest = max(len(cell) if isinstance(cell, str) else _NUMBER_WIDTH for cell in column)
        sheet.column_dimensions[get_column_letter(number)].width = min(widest + spare, _WIDEST)


def _fill(sheet: Worksheet, rows: Rows, formats: list[str]) -> None:
    header = [_cell(sheet, value) for value in rows[0]]
    for cell in header:
        cell.font = Font("Calibri", 11, bold=True)
    sheet.append(header)
    for number, row in enumerate(rows[1:], 2):
        cells = [_cell(sheet, value) for value in row]
        for cell, number_format in zip(cells, formats, strict=False):
            cell.number_format = '"yes";;"no"' if cell.data_type == "b" else number_format
            cell.alignment = _WRAPPED
        lines = max(map(_lines_when_wrapped, row)) if formats else 1
        if lines > 1:  # Not every program fits a row to its wrapped text.
            sheet.row_dimensions[number].height = min(_LINE_HEIGHT * lines, _HIGHEST)
        sheet.append(cells)


def _lines_when_wrapped(value: object) -> int:
    return sum(len(line) // (_WIDEST - _FILTER_BUTTON) + 1 for line in str(value).split("\n"))


def _cell(sheet: Worksheet, value: object) -> Cell:
    if isinstance(value, float) and np.isfinite(value):
        # Left to itself, openpyxl writes 16 digits, and a float needs 17.
        cell = WriteOnlyCell(sheet, repr(float(value)))
        cell.data_type = "n"
    elif isinstance(value, str | float) and value != "":
        text = _NOT_IN_XML.sub("\ufffd", str(value))
        cell = WriteOnlyCell(sheet, OPENS_ESCAPE.sub("_x005F_", text))
        cell.data_type = "s"
        if cell.value.startswith(("=", "+", "-", "@")):  # It must not become a formula when edited.
            cell.quotePrefix = True
    else:
        cell = WriteOnlyCell(sheet, None if value == "" else value)
    return cell
