"""Check the arguments of a `Network`, and align them with its banks and assets.

What is `Any` here is as the user passed it, and not yet known to be of any type.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs
from robustnet.array_types import Floats
from robustnet.errors import InputError
from robustnet.matrices import Matrix, is_sparse, stored


def outside_debts(given: Any, banks: pd.Index) -> Floats | None:
    if given is None:
        return None
    owed = inputs.vector(given, banks, "external_liabilities")
    inputs.require(owed >= 0, owed, [banks], "external_liabilities", "zero or more")
    return owed


def bank_names(banks: Any, liabilities: Any, *vectors: Any) -> pd.Index:
    if banks is None:
        labelled = (inputs.labels_of(each) for each in (liabilities, *vectors))
        banks = next((labels for labels in labelled if labels is not None), None)
    count = 0
    if banks is None:
        table = liabilities if is_sparse(liabilities) else inputs.floats(liabilities, "liabilities")
        count = table.shape[0] if table.ndim else np.size(vectors[0])
    index = inputs.named_or_numbered(banks, "bank", count)
    if not len(index):
        raise InputError("A network needs at least one bank.")
    return index


def liabilities(given: Any, banks: pd.Index) -> sparse.csr_array:
    count = len(banks)
    if given is None:
        given = sparse.csr_array((count, count))
    if not sparse.issparse(given):
        given = inputs.matrix(given, banks, banks, "liabilities")
    if given.shape != (count, count) or np.iscomplexobj(given):
        raise InputError(f"liabilities must be real and {count} by {count}, not {given.shape}.")
    entries = sparse.coo_array(given, dtype=float)
    to_itself = (entries.row == entries.col) & (entries.data != 0)
    for wrong, rule in (
        (~np.isfinite(entries.data), "A liability must be finite."),
        (entries.data < 0, "A liability cannot be negative: enter it the other way round."),
        (to_itself, "A bank cannot owe itself: set the diagonal to zero."),
    ):
        if wrong.any():
            at = np.argmax(wrong)
            debtor = banks[entries.row[at]]
            creditor = banks[entries.col[at]]
            raise InputError(f"{debtor!r} owes {creditor!r} {entries.data[at]:g}. {rule}")
    result = entries.tocsr(copy=True)
    result.eliminate_zeros()
    return result


class Holdings(NamedTuple):
    assets: pd.Index
    positions: Matrix


def holdings(given: Any, banks: pd.Index, assets: Any, prices: Any) -> Holdings:
    if isinstance(given, Mapping):
        raise InputError("holdings must be a table: use a DataFrame with a row for each bank.")
    if isinstance(given, pd.Series):
        lone = given.name if given.name is not None else "Asset 1"
        given = given.to_frame(lone if assets is None else inputs.names(assets, "asset")[0])
    if assets is None:
        assets = given.columns if isinstance(given, pd.DataFrame) else inputs.labels_of(prices)
    entries = _sparse_entries(given)
    if entries is not None:
        index = inputs.named_or_numbered(assets, "asset", given.shape[1])
        return Holdings(index, _sparse_holdings(given, entries, banks, index))
    if not isinstance(given, pd.DataFrame):
        if given is not None:
            given = inputs.floats(given, "holdings")
        if given is None or not given.size:
            given = np.zeros((len(banks), 0 if assets is None else len(assets)))
        elif given.ndim < 2:
            given = given.reshape(-1, 1)
        elif given.shape == (1, len(banks)) != (1, 1) and (assets is None or len(assets) == 1):
            given = given.T
    index = inputs.named_or_numbered(assets, "asset", given.shape[1])
    return Holdings(index, inputs.matrix(given, banks, index, "holdings"))


def _sparse_entries(given: Any) -> sparse.coo_array | None:
    """Those of a sparse matrix or DataFrame, if it is too large to be made dense."""
    kinds = list(given.dtypes) if isinstance(given, pd.DataFrame) else []
    if kinds and all(isinstance(each, pd.SparseDtype) and each.fill_value == 0 for each in kinds):
        given = given.sparse.to_coo()
    if not is_sparse(given) or given.ndim != 2 or np.iscomplexobj(given):
        return None
    kept = stored(given)
    return sparse.coo_array(kept, dtype=float) if is_sparse(kept) else None


def _sparse_holdings(
    given: Any, entries: sparse.coo_array, banks: pd.Index, assets: pd.Index
) -> Matrix:
    rows, columns = entries.coords
    if isinstance(given, pd.DataFrame):
        rows = inputs.positions(given.index, banks, "holdings")[rows]
        columns = inputs.positions(given.columns, assets, "holdings")[columns]
    if entries.shape != (len(banks), len(assets)):
        raise InputError(
            f"holdings needs a row for each bank and a column for each asset, "
            f"{(len(banks), len(assets))}, but has shape {entries.shape}."
        )
    is_finite = np.isfinite(entries.data)
    if not is_finite.all():
        at = is_finite.argmin()
        raise InputError(
            f"holdings for bank {banks[rows[at]]!r} and asset {assets[columns[at]]!r} is "
            f"{entries.data[at]:g}; it must be finite."
        )
    held = sparse.csr_array((entries.data, (rows, columns)), shape=entries.shape, copy=True)
    held.eliminate_zeros()
    return held


def details(given: pd.DataFrame | None, banks: pd.Index) -> pd.DataFrame:
    if given is None:
        return pd.DataFrame(index=banks.view())
    if not isinstance(given, pd.DataFrame):
        raise InputError("details must be a DataFrame with a row for each bank.")
    inputs.names(given.columns, "column")
    order = np.argsort(inputs.positions(given.index, banks, "details"))
    return given.iloc[order].set_axis(banks.view()).copy()
