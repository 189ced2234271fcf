"""The holdings table, wide or as a list, and the assets table with its prices."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError, closest, some
from robustnet.inputs import plainly_spaced
from robustnet.io import vocabulary
from robustnet.io.networks.missing_headers import missing_header
from robustnet.io.tables import limits
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.grids import is_bare, label_column, read_grid
from robustnet.io.tables.roles import Role, refuse_mixtures, refuse_stray_cells, role_of
from robustnet.io.tables.sheet import Coded, Sheet, count_filled, texts_of
from robustnet.io.tables.table import NO_HEADER, Table, find_header
from robustnet.io.tables.totals import drop_total_rows, may_be_total, total_names
from robustnet.io.tables.words import composed, key
from robustnet.io.vocabulary import having
from robustnet.matrices import Matrix, is_sparse, stored
from robustnet.units import is_ratio

_NEEDS = "bank and then a column for each asset, or bank, asset and amount"
_OVERRULE = "To choose the assets yourself, list them in asset_columns (--asset-column)."


class Prices(NamedTuple):
    assets: Known
    values: Floats


class Holdings(NamedTuple):
    """`amounts` is S, with a column for each of the `assets`."""

    assets: Known
    amounts: Matrix


class NamedColumns(NamedTuple):
    """A row for each bank, and a column for each name in the file. Some may be no assets."""

    names: list[str]
    amounts: Matrix


def read_prices(sheet: Sheet, context: Context) -> Prices:
    header = find_header(sheet, having("asset", "price"))
    if header is None:
        raise missing_header(sheet, "asset and price", ("asset", "price"), context)
    table = Table(sheet, header, context)
    asset, price = map(table.place_of, ("asset", "price"))
    drop_total_rows(table, [asset], [price])
    refuse_stray_cells(table)
    refuse_mixtures(table, table.coded(asset).codes, [asset, price])
    assets = table.own_names(asset, "asset")
    prices = table.numbers([price])[:, 0]
    wrong = np.flatnonzero(prices <= 0)
    table.complain(wrong, lambda row: f"the price is {prices[row]:g}; it must be above zero.")
    context.findings.read.append(
        f"{sheet.source}: {len(prices):,} prices, so holdings are quantities"
    )
    return Prices(assets, prices)


def read_holdings(
    sheet: Sheet, banks: Known, priced: Known | None, chosen: list[str] | None, context: Context
) -> Holdings:
    """With an assets table, the `priced` are the assets, in its order.

    `chosen` names the assets to read, whatever they look like.
    """
    header = find_header(sheet, having("bank", "asset", "amount"))
    if header is not None:
        table = Table(sheet, header, context)
        found = _from_list(table, banks)
    else:
        table = _find_wide(sheet, banks, context)
        found = _from_wide(table, banks, priced, chosen)
    if chosen is None:
        kept = _other_than_totals(table, found, priced)
    else:
        kept = places_of(chosen, found.names, sheet.source)
    names = [found.names[place] for place in kept]
    ratios = [] if sheet.is_ours else list(filter(is_ratio, names))
    if ratios:
        raise InputError(
            f"{sheet.source}: the asset {some(map(repr, ratios))} is in per cent or basis points, "
            f"and so is no amount of money. {_OVERRULE}"
        )
    return as_holdings(NamedColumns(names, found.amounts[:, kept]), priced, table)


def places_of(chosen: list[str], names: list[str], source: str) -> list[int]:
    """Where each of the user's `asset_columns` stands. Case and spacing are free."""
    places = {key(name): place for place, name in enumerate(names)}
    places |= {name: place for place, name in enumerate(names)}
    for name in chosen:
        if name not in places and key(name) not in places:
            raise InputError(
                f"asset_columns names {name!r}, which {source} lacks.{closest(name, names)} "
                f"It has: {some(filter(None, names), 30)}."
            )
    return [places[name] if name in places else places[key(name)] for name in chosen]


def as_holdings(columns: NamedColumns, priced: Known | None, table: Table) -> Holdings:
    """Each column in the place of its asset. If none are `priced`, the columns are the assets."""
    distinct = list(dict.fromkeys(map(composed, columns.names)))
    assets = priced or Known("asset", distinct, table.source, table.context)
    places = _places_among(assets, columns.names, table)
    matched = np.flatnonzero(places >= 0)
    shape = (columns.amounts.shape[0], len(assets.labels))
    if is_sparse(columns.amounts):
        entries = columns.amounts[:, matched].tocoo()
        amounts = sparse.csr_array(
            (entries.data, (entries.row, places[matched][entries.col])), shape
        )
    else:
        amounts = _zeros(table.source, *shape)
        amounts[:, places[matched]] = columns.amounts[:, matched]
    valued = "" if priced else ", at market value"
    table.findings.read.append(
        f"{table.source}: {(amounts != 0).sum():,} positions ({(amounts < 0).sum():,} short) in "
        f"{len(assets.labels):,} assets{valued}"
    )
    return Holdings(assets, amounts)


def _places_among(assets: Known, names: list[str], table: Table) -> Indices:
    """Which asset each name is, or -1. Names that are unknown, repeated or alike are reported."""
    places = assets.positions(names, heading=True)
    first_spellings: dict[str, str] = {}
    for name, place, is_twice in zip(names, places, pd.Index(places).duplicated(), strict=True):
        if place < 0:
            table.findings.problems.append(f"{table.source}: {assets.unknown(name)}")
        elif is_twice:
            table.findings.problems.append(f"{table.source}: the column {name!r} stands twice.")
        else:
            first = first_spellings.setdefault(key(name), name)
            if first != name and not table.sheet.is_ours:
                table.findings.notices.append(
                    f"{table.source}: {first!r} and {name!r} are taken as two assets."
                )
    return places


def _other_than_totals(table: Table, found: NamedColumns, priced: Known | None) -> list[int]:
    """The places of the columns to keep. What has a price is an asset, whatever its name."""
    names = found.names
    unpriced = [place for place, name in enumerate(names) if priced is None or name not in priced]
    is_total = np.zeros(len(names), dtype=bool)
    if any(may_be_total(table, names[place]) for place in unpriced):
        is_total[unpriced] = total_names(table, names, found.amounts, _OVERRULE)[unpriced]
    return np.flatnonzero(~is_total).tolist()


def _zeros(source: str, banks: int, assets: int) -> Floats:
    limits.within(banks * assets, limits.CELLS, source, "pairs of bank and asset")
    return np.zeros((banks, assets))


def _from_list(table: Table, banks: Known) -> NamedColumns:
    bank, asset, amount = map(table.place_of, ("bank", "asset", "amount"))
    drop_total_rows(table, [bank], [amount], banks, beside=asset)
    refuse_stray_cells(table)
    held = _listed_assets(table, asset)
    names = held.texts
    holders = table.positions(bank, banks)
    if "" in names:
        blank = np.flatnonzero(held.codes == names.index(""))
        table.complain(blank, lambda row: "the asset is left blank.")
    pairs = np.where(holders >= 0, holders * len(names) + held.codes, -1)
    refuse_mixtures(table, pairs, [bank, asset, amount], sums=True)
    rows = np.flatnonzero(holders >= 0)
    if pd.Index(pairs[rows]).has_duplicates:
        table.note_repeats(rows, pairs[rows], "bank and asset")
    amounts = sparse.coo_array(
        (table.amounts([amount])[rows, 0], (holders[rows], held.codes[rows])),
        shape=(len(banks.labels), len(names)),
    )
    return NamedColumns(names, stored(amounts))


def _listed_assets(table: Table, column: int) -> Coded:
    """Each row's asset. Spellings that look the same are one, and assets are numbered as met."""
    written = table.coded(column)
    table.refuse_errors_in_rows(written)
    spellings = list(map(composed, written.texts))
    if not table.sheet.is_ours:
        spellings = list(map(plainly_spaced, spellings))
    merged, names = pd.factorize(np.array(spellings, dtype=object))
    codes, order = pd.factorize(merged[written.codes])
    return Coded(codes, names[order].tolist())


def _find_wide(sheet: Sheet, banks: Known, context: Context) -> Table:
    header = _wide_header(sheet, banks, context)
    if header == NO_HEADER:
        return Table(sheet, NO_HEADER, context)
    texts = [] if header is None else texts_of(sheet.cells[header])
    is_part_of_a_list = having("asset")(texts) or having("amount")(texts)
    if header is None or not any(texts) or is_part_of_a_list:
        raise missing_header(sheet, _NEEDS, ("bank", "asset", "amount"), context)
    return Table(sheet, header, context)


def _wide_header(sheet: Sheet, banks: Known, context: Context) -> int | None:
    """Its row, or `NO_HEADER` for a matrix of numbers alone. None if it is missing."""
    header = find_header(sheet, lambda row: having("bank")(row) and count_filled(row) > 1)
    first = find_header(sheet, any)
    if header is not None or first is None:
        return header
    bare = Table(sheet, NO_HEADER, context)
    opening = texts_of(sheet.cells[first])
    if opening[0] and is_bare(opening) and len(bare.rows) == len(banks.labels):
        starts_with_numbered_banks = len(opening) > 1 and set(bare.texts(0)) == set(banks.written)
        return None if starts_with_numbered_banks else NO_HEADER

    def names_a_bank(row: list[str]) -> bool:
        return any(text in banks for text in row[:2] if text and not is_bare([text]))

    first_bank = find_header(sheet, names_a_bank)
    if first_bank is None:
        return first
    return first_bank - 1 if first_bank > 0 else None


def _from_wide(
    table: Table, banks: Known, priced: Known | None, chosen: list[str] | None
) -> NamedColumns:
    label = label_column(table, banks, vocabulary.ROW_LABELS)
    if chosen is not None and table.header:
        certain = places_of(chosen, table.header, table.source)
    else:
        certain = [place for place, text in enumerate(table.header) if priced and text in priced]
    if label is None and _may_name_rows(table, banks, certain):
        raise missing_header(table.sheet, _NEEDS, ("bank",), table.context)
    grid = read_grid(table, banks, label, certain)
    if chosen is None:
        _tell_of_left_out(table, grid.left_out)
    columns = certain if chosen is not None and table.header else grid.columns
    names = _column_names(table, columns, priced)

    amounts = _zeros(table.source, len(banks.labels), len(columns))
    table.refuse_ratios(columns, advice=_OVERRULE)
    is_known = grid.rows >= 0
    amounts[grid.rows[is_known]] = table.numbers(columns, blank_is_zero=True)[is_known]
    absent = np.setdiff1d(np.arange(len(banks.labels)), grid.rows)
    if absent.size:
        table.findings.notices.append(
            f"{table.source} has no row for {some(banks.labels[i] for i in absent)}: "
            "taken to hold nothing."
        )
    return NamedColumns(names, amounts)


def _tell_of_left_out(table: Table, roles: dict[int, Role]) -> None:
    for column, role in roles.items():
        advice = "" if role in (Role.WORDS, Role.REMARKS) else _OVERRULE
        table.findings.notices.append(
            f"{table.source}: the column {table.header[column]!r} holds {role.value}, and is left "
            f"out. {advice}"
        )


def _column_names(table: Table, columns: list[int], priced: Known | None) -> list[str]:
    if table.header:
        names = [table.header[column] for column in columns]
        table.refuse_errors_in_header(names)
        return names
    if priced is not None and len(priced.labels) == len(columns):
        return list(priced.written)
    return [f"Asset {column + 1}" for column in columns]


def _may_name_rows(table: Table, banks: Known, assets: list[int]) -> bool:
    """Rows are taken in the banks' order only if no column could be what names them."""
    return any(
        role_of(table, place) in (Role.WORDS, Role.CODES)
        or set(table.texts(place)) == set(banks.written)
        for place in table.further_columns(*assets)
    )
