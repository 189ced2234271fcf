"""Put a network together from its tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.io import plausibility, vocabulary
from robustnet.io.banks import Banks, read_banks
from robustnet.io.holdings import as_assets, places_of, read_holdings, read_prices
from robustnet.io.liabilities import read_liabilities
from robustnet.io.options import Options
from robustnet.io.tables import limits
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import Findings, option
from robustnet.io.tables.headings import Headings, without_unit
from robustnet.io.tables.sheet import Sheet, text_of
from robustnet.io.tables.words import key
from robustnet.matrices import padded
from robustnet.network import Network, arrays_of, network_of, with_equal_seniority

_ESTIMATED = (
    "The links between banks are estimated from each bank's totals, by {}. "
    "Other networks with the same totals give other results."
)


def assemble(
    found: dict[str, Sheet | None], options: Options, headings: Headings, findings: Findings
) -> Network | None:
    """A table that could not be loaded is None. Where there are problems, so is the result."""
    sheets: dict[str, Sheet] = {}
    context = Context(findings, vocabulary.column_of, options.decimal, options.totals, sheets)
    version = _version(format_) if (format_ := found.get("format")) else 0
    context.unguarded = vocabulary.unguarded if version else None
    has_links = _are_one(found.get("banks"), found.get("liabilities"))
    has_holdings = _are_one(found.get("banks"), found.get("holdings"))
    for table, own in vocabulary.OWN_COLUMNS.items():
        if (sheet := found.get(table)) is not None:
            with findings.gathering():
                sheets[table] = headings.applied(sheet, own, context, keeps_all=table == "banks")
    if not findings.problems:
        findings.problems += headings.faults()

    banks = priced = prices = held = liabilities = None
    if "banks" in sheets:
        with findings.gathering():
            banks = read_banks(sheets["banks"], options.position, version >= 2, has_links, context)
            known = banks.known
            limits.within(len(known.labels), vocabulary.MOST_BANKS, known.source, "banks")
    if "assets" in sheets:
        with findings.gathering():
            priced, prices = read_prices(sheets["assets"], context)
    if banks is None:
        return None
    with findings.gathering():
        if "liabilities" not in found:
            liabilities = _estimated(banks, options, findings)
        elif options.reconstruct:
            raise InputError(
                "There is a liabilities table, so there is nothing to reconstruct. "
                "Leave that option out."
            )
        elif "liabilities" in sheets:
            links = banks.links() if has_links else sheets["liabilities"]
            liabilities = read_liabilities(
                links, banks.known, options.rows, banks.in_neva_form, context
            )
    with findings.gathering():
        if has_holdings and options.asset_columns is None:
            raise InputError(
                f"{banks.known.source} serves as the banks and as their holdings. Say which of its "
                "columns are assets, in asset_columns (--asset-column)."
            )
        if "holdings" in sheets and not has_holdings:
            held = read_holdings(
                sheets["holdings"], banks.known, priced, options.chosen_assets(), context
            )
        elif has_holdings or "holdings" not in found:
            held = _held_in_banks_table(banks, priced, options.chosen_assets())
    if liabilities is None:
        return None
    count = len(banks.known.labels)
    owed, claims = liabilities.sum(axis=1), liabilities.sum(axis=0)
    net_external = banks.net_external(owed[:count], claims[:count])
    if findings.problems:
        return None

    assets, holdings = held or (priced, None)
    total = net_external + claims[:count]
    outside = _external_liabilities(banks, total, options.seniority == "equal", findings)
    names, details = list(banks.known.labels), banks.details
    if len(owed) > count:  # The rest of the world holds nothing, and can always pay.
        from robustnet.estimation.reconstruction import REST

        names, net_external = [*names, REST], np.append(net_external, owed[-1])
        holdings = None if holdings is None else padded(holdings, rows=1)
        details = details.reindex(names)
        outside = None if outside is None else np.append(outside, 0)
    rest = holdings, names, assets and assets.labels, prices
    network = Network(
        liabilities, net_external, *rest, details=details, external_liabilities=outside
    )
    plausibility.review(arrays_of(network), banks, options, findings)
    network = network if options.seniority == "senior" else with_equal_seniority(network)
    if options.reconstruct:
        assumptions = (_ESTIMATED.format(options.reconstruct),)
        return network_of(replace(arrays_of(network), assumptions=assumptions))
    return network


def _are_one(sheet: Sheet | None, other: Sheet | None) -> bool:
    """Whether the same table was given twice."""
    return sheet is not None and other is not None and np.array_equal(sheet.cells, other.cells)


def _held_in_banks_table(
    banks: Banks, priced: Known | None, chosen: list[str] | None
) -> tuple[Known, Array] | None:
    table, findings = banks.table, banks.table.context.findings
    if chosen is not None:
        # A header may have lost its unit since the user read it.
        wanted = [
            name if key(name) in map(key, table.header) else without_unit(name) for name in chosen
        ]
        columns = places_of(wanted, table.header, table.sheet.source)
        return as_assets(chosen, table.amounts(columns, blank_is_zero=True), priced, table)
    if banks.in_neva_form and "external_assets" in banks.columns and not priced:
        findings.read.append(
            "no holdings table: as in NEVA, a shock takes a fraction of all external assets"
        )
        return as_assets(
            ["external assets"], banks.columns["external_assets"][:, None], None, table
        )
    if not table.sheet.is_ours:
        meanings = list(map(vocabulary.meaning_of, table.header))
        likely = next(
            (each for each in ("external_assets", "total_assets") if each in meanings), "COLUMN"
        )
        findings.notices.append(
            "There is no holdings table, so no price shock can hurt any bank. To shock a column of "
            f"the banks table, pass {option('asset_columns', [likely])}."
        )
    return None


def _external_liabilities(
    banks: Banks, net: Array, needed: bool, findings: Findings
) -> Array | None:
    """As given, or from total assets, which exceed c̄ plus the claims on banks (`net`) by them."""
    source, outside = banks.known.source, banks.stated("external_liabilities")
    total = banks.stated("total_assets")
    if outside is None and total is not None and (needed or not banks.table.sheet.is_ours):
        outside = total - net
        outside[(outside < 0) & (outside > -1e-6 * np.abs(total))] = 0.0
    if outside is None:
        if needed:
            raise InputError(
                f"Equal seniority needs external_liabilities or total_assets in {source}."
            )
        return None
    if (outside >= 0).all():
        return outside
    first = int(np.argmin(outside >= 0))
    fault = "not given" if np.isnan(outside[first]) else f"{outside[first]:g}, which is below zero"
    words = f"By {source}, the outside debts of {banks.known.labels[first]!r} are {fault}."
    if needed:
        raise InputError(f"{words} Equal seniority needs them.")
    findings.notices.append(f"{words} So the network keeps no external_liabilities.")
    return None


def _version(sheet: Sheet) -> int:
    cells = [text for text in map(text_of, sheet.cells.ravel()) if text]
    if len(cells) < 2 or cells[0] != "format_version" or not cells[1].isdecimal():
        raise InputError(f"{sheet.source} must hold format_version, and a whole number below it.")
    if not 1 <= int(cells[1]) <= vocabulary.FORMAT_VERSION:
        raise InputError(
            f"{sheet.source} has format version {cells[1]}, and this robustnet reads up to "
            f"{vocabulary.FORMAT_VERSION}. Upgrade robustnet."
        )
    return int(cells[1])


def _estimated(banks: Banks, options: Options, findings: Findings) -> sparse.csr_array | None:
    if options.reconstruct is None:
        raise InputError(
            "There is no liabilities table. Name its file with liabilities= (--liabilities) or, if "
            "the banks table has interbank_assets and interbank_liabilities, pass "
            f"{option('reconstruct', 'max_entropy')}."
        )
    from robustnet.estimation.reconstruction import reconstruct

    sides = [
        banks.stated(word, required=True) for word in ("interbank_assets", "interbank_liabilities")
    ]
    if findings.problems:
        return None
    lent, borrowed = (pd.Series(side, banks.details.index) for side in sides)
    links = reconstruct(
        lent,
        borrowed,
        options.reconstruct,
        options.seed,
        density=options.density,
        balance=options.balance,
    )
    findings.notices.append(_ESTIMATED.format(options.reconstruct))
    if options.balance == "scale" and borrowed.sum() != lent.sum():
        findings.notices.append(
            f"interbank_liabilities is scaled by {lent.sum() / borrowed.sum():.7g}."
        )
    elif len(links) > len(lent):
        findings.notices.append(
            f"The node {links.index[-1]!r} takes up what the totals leave over."
        )
    return sparse.csr_array(np.asarray(links))
