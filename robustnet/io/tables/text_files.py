"""Decode a CSV file as people save them, and split it into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path

from robustnet.errors import InputError
from robustnet.io.tables import limits
from robustnet.io.tables.context import ColumnOf
from robustnet.io.tables.findings import Findings, option
from robustnet.io.tables.long_lists import Split, split_long_list
from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.sheet import Sheet, as_grid

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;|,"  # A tie goes to the first, since commas also stand in numbers and names.
_LONG_TEXT = 200_000  # Characters, from which pandas' parser repays the work of setting it up.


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
    text = _with_blanks_marked(text) if delimiter == " " else text
    text = _with_usual_header(text, delimiter, path.name)
    is_long = len(text) > _LONG_TEXT
    quickly = _split_quickly(text, delimiter, decimal, column_of) if is_long else None
    rows = (tuple(row) for _, row in _records(text, delimiter, path.name))
    cells, coded, floats = quickly or (as_grid(list(rows), path.name, None), {}, {})

    @cache
    def lines() -> list[int]:
        return [line for line, _ in _records(text, delimiter, path.name)]

    return Sheet(
        path.name,
        cells,
        lambda row: lines()[row] if '"' in text else row + 1,
        delimiter,
        coded,
        floats,
    )


def _decode(data: bytes, name: str, encoding: str | None, findings: Findings) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is a workbook, not text. Save it as CSV or as .xlsx.")
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if marked is None and data[:64].count(0) > len(data[:64]) / 3:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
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
    # Read as Western text, other scripts show as symbols or as long runs of accented letters.
    if text is None or re.search(
        r"[^\0-\x7f]{3}|Ã[\xa0-\xbf]|[^\0-\x7fÀ-ÖØ-öø-ÿŠšŽžŒœŸ€£–—‘’“”„«»°\xa0]", text
    ):
        raise InputError(
            f"{where}: the text is not {encoding or 'UTF-8'}. Save it as UTF-8, or {settle}."
        )
    findings.notices.append(
        f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, {settle}."
    )
    return text


def _first_rows(head: str, delimiter: str) -> list[list[str]]:
    lines = islice(io.StringIO(head, newline=""), 60)
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _delimiter(head: str, column_of: ColumnOf) -> str:
    """The one that Excel's `sep=` line names, or that splits the most lines alike."""
    if declared := re.match(r'"?sep=([\t;|,])', head):
        return declared[1]

    def score(delimiter: str) -> tuple[bool, int]:
        rows = [row for row in _first_rows(head, delimiter) if len(row) > 1]
        has_header = any(any(map(column_of, row)) for row in rows)
        return has_header, max(Counter(map(len, rows)).values(), default=0)

    best = max(_DELIMITERS, key=score)
    # Spaces also stand in names and in titles, so they must do better, or follow a closing quote.
    (has_header, lines), (spaced_header, spaced_lines) = score(best), score(" ")
    is_better = spaced_header >= has_header and spaced_lines > lines * (
        2 - (spaced_header > has_header)
    )
    if is_better or re.match(r'"[^"\n]*" "', head):
        return " "
    return best if score(best)[1] else ","


def _with_blanks_marked(text: str) -> str:
    """A run of spaces is one separator, unless single ones give every line the same cells."""
    if not re.search(r"  | \r?$", text, re.M):
        return text
    with suppress(csv.Error):
        rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=" "))
        filled = list(filter(None, rows))
        if len(set(map(len, filled))) == 1 and all(map(any, zip(*filled, strict=True))):
            csv.writer(marked := io.StringIO(), delimiter=" ", quoting=csv.QUOTE_ALL).writerows(
                rows
            )
            return marked.getvalue()
    return text


def _with_usual_header(text: str, delimiter: str, name: str) -> str:
    """NumPy begins a header with "# ", and R's write.table gives the row names none."""
    rows = [row for row in _first_rows(text[:_LONG_TEXT], delimiter) if row][:50]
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


def _records(text: str, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    line = 1
    try:
        for row in reader:
            yield line, row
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
        if "amount" in (columns := list(map(column_of, row))):
            as_floats = delimiter == "," and decimal != ","  # Between commas, a point is decimal.
            data, amounts = text.rstrip("\r\n").encode(), columns.index("amount")
            return split_long_list(data, head, header, amounts, delimiter, as_floats)
    return None
