"""What each column of a table of moves is for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from robustnet.errors import InputError, some
from robustnet.io.markets import extent, headers, lists
from robustnet.io.markets.names import AssetNames, no_asset
from robustnet.io.markets.quotes import closing_columns
from robustnet.io.tables.context import Context
from robustnet.io.tables.ratios import is_amount
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import Table
from robustnet.io.tables.words import is_surely_total, key
from robustnet.shocks.market.dates import are_dates
from robustnet.shocks.market.histories import find_dates, is_gap
from robustnet.units import Unit, units_in

_SUMMARIES = ("mean", "average", "median", "std", "stdev", "min", "max")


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
        self.table = table = self._find_table(sheet, context, may_be_turned)
        self._read_header()
        self.held = table.header_positions(self.columns, assets.known)
        self.titles += extent.end_table(table, self.columns, assets)
        if not len(table.rows):
            raise InputError(f"{table.sheet.source} has no rows below its header.")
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
        return [first, first + 1] if has_dates and len({*names} - {""}) < len(names) else [first]

    def leave_out_summaries(self) -> None:
        """Rows such as "Mean" are no periods. Nor are any words that follow the last date."""
        table = self.table
        names = [] if self.label is None else table.texts(self.label)
        end = len(names)
        while end and names[end - 1] and not any(map(str.isdigit, names[end - 1])):
            end -= 1
        if not are_dates(names[:end]):
            end = len(names)
        rows = [
            row
            for row, name in enumerate(names)
            if row >= end or is_surely_total(name) or key(name) in _SUMMARIES
        ]
        if rows:
            table.context.findings.notices.append(
                f"{table.sheet.source}: left out, as no period: {some(names[row] for row in rows)}."
            )
            table.rows = np.delete(table.rows, rows)

    def periods(self) -> tuple[list[str], list[int]]:
        """The date of each row, and the columns that hold them. Without dates, each row's line."""
        table = self.table
        others = pd.DataFrame({place: table.texts(place) for place in self.others}, dtype=object)
        found = find_dates(others.set_axis([table.header[at] for at in self.others], axis=1))
        if found is None and self.label is not None and _count_time(table.texts(self.label)):
            return table.texts(self.label), [self.label]
        if found is None:
            return [f"line {table.sheet.line_of(row)}" for row in table.rows.tolist()], []
        dates, places = found
        self._refuse_other_calendars()
        return dates, [self.others[place] for place in places]

    def leave_out_others(self, used: Sequence[int | None]) -> None:
        """Tell of the columns that are neither assets nor `used`."""
        left_out = dict.fromkeys(self.table.header[at] for at in self.others if at not in used)
        if left_out:
            self.table.context.findings.notices.append(
                f"{self.table.sheet.source}: left out, as no asset of the network: "
                f"{some(map(repr, left_out))}."
            )

    def refuse_near_misses(self) -> None:
        """A misspelt asset must not be left out, since its price would then stand still.

        Nor must numbers under no header, which mean that a row has slipped.
        """
        header, held = self.table.header, set(self.held)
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
            self.table.context.findings.notices.append(
                f"{self.table.sheet.source} has no moves for {some(still)}, so those prices stay "
                "still. If a column that was left out is meant for one, rename it."
            )

    def _refuse_other_calendars(self) -> None:
        """Series that stand side by side, each after its own dates, must agree on them."""
        table = self.table
        before_assets = [place - 1 for place in self.columns if place - 1 in self.others]
        calendars = list(filter(are_dates, map(table.texts, before_assets)))
        differing = [
            row for row, dates in enumerate(zip(*calendars, strict=True)) if len(set(dates)) > 1
        ]
        table.complain(
            differing[:1],
            lambda row: "the assets have dates of their own, which differ. Give each date one row.",
        )

    def _find_table(self, sheet: Sheet, context: Context, may_be_turned: bool) -> Table:
        upright = sheet
        header = extent.header_row(sheet, self.assets)
        if header is None and may_be_turned:
            if (wide := lists.widened(sheet, self.assets, context)) is not None:
                upright = wide
            else:
                upright, self.titles = extent.turned(sheet, self.assets, context.findings.notices)
            header = extent.header_row(upright, self.assets)
        if header is None:
            raise no_asset(sheet, self.assets.known)
        return Table(headers.with_corner(upright, header, self.assets), header, context)

    def _read_header(self) -> None:
        """Find the assets' columns, and the units that any row of the header gives them."""
        table = self.table
        self.columns = self.assets.columns_in(table.header)
        below = headers.take_descriptions(table, self.columns)
        titles, above = headers.sort_rows_above(table, self.columns)
        self.titles += titles
        if table.header_row:
            self._keep_closes(headers.spanned(texts_of(table.sheet.cells[table.header_row - 1])))
        for fields in below:
            self._keep_closes(fields)
        for place in self.columns:
            table.header[place], own = self.assets.split(table.header[place])
            stated = {own} if own else set().union(*(units_in(row[place]) for row in above + below))
            if len(stated) > 1:
                raise InputError(
                    f"{table.sheet.source} states several units for {table.header[place]!r}. "
                    "Keep one."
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
        table.context.findings.notices.append(
            f"{table.sheet.source}: of each asset's quotes, {fields[named[0]]!r} is read."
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


def _count_time(labels: list[str]) -> bool:
    """Whether they are whole numbers, such as years, that could be dates and run one way."""
    if not (all(map(str.isdecimal, labels)) and are_dates(labels)):
        return False
    return len(set(np.sign(np.diff(list(map(int, labels)))))) == 1
