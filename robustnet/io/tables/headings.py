"""The first step with any table: rename its headers, and keep the rows and columns asked for."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from robustnet.array_types import Mask
from robustnet.errors import InputError, closest, some
from robustnet.io.tables.context import ColumnOf, Context
from robustnet.io.tables.findings import option
from robustnet.io.tables.header_units import PIVOTED, SplitHeader, split_header, without_unit
from robustnet.io.tables.sheet import Sheet, count_filled, texts_of
from robustnet.io.tables.table import TITLE_ROWS, Table
from robustnet.io.tables.words import composed, key

IGNORE = "ignore"  # As the new name of a header: leave its column out.
_LEADING_COLUMNS = 60  # Enough to know a header by, unless the user has named some of its columns.


class Headings:
    """Applies the user's `columns` and `where` to one sheet after another, and remembers enough
    of each to find the `faults` that only all of them together show.

    Args:
        meaning_of: The column that a header stands for without any renaming.
        columns: From a header to its new name.
        where: From a header to the values whose rows are read.
    """

    def __init__(
        self, meaning_of: ColumnOf, columns: Mapping[str, str], where: Mapping[str, list[str]]
    ) -> None:
        self._meaning_of = meaning_of
        self._columns = columns
        self._where = where
        # These four go by the `key` of a header.
        self._new_names = {key(old): new for old, new in columns.items()}
        self._wanted = {key(name): values for name, values in where.items()}
        self._seen: dict[str, str] = {}
        self._filtered: set[str] = set()
        self._units: dict[str, SplitHeader] = {}  # By each header of amounts that states one.

    def column_of(self, text: str) -> str | None:
        """The column that a header stands for, once it is renamed or has lost its unit."""
        new = self._new_name(text)
        if new is not None:
            return self._meaning_of(new)
        return self._meaning_of(text) or self._meaning_of(without_unit(text))

    def applied(
        self, sheet: Sheet, own: Collection[str], context: Context, keeps_all: bool
    ) -> Sheet:
        """The sheet as asked for. Only the columns that are its `own` lose their units.

        A column that `where` has settled goes, unless the table `keeps_all`.
        """
        at = self._header_row(sheet)
        if at is None:
            return sheet
        given = texts_of(sheet.cells[at])
        header = self._renamed_header(given, () if sheet.is_ours else own)
        for text in (*header, *given):
            self._seen[key(without_unit(text))] = text
            self._seen[key(text)] = text
        _write_header(sheet, at, given, header)
        last_header = next(filter(None, reversed(given)), "")
        if PIVOTED.fullmatch(last_header) and not sheet.is_ours:
            sheet = _with_repeated_labels(sheet, at)

        kept_rows = np.ones(len(sheet.cells), dtype=bool)
        dropped = {place for place, text in enumerate(given) if self._new_name(text) == IGNORE}
        for place, names in enumerate(zip(given, header, strict=True)):
            name = next((each for each in names if key(each) in self._wanted), None)
            if name:
                table = Table(sheet, at, context)
                kept_rows &= _matching(table, place, name, self._wanted[key(name)])
                self._filtered.add(key(name))
                if not (keeps_all or self._meaning_of(header[place])):
                    dropped.add(place)
        body = kept_rows[at + 1 :]
        if len(body) and not body.any():
            raise InputError(f"{sheet.source} has no row with all the values in `where`.")
        if kept_rows.all() and not dropped:
            return sheet
        return sheet.part(kept_rows, [place for place in range(len(given)) if place not in dropped])

    def faults(self) -> list[str]:
        """Once all tables are seen: options that applied to none, and units that differ."""
        faults = [
            self._no_such_header("columns", name)
            for name in self._columns
            if key(name) not in self._seen
        ]
        faults += [
            self._no_such_header("where", name)
            for name in self._where
            if key(name) not in self._filtered
        ]
        currencies = {unit.currency for unit in self._units.values() if unit.currency}
        multiples = {unit.multiple for unit in self._units.values() if unit.multiple}
        if len(currencies) > 1 or len(multiples) > 1:
            plain = {text: self._new_name(text) or without_unit(text) for text in self._units}
            faults.append(
                f"The headers {some(map(repr, self._units))} state different units. Convert the "
                f"amounts. If they are in one unit after all, pass {option('columns', plain)}."
            )
        return faults

    def _no_such_header(self, argument: str, name: str) -> str:
        headers = list(filter(None, dict.fromkeys(self._seen.values())))
        return (
            f"{argument} names {name!r}, but no table has that header.{closest(name, headers)} "
            f"They have: {some(headers, 30)}."
        )

    def _new_name(self, text: str) -> str | None:
        if not self._new_names:
            return None
        return self._new_names.get(key(text)) or self._new_names.get(key(without_unit(text)))

    def _header_row(self, sheet: Sheet) -> int | None:
        """The row with most headers that mean something. Titles have few, and data has none."""

        def means_something(text: str) -> bool:
            return bool(self.column_of(text) or self._new_name(text) or key(text) in self._wanted)

        width = None if self._columns or self._where else _LEADING_COLUMNS
        top = sheet.cells[:TITLE_ROWS, :width]
        counts = [sum(map(means_something, texts_of(row))) for row in top]
        return int(np.argmax(counts)) if any(counts) else None

    def _renamed_header(self, given: list[str], own: Collection[str]) -> list[str]:
        """With the user's names, and without units. The units of amounts are remembered."""
        header = [self._new_name(text) or text for text in given]
        claimed = {self._meaning_of(self._new_name(text) or "") for text in given} - {None}
        lacking = set(own) - set(map(self._meaning_of, header))
        for place, text in enumerate(given):
            if key(text) in self._new_names:  # Named in full, so the user answers for its unit.
                continue
            split = split_header(text)
            if self._new_name(text):
                if self._meaning_of(header[place]) not in (None, "price"):
                    self._units[text] = split
            elif self._meaning_of(text) in claimed:  # The user has named another column for this.
                header[place] = f"{text} (as given)"
            elif self._meaning_of(split.name) in lacking:
                header[place] = split.name
                if (split.currency or split.multiple) and self._meaning_of(split.name) != "price":
                    self._units[text] = split
        return header


def _write_header(sheet: Sheet, row: int, given: list[str], header: list[str]) -> None:
    """Change the sheet in place, since a copy of a long one is costly."""
    for place, (old, new) in enumerate(zip(given, header, strict=True)):
        sheet.renamed[new] = old
        if new != old:
            sheet.cells[row, place] = new


def _with_repeated_labels(sheet: Sheet, header: int) -> Sheet:
    """A pivot table with a list's shape shows each outer label only once."""
    cells = sheet.cells.copy()
    for row in range(header + 2, len(cells)):
        texts = texts_of(cells[row])
        if count_filled(texts) > 1:
            indent = next(place for place, text in enumerate(texts) if text)
            cells[row, :indent] = cells[row - 1, :indent]
    return replace(sheet, cells=cells, coded={})


def _matching(table: Table, column: int, name: str, wanted: list[str]) -> Mask:
    """For each row of the sheet, whether it stays. Those down to the header do."""
    values = table.coded(column)
    present = set(map(_comparable, values.present()))
    for value in wanted:
        if _comparable(value) not in present:
            raise InputError(
                f"{table.source} has no row whose {name!r} is {value!r}. It has: "
                f"{some(values.present(), 12)}."
            )
    chosen = set(map(_comparable, wanted))
    is_chosen = np.array([_comparable(text) in chosen for text in values.texts], dtype=bool)
    kept = np.arange(len(table.sheet.cells)) <= table.header_row
    kept[table.rows] = is_chosen[values.codes]
    return kept


def _comparable(text: str) -> str:
    """A date without its midnight, and a whole number without its ".0"."""
    return re.sub(r"[ T]00:00:00$|(?<=\d)\.0+$", "", composed(text).strip())
