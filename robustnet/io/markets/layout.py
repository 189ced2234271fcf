"""What each column of a table of moves is for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from robustnet.errors import InputError, some
from robustnet.io.markets import extent, headers, lists
from robustnet.io.markets.names import AssetNames, no_asset
from robustnet.io.markets.quotes import closing_columns
from robustnet.io.tables.context import Context
from robustnet.io.tables.ratios import is_amount
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import Table
from robustnet.shocks.market.dates import are_dates
from robustnet.shocks.market.histories import is_gap
from robustnet.units import Unit, units_in


class Layout:
    """The first table of a sheet. With `may_be_turned`, the assets may stand down its side,
    once each or as in a long list.

    Attributes:
        columns: Those of the assets.
        held: Which asset each of them is.
        others: The other columns that are not empty.
        units: Those that the columns of assets state.
        titles: The lines of text above and below the table.
    """

    def __init__(
        self, sheet: Sheet, context: Context, assets: AssetNames, may_be_turned: bool
    ) -> None:
        self.assets = assets
        self.titles: list[str] = []
        self.units: dict[int, Unit] = {}
        table = self._find_table(sheet, context, may_be_turned)
        self.table = table
        self._read_header()
        self.held = table.header_positions(self.columns, assets.known)
        self.titles += extent.end_table(table, self.columns, assets)
        if not len(table.rows):
            raise InputError(f"{table.source} has no rows below its header.")
        self.others = [
            place
            for place, text in enumerate(table.header)
            if place not in self.columns and (text or any(table.texts(place)))
        ]
        self._refuse_longer_lines()

    @cached_property
    def words(self) -> list[int]:
        """The other columns that hold names or remarks, and no amounts."""
        return [place for place in self.others if not self._holds_amounts(place)]

    @property
    def label(self) -> int | None:
        """The column that names the rows: the first with words, or else the first of all."""
        if self.words:
            return self.words[0]
        return self.others[0] if self.others and self.others[0] < self.columns[0] else None

    @cached_property
    def naming(self) -> list[int]:
        """The columns that name scenarios. Dates join names that do not suffice."""
        if not self.words:
            return []
        first = self.words[0]
        names = self.table.texts(first)
        has_dates = first + 1 in self.others and are_dates(self.table.texts(first + 1))
        do_not_suffice = len(set(names) - {""}) < len(names)
        return [first, first + 1] if has_dates and do_not_suffice else [first]

    def leave_out_others(self, used: Sequence[int | None]) -> None:
        """Tell of the columns that are neither assets nor `used`."""
        left_out = dict.fromkeys(self.table.header[at] for at in self.others if at not in used)
        if left_out:
            self.table.findings.notices.append(
                f"{self.table.source}: left out, as no asset of the network: "
                f"{some(map(repr, left_out))}."
            )

    def refuse_near_misses(self) -> None:
        """A misspelt asset must not be left out, since its price would then stand still.

        Nor must numbers under no header, which mean that a row has slipped.
        """
        header = self.table.header
        held = set(self.held)
        suspects = [
            place
            for place in self.others
            if place not in (*self.words, *self.naming)
            and (not header[place] or self.assets.is_near(header[place], held))
        ]
        self.table.header_positions(suspects, self.assets.known)

    def tell_of_still_prices(self) -> None:
        """Numbers that were left out may have been meant for an asset, under another name."""
        labels = self.assets.known.labels
        still = [label for place, label in enumerate(labels) if place not in self.held]
        if still and set(self.others) - {*self.words, *self.naming}:
            self.table.findings.notices.append(
                f"{self.table.source} has no moves for {some(still)}, so those prices stay "
                "still. If a column that was left out is meant for one, rename it."
            )

    def _find_table(self, sheet: Sheet, context: Context, may_be_turned: bool) -> Table:
        upright = sheet
        header = extent.header_row(sheet, self.assets)
        if header is None and may_be_turned:
            wide = lists.widened(sheet, self.assets, context)
            if wide is not None:
                upright = wide
            else:
                turned = extent.turned(sheet, self.assets, context.findings.notices)
                upright = turned.sheet
                self.titles += turned.titles
            header = extent.header_row(upright, self.assets)
        if header is None:
            raise no_asset(sheet, self.assets.known)
        return Table(headers.with_corner(upright, header, self.assets), header, context)

    def _read_header(self) -> None:
        """Find the assets' columns, and the units that any row of the header gives them."""
        table = self.table
        self.columns = self.assets.columns_in(table.header)
        below = headers.take_descriptions(table, self.columns)
        above = headers.rows_above(table, self.columns)
        self.titles += above.titles
        if table.header_row:
            self._keep_closes(headers.spanned(texts_of(table.sheet.cells[table.header_row - 1])))
        for fields in below:
            self._keep_closes(fields)
        for place in self.columns:
            split = self.assets.split(table.header[place])
            table.header[place] = split.name
            if split.unit:
                stated = {split.unit}
            else:
                stated = {unit for row in above.headings + below for unit in units_in(row[place])}
            if len(stated) > 1:
                raise InputError(
                    f"{table.source} states several units for {table.header[place]!r}. Keep one."
                )
            if stated:
                self.units[place] = stated.pop()

    def _keep_closes(self, fields: list[str]) -> None:
        """If these are the fields of quotes, each asset's close is its column."""
        table = self.table
        first = self.columns[0]
        closes = {first + place for place in closing_columns(fields[first:])}
        names = headers.spanned(table.header)
        named = [place for place in sorted(closes) if self.assets.positions([names[place]])[0] >= 0]
        if not named:
            return
        self.columns = named
        table.header[first:] = [
            names[place] if place in closes else fields[place] for place in range(first, len(names))
        ]
        table.findings.notices.append(
            f"{table.source}: of each asset's quotes, {fields[named[0]]!r} is read."
        )

    def _refuse_longer_lines(self) -> None:
        """Numbers beyond the header's end mean that cells have slipped, as by a decimal comma."""
        table = self.table
        width = sum(cell is not None for cell in table.sheet.cells[table.header_row])
        if width < len(table.header):
            beyond = table.sheet.cells[table.rows, width]
            table.complain(
                np.flatnonzero(list(map(is_amount, beyond)))[:1],
                lambda row: "the line has more cells than the header. Has one slipped?",
            )

    def _holds_amounts(self, column: int) -> bool:
        """A first column without a heading, or with different whole numbers, holds names."""
        table = self.table
        texts = [text for text in table.texts(column) if not is_gap(text)]
        is_numbered = all(map(str.isdecimal, texts)) and len(set(texts)) == len(table.rows)
        is_first = column == min(self.others[0], self.columns[0])
        if is_first and (is_numbered or not table.header[column]):
            return False
        return 2 * sum(map(is_amount, texts)) > len(texts)
