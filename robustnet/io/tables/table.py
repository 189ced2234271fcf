"""A sheet with its header found: columns of names and numbers, with every fault reported."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from robustnet.array_types import Floats, Indices, Mask
from robustnet.errors import InputError, some
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import MOST_OF_A_KIND, option
from robustnet.io.tables.numbers import Parsed, parse
from robustnet.io.tables.sheet import Coded, Percentage, Sheet, text_of, texts_of
from robustnet.io.tables.words import ERROR_CELL
from robustnet.units import is_ratio

TITLE_ROWS = 50  # How far down a header is looked for.
NO_HEADER = -1  # As the row of a header: the body begins with the first row.
_MISSING = ("na", "nan", "n/a", "#n/a", "<na>", "null", "x")
_MOST_IN_A_ROW = 5  # The faulty cells of one row that are shown.
_IS_NO_NAME = "is an error or a formula that was never computed, and no name."


def find_header(sheet: Sheet, is_header: Callable[[list[str]], object]) -> int | None:
    """The first row that passes the test. Titles may stand above it."""
    for number, row in enumerate(sheet.cells[:TITLE_ROWS]):
        if is_header(texts_of(row)):
            return number
    return None


class Table:
    """The rows below a header, without the empty ones.

    Attributes:
        header: Its texts. It is empty for `NO_HEADER`.
        rows: For each row of the table, its row in the sheet. To leave rows out, such as totals or
            notes, a reader takes them out of this. Every method counts the rows that are left.
    """

    def __init__(self, sheet: Sheet, header_row: int, context: Context) -> None:
        self.sheet = sheet
        self.header_row = header_row
        self.context = context
        self.source = sheet.source
        self.findings = context.findings
        self.header = [] if header_row == NO_HEADER else texts_of(sheet.cells[header_row])
        self.rows = _filled_rows(sheet, header_row + 1)

    # The header

    def place_of(self, word: str) -> int:
        """Where a column that the header is known to have stands."""
        found = [
            place for place, text in enumerate(self.header) if self.context.column_of(text) == word
        ]
        if len(found) > 1:
            raise InputError(
                f"{self.sheet.place(self.header_row)}: the column {word} stands twice. Keep one."
            )
        return found[0]

    def further_columns(self, *used: int | None) -> list[int]:
        """Those that have a header, other than the `used`."""
        return [place for place, text in enumerate(self.header) if text and place not in used]

    def given_header(self, column: int) -> str:
        """As the file has it, before any renaming."""
        header = self.header[column] if self.header else ""
        return self.sheet.renamed.get(header, header)

    # Texts, and faults in rows

    def texts(self, column: int) -> list[str]:
        return texts_of(self.sheet.cells[self.rows, column])

    def coded(self, column: int) -> Coded:
        """The same texts, in the form in which a long list is handled quickly."""
        if column in self.sheet.coded:
            return self.sheet.coded[column].of_rows(self.rows)
        return Coded.of(self.texts(column))

    def place(self, row: int) -> str:
        """Where a row of the table stands, for a message."""
        return self.sheet.place(self.rows[row])

    def complain(self, rows: Sequence[int] | Indices, fault: Callable[[int], str]) -> None:
        """Report a fault at each of these rows of the table."""
        problems = self.findings.problems
        problems += [f"{self.place(row)}: {fault(row)}" for row in rows[:MOST_OF_A_KIND]]
        if len(rows) > MOST_OF_A_KIND:
            problems.append(f"{self.source}: and {len(rows) - MOST_OF_A_KIND:,} more like that.")

    def note_repeats(self, rows: Indices, keys: Indices, what: str) -> None:
        """Tell that those of the `rows` which repeat a key are added up. There must be some."""
        repeats = rows[pd.Index(keys).duplicated()]
        more = f", as are {len(repeats) - 1:,} more" if len(repeats) > 1 else ""
        self.findings.notices.append(
            f"{self.place(repeats[0])} repeats an earlier {what}, and is summed with it{more}."
        )

    # Names

    def own_names(self, column: int, kind: str) -> Known:
        """The names that this table introduces: each given, and each once."""
        texts = self.texts(column)
        self.refuse_errors_in_rows(Coded(np.arange(len(texts)), texts))
        known = Known(kind, texts, self.source, self.context)
        blank = np.array(texts, dtype=object) == ""
        self.complain(np.flatnonzero(blank), lambda row: f"the {kind} has no name.")
        twice = np.flatnonzero(known.written.duplicated() & ~blank)
        self.complain(twice, lambda row: f"the {kind} {texts[row]!r} stands twice. Keep one row.")
        return known

    def positions(self, column: int, known: Known) -> Indices:
        """Where each row's name stands among the known: -1, and reported, if nowhere."""
        names = self.coded(column)
        found = known.positions(names.texts)[names.codes]
        self.complain(np.flatnonzero(found < 0), lambda row: known.unknown(names.at(row)))
        return found

    def header_positions(self, columns: Sequence[int], known: Known) -> Indices:
        """The same for the names in the header."""
        texts = [self.header[column] for column in columns]
        found = known.positions(texts, heading=True)
        is_wrong = (found < 0) | pd.Index(found).duplicated()
        for at in np.flatnonzero(is_wrong)[:MOST_OF_A_KIND]:
            if found[at] < 0:
                fault = known.unknown(texts[at])
            else:
                fault = f"the column {texts[at]!r} stands twice."
            self.findings.problems.append(f"{self.sheet.place(self.header_row)}: {fault}")
        return found

    def refuse_repeated_rows(self, positions: Indices, known: Known) -> None:
        twice = np.flatnonzero(pd.Index(positions).duplicated() & (positions >= 0))
        self.complain(
            twice, lambda row: f"{known.labels[positions[row]]!r} has a second row. Keep one."
        )

    def refuse_errors_in_rows(self, names: Coded) -> None:
        is_error = np.array(list(map(self._is_error, names.texts)), dtype=bool)
        wrong = np.flatnonzero(is_error[names.codes])
        self.complain(wrong, lambda row: f"{names.at(row)!r} {_IS_NO_NAME}")

    def refuse_errors_in_header(self, names: list[str]) -> None:
        for name in names:
            if self._is_error(name):
                raise InputError(f"{self.sheet.place(self.header_row)}: {name!r} {_IS_NO_NAME}")

    def _is_error(self, text: str) -> bool:
        """Whether it is a spreadsheet's error, such as #REF!, or a bare formula."""
        if self.sheet.is_ours:
            return False
        return bool(ERROR_CELL.fullmatch(text)) or self._is_formula(text)

    def _is_formula(self, text: str) -> bool:
        return self.sheet.has_formulas and text.startswith("=")

    # Numbers

    def parse(self, columns: Sequence[int]) -> Parsed:
        """A block of cells as numbers. Nothing is reported."""
        cells = self.sheet.cells[np.ix_(self.rows, np.array(columns, dtype=int))]
        return parse(cells, self.sheet, self.context.decimal, self.context.sheets.values())

    def numbers(
        self, columns: Sequence[int], blank_is_zero: bool = False, void: Mask | None = None
    ) -> Floats:
        """A block of numbers. A cell that is none is reported, and counts as NaN.

        In a cell that is `void`, as on a diagonal, "NA" and the like count as blank.
        """
        parsed = self.parse(columns)
        if void is not None:
            for row, place in np.argwhere(np.isnan(parsed.values) & void):
                if self._text_at(row, columns[place]).lower() in _MISSING:
                    parsed.blank[row, place] = True
        is_zero = parsed.blank & blank_is_zero
        is_wrong = np.isnan(parsed.values) & ~parsed.ambiguous & ~is_zero
        if parsed.ambiguous.any():  # One option settles them all, so one is shown.
            is_wrong.flat[parsed.ambiguous.argmax()] = True

        def faults(row: int) -> str:
            places = np.flatnonzero(is_wrong[row])[:_MOST_IN_A_ROW].tolist()
            return " ".join(self._why_no_number(parsed, columns, row, place) for place in places)

        self.complain(np.flatnonzero(is_wrong.any(axis=1)), faults)
        if len(parsed.currencies) > 1:
            mixed = " and ".join(parsed.currencies)
            self.findings.problems.append(f"{self.source} mixes {mixed}. Use one unit of money.")
        if blank_is_zero and len(columns):
            self._refuse_short_lines(max(columns))
        return np.where(is_zero, 0.0, parsed.values)

    def amounts(self, columns: Sequence[int], blank_is_zero: bool = False) -> Floats:
        """The same for amounts of money."""
        self.refuse_ratios(columns)
        return self.numbers(columns, blank_is_zero)

    def is_in_percent(self, column: int, names: Known | None = None) -> bool:
        """By the file's own header, unless that is one of the `names`, or by its cells' format."""
        if self.sheet.is_ours:
            return False
        header = self.given_header(column)
        if is_ratio(header) and (names is None or header not in names):
            return True
        is_text = self.sheet.delimiter is not None
        return not is_text and Percentage in set(map(type, self.sheet.cells[self.rows, column]))

    def refuse_ratios(
        self, columns: Sequence[int], names: Known | None = None, advice: str = ""
    ) -> None:
        """Amounts of money are not in per cent. A title that says otherwise draws a notice."""
        ratios = [column for column in columns if self.is_in_percent(column, names)]
        if ratios:
            listed = some(repr(self.given_header(column) or column + 1) for column in ratios)
            raise InputError(
                f"{self.source}: the column {listed} is in per cent or basis points, and so "
                f"is no amount of money. Give the amounts themselves. {advice}".rstrip()
            )
        titles = texts_of(self.sheet.cells[: max(self.header_row, 0)].ravel())
        for title in filter(is_ratio, titles):
            words = f"{self.source} says {title[:80]!r}, but its amounts are read as money."
            if words not in self.findings.notices:
                self.findings.notices.append(words)

    def _text_at(self, row: int, column: int) -> str:
        return text_of(self.sheet.cells[self.rows[row], column])

    def _why_no_number(self, parsed: Parsed, columns: Sequence[int], row: int, place: int) -> str:
        column = columns[place]
        name = repr(self.header[column]) if self.header else column + 1
        text = self._text_at(row, column)
        cell = f"{text!r} in column {name}"
        if parsed.ambiguous[row, place]:
            either = f"{option('decimal', '.')} or {option('decimal', ',')}"
            return f"{cell} could have a decimal mark or a thousands mark. Pass {either}."
        if parsed.blank[row, place]:
            return f"column {name} is blank, and needs a number."
        if self._is_formula(text):
            return f"{cell} was never computed. Open the workbook in a spreadsheet, and save it."
        return f"{cell} is not a finite number."

    def _refuse_short_lines(self, last_column: int) -> None:
        """What a line that was cut short lacks must not pass for blanks, and so for zeros."""
        is_cut = [cell is None for cell in self.sheet.cells[self.rows, last_column]]
        self.complain(
            np.flatnonzero(is_cut),
            lambda row: "the line has fewer cells than the others. Is it cut short?",
        )


def _filled_rows(sheet: Sheet, first: int) -> Indices:
    """Those from the `first` on that are not blank throughout."""
    rows = np.arange(first, len(sheet.cells))
    blank = rows
    for column in sheet.cells.T[::-1]:  # Only rows that are blank so far are looked at again.
        if pd.api.types.infer_dtype(column[blank], skipna=False) == "floating":
            return rows  # A number is never blank, and a long list's are slow to spell out.
        blank = blank[np.array(texts_of(column[blank]), dtype=object) == ""]
    return np.delete(rows, blank - first)
