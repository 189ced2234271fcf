"""The banks table: names, outside positions, and further columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustnet.errors import InputError, closest
from robustnet.inputs import Array
from robustnet.io import vocabulary
from robustnet.io.missing_headers import missing_header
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
from robustnet.io.vocabulary import having

POSITIONS = {
    "net_external": ("net_external",),
    "external_assets": ("external_assets", "external_liabilities"),
    "equity": ("equity",),
}


@dataclass(frozen=True)
class Banks:
    """What the table says. `columns` holds those that give the outside position.

    `label` is the column with the names, or -1 if there is none.
    """

    table: Table
    label: int
    known: Known
    columns: dict[str, Array]
    details: pd.DataFrame

    @property
    def in_neva_form(self) -> bool:
        return {"bankname", "externalasset"} <= set(map(key, self.table.header))

    def stated(self, word: str, required: bool = False) -> Array | None:
        """A further column with a meaning, such as total_assets: NaN where it has no number."""
        meanings = list(map(vocabulary.meaning_of, self.table.header))
        if word not in meanings:
            if required:
                needs = f"the column {word}, to estimate links"
                raise missing_header(self.table.sheet, needs, [word], self.table.context)
            return None
        place = [meanings.index(word)]
        self.table.refuse_ratios(place)
        return (self.table.numbers(place) if required else self.table.parse(place).values)[:, 0]

    def links(self) -> Sheet:
        """The matrix of liabilities within a network that is all one table."""
        table = self.table
        named = self.known.positions(table.header, heading=True)
        if absent := sorted(set(range(len(self.known.labels))) - set(named)):
            name = self.known.labels[absent[0]]
            raise InputError(
                f"{table.sheet.source} serves as the banks and as their liabilities, so it needs a "
                f"column for each bank. It has none for {name!r}.{closest(name, table.header)}"
            )
        columns = [place for place, bank in enumerate(named) if bank >= 0 and place != self.label]
        rows = np.append(table.header_row, table.rows)
        return table.sheet.part(rows, [self.label, *columns] if self.label >= 0 else columns)

    def net_external(self, owed: Array, claims: Array) -> Array:
        """c̄, from whichever columns give it. They must agree."""
        given, ways = self.columns, {}
        if "net_external" in given:
            ways["net_external"] = given["net_external"]
        if "external_assets" in given:
            ways["external_assets"] = given["external_assets"] - given["external_liabilities"]
        if "equity" in given:
            ways["equity"] = given["equity"] + (owed - claims)
        (first, result), *others = ways.items()
        allowed = 1e-6 * (owed + claims + sum(map(np.abs, given.values())))
        for way, other in others:

            def fault(row: int, way: str = way, other: Array = other) -> str:
                return (
                    f"for {self.known.labels[row]!r}, {first} gives a net external position of "
                    f"{result[row]:.10g}, but {way} gives {other[row]:.10g}. They disagree: "
                    f"correct one, or pass {option('position', first)}."
                )

            self.table.complain(np.flatnonzero(np.abs(other - result) > allowed), fault)
        return result


def read_banks(
    sheet: Sheet, position: str | None, is_version_2: bool, has_links: bool, context: Context
) -> Banks:
    """Read the table. With `position`, only that way of giving c̄ is used.

    A table that `has_links` is also the matrix of liabilities, with a column for each bank.
    """
    ways = [words for way, words in POSITIONS.items() if position in (None, way)]
    header = find_header(sheet, lambda row: any(having("bank", *words)(row) for words in ways))
    if header is None:
        header = find_header(sheet, lambda row: any(having(*words)(row) for words in ways))
    table = None if header is None else Table(sheet, header, context)
    if header is None or table is None or (label := _label(table, has_links)) is None:
        needs = "bank, and " + " or ".join(" with ".join(words) for words in ways)
        raise missing_header(
            sheet, needs, ["bank", *ways[-1]][: 2 if table is None else 1], context
        )
    words = [word for way in ways if having(*way)(table.header) for word in way]
    if is_version_2 and having("external_liabilities")(table.header):
        words = list(dict.fromkeys([*words, "external_liabilities"]))
    places = [table.place_of(word) for word in words]
    if label >= 0:
        drop_total_rows(table, [label], places)
        refuse_mixtures(table, table.distinct(label)[0], [label, *places])
    if not len(table.rows):
        raise InputError(f"{sheet.source} has a header, but no banks below it.")
    refuse_stray_cells(table, *[label] * (label >= 0))
    numbered = [f"Bank {number + 1}" for number in range(len(table.rows) * (label < 0))]
    known = (
        table.own_names(label, "bank")
        if label >= 0
        else Known("bank", numbered, sheet.source, context)
    )
    banks = known.labels
    columns = dict(zip(words, table.amounts(places).T, strict=True))
    negative = np.flatnonzero(columns.get("external_liabilities", np.zeros(0)) < 0)
    table.complain(
        negative, lambda row: "external_liabilities is negative. Enter debts as positive amounts."
    )

    further = [
        place for place, text in enumerate(table.header) if text and place not in (label, *places)
    ]
    if has_links:
        is_link = known.positions(table.header, heading=True) >= 0
        further = [place for place in further if not is_link[place]]
    details = pd.DataFrame(
        dict(enumerate(_detail(table, place) for place in further)), index=range(len(banks))
    )
    details.columns = pd.Index(
        [(context.unguarded or str)(table.header[place]) for place in further], dtype=object
    )
    details.index = pd.Index(banks, dtype=object)
    if details.columns.has_duplicates:
        twice = details.columns[details.columns.duplicated()][0]
        context.findings.problems.append(
            f"{sheet.place(header)}: the column {twice!r} stands twice."
        )
    context.findings.read.append(
        f"{sheet.source}: {len(banks):,} banks, with {' and '.join(words)}"
    )
    return Banks(table, label, known, columns, details)


def _label(table: Table, has_links: bool) -> int | None:
    """The column that names the banks: -1 if none could, and None if it is unclear which does."""
    if having("bank")(table.header):
        return table.place_of("bank")
    for word in vocabulary.ROW_LABELS if has_links else ():
        if having(word)(table.header):
            return table.place_of(word)
    # pandas and R give their row names no header. MATLAB and Excel have words of their own.
    roles = {
        at: role_of(table, at)
        for at, text in enumerate(table.header)
        if not vocabulary.meaning_of(text)
    }
    filled = [at for at, role in roles.items() if role is not Role.NOTHING]
    if filled and CORNER.fullmatch(table.header[filled[0]]):
        is_mere_count = roles[filled[0]] is Role.ROW_NUMBERS and len(filled) > 1
        return None if is_mere_count else filled[0]
    return None if filled else -1


def _detail(table: Table, place: int) -> Any:
    """A further column: numbers if all are, and otherwise as typed. Codes such as 007 stay text."""
    texts, parsed = table.texts(place), table.parse([place])
    values, ours = parsed.values[:, 0], table.context.unguarded
    typed = (cell.strip() for cell in table.sheet.cells[table.rows, place] if isinstance(cell, str))
    is_code = any(map(PADDED_CODE.match, typed))
    if any(texts) and not (
        is_code or parsed.ambiguous.any() or (np.isnan(values) & ~parsed.blank[:, 0]).any()
    ):
        whole = all(text.lstrip("-").isdigit() for text in texts)
        return values.astype(int) if whole and np.abs(values).max() < 1e15 else values
    unguard = vocabulary.unguard
    return [unguard(text) if ours and text.startswith("'") else text or None for text in texts]
