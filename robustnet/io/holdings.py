"""The holdings table, wide or as a list, and the assets table with its prices."""

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.errors import InputError, closest, some
from robustnet.inputs import Array, plainly_spaced
from robustnet.io import vocabulary
from robustnet.io.missing_headers import missing_header
from robustnet.io.tables import limits
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.grids import is_bare, label_column, read_grid
from robustnet.io.tables.roles import Role, refuse_mixtures, refuse_stray_cells, role_of
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import Table, find_header
from robustnet.io.tables.totals import drop_total_rows, may_be_total, total_names
from robustnet.io.tables.words import key, same
from robustnet.io.vocabulary import having
from robustnet.matrices import Matrix, is_sparse, stored
from robustnet.units import is_ratio

_NEEDS = "bank and then a column for each asset, or bank, asset and amount"
_OVERRULE = "To choose the assets yourself, list them in asset_columns (--asset-column)."


def read_prices(sheet: Sheet, context: Context) -> tuple[Known, Array]:
    """The assets and their prices."""
    if (header := find_header(sheet, having("asset", "price"))) is None:
        raise missing_header(sheet, "asset and price", ("asset", "price"), context)
    table = Table(sheet, header, context)
    asset, price = table.place_of("asset"), table.place_of("price")
    drop_total_rows(table, [asset], [price])
    refuse_stray_cells(table)
    refuse_mixtures(table, table.distinct(asset)[0], [asset, price])
    assets, prices = table.own_names(asset, "asset"), table.numbers([price])[:, 0]
    wrong = np.flatnonzero(prices <= 0)
    table.complain(wrong, lambda row: f"the price is {prices[row]:g}; it must be above zero.")
    context.findings.read.append(
        f"{sheet.source}: {len(prices):,} prices, so holdings are quantities"
    )
    return assets, prices


def read_holdings(
    sheet: Sheet, banks: Known, priced: Known | None, chosen: list[str] | None, context: Context
) -> tuple[Known, Array]:
    """The assets and S. With an assets table, those are the assets, in its order.

    `chosen` names the assets to read, whatever they look like.
    """
    if (header := find_header(sheet, having("bank", "asset", "amount"))) is not None:
        table = Table(sheet, header, context)
        names, amounts = _from_list(table, banks)
    else:
        table = _find_wide(sheet, banks, context)
        names, amounts = _from_wide(table, banks, priced, chosen)
    if chosen is not None:
        kept = places_of(chosen, names, sheet.source)
    else:
        unpriced = [at for at, name in enumerate(names) if priced is None or name not in priced]
        is_total = np.zeros(len(names), dtype=bool)
        if any(may_be_total(table, names[at]) for at in unpriced):
            is_total[unpriced] = total_names(table, names, amounts, _OVERRULE)[unpriced]
        kept = np.flatnonzero(~is_total).tolist()
    names = [names[at] for at in kept]
    if not sheet.is_ours and (ratios := list(filter(is_ratio, names))):
        raise InputError(
            f"{sheet.source}: the asset {some(map(repr, ratios))} is in per cent or basis points, "
            f"and so is no amount of money. {_OVERRULE}"
        )
    return as_assets(names, amounts[:, kept], priced, table)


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
    return [places.get(name, places.get(key(name), 0)) for name in chosen]


def as_assets(
    names: list[str], amounts: Matrix, priced: Known | None, table: Table
) -> tuple[Known, Array]:
    """The assets, and these columns of amounts in their order."""
    source, findings = table.sheet.source, table.context.findings
    assets = priced or Known("asset", list(dict.fromkeys(map(same, names))), source, table.context)
    held, spellings = assets.positions(names, heading=True), dict[str, str]()
    for name, at, is_twice in zip(names, held, pd.Index(held).duplicated(), strict=True):
        if at < 0 or is_twice:
            fault = assets.unknown(name) if at < 0 else f"the column {name!r} stands twice."
            findings.problems.append(f"{source}: {fault}")
        elif (first := spellings.setdefault(key(name), name)) != name and not table.sheet.is_ours:
            findings.notices.append(f"{source}: {first!r} and {name!r} are taken as two assets.")
    if is_sparse(amounts):
        entries = amounts[:, np.flatnonzero(held >= 0)].tocoo()
        places = entries.row, held[held >= 0][entries.col]
        holdings = sparse.csr_array((entries.data, places), (amounts.shape[0], len(assets.labels)))
    else:
        holdings = _zeros(source, len(amounts), len(assets.labels))
        holdings[:, held[held >= 0]] = amounts[:, held >= 0]
    findings.read.append(
        f"{source}: {(holdings != 0).sum():,} positions ({(holdings < 0).sum():,} "
        f"short) in {len(assets.labels):,} assets" + ("" if priced else ", at market value")
    )
    return assets, holdings


def _zeros(source: str, banks: int, assets: int) -> Array:
    limits.within(banks * assets, limits.CELLS, source, "pairs of bank and asset")
    return np.zeros((banks, assets))


def _from_list(table: Table, banks: Known) -> tuple[list[str], Array]:
    bank, asset, amount = map(table.place_of, ("bank", "asset", "amount"))
    drop_total_rows(table, [bank], [amount], banks, beside=asset)
    refuse_stray_cells(table)
    codes, texts = table.distinct(asset)
    table.refuse_errors(texts, codes)
    spelt = [same(text) if table.sheet.is_ours else plainly_spaced(same(text)) for text in texts]
    merged, distinct = pd.factorize(np.array(spelt, dtype=object))
    held, order = pd.factorize(merged[codes])
    names, holders = distinct[order].tolist(), table.positions(bank, banks)
    blank = np.flatnonzero(held == (names.index("") if "" in names else -1))
    table.complain(blank, lambda row: "the asset is left blank.")
    pairs = np.where(holders >= 0, holders * len(names) + held, -1)
    lines = np.flatnonzero(holders >= 0)
    refuse_mixtures(table, pairs, [bank, asset, amount], sums=True)
    if repeats := len(lines) - len(pd.unique(pairs[lines])):
        table.note_repeats(repeats, lines, pairs[lines], "bank and asset")
    entries = table.amounts([amount])[lines, 0], (holders[lines], held[lines])
    return names, stored(sparse.coo_array(entries, shape=(len(banks.labels), len(names))))


def _find_wide(sheet: Sheet, banks: Known, context: Context) -> Table:
    header = find_header(sheet, lambda row: having("bank")(row) and sum(map(bool, row)) > 1)
    first = find_header(sheet, any)
    if header is None and first is not None:
        bare = Table(sheet, -1, context)
        opening = texts_of(sheet.cells[first])
        if opening[0] and is_bare(opening) and len(bare.rows) == len(banks.labels):
            if len(opening) == 1 or set(bare.texts(0)) != set(banks.written):
                return bare
        else:  # The header is the row above the first bank, or else the first row.
            named = find_header(
                sheet, lambda row: any(c in banks for c in row[:2] if c and not is_bare([c]))
            )
            header = named - 1 if named else None if named == 0 else first
    table = None if header is None else Table(sheet, header, context)
    if (
        table is None
        or not any(table.header)
        or any(having(word)(table.header) for word in ("asset", "amount"))
    ):
        raise missing_header(sheet, _NEEDS, ("bank", "asset", "amount"), context)
    return table


def _from_wide(
    table: Table, banks: Known, priced: Known | None, chosen: list[str] | None
) -> tuple[list[str], Array]:
    source, findings = table.sheet.source, table.context.findings
    label = label_column(table, banks, vocabulary.ROW_LABELS)
    certain = [at for at, text in enumerate(table.header) if priced is not None and text in priced]
    if chosen is not None and table.header:
        certain = places_of(chosen, table.header, source)
    if label is None and table.header and _may_name_rows(table, banks, certain):
        raise missing_header(table.sheet, _NEEDS, ("bank",), table.context)
    rows, columns, left_out = read_grid(table, banks, label, certain)
    columns = columns if chosen is None or not table.header else certain
    for column, role in left_out.items() if chosen is None else ():
        findings.notices.append(
            f"{source}: the column {table.header[column]!r} holds {role.value}, and is left out. "
            + _OVERRULE * (role not in (Role.WORDS, Role.REMARKS))
        )
    names = [f"Asset {column + 1}" for column in columns]
    if table.header:
        table.refuse_errors(names := [table.header[column] for column in columns])
    elif priced is not None and len(priced.labels) == len(columns):
        names = list(priced.written)
    holdings = _zeros(source, len(banks.labels), len(columns))
    table.refuse_ratios(columns, advice=_OVERRULE)
    holdings[rows[rows >= 0]] = table.numbers(columns, blank_is_zero=True)[rows >= 0]
    if (absent := np.setdiff1d(np.arange(len(banks.labels)), rows)).size:
        findings.notices.append(
            f"{source} has no row for {some(banks.labels[i] for i in absent)}: "
            "taken to hold nothing."
        )
    return names, holdings


def _may_name_rows(table: Table, banks: Known, assets: list[int]) -> bool:
    """Rows are taken in the banks' order only if no column could be what names them."""
    return any(
        role_of(table, place) in (Role.WORDS, Role.CODES)
        or set(table.texts(place)) == set(banks.written)
        for place, text in enumerate(table.header)
        if text and place not in assets
    )
