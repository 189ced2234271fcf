"""Tables that are no text: DataFrames, arrays, and the binary files that hold them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.errors import InputError, some
from robustnet.io.tables import limits
from robustnet.io.tables.sheet import Sheet, text_of

BINARY_FILES = (".parquet", ".npy", ".mat")


def read_binary_file(path: Path) -> Sheet:
    limits.within(path.stat().st_size, limits.FILE_BYTES, path.name, "bytes")
    try:
        return sheet_of(_load(path), path.name)
    except ImportError:
        raise InputError(f'{path.name} needs pyarrow: pip install "robustnet[parquet]".') from None
    except (InputError, PermissionError):
        raise
    except Exception as error:  # A damaged file can fail in any of a library's layers.
        raise InputError(
            f"{path.name} cannot be read ({error}). Save it again, or as CSV."
        ) from None


def _load(path: Path) -> Any:
    if path.suffix.lower() == ".parquet":
        return pd.read_parquet(path)
    if path.suffix.lower() == ".npy":
        return np.load(path, allow_pickle=False)
    from scipy.io import loadmat

    found = {name: each for name, each in loadmat(path).items() if not name.startswith("__")}
    if len(found) != 1:
        raise InputError(f"{path.name} must hold one matrix, but has: {some(found)}.")
    return found.popitem()[1]


def sheet_of(table: Any, source: str) -> Sheet:
    """A DataFrame as it would be written, its index first. An array has no header."""
    limits.within(int(np.prod(table.shape)), limits.CELLS, source, "cells")
    if not isinstance(table, pd.DataFrame | pd.Series):
        matrix = table.toarray() if sparse.issparse(table) else np.asarray(table)
        if matrix.dtype.kind not in "fiub" or matrix.ndim not in (1, 2):
            raise InputError(f"{source} must be a matrix of real numbers.")
        cells = np.column_stack([_cells(pd.Series(each)) for each in np.atleast_2d(matrix.T)])
        return Sheet(source, cells, lambda row: row + 1)
    frame = pd.DataFrame(table)
    if frame.columns.nlevels > 1:
        raise InputError(f"{source} has several levels of headers. Keep one.")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    # An index that is kept as a column too is needed only once.
    named = [
        (each.name, pd.Series(each)) for each in levels if each.name not in list(frame.columns)
    ]
    named += frame.items()
    cells, coded = np.empty((len(frame) + 1, len(named)), dtype=object, order="F"), {}
    for place, (name, column) in enumerate(named):
        cells[0, place], cells[1:, place] = "" if name is None else str(name), _cells(column)
        if column.dtype.kind != "f":
            codes, distinct = pd.factorize(cells[1:, place])
            coded[place] = np.pad(codes, (1, 0)), list(map(text_of, distinct))
    return Sheet(source, cells, lambda row: row, coded=coded)


def _cells(column: pd.Series) -> np.ndarray:
    """Floats and text, as a workbook gives them. What is missing is blank."""
    is_exact = column.dtype.kind == "f" or (
        column.dtype.kind in "iu" and (column.abs() < 2**53).all()
    )
    if is_exact:
        values = column.to_numpy(dtype=float, na_value=np.nan)
        cells = values.astype(object)
        cells[np.isinf(values)] = "inf"
    else:
        codes, distinct = pd.factorize(column)
        kept = [
            each if type(each) is float and np.isfinite(each) else str(each) for each in distinct
        ]
        cells = np.array([*kept, ""], dtype=object)[codes]
    cells[column.isna().to_numpy()] = ""
    return cells
