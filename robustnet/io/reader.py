"""Read a network from its tables, gathering every problem before giving up."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs
from robustnet.errors import InputError, InputNotice
from robustnet.io import vocabulary
from robustnet.io.banks import POSITIONS, Banks, read_banks
from robustnet.io.holdings import read_holdings, read_prices
from robustnet.io.liabilities import read_liabilities
from robustnet.io.sources import load_sheet, load_sheets
from robustnet.io.tables import limits
from robustnet.io.tables.context import Context
from robustnet.io.tables.findings import Findings, option
from robustnet.io.tables.sheet import Sheet, text_of
from robustnet.network import Network

Loader = Callable[[Findings], dict[str, Sheet | None]]


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_network`, checked."""

    encoding: str | None = None
    decimal: str | None = None
    rows: str | None = None
    position: str | None = None
    totals: str = "auto"
    seniority: str = "senior"
    reconstruct: str | None = None
    density: float | None = None
    seed: int | None = 0

    def __post_init__(self) -> None:
        inputs.choice(self.totals, ("auto", "none"), "totals")
        inputs.choice(self.seniority, ("senior", "equal"), "seniority")
        for name, allowed in (
            ("decimal", (".", ",")),
            ("rows", ("debtor", "creditor")),
            ("position", tuple(POSITIONS)),
        ):
            if getattr(self, name) is not None:
                inputs.choice(getattr(self, name), allowed, name)


def read_network(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    rows: str | None = None,
    position: str | None = None,
    totals: str = "auto",
    seniority: str = "senior",
    reconstruct: str | None = None,
    density: float | None = None,
    seed: int | None = 0,
) -> Network:
    """Read a folder of CSV files, or a workbook, with the tables banks, liabilities and holdings.

    What had to be assumed is told by an `InputNotice`. What is ambiguous is an `InputError`
    that names the option which settles it.

    Args:
        encoding: The code page of files that are not Unicode.
        decimal: "." or ",".
        rows: "debtor" or "creditor", for a matrix that does not say who its rows are.
        position: "net_external", "external_assets" or "equity", where several disagree.
        totals: "none" if a row or a column named like a total is a bank or an asset.
        seniority: "senior" or "equal", as in `Network.from_balance_sheets`.
        reconstruct, density, seed: Without a liabilities table, estimate the links from the
            banks' totals by this method of `rn.reconstruct`.
    """
    options = Options(
        encoding, decimal, rows, position, totals, seniority, reconstruct, density, seed
    )
    return _told(*inspect(path, options))


def read_neva(
    balance_sheets: str | PathLike[str],
    exposures: str | PathLike[str],
    *,
    seniority: str = "senior",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read NEVA's pair of files. The rows of a matrix without a header are lenders.

    They name no holdings, so all external assets count as one common asset, and ε is the
    fraction of their value that is lost.
    """
    files = {"banks": _as_path(balance_sheets), "liabilities": _as_path(exposures)}

    def load(findings: Findings) -> dict[str, Sheet | None]:
        return {
            table: load_sheet(file, table, encoding, decimal, findings)
            for table, file in files.items()
        }

    return _told(*_inspect(load, Options(decimal=decimal, seniority=seniority)))


def inspect(path: str | PathLike[str], options: Options) -> tuple[Network | None, Findings]:
    """The network, if it has no problems, and all that reading it turned up."""
    encoding, decimal = options.encoding, options.decimal
    return _inspect(lambda found: load_sheets(_as_path(path), encoding, decimal, found), options)


def _as_path(path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected the path of a file or a folder, not {type(path).__name__}.")
    return Path(path).expanduser()


def _told(network: Network | None, findings: Findings) -> Network:
    if network is None:
        raise findings.error("The network")
    for notice in findings.notices:
        warnings.warn(notice, InputNotice, stacklevel=3)
    return network


def _inspect(load: Loader, options: Options) -> tuple[Network | None, Findings]:
    findings, network = Findings(), None
    with findings.gathering():
        try:
            sheets = load(findings)
        except OSError as error:
            raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
        network = _assemble(sheets, options, findings)
    return (None if findings.problems else network), findings


def _assemble(
    found: dict[str, Sheet | None], options: Options, findings: Findings
) -> Network | None:
    sheets = {table: sheet for table, sheet in found.items() if sheet is not None}
    context = Context(findings, vocabulary.column_of, options.decimal, options.totals, sheets)
    if "format" in sheets:
        context.unguarded = vocabulary.unguarded
        _check_version(sheets["format"])
    banks = priced = prices = assets = holdings = liabilities = None
    if "banks" in sheets:
        with findings.gathering():
            banks = read_banks(sheets["banks"], options.position, context)
            limits.within(
                len(banks.known.labels), vocabulary.MOST_BANKS, banks.known.source, "banks"
            )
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
                "There is a liabilities table, so there is nothing to reconstruct. Leave "
                "that option out."
            )
        elif "liabilities" in sheets:
            liabilities = read_liabilities(
                sheets["liabilities"], banks.known, options.rows, banks.in_neva_form, context
            )
    if "holdings" in sheets:
        with findings.gathering():
            assets, holdings = read_holdings(sheets["holdings"], banks.known, priced, context)
    if liabilities is None:
        return None

    owed, claims = liabilities.sum(axis=1), liabilities.sum(axis=0)
    net_external = banks.net_external(owed, claims)
    if findings.problems:
        return None
    _compare_totals(banks, owed, claims, findings)
    labels = known.labels if (known := assets or priced) else None
    if (
        holdings is None
        and banks.in_neva_form
        and "external_assets" in banks.columns
        and not priced
    ):
        labels, holdings = ["external assets"], banks.columns["external_assets"]
        findings.read.append(
            "no holdings table: as in NEVA, a shock takes a fraction of all external assets"
        )
    elif holdings is None and "format" not in sheets:
        findings.notices.append("There is no holdings table, so no price shock can hurt any bank.")
    rest = holdings, banks.known.labels, labels, prices
    if banks.in_neva_form and options.seniority == "senior":
        findings.notices.append(
            "Outside creditors are paid first here, while NEVA ranks them with the banks. For "
            f"NEVA's numbers, pass {option('seniority', 'equal')}."
        )
    if options.seniority == "senior":
        return Network(liabilities, net_external, *rest, details=banks.details)
    if "external_assets" not in banks.columns:
        raise InputError(
            "Equal seniority needs external_assets and external_liabilities in "
            f"{banks.known.source}."
        )
    sides = banks.columns["external_assets"], banks.columns["external_liabilities"]
    return Network.from_balance_sheets(
        liabilities, *sides, *rest, seniority="equal", details=banks.details
    )


def _check_version(sheet: Sheet) -> None:
    cells = [text for text in map(text_of, sheet.cells.ravel()) if text]
    if len(cells) < 2 or cells[0] != "format_version" or not cells[1].isdecimal():
        raise InputError(f"{sheet.source} must hold format_version, and a whole number below it.")
    if not 1 <= int(cells[1]) <= vocabulary.FORMAT_VERSION:
        raise InputError(
            f"{sheet.source} has format version {cells[1]}, and this robustnet reads up to "
            f"{vocabulary.FORMAT_VERSION}. Upgrade robustnet."
        )


def _estimated(banks: Banks, options: Options, findings: Findings) -> sparse.csr_array | None:
    if options.reconstruct is None:
        raise InputError(
            "There is no liabilities table. Add one or, if the banks table has interbank_assets "
            f"and interbank_liabilities, pass {option('reconstruct', 'max_entropy')}."
        )
    from robustnet.estimation.reconstruction import reconstruct

    totals = banks.totals(required=True)
    if findings.problems or totals is None:
        return None
    lent, borrowed = (pd.Series(side, banks.details.index) for side in totals)
    links = reconstruct(lent, borrowed, options.reconstruct, options.seed, density=options.density)
    findings.notices.append(
        f"The links between banks are estimated from each bank's totals, by {options.reconstruct}. "
        "Other networks with the same totals give other results."
    )
    return sparse.csr_array(np.asarray(links))


def _compare_totals(
    banks: Banks, owed: inputs.Array, claims: inputs.Array, findings: Findings
) -> None:
    """Stated totals that the links miss are how a matrix the wrong way round shows."""
    if (totals := banks.totals(required=False)) is not None:
        for word, stated, linked in zip(
            ("assets", "liabilities"), totals, (claims, owed), strict=True
        ):
            if (
                off := np.flatnonzero(np.abs(stated - linked) > 0.01 * np.maximum(stated, linked))
            ).size:
                findings.notices.append(
                    f"interbank_{word} differs from the liabilities table for {len(off):,} "
                    "banks, such as "
                    f"{banks.known.labels[off[0]]!r} ({stated[off[0]]:g} against "
                    f"{linked[off[0]]:g}). The table is used."
                )
