"""The holdings table, wide or as a list, and the assets table with its prices."""

import numpy as np
import pandas as pd

from robustnet.errors import some
from robustnet.inputs import Array
from robustnet.io import vocabulary
from robustnet.io.tables import limits
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.sheet import Sheet
from robustnet.io.tables.table import Table, find_header, missing_header
from robustnet.io.tables.trimming import drop_total_rows, matrix_columns
from robustnet.io.tables.words import key, same
from robustnet.io.vocabulary import having

_NEEDS = "bank and then a column for each asset, or bank, asset and amount"


def read_prices(sheet: Sheet, context: Context) -> tuple[Known, Array]:
    """The assets and their prices."""
    if (header := find_header(sheet, having("asset", "price"))) is None:
        raise missing_header(sheet, "asset and price", context)
    table = Table(sheet, header, context)
    asset, price = table.place_of("asset"), table.place_of("price")
    drop_total_rows(table, [asset], [price])
    table.refuse_stray_cells()
    assets, prices = table.own_names(asset, "asset"), table.numbers([price])[:, 0]
    wrong = np.flatnonzero(prices <= 0)
    table.complain(wrong, lambda row: f"the price is {prices[row]:g}; it must be above zero.")
    context.findings.read.append(
        f"{sheet.source}: {len(prices):,} prices, so holdings are quantities"
    )
    return assets, prices


def read_holdings(
    sheet: Sheet, banks: Known, priced: Known | None, context: Context
) -> tuple[Known, Array]:
    """The assets and S. With an assets table, those are the assets, in its order."""
    if (header := find_header(sheet, having("bank", "asset", "amount"))) is not None:
        assets, holdings = _from_list(Table(sheet, header, context), banks, priced)
    else:
        assets, holdings = _from_wide(_find_wide(sheet, banks, context), banks, priced)
    shorts = np.count_nonzero(holdings < 0)
    context.findings.read.append(
        f"{sheet.source}: {np.count_nonzero(holdings):,} positions ({shorts:,} short) in "
        f"{len(assets.labels):,} assets" + ("" if priced else ", at market value")
    )
    return assets, holdings


def _assets_named(texts: list[str], table: Table) -> Known:
    ordered = list(dict.fromkeys(map(same, filter(None, texts))))
    spellings: dict[str, str] = {}
    for text in ordered:
        if (first := spellings.setdefault(key(text), text)) != text and not table.context.unguarded:
            table.context.findings.notices.append(
                f"{table.sheet.source}: {first!r} and {text!r} are taken as two assets."
            )
    return Known("asset", ordered, table.sheet.source, table.context)


def _zeros(table: Table, banks: Known, assets: Known) -> Array:
    shape = len(banks.labels), len(assets.labels)
    limits.within(shape[0] * shape[1], limits.CELLS, table.sheet.source, "pairs of bank and asset")
    return np.zeros(shape)


def _from_list(table: Table, banks: Known, priced: Known | None) -> tuple[Known, Array]:
    bank, asset, amount = map(table.place_of, ("bank", "asset", "amount"))
    drop_total_rows(table, sorted([bank, asset]), [amount], banks.written)
    table.refuse_stray_cells()
    codes, texts = table.distinct(asset)
    assets = priced or _assets_named([texts[code] for code in pd.unique(codes)], table)
    holders, held = table.positions(bank, banks), table.positions(asset, assets)
    amounts, holdings = table.numbers([amount])[:, 0], _zeros(table, banks, assets)
    lines = np.flatnonzero((holders >= 0) & (held >= 0))
    np.add.at(holdings, (holders[lines], held[lines]), amounts[lines])
    pairs = holders[lines] * len(assets.labels) + held[lines]
    if repeats := len(pairs) - len(np.unique(pairs)):
        table.note_repeats(repeats, lines, pairs, "bank and asset")
    return assets, holdings


def _find_wide(sheet: Sheet, banks: Known, context: Context) -> Table:
    header = find_header(sheet, lambda row: having("bank")(row) and sum(map(bool, row)) > 1)
    if header is None:  # The corner may be blank, as pandas leaves it.
        first = find_header(sheet, lambda row: banks.positions(row[:1])[0] >= 0)
        above = sheet.cells[first - 1] if first else [None]
        header = first - 1 if first and above[0] == "" and any(above) else None
    table = None if header is None else Table(sheet, header, context)
    if table is None or having("asset")(table.header) or having("amount")(table.header):
        raise missing_header(sheet, _NEEDS, context)
    return table


def _from_wide(table: Table, banks: Known, priced: Known | None) -> tuple[Known, Array]:
    label, columns = matrix_columns(
        table, vocabulary.ROW_LABELS, banks.written, priced.written if priced else None
    )
    assets = priced or _assets_named([table.header[column] for column in columns], table)
    holders, held = table.positions(label, banks), table.header_positions(columns, assets)
    table.refuse_repeated_rows(holders, banks)
    amounts, holdings = table.numbers(columns, blank_is_zero=True), _zeros(table, banks, assets)
    holdings[np.ix_(holders[holders >= 0], held[held >= 0])] = amounts[
        np.ix_(holders >= 0, held >= 0)
    ]
    absent = np.setdiff1d(np.arange(len(banks.labels)), holders)
    if absent.size:
        table.context.findings.notices.append(
            f"{table.sheet.source} has no row for {some(banks.labels[i] for i in absent)}: "
            "taken to hold nothing."
        )
    return assets, holdings
