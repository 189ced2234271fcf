"""The banks table: names, outside positions, and further columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError, closest
from robustnet.io import vocabulary
from robustnet.io.networks.missing_headers import missing_header
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import option
from robustnet.io.tables.grids import CORNER
from robustnet.io.tables.roles import (
    PADDED_CODE,
    Role,
    refuse_mixtures,
    refuse_stray_cells,
    role_of,
)
from robustnet.io.tables.sheet import Sheet
from robustnet.io.tables.table import Table, find_header
from robustnet.io.tables.totals import drop_total_rows
from robustnet.io.tables.words import key
from robustnet.io.vocabulary import POSITIONS, having
from robustnet.tolerances import ROUNDED_IN_FILES

_LARGEST_WHOLE = 1e15  # Up to here a float holds every digit of a whole number.


@dataclass(frozen=True)
class Banks:
    """What the table says.

    Attributes:
        label: The column with the names, if there is one.
        columns: Those that give the outside position, by their meaning.
        details: The further columns.
    """

    table: Table
    label: int | None
    known: Known
    columns: dict[str, Floats]
    details: pd.DataFrame

    @property
    def count(self) -> int:
        return len(self.known.labels)

    @property
    def in_neva_form(self) -> bool:
        return {"bankname", "externalasset"} <= set(map(key, self.table.header))

    def stated(self, word: str) -> Floats | None:
        """A further column with a meaning, such as total_assets: NaN where it has no number."""
        place = self._place_of_amounts(word)
        return None if place is None else self.table.parse([place]).values[:, 0]

    def needed_for_links(self, word: str) -> Floats:
        """The same for one that must be there, and must have a number in every row."""
        place = self._place_of_amounts(word)
        if place is None:
            needs = f"the column {word}, to estimate links"
            raise missing_header(self.table.sheet, needs, [word], self.table.context)
        return self.table.numbers([place])[:, 0]

    def links(self) -> Sheet:
        """The matrix of liabilities within a network that is all one table."""
        table = self.table
        named = self.known.positions(table.header, heading=True)
        absent = np.setdiff1d(np.arange(self.count), named)
        if absent.size:
            name = self.known.labels[absent[0]]
            raise InputError(
                f"{table.source} serves as the banks and as their liabilities, so it needs a "
                f"column for each bank. It has none for {name!r}.{closest(name, table.header)}"
            )
        columns = [place for place, bank in enumerate(named) if bank >= 0 and place != self.label]
        if self.label is not None:
            columns.insert(0, self.label)
        return table.sheet.part(np.append(table.header_row, table.rows), columns)

    def net_external(self, owed: Floats, claims: Floats) -> Floats:
        """c̄, from the first of the columns that give it. Any others must agree."""
        given = self.columns
        ways = {}
        if "net_external" in given:
            ways["net_external"] = given["net_external"]
        if "external_assets" in given:
            ways["external_assets"] = given["external_assets"] - given["external_liabilities"]
        if "equity" in given:
            ways["equity"] = given["equity"] + (owed - claims)
        first, *others = ways
        size = owed + claims + sum(map(np.abs, given.values()))
        for other in others:
            self._require_agreement(ways, first, other, ROUNDED_IN_FILES * size)
        return ways[first]

    def _require_agreement(
        self, ways: dict[str, Floats], first: str, other: str, allowed: Floats
    ) -> None:
        def fault(row: int) -> str:
            return (
                f"for {self.known.labels[row]!r}, {first} gives a net external position of "
                f"{ways[first][row]:.10g}, but {other} gives {ways[other][row]:.10g}. They "
                f"disagree: correct one, or pass {option('position', first)}."
            )

        self.table.complain(np.flatnonzero(np.abs(ways[other] - ways[first]) > allowed), fault)

    def _place_of_amounts(self, word: str) -> int | None:
        meanings = list(map(vocabulary.meaning_of, self.table.header))
        if word not in meanings:
            return None
        place = meanings.index(word)
        self.table.refuse_ratios([place])
        return place


def read_banks(
    sheet: Sheet, position: str | None, is_version_2: bool, has_links: bool, context: Context
) -> Banks:
    """Read the table. With `position`, only that way of giving c̄ is used.

    A table that `has_links` is also the matrix of liabilities, with a column for each bank.
    """
    ways = [words for way, words in POSITIONS.items() if position in (None, way)]
    needs = "bank, and " + " or ".join(" with ".join(words) for words in ways)
    table = _find_table(sheet, ways, needs, context)
    label = _label(table, has_links, needs)
    words = [word for way in ways if having(*way)(table.header) for word in way]
    if is_version_2 and having("external_liabilities")(table.header):
        words = list(dict.fromkeys([*words, "external_liabilities"]))
    places = [table.place_of(word) for word in words]

    known = _names(table, label, places)
    columns = dict(zip(words, table.amounts(places).T, strict=True))
    if "external_liabilities" in columns:
        table.complain(
            np.flatnonzero(columns["external_liabilities"] < 0),
            lambda row: "external_liabilities is negative. Enter debts as positive amounts.",
        )
    further = table.further_columns(label, *places)
    if has_links:
        is_link = known.positions(table.header, heading=True) >= 0
        further = [place for place in further if not is_link[place]]
    details = _details(table, further, known)
    context.findings.read.append(
        f"{sheet.source}: {len(known.labels):,} banks, with {' and '.join(words)}"
    )
    return Banks(table, label, known, columns, details)


def _find_table(sheet: Sheet, ways: list[tuple[str, ...]], needs: str, context: Context) -> Table:
    """Its header has the columns of one of the `ways` to give c̄, and if possible "bank"."""
    header = find_header(sheet, lambda row: any(having("bank", *words)(row) for words in ways))
    if header is None:
        header = find_header(sheet, lambda row: any(having(*words)(row) for words in ways))
    if header is None:
        raise missing_header(sheet, needs, ["bank", ways[-1][0]], context)
    return Table(sheet, header, context)


def _label(table: Table, has_links: bool, needs: str) -> int | None:
    """The column that names the banks, or None if none could. Where it is unclear, an error."""
    for word in vocabulary.ROW_LABELS if has_links else ["bank"]:
        if having(word)(table.header):
            return table.place_of(word)
    roles = {
        place: role_of(table, place)
        for place, text in enumerate(table.header)
        if not vocabulary.meaning_of(text)
    }
    filled = [place for place, role in roles.items() if role is not Role.NOTHING]
    if not filled:
        return None
    # pandas and R give their row names no header. MATLAB and Excel have words of their own.
    first = filled[0]
    is_mere_count = roles[first] is Role.ROW_NUMBERS and len(filled) > 1
    if CORNER.fullmatch(table.header[first]) and not is_mere_count:
        return first
    raise missing_header(table.sheet, needs, ["bank"], table.context)


def _names(table: Table, label: int | None, amounts: list[int]) -> Known:
    """Those in the column `label`, once any totals are left out. Without one, "Bank 1" and on."""
    if label is not None:
        drop_total_rows(table, [label], amounts)
        refuse_mixtures(table, table.coded(label).codes, [label, *amounts])
    if not len(table.rows):
        raise InputError(f"{table.source} has a header, but no banks below it.")
    refuse_stray_cells(table, label)
    if label is not None:
        return table.own_names(label, "bank")
    numbered = [f"Bank {number + 1}" for number in range(len(table.rows))]
    return Known("bank", numbered, table.source, table.context)


def _details(table: Table, columns: list[int], banks: Known) -> pd.DataFrame:
    # The names are set afterwards, since some may stand twice.
    details = pd.DataFrame(
        {place: _detail(table, place) for place in columns}, index=range(len(banks.labels))
    )
    names = [table.context.name_in(table.header[place]) for place in columns]
    details.columns = pd.Index(names, dtype=object)
    details.index = pd.Index(banks.labels, dtype=object)
    if details.columns.has_duplicates:
        twice = details.columns[details.columns.duplicated()][0]
        table.findings.problems.append(
            f"{table.sheet.place(table.header_row)}: the column {twice!r} stands twice."
        )
    return details


def _detail(table: Table, place: int) -> Floats | Indices | list[str | None]:
    """A further column: numbers if all are, and otherwise as typed. Codes such as 007 stay text."""
    texts = table.texts(place)
    parsed = table.parse([place])
    typed = (cell.strip() for cell in table.sheet.cells[table.rows, place] if isinstance(cell, str))
    has_codes = any(map(PADDED_CODE.match, typed))
    has_others = (parsed.ambiguous | (np.isnan(parsed.values) & ~parsed.blank)).any()
    if any(texts) and not has_codes and not has_others:
        values = parsed.values[:, 0]
        are_whole = all(text.lstrip("-").isdigit() for text in texts)
        return values.astype(int) if are_whole and np.abs(values).max() < _LARGEST_WHOLE else values
    may_be_guarded = table.context.unguarded is not None
    return [
        vocabulary.unguard(text) if may_be_guarded and text.startswith("'") else text or None
        for text in texts
    ]
