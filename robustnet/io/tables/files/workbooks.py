"""Read the sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import lru_cache
from pathlib import Path

import openpyxl
from openpyxl.cell import ReadOnlyCell
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.worksheet import Worksheet

from robustnet.errors import InputError
from robustnet.io.tables import limits
from robustnet.io.tables.findings import Findings
from robustnet.io.tables.sheet import CellArray, Percentage, Sheet, as_grid
from robustnet.units import units_in

# In the XML, for what openpyxl does not tell of a workbook that it only reads.
_TO_COMPUTE = re.compile(rb"fullCalcOnLoad=.(1|true)")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell ref=.([A-Z]+\d+:[A-Z]+\d+)")
_HIDDEN = {
    "rows": re.compile(rb"<(?:\w+:)?row [^>]*\bhidden=.(?:1|true)"),
    "columns": re.compile(rb"<(?:\w+:)?col [^>]*\bhidden=.(?:1|true)"),
}
_STRICT = re.compile(rb"http://purl.oclc.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
# In a number's format: text within quotes, and a character that is escaped or only takes up room.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def read_workbook(
    path: Path, wanted: Callable[[list[str]], Iterable[str]], findings: Findings
) -> dict[str, Sheet]:
    """The sheets that `wanted` picks from the workbook's titles."""
    limits.within(path.stat().st_size, limits.FILE_BYTES, path.name, "bytes")
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles.
            return _read_sheets(path, wanted, findings)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # A damaged archive can fail in any of openpyxl's layers.
        raise InputError(
            f"{path.name} cannot be opened as an xlsx workbook ({error}). "
            "Save it again as .xlsx, without a password."
        ) from None


def _read_sheets(
    path: Path, wanted: Callable[[list[str]], Iterable[str]], findings: Findings
) -> dict[str, Sheet]:
    data = _in_usual_form(path)
    # openpyxl gives either a cell's formula or the value saved with it, so it opens the book twice.
    with (
        zipfile.ZipFile(io.BytesIO(data)) as archive,
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as formulas,
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as values,
    ):
        # A program that cannot compute formulas saves 0 for each, and asks for this.
        is_stale = any(_TO_COMPUTE.search(archive.read(each)) for each in _books(archive))
        sheets = {}
        for title in wanted([sheet.title for sheet in values.worksheets]):
            sheet = _sheet(f"{path.name}, sheet {title}", formulas[title], values[title], is_stale)
            xml = archive.read(values[title]._worksheet_path)
            _repeat_merged_labels(sheet.cells, xml)
            findings.notices += [
                f"{sheet.source} has hidden {what}, which are read like the rest."
                for what, pattern in _HIDDEN.items()
                if pattern.search(xml)
            ]
            sheets[title] = sheet
        return sheets


def _books(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if name.endswith("workbook.xml")]


def _in_usual_form(path: Path) -> bytes:
    """Strict Open XML differs in its namespaces, which openpyxl does not know."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.within(unpacked, limits.UNPACKED_BYTES, f"{path.name}, unpacked,", "bytes")
        if not any(_STRICT.search(archive.read(each)) for each in _books(archive)):
            return path.read_bytes()
        usual = io.BytesIO()
        with zipfile.ZipFile(usual, "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, _STRICT.sub(_USUAL, archive.read(name)))
    return usual.getvalue()


def _sheet(source: str, formulas: Worksheet, values: Worksheet, is_stale: bool) -> Sheet:
    """The cells as they are written, and then the saved value in place of each formula."""
    rows = []
    formula_columns = {}  # By row.
    count = 0
    formulas.reset_dimensions()  # Files often state them wrongly.
    for number, row in enumerate(formulas.iter_rows()):
        count += len(row)
        limits.within(number + 1, limits.SHEET_ROWS, source, "rows or more")
        limits.within(count, limits.CELLS, source, "cells or more")
        written = [_value(cell) for cell in row]
        while written and written[-1] == "":
            written.pop()
        rows.append(written)
        columns = [column for column, cell in enumerate(row) if cell.data_type == "f"]
        if columns:
            formula_columns[number] = columns
    if formula_columns:
        values.reset_dimensions()
        for number, row in enumerate(values.iter_rows()):
            for column in formula_columns.get(number, []):
                # A formula that was never computed stays as its text, and so is no number.
                if _was_computed(row[column], is_stale):
                    rows[number][column] = _value(row[column])
    cells = as_grid(rows, source, "")
    return Sheet(source, cells, lambda row: row + 1, has_formulas=bool(formula_columns))


def _was_computed(saved: ReadOnlyCell, is_stale: bool) -> bool:
    is_saved = saved.value is not None or saved.data_type in ("s", "str")
    return is_saved and not (is_stale and saved.value == 0)


def _repeat_merged_labels(cells: CellArray, xml: bytes) -> None:
    """Write a label into each row with data that its cell is merged down over."""
    merges = [CellRange(each.decode()) for each in _MERGED.findall(xml)]
    tall = [merge for merge in merges if merge.max_row > merge.min_row]
    merged_columns = {merge.min_col - 1 for merge in tall}
    for merge in tall:
        top = merge.min_row - 1
        column = merge.min_col - 1
        if top >= len(cells) or column >= cells.shape[1] - 1:
            continue
        # A number is a label only among the first columns: a merged amount stands once.
        if isinstance(cells[top, column], str) or merged_columns >= set(range(column)):
            below = cells[top + 1 : merge.max_row]
            below[(below != "").any(axis=1), column] = cells[top, column]


def _value(cell: ReadOnlyCell) -> str | float:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    number_format = cell.number_format
    pads_with_zeros = len(number_format) > 1 and not number_format.strip("0")
    if pads_with_zeros and value == int(value) and value >= 0:
        return str(int(value)).zfill(len(number_format))  # A code such as 007.
    whole = _whole_of(number_format)
    if whole is None:
        return float(value)
    percentage = Percentage(value)
    percentage.whole = whole
    return percentage


@lru_cache
def _whole_of(number_format: str) -> float | None:
    """What to divide a number of this format by. None if the format shows no unit."""
    if "%" in _LITERAL.sub("", number_format):
        return 1.0
    # A unit within quotes or after a backslash is only text, so 2% is stored as 2.
    literals = _LITERAL.findall(number_format)
    shown = "".join(each.strip('"\\') for each in literals if each[0] in '"\\')
    return next((unit.whole for unit in units_in(shown)), None)
