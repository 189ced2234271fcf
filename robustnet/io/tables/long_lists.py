"""Split a long list by pandas' C parser, without a Python string for every name in it."""

import io
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustnet.io.tables.sheet import CellArray, Coded

# Before 3.1, pandas gets the last bit of a float right only on request.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


class Split(NamedTuple):
    """These fields of a `Sheet`."""

    cells: CellArray
    coded: dict[int, Coded]


def split_long_list(
    data: bytes, head: list[list[str]], header: int, amounts: int, delimiter: str, as_floats: bool
) -> Split | None:
    """All cells, given the first rows and which is the header. None if it needs the slow reader.

    With `as_floats`, the column of `amounts` is converted here if all of it is finite numbers.
    """
    width = max(map(len, head))
    for amount_type in (float, object) if as_floats else (object,):
        try:
            body = pd.read_csv(
                io.BytesIO(data),
                sep=delimiter,
                header=None,
                names=range(width),
                skiprows=header + 1,
                dtype=dict.fromkeys(range(width), "category") | {amounts: amount_type},
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,  # Or else the codes of each chunk would have to be merged.
                **_EXACT_FLOATS,
            )
        except ValueError:  # An amount is no plain number, or a line is longer than the first few.
            continue
        if amount_type is object or np.isfinite(body[amounts]).all():
            return _joined(head[: header + 1], body, amounts)
    return None


def _joined(above: list[list[str]], body: pd.DataFrame, amounts: int) -> Split:
    """The titles and the header, with the body below them."""
    top = len(above)
    cells = np.empty((top + len(body), body.shape[1]), dtype=object, order="F")
    for number, row in enumerate(above):
        cells[number, : len(row)] = row
    coded = {}
    for place, column in body.items():
        if place == amounts:
            cells[top:, place] = column.to_numpy()
            continue
        codes = column.cat.codes.to_numpy(dtype=int)
        texts = [text.strip() for text in column.cat.categories.to_numpy(dtype=object)]
        cells[top:, place] = np.array(texts, dtype=object)[codes]
        coded[place] = Coded(np.pad(codes, (top, 0)), texts)  # The codes above it are never read.
    return Split(cells, coded)
