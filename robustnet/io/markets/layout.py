"""What each column of a table of moves is for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from robustnet.errors import InputError, some
from robustnet.io.markets import extent
from robustnet.io.markets.names import AssetNames, no_asset
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.ratios import Unit, is_amount, split_unit
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import Table
from robustnet.shocks.histories import find_dates, is_gap


class Layout:
    """The first table of a sheet. With `may_be_turned`, the assets may stand down its side.

    Attributes:
        columns: Those of the assets.
        held: Which asset each of them is.
        others: The other columns that are not empty.
        units: Those that the columns of assets state.
        titles: The lines of text above and below the table.
    """

    def __init__(self, sheet: Sheet, context: Context, known: Known, may_be_turned: bool) -> None:
        self.assets = AssetNames(known)
        self.titles: list[str] = []
        header = extent.header_row(sheet, self.assets)
        if header is None and may_be_turned:
            on_its_side, self.titles = extent.turned(sheet, self.assets, context.findings.notices)
            header = extent.header_row(on_its_side, self.assets)
            sheet = sheet if header is None else on_its_side
        if header is None:
            raise no_asset(sheet, known)
        self.titles += extent.lines(sheet, range(header))

        self.table = table = Table(sheet, header, context)
        self.units: dict[int, Unit] = {}
        for place, text in enumerate(table.header):
            table.header[place], unit = self.assets.split(text)
            if unit is not None:
                self.units[place] = unit
        self.columns = np.flatnonzero(known.positions(table.header, heading=True) >= 0).tolist()
        self.held = table.header_positions(self.columns, known)
        self.titles += extent.end_table(table, self.columns, self.assets)
        self._take_row_of_units()
        if not len(table.rows):
            raise InputError(f"{sheet.source} has no rows below its header.")
        self.others = [
            place
            for place, text in enumerate(table.header)
            if place not in self.columns and (text or any(table.texts(place)))
        ]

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

    def periods(self) -> tuple[list[str], list[int]]:
        """The date of each row, and the columns that hold them. Without dates, each row's line."""
        table = self.table
        others = pd.DataFrame({place: table.texts(place) for place in self.others}, dtype=object)
        found = find_dates(others.set_axis([table.header[at] for at in self.others], axis=1))
        if found is None:
            return [f"line {table.sheet.line_of(row)}" for row in table.rows.tolist()], []
        dates, places = found
        return dates, [self.others[place] for place in places]

    def leave_out_others(self, used: Sequence[int | None]) -> None:
        """Tell of the columns that are neither assets nor `used`."""
        left_out = [self.table.header[place] for place in self.others if place not in used]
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
            if place not in self.words
            and (not header[place] or self.assets.is_near(header[place], held))
        ]
        self.table.header_positions(suspects, self.assets.known)

    def _take_row_of_units(self) -> None:
        """A row just below the header may hold nothing but units."""
        table = self.table
        if not len(table.rows):
            return
        texts = texts_of(table.sheet.cells[table.rows[0]])
        parts = {place: split_unit(texts[place]) for place in self.columns if texts[place]}
        if parts and not any(name for name, _ in parts.values()):
            self.units |= {place: unit for place, (_, unit) in parts.items() if unit}
            table.rows = table.rows[1:]

    def _holds_amounts(self, column: int) -> bool:
        """A first column without a heading, or with different whole numbers, holds names."""
        table = self.table
        texts = [text for text in table.texts(column) if not is_gap(text)]
        is_numbered = all(map(str.isdecimal, texts)) and len(set(texts)) == len(table.rows)
        is_first = column == min(self.others[0], self.columns[0])
        if is_first and (is_numbered or not table.header[column]):
            return False
        return 2 * sum(map(is_amount, texts)) > len(texts)
