"""Split a long list by pandas' C parser, without a Python string for every name in it."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd

from robustnet.inputs import Array
from robustnet.io.tables.sheet import Coded

Split = tuple[Array, Coded, dict[int, Array]]  # The cells, coded names, and amounts.

_MOST_BYTES = 2**30  # Memory for fixed-width names. Beyond it the slow reader is the leaner.
# Before 3.1, pandas gets the last bit of a float right only on request.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def split_long_list(
    data: bytes, head: list[list[str]], header: int, amounts: int, delimiter: str, as_floats: bool
) -> Split | None:
    """All cells, given the first rows and which is the header. None if it needs the slow reader.

    With `as_floats`, the column of `amounts` is converted here if all of it is plain numbers.
    """
    width = max(map(len, head))
    names = (
        cell for row in head[header + 1 :] for place, cell in enumerate(row) if place != amounts
    )
    words = (max((len(name.encode()) for name in names), default=0) + 4) // 8 + 1
    lines = data.count(b"\n")
    # Names get a fixed room: just enough for the first few, and then plenty.
    for room, floats in (
        (8 * words, as_floats),
        (16 * words + 64, as_floats),
        (16 * words + 64, False),
    ):
        if room * width * lines > _MOST_BYTES:
            break
        with suppress(ValueError):
            table = pd.read_csv(
                io.BytesIO(data),
                sep=delimiter,
                header=None,
                names=range(width),
                skiprows=header + 1,
                dtype=dict.fromkeys(range(width), f"S{room}")
                | {amounts: float if floats else object},
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **_EXACT_FLOATS,
            )
            columns = [
                np.asarray(table[place], None if place == amounts else f"S{room}")
                for place in table
            ]
            if all(map(_is_whole, columns)):
                return _below(head[: header + 1], columns)
    return None


def _is_whole(column: Array) -> bool:
    """Are all numbers finite, or all names too short to have been cut off?"""
    if column.dtype.kind == "S":
        return not column[:, None].view(np.uint8)[:, -1].any()
    return column.dtype.kind != "f" or bool(np.isfinite(column).all())


def _below(above: list[list[str]], columns: list[Array]) -> Split:
    cells = np.empty((len(above) + len(columns[0]), len(columns)), dtype=object, order="F")
    coded, floats = {}, {}
    cells[: len(above)] = [[*row, *[None] * (len(columns) - len(row))] for row in above]
    for place, column in enumerate(columns):
        if column.dtype.kind == "S":
            codes, texts = _factorize(column)
            coded[place] = np.pad(codes, (len(above), 0)), texts
            column = np.array(texts, dtype=object)[codes]
        elif column.dtype.kind == "f":
            floats[place] = np.pad(column, (len(above), 0), constant_values=np.nan)
        cells[len(above) :, place] = column
    return cells, coded, floats


def _factorize(column: Array) -> tuple[Array, list[str]]:
    """A code for each cell and the text for each code, found eight bytes at a time."""
    codes = np.zeros(len(column), dtype=int)
    for word in column[:, None].view(np.uint64).T:
        if not word.any():
            break
        parts, distinct = pd.factorize(word)
        codes = pd.factorize(codes * len(distinct) + parts)[0] if codes.any() else parts
    rows = np.empty(codes.max() + 1, dtype=int)
    rows[codes] = np.arange(len(codes))
    return codes, [each.decode().strip() for each in column[rows].tolist()]
