"""Tables of numbers by asset: scenarios, returns, a covariance, depths and a baseline."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from robustnet.errors import InputError, some
from robustnet.inputs import Array
from robustnet.io.sources import Loader
from robustnet.io.tables import numbers
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import Findings
from robustnet.io.tables.sheet import Sheet, text_of
from robustnet.io.tables.table import Table, find_header
from robustnet.io.tables.words import is_surely_total, key

_SUMMARIES = ("mean", "average", "median", "std", "stdev", "min", "max")


@dataclass(frozen=True)
class AssetTables:
    """Reads them against a network's `prices`. What is left out is added to `notices`.

    In a table of price moves, "-5%" is that part of today's price. So is a plain -0.05, if
    moves are `relative`.
    """

    prices: pd.Series
    notices: list[str]
    encoding: str | None = None
    decimal: str | None = None
    relative: bool = False

    def scenarios(self, path: Path) -> pd.DataFrame:
        """A scenario in each row and an asset in each column, or the other way round."""
        sheet, context, assets = self._open(path)
        if _header_row(sheet, assets) is None:
            row = find_header(sheet, lambda cells: sum(map(bool, cells)) > 1) or 0
            turned = sheet.cells[row:].T
            if assets.positions(list(map(text_of, turned[0]))).max(initial=-1) >= 0:
                source = f"{sheet.source}, turned on its side"
                sheet = Sheet(
                    source,
                    turned,
                    lambda column: column + 1,
                    sheet.delimiter,
                    has_formulas=sheet.has_formulas,
                )
        sheet, is_percent = _without_percents(sheet)
        table, label, columns, held = self._wide(sheet, context, assets, may_have_more=False)
        moves = self._moves(
            table.numbers(columns, blank_is_zero=True),
            is_percent[table.rows][:, columns],
            held,
        )
        names = [f"Scenario {number + 1}" for number in range(len(moves))]
        names = names if label is None else list(table.own_names(label, "scenario").written)
        # It may well be meant, as "All" beside one scenario for each asset.
        if sums := [name for name in names if is_surely_total(str(name))]:
            self.notices.append(
                f"{sheet.source}: named like a total, and read as a scenario: {some(sums)}."
            )
        self._finish(context)
        return pd.DataFrame(moves, pd.Index(names, name="scenario"), self.prices.index[held])

    def returns(self, path: Path) -> pd.DataFrame:
        """A period in each row and an asset in each column, as parts of the price."""
        sheet, context, assets = self._open(path)
        sheet, is_percent = _without_percents(sheet)
        table, label, columns, held = self._wide(sheet, context, assets, may_have_more=True)
        names = [] if label is None else table.texts(label)
        if sums := [
            row
            for row, name in enumerate(names)
            if is_surely_total(name) or key(name) in _SUMMARIES
        ]:
            self.notices.append(
                f"{sheet.source}: left out, as no period: {some(names[row] for row in sums)}."
            )
            table.rows = np.delete(table.rows, sums)
        values = table.numbers(columns) / np.where(is_percent[table.rows][:, columns], 100, 1)
        self._finish(context)
        if (largest := np.abs(values).max(initial=0.0)) > 1:
            self.notices.append(
                f"{sheet.source} has a return of {largest:.0%}. Write one percent as 0.01 or "
                "1%, and give no prices."
            )
        return pd.DataFrame(values, columns=self.prices.index[held])

    def covariance(self, path: Path) -> pd.DataFrame:
        """A square table. Rows without names are in the order of the columns."""
        sheet, context, assets = self._open(path)
        table, label, columns, held = self._wide(sheet, context, assets, may_have_more=True)
        named = [text for place, text in enumerate(table.header) if text and place != label]
        named = named if label is None else table.texts(label)
        places = assets.positions(named, heading=True)
        if len(named) != len(table.rows) or sorted(places[places >= 0]) != sorted(held):
            raise InputError(
                f"{sheet.source} needs one row for each of its columns. It has {len(table.rows)} "
                f"rows, for {some(map(repr, named))}."
            )
        values = table.numbers(columns)[places >= 0]
        self._finish(context)
        return pd.DataFrame(values, self.prices.index[places[places >= 0]], self.prices.index[held])

    def depths(self, path: Path) -> pd.Series:
        """The column "depth", or the only column of numbers, with an asset in each row."""
        sheet, context, assets = self._open(path)
        table, label, column = _by_row(sheet, context, assets, "depth")
        held, values = table.positions(label, assets), table.numbers([column])[:, 0]
        table.refuse_repeated_rows(held, assets)
        self._finish(context)
        return pd.Series(values, self.prices.index[held], name="depth")

    def baseline(self, path: Path) -> pd.Series:
        """A table of scenarios that has just one."""
        if len(table := self.scenarios(path)) != 1:
            raise InputError(f"A baseline is one scenario, and {path.name} has {len(table)}.")
        return table.iloc[0]

    def _open(self, path: Path) -> tuple[Sheet, Context, Known]:
        context = Context(Findings(), lambda header: None, self.decimal)
        loader = Loader(self.encoding, self.decimal, context.column_of, context.findings)
        try:
            sheet = loader.sheet(path.expanduser(), key(path.stem))
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        if sheet is None:
            raise context.findings.error(path.name)
        sheet = context.sheets["own"] = sheet
        return (
            sheet,
            context,
            Known("asset", list(map(str, self.prices.index)), "the network", context),
        )

    def _wide(
        self, sheet: Sheet, context: Context, assets: Known, may_have_more: bool
    ) -> tuple[Table, int | None, list[int], Array]:
        """The table, the column that names its rows, those of the assets, and which they are."""
        if (row := _header_row(sheet, assets)) is None:
            raise _no_asset(sheet, assets)
        table = Table(sheet, row, context)
        if not len(table.rows):
            raise InputError(f"{sheet.source} has no rows below its header.")
        used = [place for place, text in enumerate(table.header) if text or any(table.texts(place))]
        is_known = assets.positions([table.header[place] for place in used], heading=True) >= 0
        others = [place for place, known in zip(used, is_known, strict=True) if not known]
        # A misspelt asset must not pass for names or for remarks.
        words = [place for place in others if not _holds_numbers(table, place, place == used[0])]
        label = (
            used[0] if may_have_more and not is_known[0] and not words else next(iter(words), None)
        )
        if left_out := [each for each in (others if may_have_more else words) if each != label]:
            listed = some(repr(table.header[place]) for place in left_out)
            context.findings.notices.append(
                f"{sheet.source}: left out, as no asset of the network: {listed}."
            )
        columns = [place for place in used if place != label and place not in left_out]
        held = table.header_positions(columns, assets)
        self._finish(context)
        return table, label, columns, held

    def _moves(self, values: Array, is_percent: Array, held: Array) -> Array:
        prices = self.prices.to_numpy()[held]
        return np.where(
            is_percent, values * prices / 100, values * (prices if self.relative else 1)
        )

    def _finish(self, context: Context) -> None:
        if context.findings.problems:
            raise context.findings.error(context.sheets["own"].source)
        self.notices.extend(context.findings.notices)
        context.findings.notices.clear()


def _header_row(sheet: Sheet, assets: Known) -> int | None:
    """The first row that names an asset, unless it is one asset's own row of numbers."""
    row = find_header(
        sheet, lambda cells: assets.positions(cells, heading=True).max(initial=-1) >= 0
    )
    cells = [] if row is None else [text for text in map(text_of, sheet.cells[row]) if text]
    rest = (text.rstrip("% ") for text in cells[1:] if text not in assets)
    return None if any(map(numbers.is_number, rest)) else row


def _holds_numbers(table: Table, column: int, is_first: bool) -> bool:
    """A first column without a heading, or with a different whole number in each row, has names."""
    texts = [text for text in table.texts(column) if not numbers.is_blank(text)]
    is_numbered = all(text.isdecimal() for text in texts) and len(set(texts)) == len(table.rows)
    if is_first and (is_numbered or not table.header[column]):
        return False
    return 2 * sum(map(numbers.is_number, texts)) > len(texts)


def _by_row(sheet: Sheet, context: Context, assets: Known, word: str) -> tuple[Table, int, int]:
    first = find_header(sheet, lambda cells: any(text in assets for text in cells if text))
    if first is None:
        raise _no_asset(sheet, assets)
    header = find_header(sheet, lambda cells: word in map(key, cells))
    if header is None or header > first:
        amounts = find_header(sheet, lambda cells: any(map(numbers.is_number, cells)))
        header = min(first, first if amounts is None else amounts) - 1
    table = Table(sheet, header, context)
    cells = list(map(text_of, sheet.cells[first]))
    label = next(place for place, text in enumerate(cells) if text in assets)
    named = [place for place, text in enumerate(table.header) if key(text) == word]
    columns = named or [place for place, text in enumerate(cells) if text and place != label]
    if len(columns) != 1:
        raise InputError(f"{sheet.source} needs one column named {word!r}, beside the assets.")
    return table, label, columns[0]


def _no_asset(sheet: Sheet, assets: Known) -> InputError:
    return InputError(f"{sheet.source} names none of the network's assets: {some(assets.labels)}.")


def _without_percents(sheet: Sheet) -> tuple[Sheet, Array]:
    """The sheet with the sign taken off each percentage, and where those stood."""

    def is_percent(cell: object) -> bool:
        return (
            isinstance(cell, str)
            and cell.rstrip().endswith("%")
            and numbers.is_number(cell.rstrip()[:-1])
        )

    marked, cells = np.vectorize(is_percent, [bool])(sheet.cells), sheet.cells.copy()
    cells[marked] = [cell.rstrip()[:-1] for cell in cells[marked]]
    return replace(sheet, cells=cells), marked
