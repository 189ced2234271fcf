"""Tables of quotes, which give a day's open, high, low and close. Only the close is read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from robustnet.errors import InputError, some
from robustnet.io.markets.names import AssetNames
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import find_header
from robustnet.io.tables.words import heading_key, spaced

# The best first: an adjusted close allows for splits and dividends.
_CLOSES = ("adjclose", "adjustedclose", "adjusted", "close", "closelast", "last", "price")
_OTHER_FIELDS = ("open", "high", "low", "volume", "vol")


def closing_columns(fields: Sequence[str]) -> list[int]:
    """Where the best kind of close stands, if these are the fields of a quote."""
    keys = list(map(heading_key, fields))
    closes = [word for word in _CLOSES if word in keys]
    has_other_fields = len(closes) > 1 or not set(keys).isdisjoint(_OTHER_FIELDS)
    if not (closes and has_other_fields):
        return []
    return [place for place, word in enumerate(keys) if word == closes[0]]


def with_asset_of_file(sheet: Sheet, assets: AssetNames, path: Path, notices: list[str]) -> Sheet:
    """The quotes of one security name it only in the name of their file, as in spy_us_d.csv."""
    row = find_header(sheet, closing_columns)
    if row is None or any(map(assets.stand_in, sheet.cells[max(row - 1, 0) :].T)):
        return sheet
    fields = texts_of(sheet.cells[row])
    column = closing_columns(fields)[0]
    words = spaced(path.stem).split()
    beginnings = [" ".join(words[:count]) for count in range(len(words), 0, -1)]
    named = [place for place in assets.positions(beginnings) if place >= 0]
    if not named:
        raise InputError(
            f"{sheet.source} holds the quotes of one security, and does not say which asset that "
            f"is. Name the file, or its column {fields[column]!r}, after one of: "
            f"{some(assets.known.labels)}."
        )
    cells = sheet.cells.copy()
    asset = assets.known.written[named[0]]
    cells[row, column] = asset
    notices.append(f"{sheet.source}: {fields[column]!r} is read as {asset}, by the file's name.")
    return replace(sheet, cells=cells)
