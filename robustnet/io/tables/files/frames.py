"""Tables that are no text: DataFrames, arrays, and the binary files that hold them."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.errors import InputError, some
from robustnet.io.tables import limits
from robustnet.io.tables.sheet import CellArray, Sheet
from robustnet.matrices import dense

BINARY_FILES = (".parquet", ".npy", ".mat")
_EXACT_AS_FLOAT = 2**53  # A float holds each whole number below this.

InMemory: TypeAlias = pd.DataFrame | pd.Series | np.ndarray | sparse.sparray | sparse.spmatrix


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


def _load(path: Path) -> InMemory:
    if path.suffix.lower() == ".parquet":
        return pd.read_parquet(path)
    if path.suffix.lower() == ".npy":
        return np.load(path, allow_pickle=False)
    from scipy.io import loadmat

    found = {name: each for name, each in loadmat(path).items() if not name.startswith("__")}
    if len(found) != 1:
        raise InputError(f"{path.name} must hold one matrix, but has: {some(found)}.")
    return found.popitem()[1]


def sheet_of(table: InMemory, source: str) -> Sheet:
    """A DataFrame as it would be written, its index first. An array has no header."""
    limits.within(int(np.prod(table.shape)), limits.CELLS, source, "cells")
    if isinstance(table, pd.DataFrame | pd.Series):
        return _sheet_of_frame(pd.DataFrame(table), source)
    matrix = np.asarray(dense(table))
    if matrix.dtype.kind not in "fiub" or matrix.ndim not in (1, 2):
        raise InputError(f"{source} must be a matrix of real numbers.")
    cells = np.column_stack([_cells(pd.Series(each)) for each in np.atleast_2d(matrix.T)])
    return Sheet(source, cells, lambda row: row + 1)


def _sheet_of_frame(frame: pd.DataFrame, source: str) -> Sheet:
    if frame.columns.nlevels > 1:
        raise InputError(f"{source} has several levels of headers. Keep one.")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    # An index that is kept as a column too is needed only once.
    named = [
        (each.name, pd.Series(each)) for each in levels if each.name not in list(frame.columns)
    ]
    named += frame.items()
    cells = np.empty((len(frame) + 1, len(named)), dtype=object, order="F")
    for place, (name, column) in enumerate(named):
        cells[0, place] = "" if name is None else str(name)
        cells[1:, place] = _cells(column)
    return Sheet(source, cells, lambda row: row)


def _cells(column: pd.Series) -> CellArray:
    """Floats and text, as a workbook gives them. What is missing is blank."""
    kind = column.dtype.kind
    if kind == "f" or (kind in "iu" and (column.abs() < _EXACT_AS_FLOAT).all()):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        cells = values.astype(object)
        cells[np.isinf(values)] = "inf"  # As text, which is refused as no number.
    else:
        codes, distinct = pd.factorize(column)
        kept = [
            each if type(each) is float and np.isfinite(each) else str(each) for each in distinct
        ]
        cells = np.array([*kept, ""], dtype=object)[codes]
    cells[column.isna().to_numpy()] = ""
    return cells
