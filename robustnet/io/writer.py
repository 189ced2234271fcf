"""Write a network so that it reads back to the last bit."""

import csv
import io
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustnet.arrays import NetworkArrays
from robustnet.errors import InputError, notice
from robustnet.io import vocabulary
from robustnet.io.atomic import write_file, write_folder
from robustnet.matrices import is_sparse


def write_network(arrays: NetworkArrays, path: str | PathLike[str], overwrite: bool) -> None:
    """As a workbook for a name that ends in .xlsx, and otherwise as a folder."""
    target = Path(path)
    if target.suffix.lower() in (".csv", ".xls", ".xlsm", ".ods"):
        raise InputError(f"A network is written as a folder or as .xlsx, not as {target.suffix}.")
    if target.suffix.lower() == ".xlsx":
        from robustnet.io.tables.workbooks import write_workbook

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


def _tables(arrays: NetworkArrays, in_csv: bool) -> dict[str, list[list[Any]]]:
    banks, assets, further = (
        [vocabulary.guarded(name, in_csv) for name in axis]
        for axis in (arrays.banks, arrays.assets, arrays.details.columns)
    )
    details = [[_detail(value) for value in column] for _, column in arrays.details.items()]
    debts = arrays.liabilities.tocoo()
    links = zip(debts.row, debts.col, debts.data.tolist(), strict=True)
    if is_version_2 := arrays.external_liabilities is not None:
        further.insert(0, "external_liabilities")
        details.insert(0, np.asarray(arrays.external_liabilities).tolist())
    positions = zip(banks, arrays.net_external.tolist(), *details, strict=True)
    tables: dict[str, list[list[Any]]] = {
        "banks": [["bank", "net_external", *further], *map(list, positions)],
        "liabilities": [["debtor", "creditor", "amount"]],
    }
    tables["liabilities"] += ([banks[i], banks[j], amount] for i, j, amount in links)
    if as_list := is_sparse(arrays.positions):
        held = arrays.positions.tocoo()
        entries = zip(held.row, held.col, held.data.tolist(), strict=True)
        tables["holdings"] = [["bank", "asset", "amount"]]
        tables["holdings"] += ([banks[i], assets[j], amount] for i, j, amount in entries)
    elif assets:
        rows = zip(banks, arrays.holdings.tolist(), strict=True)
        tables["holdings"] = [["bank", *assets], *([bank, *row] for bank, row in rows)]
    if as_list or (arrays.prices != 1).any():  # A list keeps neither order nor idle assets.
        prices = zip(assets, arrays.prices.tolist(), strict=True)
        tables["assets"] = [["asset", "price"], *map(list, prices)]
    return tables | {"robustnet_format": [["format_version"], [2 if is_version_2 else 1]]}


def _detail(value: Any) -> Any:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 10**15:
        return int(value)
    if isinstance(value, Real) and not isinstance(value, Integral) and np.isfinite(float(value)):
        return float(value)
    # Text that starts with a letter can be taken for neither a number nor a formula.
    text = str(value)
    guarded = vocabulary.guard(text)
    return text if text[:1].isalpha() and guarded[1:] == text else guarded


def _write_csv(folder: Path, tables: dict[str, list[list[Any]]]) -> None:
    for title, rows in tables.items():
        buffer = io.StringIO()
        # A spreadsheet set to semicolons would split a bare name, and could run its second half.
        splits = any(isinstance(cell, str) and ";" in cell for row in rows for cell in row)
        quoting: Any = csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
        csv.writer(buffer, lineterminator="\n", quoting=quoting).writerows(rows)
        text = buffer.getvalue()
        # Excel needs the byte-order mark to recognise UTF-8.
        (folder / f"{title}.csv").write_bytes(
            text.encode("ascii" if text.isascii() else "utf-8-sig")
        )
