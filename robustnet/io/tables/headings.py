"""The first step with any table: rename its headers, and keep the rows and columns asked for."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from robustnet.errors import InputError, closest, some
from robustnet.io.tables.context import ColumnOf, Context
from robustnet.io.tables.findings import option
from robustnet.io.tables.sheet import Sheet, text_of
from robustnet.io.tables.table import TITLE_ROWS, Table
from robustnet.io.tables.words import key, same

IGNORE = "ignore"
_CURRENCIES = {"€": "eur", "euro": "eur", "euros": "eur", "$": "usd", "£": "gbp", "¥": "jpy"}
_CODES = "eur usd gbp jpy chf cny cad aud sek nok dkk pln czk huf inr brl mxn zar krw hkd sgd"
_CURRENCIES |= {code: code for code in _CODES.split()}
_POWERS = dict.fromkeys(["k", "000", "000s", "thousand", "thousands", "tsd"], "thousands")
_POWERS |= dict.fromkeys(["m", "mm", "mn", "mln", "mio", "mil", "million", "millions"], "millions")
_POWERS |= dict.fromkeys(["b", "bn", "bln", "mrd", "billion", "billions"], "billions")
_CURRENCY, _POWER = ("|".join(map(re.escape, each)) for each in (_CURRENCIES, _POWERS))
_GAP = r"(?:[\s_.,'’()\[\]]|\b(?:in|of)\b)*"
_UNIT = re.compile(
    rf"(?P<name>.+?)[\s_.,(\[]{_GAP}(?:(?P<first>{_CURRENCY}){_GAP})?(?:(?P<power>{_POWER}){_GAP})?"
    rf"(?(first)|(?:(?P<last>{_CURRENCY}){_GAP})?)",
    re.I,
)
_PIVOTED = re.compile(r"(?:sum of|summe von|somme de|suma de) (.+)", re.I)


@dataclass
class Headings:
    """`columns` renames headers, and `where` lists the values of a column whose rows are read."""

    known: ColumnOf
    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._renamed = {key(old): new for old, new in self.columns.items()}
        self._wanted = {key(name): values for name, values in self.where.items()}
        self._seen: dict[str, str] = {}
        self._filtered: set[str] = set()
        self._units: dict[str, tuple[str | None, str | None]] = {}

    def column_of(self, text: str) -> str | None:
        """The column that a header stands for, once it is renamed or has lost its unit."""
        if (new := self._new_name(text)) is not None:
            return self.known(new)
        return self.known(text) or self.known(without_unit(text))

    def _new_name(self, text: str) -> str | None:
        if not self._renamed:
            return None
        return self._renamed.get(key(text)) or self._renamed.get(key(without_unit(text)))

    def applied(
        self, sheet: Sheet, own: Collection[str], context: Context, keeps_all: bool
    ) -> Sheet:
        """The sheet as asked for. Only the columns that are its `own` lose their units.

        A column that `where` has settled goes, unless the table `keeps_all`.
        """
        if (at := self._header_row(sheet)) is None:
            return sheet
        given = [text_of(cell) for cell in sheet.cells[at]]
        header = self._renamed_header(given, () if sheet.is_ours else own)
        self._seen |= {
            key(each): text for text in (*header, *given) for each in (without_unit(text), text)
        }
        renamed = np.array(given) != np.array(header)
        sheet.cells[at, renamed] = np.array(header, dtype=object)[renamed]
        sheet.renamed.update(zip(header, given, strict=True))
        if _PIVOTED.fullmatch(next(filter(None, given[::-1]), "")) and not sheet.is_ours:
            sheet = _with_repeated_labels(sheet, at)
        kept, settled = np.ones(len(sheet.cells), dtype=bool), set()
        for place, texts in enumerate(zip(given, header, strict=True)):
            if name := next((text for text in texts if key(text) in self._wanted), None):
                kept &= _matching(Table(sheet, at, context), place, name, self._wanted[key(name)])
                self._filtered.add(key(name))
                settled |= set() if keeps_all or self.known(header[place]) else {place}
        ignored = {place for place, text in enumerate(given) if self._new_name(text) == IGNORE}
        if not kept[at + 1 :].any() and len(kept) > at + 1:
            raise InputError(f"{sheet.source} has no row with all the values in `where`.")
        if kept.all() and not settled | ignored:
            return sheet
        return sheet.part(
            kept, [each for each in range(len(given)) if each not in settled | ignored]
        )

    def faults(self) -> list[str]:
        """Once all tables are seen: options that applied to none, and units that differ."""
        headers = list(filter(None, dict.fromkeys(self._seen.values())))
        faults = [
            f"{what} names {name!r}, but no table has that header.{closest(name, headers)} "
            f"They have: {some(headers, 30)}."
            for what, names, used in (
                ("columns", self.columns, self._seen),
                ("where", self.where, self._filtered),
            )
            for name in names
            if key(name) not in used
        ]
        if any(len(set(each) - {None}) > 1 for each in zip(*self._units.values(), strict=True)):
            plain = {text: self._new_name(text) or without_unit(text) for text in self._units}
            faults.append(
                f"The headers {some(map(repr, self._units))} state different units. Convert the "
                f"amounts. If they are in one unit after all, pass {option('columns', plain)}."
            )
        return faults

    def _header_row(self, sheet: Sheet) -> int | None:
        """The row with most headers that mean something. Titles have few, and data has none."""
        counts = [
            sum(
                bool(self.column_of(cell))
                or bool(self._new_name(cell))
                or key(cell) in self._wanted
                for cell in map(text_of, row[: None if self.columns or self.where else 60])
            )
            for row in sheet.cells[:TITLE_ROWS]
        ]
        return int(np.argmax(counts)) if any(counts) else None

    def _renamed_header(self, given: list[str], own: Collection[str]) -> list[str]:
        header = [self._new_name(text) or text for text in given]
        claimed = {self.known(self._new_name(text) or "") for text in given} - {None}
        taken = set(map(self.known, header))
        for place, text in enumerate(given):
            if key(text) in self._renamed:
                continue
            if self._new_name(text):
                if self.known(header[place]) not in (None, "price"):
                    self._units[text] = _parts(text)[1:]
            elif self.known(text) in claimed:  # The user has named another column for this.
                header[place] = f"{text} (as given)"
            elif self.known((parts := _parts(text))[0]) in set(own) - taken:
                header[place] = parts[0]
                if any(parts[1:]) and self.known(parts[0]) != "price":
                    self._units[text] = parts[1:]
        return header


def without_unit(text: str) -> str:
    return _parts(text)[0]


def _parts(text: str) -> tuple[str, str | None, str | None]:
    """The name, the currency and the multiple in a header such as "Sum of amount (EUR m)"."""
    text = unicodedata.normalize("NFKC", text)
    text = pivoted[1] if (pivoted := _PIVOTED.fullmatch(text)) else text
    if len(text) > 80 or not (found := _UNIT.fullmatch(text)):
        return text, None, None
    currency = (found["first"] or found["last"] or "").lower()
    return found["name"], _CURRENCIES.get(currency), _POWERS.get((found["power"] or "").lower())


def _with_repeated_labels(sheet: Sheet, header: int) -> Sheet:
    """A pivot table with a list's shape shows each outer label only once."""
    cells = sheet.cells.copy()
    for row in range(header + 2, len(cells)):
        filled = [bool(text_of(cell)) for cell in cells[row]]
        if sum(filled) > 1:
            cells[row, : filled.index(True)] = cells[row - 1, : filled.index(True)]
    return replace(sheet, cells=cells, coded={}, floats={})


def _matching(table: Table, column: int, name: str, wanted: list[str]) -> np.ndarray:
    """For each row of the sheet, whether it stays. Those down to the header do."""
    codes, texts = table.distinct(column)
    values = list(map(_comparable, texts))
    present = pd.unique(codes)
    for value in wanted:
        if _comparable(value) not in {values[code] for code in present}:
            raise InputError(
                f"{table.sheet.source} has no row whose {name!r} is {value!r}. It has: "
                f"{some((texts[code] for code in present), 12)}."
            )
    chosen = set(map(_comparable, wanted))
    kept = np.arange(len(table.sheet.cells)) <= table.header_row
    kept[table.rows] = np.array([value in chosen for value in values], dtype=bool)[codes]
    return kept


def _comparable(text: str) -> str:
    """A date without its midnight, and a whole number without its ".0"."""
    return re.sub(r"[ T]00:00:00$|(?<=\d)\.0+$", "", same(text).strip())
