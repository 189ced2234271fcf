"""A sheet with its header found: columns of names and numbers, with every fault reported."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from robustnet.errors import InputError, some
from robustnet.inputs import Array
from robustnet.io.tables import numbers
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import MOST_OF_A_KIND, option
from robustnet.io.tables.sheet import Percentage, Sheet, text_of, texts_of
from robustnet.io.tables.words import ERROR_CELL
from robustnet.units import is_ratio

_MISSING = ("na", "nan", "n/a", "#n/a", "<na>", "null", "x")
TITLE_ROWS = 50  # How far down a header is looked for.


def find_header(sheet: Sheet, is_header: Callable[[list[str]], object]) -> int | None:
    """The first row that passes the test. Titles may stand above it."""
    rows = enumerate(sheet.cells[:TITLE_ROWS])
    return next(
        (number for number, row in rows if is_header([text_of(cell) for cell in row])), None
    )


class Table:
    """The rows below a header, without the empty ones. `header_row` is -1 if there is none."""

    def __init__(self, sheet: Sheet, header_row: int, context: Context) -> None:
        self.sheet, self.header_row, self.context = sheet, header_row, context
        body = sheet.cells[header_row + 1 :]
        # A row with an amount is not empty.
        empty = np.arange(len(body))
        for amounts in sheet.floats.values():
            empty = empty[np.isnan(amounts[header_row + 1 :][empty])]
        for column in body.T[::-1]:  # Only rows that are blank so far are looked at again.
            cells = column[empty]
            is_numbers = pd.api.types.infer_dtype(cells, skipna=False) == "floating"
            empty = (
                empty[:0] if is_numbers else empty[np.array(texts_of(cells), dtype=object) == ""]
            )
        self.rows = np.delete(np.arange(header_row + 1, len(sheet.cells)), empty)
        self.header = [text_of(cell) for cell in sheet.cells[header_row]] if header_row >= 0 else []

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

    def texts(self, column: int) -> list[str]:
        return texts_of(self.sheet.cells[self.rows, column])

    def distinct(self, column: int) -> tuple[Array, list[str]]:
        """Each row's code and the text for each code, so that a long list is handled quickly."""
        if column in self.sheet.coded:
            codes, texts = self.sheet.coded[column]
            return codes[self.rows], texts
        codes, texts = pd.factorize(np.array(self.texts(column), dtype=object))
        return codes, texts.tolist()

    def complain(self, rows: Sequence[int] | Array, fault: Callable[[int], str]) -> None:
        """Report a fault at each of these rows of the table."""
        problems = self.context.findings.problems
        problems += [
            f"{self.sheet.place(self.rows[row])}: {fault(row)}" for row in rows[:MOST_OF_A_KIND]
        ]
        if len(rows) > MOST_OF_A_KIND:
            problems.append(
                f"{self.sheet.source}: and {len(rows) - MOST_OF_A_KIND:,} more like that."
            )

    def refuse_errors(self, texts: list[str], codes: Array | None = None) -> None:
        """A spreadsheet's error or a bare formula is no name. Without `codes`, they are headers."""
        joined = "\n" + "\n".join(texts)
        if self.sheet.is_ours or not ("\n#" in joined or "\n=" in joined):
            return
        is_bad = np.array(
            [
                bool(ERROR_CELL.fullmatch(text)) or (text[:1] == "=" and self.sheet.has_formulas)
                for text in texts
            ]
        )
        words = "is an error or a formula that was never computed, and no name."
        if codes is not None:
            self.complain(
                np.flatnonzero(is_bad[codes]), lambda row: f"{texts[codes[row]]!r} {words}"
            )
        elif is_bad.any():
            raise InputError(
                f"{self.sheet.place(self.header_row)}: {texts[is_bad.argmax()]!r} {words}"
            )

    def parse(self, columns: Sequence[int]) -> numbers.Parsed:
        if len(columns) == 1 and (amounts := self.sheet.floats.get(columns[0])) is not None:
            values = amounts[self.rows, None]
            if np.isfinite(values).all():
                return numbers.Parsed(values, np.isnan(values), np.isnan(values), [])
        cells = self.sheet.cells[np.ix_(self.rows, np.array(columns, dtype=int))]
        return numbers.parse(cells, self.sheet, self.context.decimal, self.context.sheets.values())

    def numbers(
        self, columns: Sequence[int], blank_is_zero: bool = False, void: Array | None = None
    ) -> Array:
        """A block of numbers. A cell that is none is reported, and counts as NaN.

        Cells that are `void`, such as a diagonal, may also be marked as missing.
        """
        parsed, findings = self.parse(columns), self.context.findings
        for row, place in np.argwhere(np.isnan(parsed.values) & void) if void is not None else ():
            cell = text_of(self.sheet.cells[self.rows[row], columns[place]])
            parsed.blank[row, place] |= cell.lower() in _MISSING

        def fault(row: int, place: int) -> str:
            column = repr(self.header[columns[place]]) if self.header else columns[place] + 1
            cell = (
                f"{text_of(self.sheet.cells[self.rows[row], columns[place]])!r} in column {column}"
            )
            if parsed.ambiguous[row, place]:
                either = f"{option('decimal', '.')} or {option('decimal', ',')}"
                return f"{cell} could have a decimal mark or a thousands mark. Pass {either}."
            if parsed.blank[row, place]:
                return f"column {column} is blank, and needs a number."
            if self.sheet.has_formulas and cell[1] == "=":
                return (
                    f"{cell} was never computed. Open the workbook in a spreadsheet, and save it."
                )
            return f"{cell} is not a finite number."

        wrong = np.isnan(parsed.values) & ~parsed.ambiguous & ~(parsed.blank & blank_is_zero)
        if parsed.ambiguous.any():  # One option settles them all, so one is shown.
            wrong.flat[parsed.ambiguous.argmax()] = True
        self.complain(
            np.flatnonzero(wrong.any(axis=1)),
            lambda row: " ".join(
                fault(row, place) for place in np.flatnonzero(wrong[row])[:5].tolist()
            ),
        )
        if len(parsed.currencies) > 1:
            mixed = " and ".join(parsed.currencies)
            findings.problems.append(f"{self.sheet.source} mixes {mixed}. Use one unit of money.")
        if blank_is_zero and len(columns):
            cut = [cell is None for cell in self.sheet.cells[self.rows, max(columns)]]
            short = "the line has fewer cells than the others. Is it cut short?"
            self.complain(np.flatnonzero(cut), lambda row: short)
        return np.where(parsed.blank & blank_is_zero, 0.0, parsed.values)

    def amounts(
        self, columns: Sequence[int], blank_is_zero: bool = False, void: Array | None = None
    ) -> Array:
        """The same for amounts of money."""
        self.refuse_ratios(columns)
        return self.numbers(columns, blank_is_zero, void)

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
        if ratios := [column for column in columns if self.is_in_percent(column, names)]:
            listed = some(repr(self.given_header(column) or column + 1) for column in ratios)
            raise InputError(
                f"{self.sheet.source}: the column {listed} is in per cent or basis points, and so "
                f"is no amount of money. Give the amounts themselves. {advice}".rstrip()
            )
        titles = texts_of(self.sheet.cells[: max(self.header_row, 0)].ravel())
        for title in filter(is_ratio, titles):
            words = f"{self.sheet.source} says {title[:80]!r}, but its amounts are read as money."
            if words not in self.context.findings.notices:
                self.context.findings.notices.append(words)

    def given_header(self, column: int) -> str:
        """As the file has it, before any renaming."""
        header = self.header[column] if self.header else ""
        return self.sheet.renamed.get(header, header)

    def refuse_repeated_rows(self, positions: Array, known: Known) -> None:
        twice = np.flatnonzero(pd.Index(positions).duplicated() & (positions >= 0))
        self.complain(
            twice, lambda row: f"{known.labels[positions[row]]!r} has a second row. Keep one."
        )

    def note_repeats(self, count: int, rows: Array, pairs: Array, what: str) -> None:
        first = self.sheet.place(self.rows[rows[pd.Index(pairs).duplicated().argmax()]])
        more = f", as are {count - 1:,} more" if count > 1 else ""
        self.context.findings.notices.append(
            f"{first} repeats an earlier {what}, and is summed with it{more}."
        )

    def own_names(self, column: int, kind: str) -> Known:
        """The names that this table introduces: each given, and each once."""
        texts = self.texts(column)
        self.refuse_errors(texts, np.arange(len(texts)))
        known = Known(kind, texts, self.sheet.source, self.context)
        blank = np.array(texts, dtype=object) == ""
        self.complain(np.flatnonzero(blank), lambda row: f"the {kind} has no name.")
        twice = np.flatnonzero(known.written.duplicated() & ~blank)
        self.complain(twice, lambda row: f"the {kind} {texts[row]!r} stands twice. Keep one row.")
        return known

    def positions(self, column: int, known: Known) -> Array:
        """Where each row's name stands among the known: -1, and reported, if nowhere."""
        codes, texts = self.distinct(column)
        found = known.positions_once(texts)[codes]
        self.complain(np.flatnonzero(found < 0), lambda row: known.unknown(texts[codes[row]]))
        return found

    def header_positions(self, columns: Sequence[int], known: Known) -> Array:
        """The same for the names in the header."""
        found = known.positions([self.header[column] for column in columns], heading=True)
        place, twice = self.sheet.place(self.header_row), pd.Index(found).duplicated()
        for at in np.flatnonzero((found < 0) | twice)[:MOST_OF_A_KIND]:
            text = self.header[columns[at]]
            fault = known.unknown(text) if found[at] < 0 else f"the column {text!r} stands twice."
            self.context.findings.problems.append(f"{place}: {fault}")
        return found
