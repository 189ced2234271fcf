"""Read a network from its tables, gathering every problem before giving up."""

from os import PathLike
from typing import Any

from robustnet.errors import InputError, notice
from robustnet.io.assembly import assemble
from robustnet.io.options import Options, as_path
from robustnet.io.sources import Loader
from robustnet.io.tables.findings import Findings
from robustnet.network import Network


def read_network(
    path: str | PathLike[str] | None = None,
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
    balance: str | None = None,
    columns: Any = None,
    where: Any = None,
    asset_columns: Any = None,
    banks: Any = None,
    liabilities: Any = None,
    holdings: Any = None,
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
        reconstruct: Without a liabilities table, estimate the links from the banks' totals by
            this method of `rn.reconstruct`. `density`, `seed` and `balance` go to it too.
        columns: What headers mean, as in {"CET1": "equity"}. "ignore" leaves a column out.
        where: The rows to read, as in {"Period": "202312"}. A list stands for any of its values.
        asset_columns: The assets: columns of the banks table, or those to read of the holdings.
        banks: A file or a DataFrame, in place of that table at `path`.
        liabilities: Likewise.
        holdings: Likewise.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return _told(*inspect(path, Options(**options)))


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
    files: Any = {"banks": as_path(balance_sheets), "liabilities": as_path(exposures)}
    return _told(*inspect(None, Options(encoding, decimal, seniority=seniority, **files)))


def inspect(path: str | PathLike[str] | None, options: Options) -> tuple[Network | None, Findings]:
    """The network, if it has no problems, and all that reading it turned up."""
    findings, network, headings = Findings(), None, options.headings()
    loader = Loader(options.encoding, options.decimal, headings.column_of, findings)
    with findings.gathering():
        try:
            sheets = loader.sheets(None if path is None else as_path(path), options.tables())
        except OSError as error:
            raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
        network = assemble(sheets, options, headings, findings)
    return (None if findings.problems else network), findings


def _told(network: Network | None, findings: Findings) -> Network:
    if network is None:
        raise findings.error("The network")
    for words in findings.notices:
        notice(words)
    return network
