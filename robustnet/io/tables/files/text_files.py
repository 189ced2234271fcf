"""Decode a CSV file as people save them, and split it into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from robustnet.errors import InputError
from robustnet.io.tables import limits
from robustnet.io.tables.context import ColumnOf
from robustnet.io.tables.files.long_lists import Split, split_long_list
from robustnet.io.tables.findings import Findings, option
from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.sheet import Sheet, as_grid
from robustnet.io.tables.table import TITLE_ROWS

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;|,"  # A tie goes to the first, since commas also stand in numbers and names.
_LONG_TEXT = 200_000  # Characters, from which pandas' parser repays the work of setting it up.
_FIRST_LINES = 60  # From which the layout of a file is told.
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # Of .xlsx and of .xls.
# How text in another encoding shows when it is read as Windows-1252.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{3}"  # A long run of accented letters.
    r"|Ã[\xa0-\xbf]"  # A letter in UTF-8.
    r"|[^\0-\x7fÀ-ÖØ-öø-ÿŠšŽžŒœŸ€£–—‘’“”„«»°\xa0]"  # A symbol that no name holds.
)


def read_text_file(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    findings: Findings,
    column_of: ColumnOf,
    most_rows: int | None = None,
) -> Sheet:
    """The file's cells, as text."""
    limits.within(path.stat().st_size, limits.FILE_BYTES, path.name, "bytes")
    text = _decode(path.read_bytes(), path.name, encoding, findings)
    if most_rows is not None:
        limits.within(max(text.count("\n"), text.count("\r")) - 1, most_rows, path.name, "rows")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path.name}, line {line}: there is a NUL character. Save the file as CSV."
        )
    delimiter = _delimiter(text[:_LONG_TEXT], column_of)
    if delimiter == " ":
        text = _with_blanks_marked(text)
    text = _with_usual_header(text, delimiter, path.name)
    split = _split_quickly(text, delimiter, decimal, column_of) if len(text) > _LONG_TEXT else None
    if split is None:
        rows = [record.cells for record in _records(text, delimiter, path.name)]
        split = Split(as_grid(rows, path.name, None), coded={})

    @cache
    def first_lines() -> list[int]:
        return [record.line for record in _records(text, delimiter, path.name)]

    def line_of(row: int) -> int:
        return first_lines()[row] if '"' in text else row + 1  # A quoted cell may span lines.

    return Sheet(path.name, split.cells, line_of, delimiter, split.coded)


def _decode(data: bytes, name: str, encoding: str | None, findings: Findings) -> str:
    """As Unicode if it is that, and only otherwise in the user's `encoding`."""
    if data.startswith(_WORKBOOK_STARTS):
        raise InputError(f"{name} is a workbook, not text. Save it as CSV or as .xlsx.")
    marked = _evident_encoding(data)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        where = f"{name}, line {len(data[: error.start + 1].splitlines())}"
    if marked:
        raise InputError(
            f"{where}: this is not valid {marked}, as the file says it is. Save it again."
        )
    try:
        text = data.decode(encoding or "cp1252")
    except UnicodeError:
        text = None
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. Try 'cp1252', 'cp1250' or 'gbk'."
        ) from None
    if text is not None and encoding:
        return text
    settle = f"pass its encoding, such as {option('encoding', 'cp1250')}"
    if text is None or _NOT_WESTERN.search(text):
        raise InputError(
            f"{where}: the text is not {encoding or 'UTF-8'}. Save it as UTF-8, or {settle}."
        )
    findings.notices.append(
        f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, {settle}."
    )
    return text


def _evident_encoding(data: bytes) -> str | None:
    """By a byte-order mark, or by the zeros that UTF-16 puts beside each Latin letter."""
    for mark, codec in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return codec
    start = data[:64]
    if start.count(0) > len(start) / 3:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def _first_rows(head: str, delimiter: str) -> list[list[str]]:
    lines = islice(io.StringIO(head, newline=""), _FIRST_LINES)
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


class _Fit(NamedTuple):
    """How well a delimiter splits the first lines. The better one sorts last."""

    shows_header: bool
    lines_alike: int  # The most lines that it splits into the same number of cells.


def _delimiter(head: str, column_of: ColumnOf) -> str:
    """The one that Excel's `sep=` line names, or that splits the most lines alike."""
    declared = re.match(r'"?sep=([\t;|,])', head)
    if declared:
        return declared[1]

    def fit(delimiter: str) -> _Fit:
        rows = [row for row in _first_rows(head, delimiter) if len(row) > 1]
        shows_header = any(any(map(column_of, row)) for row in rows)
        return _Fit(shows_header, max(Counter(map(len, rows)).values(), default=0))

    best = max(_DELIMITERS, key=fit)
    has_space_between_quotes = re.match(r'"[^"\n]*" "', head)
    if has_space_between_quotes or _is_clearly_better(fit(" "), fit(best)):
        return " "
    return best if fit(best).lines_alike else ","


def _is_clearly_better(space: _Fit, other: _Fit) -> bool:
    """Spaces also stand in names and in titles, so a narrow lead is not enough for them."""
    if space.shows_header == other.shows_header:
        return space.lines_alike > 2 * other.lines_alike
    return space.shows_header and space.lines_alike > other.lines_alike


def _with_blanks_marked(text: str) -> str:
    """A run of spaces is one separator, unless single ones give every line the same cells.

    Then the runs stand for blank cells, which are put in quotes so that they stay.
    """
    if not re.search(r"  | \r?$", text, re.M):
        return text
    try:
        rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=" "))
    except csv.Error:  # It is reported when the text is split.
        return text
    filled = list(filter(None, rows))
    is_rectangle = len(set(map(len, filled))) == 1
    if not (is_rectangle and all(any(column) for column in zip(*filled, strict=True))):
        return text
    marked = io.StringIO()
    csv.writer(marked, delimiter=" ", quoting=csv.QUOTE_ALL).writerows(rows)
    return marked.getvalue()


def _with_usual_header(text: str, delimiter: str, name: str) -> str:
    """NumPy begins a header with "# ", and R's write.table gives the row names none."""
    rows = [row for row in _first_rows(text[:_LONG_TEXT], delimiter) if row][:TITLE_ROWS]
    if delimiter == " " and all(is_number(" ".join(row)) for row in rows):
        raise InputError(
            f"{name}: a space may separate columns here, or thousands. Separate columns by commas, "
            "and write numbers without spaces."
        )
    if len(rows) < 2:
        return text
    if text.startswith("# ") and len(_first_rows(text[2:_LONG_TEXT], delimiter)[0]) == len(rows[1]):
        return text[2:]
    lacks_one = all(len(row) == len(rows[0]) + 1 and row[-1] for row in rows[1:])
    is_quoted = all(line[:1] == '"' for line in text[:_LONG_TEXT].splitlines()[: len(rows)])
    return f'""{delimiter}{text}' if lacks_one and (is_quoted or delimiter == " ") else text


class _Record(NamedTuple):
    """A row, with the line on which it starts."""

    line: int
    cells: tuple[str, ...]


def _records(text: str, delimiter: str, name: str) -> Iterator[_Record]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    line = 1
    try:
        for row in reader:
            yield _Record(line, tuple(row))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line}: a quotation mark is out of place or never closed ({error})."
        ) from None


def _split_quickly(
    text: str, delimiter: str, decimal: str | None, column_of: ColumnOf
) -> Split | None:
    """The cells of a long list with a column of amounts. None for any other file."""
    head = _first_rows(text[:_LONG_TEXT], delimiter)
    if "\r" in text and text.count("\r") != text.count("\r\n"):
        return None  # pandas miscounts the rows to skip when lines end in a bare CR.
    for header, row in enumerate(head[:-1]):
        if any('"' in cell or "\n" in cell for cell in row):
            break  # Parsers differ on how many rows such a title is.
        columns = list(map(column_of, row))
        if "amount" in columns:
            as_floats = delimiter == "," and decimal != ","  # Between commas, a point is decimal.
            data = text.rstrip("\r\n").encode()
            amounts = columns.index("amount")
            return split_long_list(data, head, header, amounts, delimiter, as_floats)
    return None
