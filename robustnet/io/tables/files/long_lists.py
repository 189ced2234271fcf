"""Split a long list by pandas' C parser, without a Python string for every name in it.

Names are read as bytes of a fixed width, and each distinct one is decoded only once.
"""

import io
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from robustnet.io.tables.sheet import CellArray, Coded

_WORD = 8  # Bytes, which are compared at once as one whole number.
_MOST_BYTES = 2**30  # Memory for fixed-width names. Beyond it the slow reader is the leaner.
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
    tight = _room_for_names(head[header + 1 :], amounts)
    plenty = 2 * tight + 8 * _WORD
    # The quickest first. A later name may need more room, and an amount may be no plain number.
    attempts = [(tight, float), (plenty, float), (plenty, object)]
    if not as_floats:
        attempts = [(tight, object), (plenty, object)]
    for room, amount_type in attempts:
        if room * width * data.count(b"\n") > _MOST_BYTES:
            break
        types = dict.fromkeys(range(width), f"S{room}") | {amounts: amount_type}
        try:
            body = pd.read_csv(
                io.BytesIO(data),
                sep=delimiter,
                header=None,
                names=range(width),
                skiprows=header + 1,
                dtype=types,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **_EXACT_FLOATS,
            )
        except ValueError:  # An amount is no plain number, or a line is longer than the first few.
            continue
        columns = [np.asarray(body[place], dtype=types[place]) for place in range(width)]
        if all(map(_is_intact, columns)):
            return _joined(head[: header + 1], columns)
    return None


def _room_for_names(rows: list[list[str]], amounts: int) -> int:
    """Whole words that hold the names in these rows, with five bytes or more to spare."""
    names = (cell for row in rows for place, cell in enumerate(row) if place != amounts)
    longest = max((len(name.encode()) for name in names), default=0)
    return _WORD * ((longest + 4) // _WORD + 1)


def _is_intact(column: np.ndarray) -> bool:
    """Are all numbers finite, or all names too short to have been cut off?"""
    if column.dtype.kind == "S":
        last_bytes = column[:, None].view(np.uint8)[:, -1]
        return not last_bytes.any()
    return column.dtype.kind != "f" or bool(np.isfinite(column).all())


def _joined(above: list[list[str]], columns: list[np.ndarray]) -> Split:
    """The titles and the header, with the columns below them."""
    top = len(above)
    cells = np.empty((top + len(columns[0]), len(columns)), dtype=object, order="F")
    for number, row in enumerate(above):
        cells[number, : len(row)] = row
    coded = {}
    for place, column in enumerate(columns):
        if column.dtype.kind == "S":
            names = _coded(column)
            cells[top:, place] = np.array(names.texts, dtype=object)[names.codes]
            # The codes of the rows above are never read.
            coded[place] = Coded(np.pad(names.codes, (top, 0)), names.texts)
        else:
            cells[top:, place] = column
    return Split(cells, coded)


def _coded(names: NDArray[np.bytes_]) -> Coded:
    """After each word, two names share a code just if they have agreed in every word so far."""
    codes = np.zeros(len(names), dtype=int)
    for words in names[:, None].view(np.uint64).T:
        if not words.any():  # All names have ended.
            break
        word_codes, distinct = pd.factorize(words)
        codes, _ = pd.factorize(codes * len(distinct) + word_codes)
    row_with_code = np.empty(codes.max() + 1, dtype=int)
    row_with_code[codes] = np.arange(len(codes))
    return Coded(codes, [each.decode().strip() for each in names[row_with_code].tolist()])
