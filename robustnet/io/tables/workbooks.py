"""Read and write xlsx workbooks, a grid of cells at a time."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter, range_boundaries

from robustnet.errors import InputError
from robustnet.io.tables import limits
from robustnet.io.tables.findings import Findings
from robustnet.io.tables.sheet import Percentage, Sheet, as_grid
from robustnet.units import units_in

_LONGEST_TEXT = 32_767  # What a cell in Excel holds.
_WIDEST, _LINE_HEIGHT, _HIGHEST = 100, 15, 409  # Characters, and points.
_FILTER_BUTTON = 5  # The characters that a column leaves free for it.
_WRAPPED = Alignment(vertical="top", wrap_text=True)
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A spreadsheet shows _x0041_ as "A", unless its first underscore is itself written as _x005F_.
OPENS_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_TO_COMPUTE = re.compile(rb"fullCalcOnLoad=.(1|true)")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell ref=.([A-Z]+\d+:[A-Z]+\d+)")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_STRICT = re.compile(rb"http://purl.oclc.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"


def read_workbook(
    path: Path, wanted: Callable[[list[str]], Iterable[str]], findings: Findings
) -> dict[str, Sheet]:
    """The sheets that `wanted` picks from the workbook's titles."""
    limits.within(path.stat().st_size, limits.FILE_BYTES, path.name, "bytes")
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles, which are no concern here.
            data = _in_usual_form(path)
            archive = stack.enter_context(zipfile.ZipFile(io.BytesIO(data)))
            formulas, values = (
                stack.enter_context(
                    closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=cached))
                )
                for cached in (False, True)
            )
            # A program that cannot compute formulas saves 0 for each, and asks for this.
            is_stale = any(_TO_COMPUTE.search(archive.read(each)) for each in _books(archive))
            sheets = {}
            for title in wanted([sheet.title for sheet in values.worksheets]):
                sheet = _sheet(
                    f"{path.name}, sheet {title}", formulas[title], values[title], is_stale
                )
                _follow_layout(sheet, archive.read(values[title]._worksheet_path), findings)
                sheets[title] = sheet
            return sheets
    except (InputError, PermissionError):
        raise
    except Exception as error:  # A damaged archive can fail in any of openpyxl's layers.
        raise InputError(
            f"{path.name} cannot be opened as an xlsx workbook ({error}). "
            "Save it again as .xlsx, without a password."
        ) from None


def _books(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if name.endswith("workbook.xml")]


def _in_usual_form(path: Path) -> bytes:
    """Strict Open XML differs in its namespaces, which openpyxl does not know."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.within(unpacked, limits.UNPACKED_BYTES, f"{path.name}, unpacked,", "bytes")
        if not any(_STRICT.search(archive.read(each)) for each in _books(archive)):
            return path.read_bytes()
        with zipfile.ZipFile(usual := io.BytesIO(), "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, _STRICT.sub(_USUAL, archive.read(name)))
    return usual.getvalue()


def _sheet(source: str, formulas: Any, values: Any, is_stale: bool) -> Sheet:
    rows, pending, cells = [], {}, 0
    formulas.reset_dimensions()  # Files often state them wrongly.
    for number, row in enumerate(formulas.iter_rows()):
        cells += len(row)
        limits.within(number + 1, limits.SHEET_ROWS, source, "rows or more")
        limits.within(cells, limits.CELLS, source, "cells or more")
        rows.append([_value(cell) for cell in row])
        if columns := [column for column, cell in enumerate(row) if cell.data_type == "f"]:
            pending[number] = columns
        while rows[-1] and rows[-1][-1] == "":
            rows[-1].pop()
    if pending:
        values.reset_dimensions()
        for number, row in enumerate(values.iter_rows()):
            for column in pending.get(number, []):
                saved = row[column]
                # A formula that was never computed stays as its text, and so is no number.
                is_saved = saved.value is not None or saved.data_type in ("s", "str")
                if is_saved and not (is_stale and saved.value == 0):
                    rows[number][column] = _value(saved)
    return Sheet(source, as_grid(rows, source, ""), lambda row: row + 1, has_formulas=bool(pending))


def _follow_layout(sheet: Sheet, xml: bytes, findings: Findings) -> None:
    """Repeat a label down the cells that it is merged with, and tell of what is hidden."""
    cells = sheet.cells
    merges = [range_boundaries(each.decode()) for each in _MERGED.findall(xml)]
    tall = [(left - 1, top - 1, end) for left, top, _, end in merges if end > top]
    with_merges = {column for column, *_ in tall}
    for column, top, end in tall:
        if top >= len(cells) or column >= cells.shape[1] - 1:
            continue
        # A number is a label only among the first columns: a merged amount stands once.
        if isinstance(cells[top, column], str) or with_merges >= set(range(column)):
            below = cells[top + 1 : end]
            below[(below != "").any(axis=1), column] = cells[top, column]
    for kind, word in ((b"row", "rows"), (b"col", "columns")):
        if re.search(rb"<(?:\w+:)?%s [^>]*\bhidden=.(?:1|true)" % kind, xml):
            findings.notices.append(
                f"{sheet.source} has hidden {word}, which are read like the rest."
            )


def _value(cell: Any) -> str | float:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    shape = cell.number_format
    if len(shape) > 1 and not shape.strip("0") and value == int(value) >= 0:
        return str(int(value)).zfill(len(shape))  # A code such as 007, kept as a padded number.
    if (whole := _whole_of(shape)) is None:
        return float(value)
    percentage = Percentage(value)
    percentage.whole = whole
    return percentage


@lru_cache
def _whole_of(shape: str) -> float | None:
    """What to divide a number of this format by. None if the format shows no unit."""
    if "%" in _LITERAL.sub("", shape):
        return 1.0
    # A unit within quotes or after a backslash is only text, so 2% is stored as 2.
    shown = "".join(each.strip('"\\') for each in _LITERAL.findall(shape) if each[0] in '"\\')
    return next((unit.whole for unit in units_in(shown)), None)


def write_workbook(
    path: Path,
    sheets: Mapping[str, list[list[Any]]],
    formats: Mapping[str, list[str]] | None = None,
) -> None:
    """Write rows under a header. Text stays text, and numbers keep every bit.

    A sheet with `formats`, one for each column, is for reading: it gets filters and wraps its text.
    """
    for title, rows in sheets.items():
        limits.within(
            len(rows), limits.SHEET_ROWS, f"The sheet {title}", "rows (write a folder instead)"
        )
        too_wide = "columns (write a folder instead)"
        limits.within(len(rows[0]), limits.SHEET_COLUMNS, f"The sheet {title}", too_wide)
        longest = max(len(cell) if isinstance(cell, str) else 0 for row in rows for cell in row)
        limits.within(longest, _LONGEST_TEXT, f"A cell of the sheet {title}", "characters")
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        shapes = (formats or {}).get(title, [])
        sheet.freeze_panes = "B2" if len(shapes) > 2 else "A2"
        if shapes:
            sheet.auto_filter.ref = f"A1:{get_column_letter(len(shapes))}{len(rows)}"
        for number, column in enumerate(zip(*rows[:200], strict=True), 1):
            widest = max(len(cell) if isinstance(cell, str) else 12 for cell in column)
            sheet.column_dimensions[get_column_letter(number)].width = min(
                widest + (_FILTER_BUTTON if shapes else 2), _WIDEST
            )
        header = [_cell(sheet, value) for value in rows[0]]
        for cell in header:
            cell.font = Font("Calibri", 11, bold=True)
        sheet.append(header)
        for number, row in enumerate(rows[1:], 2):
            cells = [_cell(sheet, value) for value in row]
            for cell, shape in zip(cells, shapes, strict=False):
                cell.number_format = '"yes";;"no"' if cell.data_type == "b" else shape
                cell.alignment = _WRAPPED
            # Not every program fits a row to its wrapped text.
            if shapes and (lines := max(map(_lines, row))) > 1:
                sheet.row_dimensions[number].height = min(_LINE_HEIGHT * lines, _HIGHEST)
            sheet.append(cells)
    book.save(path)


def _lines(value: Any) -> int:
    return sum(len(line) // (_WIDEST - _FILTER_BUTTON) + 1 for line in str(value).split("\n"))


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and np.isfinite(value):
        # Left to itself, openpyxl writes 16 digits, and a float needs 17.
        cell = WriteOnlyCell(sheet, repr(float(value)))
        cell.data_type = "n"
    elif isinstance(value, str | float) and value != "":
        text = _NOT_IN_XML.sub("\ufffd", str(value))
        cell = WriteOnlyCell(sheet, OPENS_ESCAPE.sub("_x005F_", text))
        cell.data_type = "s"
        if cell.value.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True
    else:
        cell = WriteOnlyCell(sheet, None if value == "" else value)
    return cell
