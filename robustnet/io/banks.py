"""The banks table: names, outside positions, and further columns."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.io import vocabulary
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import option
from robustnet.io.tables.sheet import Sheet
from robustnet.io.tables.table import Table, find_header, missing_header
from robustnet.io.tables.trimming import drop_total_rows
from robustnet.io.tables.words import key
from robustnet.io.vocabulary import having

POSITIONS = {
    "net_external": ("net_external",),
    "external_assets": ("external_assets", "external_liabilities"),
    "equity": ("equity",),
}
_CODE = re.compile(r"[0+]\d|\d{16,}$")


@dataclass(frozen=True)
class Banks:
    """What the table says. `columns` holds those that give the outside position."""

    table: Table
    known: Known
    columns: dict[str, Array]
    details: pd.DataFrame

    @property
    def in_neva_form(self) -> bool:
        return {"bankname", "externalasset"} <= set(map(key, self.table.header))

    def totals(self, required: bool) -> tuple[Array, Array] | None:
        """The columns interbank_assets and interbank_liabilities."""
        keys = list(map(key, self.table.header))
        wanted = [
            keys.index(word) for word in ("interbankassets", "interbankliabilities") if word in keys
        ]
        if len(wanted) < 2:
            if required:
                raise InputError(
                    f"To estimate links, {self.known.source} needs the columns "
                    "interbank_assets and interbank_liabilities."
                )
            return None
        values = self.table.numbers(wanted) if required else self.table.parse(wanted).values
        return values[:, 0], values[:, 1]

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


def read_banks(sheet: Sheet, position: str | None, context: Context) -> Banks:
    """Read the table. With `position`, only that way of giving c̄ is used."""
    ways = [words for way, words in POSITIONS.items() if position in (None, way)]
    header = find_header(sheet, lambda row: any(having("bank", *words)(row) for words in ways))
    if header is None:
        raise missing_header(
            sheet, "bank, and " + " or ".join(" with ".join(words) for words in ways), context
        )
    table = Table(sheet, header, context)
    words = [word for way in ways if having(*way)(table.header) for word in way]
    label, *places = (table.place_of(word) for word in ("bank", *words))
    drop_total_rows(table, [label], places)
    if not len(table.rows):
        raise InputError(f"{sheet.source} has a header, but no banks below it.")
    table.refuse_stray_cells()
    known = table.own_names(label, "bank")
    banks = known.labels
    columns = dict(zip(words, table.numbers(places).T, strict=True))
    negative = np.flatnonzero(columns.get("external_liabilities", np.zeros(0)) < 0)
    table.complain(
        negative, lambda row: "external_liabilities is negative. Enter debts as positive amounts."
    )

    further = [
        place for place, text in enumerate(table.header) if text and place not in (label, *places)
    ]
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
    return Banks(table, known, columns, details)


def _detail(table: Table, place: int) -> Any:
    """A further column: numbers if all are, and otherwise as typed. Codes such as 007 stay text."""
    texts, parsed = table.texts(place), table.parse([place])
    values, ours = parsed.values[:, 0], table.context.unguarded
    typed = (cell.strip() for cell in table.sheet.cells[table.rows, place] if isinstance(cell, str))
    is_code = any(map(_CODE.match, typed))
    if any(texts) and not (
        is_code or parsed.ambiguous.any() or (np.isnan(values) & ~parsed.blank[:, 0]).any()
    ):
        whole = all(text.lstrip("-").isdigit() for text in texts)
        return values.astype(int) if whole and np.abs(values).max() < 1e15 else values
    unguard = vocabulary.unguard
    return [unguard(text) if ours and text.startswith("'") else text or None for text in texts]
