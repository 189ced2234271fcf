"""Write a network so that it reads back to the last bit."""

import csv
import io
from collections.abc import Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.argument_types import PathLike
from robustnet.arrays import NetworkArrays
from robustnet.errors import InputError, notice
from robustnet.io import vocabulary
from robustnet.io.atomic import write_file, write_folder
from robustnet.matrices import is_sparse

Cell: TypeAlias = str | int | float
Rows: TypeAlias = list[list[Cell]]  # The first is the header.

_LARGEST_WHOLE = 10**15  # A spreadsheet keeps fifteen digits.


def write_network(arrays: NetworkArrays, path: PathLike, overwrite: bool) -> None:
    """As a workbook for a name that ends in .xlsx, and otherwise as a folder."""
    target = Path(path)
    if target.suffix.lower() in (".csv", ".xls", ".xlsm", ".ods"):
        raise InputError(f"A network is written as a folder or as .xlsx, not as {target.suffix}.")
    if target.suffix.lower() == ".xlsx":
        from robustnet.io.tables.files.workbook_writer import write_workbook

        write_file(
            target, lambda file: write_workbook(file, _tables(arrays, in_csv=False)), overwrite
        )
    else:
        write_folder(
            target, lambda folder: _write_csv(folder, _tables(arrays, in_csv=True)), overwrite
        )
    if arrays.assumptions:
        notice(
            f"{target.name} does not record what this network assumes, so keep that with it: "
            + " ".join(arrays.assumptions)
        )


def _tables(arrays: NetworkArrays, in_csv: bool) -> dict[str, Rows]:
    banks = [vocabulary.guarded(name, in_csv) for name in arrays.banks]
    assets = [vocabulary.guarded(name, in_csv) for name in arrays.assets]
    tables = {
        "banks": _banks_table(arrays, banks, in_csv),
        "liabilities": _as_list(["debtor", "creditor", "amount"], arrays.liabilities, banks, banks),
    }
    is_listed = is_sparse(arrays.positions)
    if is_listed:
        tables["holdings"] = _as_list(["bank", "asset", "amount"], arrays.positions, banks, assets)
    elif assets:
        rows = zip(banks, arrays.holdings.tolist(), strict=True)
        tables["holdings"] = [["bank", *assets], *([bank, *row] for bank, row in rows)]
    if is_listed or (arrays.prices != 1).any():  # A list keeps neither order nor idle assets.
        prices = zip(assets, arrays.prices.tolist(), strict=True)
        tables["assets"] = [["asset", "price"], *map(list, prices)]
    version = 1 if arrays.external_liabilities is None else 2
    tables["robustnet_format"] = [["format_version"], [version]]
    return tables


def _banks_table(arrays: NetworkArrays, banks: Sequence[Cell], in_csv: bool) -> Rows:
    header: list[Cell] = ["bank", "net_external"]
    columns = [banks, arrays.net_external.tolist()]
    if arrays.external_liabilities is not None:
        header.append("external_liabilities")
        columns.append(arrays.external_liabilities.tolist())
    for name, column in arrays.details.items():
        header.append(vocabulary.guarded(name, in_csv))
        columns.append([_detail(value) for value in column])
    return [header, *map(list, zip(*columns, strict=True))]


def _as_list(
    header: list[Cell], matrix: sparse.csr_array, rows: Sequence[Cell], columns: Sequence[Cell]
) -> Rows:
    """A row for each entry, with the names of its row and its column."""
    stored = matrix.tocoo()
    entries = zip(stored.row, stored.col, stored.data.tolist(), strict=True)
    return [header, *([rows[i], columns[j], amount] for i, j, amount in entries)]


def _detail(value: object) -> Cell:
    if pd.isna(value) is True:
        return ""
    if (
        isinstance(value, Integral)
        and not isinstance(value, bool)
        and abs(int(value)) < _LARGEST_WHOLE
    ):
        return int(value)
    if isinstance(value, Real) and not isinstance(value, Integral) and np.isfinite(float(value)):
        return float(value)
    # Text that starts with a letter can be taken for neither a number nor a formula.
    text = str(value)
    guarded = vocabulary.guard(text)
    return text if text[:1].isalpha() and guarded[1:] == text else guarded


def _write_csv(folder: Path, tables: dict[str, Rows]) -> None:
    for title, rows in tables.items():
        buffer = io.StringIO()
        # A spreadsheet set to semicolons would split a bare name, and could run its second half.
        splits = any(isinstance(cell, str) and ";" in cell for row in rows for cell in row)
        csv.writer(
            buffer,
            lineterminator="\n",
            quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL,
        ).writerows(rows)
        text = buffer.getvalue()
        # Excel needs the byte-order mark to recognise UTF-8.
        (folder / f"{title}.csv").write_bytes(
            text.encode("ascii" if text.isascii() else "utf-8-sig")
        )
