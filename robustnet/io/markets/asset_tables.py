"""Tables of numbers by asset: scenarios, returns, a covariance, depths and a baseline."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustnet.argument_types import Name
from robustnet.errors import InputError, some
from robustnet.io.markets.cells import cells_of
from robustnet.io.markets.extent import end_table
from robustnet.io.markets.headers import spanned
from robustnet.io.markets.layout import Layout
from robustnet.io.markets.moves import Moves
from robustnet.io.markets.names import AssetNames, no_asset
from robustnet.io.markets.periods import leave_out_summaries, periods_of
from robustnet.io.markets.quotes import with_asset_of_file
from robustnet.io.sources import Loader
from robustnet.io.tables import numbers
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import Findings
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import TITLE_ROWS, Table, find_header
from robustnet.io.tables.words import is_surely_total, key
from robustnet.units import split_unit


class _Opened(NamedTuple):
    sheet: Sheet
    context: Context
    assets: AssetNames


class _Depths(NamedTuple):
    """A table of them, with its column of assets and its column of depths."""

    table: Table
    label: int
    column: int


@dataclass(frozen=True)
class AssetTables:
    """Reads them against a network's `prices`.

    What is assumed or left out is added to `notices`, and how each table was understood to `read`.
    `relative`, `moves` and `is_shared` are for `Moves`, which decides what the numbers are.
    """

    prices: pd.Series
    notices: list[str]
    encoding: str | None = None
    decimal: str | None = None
    relative: bool = False
    moves: str | None = None
    is_shared: bool = False
    read: list[str] = field(default_factory=list)

    def scenarios(self, path: Path, is_baseline: bool = False) -> pd.DataFrame:
        """A scenario in each row and an asset in each column, or the other way round."""
        opened = self._open(path, "baseline" if is_baseline else "scenarios")
        layout = Layout(opened.sheet, opened.context, opened.assets, may_be_turned=True)
        table = layout.table
        label = layout.naming[0] if layout.naming else None
        layout.refuse_near_misses()
        layout.leave_out_others(used=layout.naming)
        layout.tell_of_still_prices()
        names = _scenario_names(layout)
        # It may well be meant, as "All" beside one scenario for each asset.
        sums = [name for name in names if is_surely_total(name)]
        if sums:
            table.findings.notices.append(
                f"{table.source}: named like a total, and read as a scenario: {some(sums)}."
            )
        cells = cells_of(layout, pd.Index(names, name="scenario"), label, has_gaps=False)
        self._finish(table.context)
        shocks = self._moves.scenarios(cells, is_baseline)
        return shocks.set_axis(self.prices.index[layout.held], axis=1)

    def baseline(self, path: Path) -> pd.Series:
        """A table of scenarios that has just one."""
        table = self.scenarios(path, is_baseline=True)
        if len(table) != 1:
            raise InputError(f"A baseline is one scenario, and {path.name} has {len(table)}.")
        return table.iloc[0]

    def typed_move(self, asset: Name, move: float, has_sign: bool) -> float:
        """One that was typed with or without a percent sign, in the units of the price."""
        return self._moves.typed(move, has_sign, str(asset))

    def returns(self, path: Path) -> pd.DataFrame:
        """A period in each row and an asset in each column, as parts of the price."""
        opened = self._open(path, "returns")
        sheet = with_asset_of_file(
            opened.sheet, opened.assets, path, opened.context.findings.notices
        )
        layout = Layout(sheet, opened.context, opened.assets, may_be_turned=True)
        table = layout.table
        label = layout.label
        if label is not None:
            leave_out_summaries(table, label)
        periods = periods_of(table, layout.columns, layout.others, label)
        layout.leave_out_others(used=[label, *periods.columns])
        cells = cells_of(layout, pd.Index(periods.dates, dtype=object), label, has_gaps=True)
        self._finish(table.context)
        return self._moves.returns(cells).set_axis(self.prices.index[layout.held], axis=1)

    def covariance(self, path: Path) -> pd.DataFrame:
        """A square table, or one triangle. Rows without names are in the order of the columns."""
        opened = self._open(path, "covariance")
        layout = Layout(opened.sheet, opened.context, opened.assets, may_be_turned=False)
        table = layout.table
        label = layout.label
        layout.leave_out_others(used=[label])
        named = list(filter(None, table.header)) if label is None else table.texts(label)
        places = layout.assets.positions(named)
        self._finish(table.context)
        if len(named) != len(table.rows) or sorted(places[places >= 0]) != sorted(layout.held):
            raise InputError(
                f"{table.source} needs one row for each of its columns. It has "
                f"{len(table.rows)} rows, for {some(map(repr, named))}."
            )
        # Put the rows in the order of the columns.
        table.rows = table.rows[[places.tolist().index(asset) for asset in layout.held]]
        assets = self.prices.index[layout.held]
        cells = cells_of(layout, assets.map(str), label, has_gaps=True)
        self._finish(table.context)
        return pd.DataFrame(self._moves.covariance(cells).to_numpy(), assets, assets)

    def depths(self, path: Path) -> pd.Series:
        """The column "depth", or the only column of numbers, with an asset in each row."""
        opened = self._open(path, "depth")
        assets = opened.assets.known
        found = _find_depths(opened.sheet, opened.context, assets)
        table = found.table
        end_table(table, [found.column], opened.assets)
        held = table.positions(found.label, assets)
        values = table.amounts([found.column])[:, 0]
        table.refuse_repeated_rows(held, assets)
        self._finish(table.context)
        self.read.append(f"{table.source}: the depths of {len(held):,} of the assets' markets")
        return pd.Series(values, self.prices.index[held], name="depth")

    @property
    def _moves(self) -> Moves:
        findings = Findings(self.read, self.notices)
        prices = self.prices.rename(str)
        return Moves(prices, findings, self.moves, self.relative, self.is_shared)

    def _open(self, path: Path, kind: str) -> _Opened:
        """Of several sheets, the one named as the file or the `kind`, or that names any asset."""
        context = Context(Findings(), lambda header: None, self.decimal)
        known = Known("asset", list(map(str, self.prices.index)), "the network", context)
        assets = AssetNames(known, holds_levels=kind == "returns" or self.moves == "levels")
        loader = Loader(self.encoding, self.decimal, context.column_of, context.findings)

        def fits(sheet: Sheet) -> bool:
            return assets.stand_in(sheet.cells[:TITLE_ROWS].ravel())

        try:
            sheet = loader.sheet(path.expanduser(), key(path.stem), kind, fits)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        if sheet is None:
            raise context.findings.error(path.name)
        context.sheets["own"] = sheet
        return _Opened(sheet, context, assets)

    def _finish(self, context: Context) -> None:
        """Raise the problems found so far. If there are none, hand on the notices."""
        if context.findings.problems:
            raise context.findings.error(context.sheets["own"].source)
        self.notices.extend(context.findings.notices)
        context.findings.notices.clear()


def _scenario_names(layout: Layout) -> list[str]:
    """Without the units that they state, unless only those tell them apart."""
    table = layout.table
    if not layout.naming:
        return [f"Scenario {number + 1}" for number in range(len(table.rows))]
    if len(layout.naming) == 1:
        names = list(table.own_names(layout.naming[0], "scenario").written)
        without_units = [split_unit(name).name or name for name in names]
        return without_units if len(set(without_units)) == len(names) else names
    groups, dates = map(table.texts, layout.naming)
    pairs = zip(spanned(groups), dates, strict=True)
    names = [f"{split_unit(group).name} {date}".strip() for group, date in pairs]
    twice = np.flatnonzero(pd.Index(names).duplicated())
    table.complain(twice, lambda row: f"the scenario {names[row]!r} stands twice. Keep one row.")
    return names


def _find_depths(sheet: Sheet, context: Context, assets: Known) -> _Depths:
    first = find_header(sheet, lambda cells: any(text in assets for text in cells if text))
    if first is None:
        raise no_asset(sheet, assets)
    header = find_header(sheet, lambda cells: "depth" in map(key, cells))
    if header is None or header > first:  # It is the row above the data, if there is such a row.
        amounts = find_header(sheet, lambda cells: any(map(numbers.is_number, cells)))
        header = min(first, first if amounts is None else amounts) - 1
    table = Table(sheet, header, context)
    cells = texts_of(sheet.cells[first])
    label = next(place for place, text in enumerate(cells) if text in assets)
    named = [place for place, text in enumerate(table.header) if key(text) == "depth"]
    columns = named or [place for place, text in enumerate(cells) if text and place != label]
    if len(columns) != 1:
        raise InputError(f"{sheet.source} needs one column named 'depth', beside the assets.")
    return _Depths(table, label, columns[0])
