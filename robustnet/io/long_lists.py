"""Split a long, regular list without making a Python string of every name in it."""

import io
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from robustnet.inputs import Array
from robustnet.io.sheet import Coded

_MOST_BYTES = 2**30


def split_long_list(
    body: bytes,
    above: list[list[str]],
    first: list[list[str]],
    amounts: int,
    delimiter: str,
    as_floats: bool,
) -> tuple[Array, Coded] | None:
    """All cells, given the rows `above` the body and its `first` few. None if it needs the careful reader.

    With `as_floats`, the column of `amounts` is converted here if all of it is plain numbers.
    """
    longest = (
        max(
            (
                len(cell.encode())
                for row in first
                for place, cell in enumerate(row)
                if place != amounts
            ),
            default=0,
        )
        + 4
    )
    lines, width = body.count(b"\n") + 1, len(above[-1])
    if b'"' in body and (b' "' in body or body.count(b'"') % 2):
        return None
    # Texts get a fixed room: just enough for the first names, and then plenty.
    for room, floats in (
        (longest // 8 * 8 + 8, as_floats),
        (longest // 8 * 16 + 64, as_floats),
        (longest // 8 * 16 + 64, False),
    ):
        fields = [(str(place), f"S{room}") for place in range(width)]
        fields[amounts] = str(amounts), "f8" if floats else f"S{room + 24}"
        if room * width * lines > _MOST_BYTES:
            return None
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = np.loadtxt(
                io.BytesIO(body), fields, None, delimiter, ndmin=1, encoding="latin1", quotechar='"'
            )
            if len(table) != lines:  # Blank lines are skipped, which would shift line numbers.
                return None
            if all(_is_whole(table[name]) for name, _ in fields):
                return _below(above, table)
    return None


def _is_whole(column: Array) -> bool:
    """Are all numbers finite, or all texts too short to have been cut off?"""
    if column.dtype.kind == "f":
        return bool(np.isfinite(column).all())
    return not column[:, None].view(np.uint8)[:, -1].any()


def _below(above: list[list[str]], table: Array) -> tuple[Array, Coded]:
    width, coded = max(map(len, above)), {}
    cells = np.empty((len(above) + len(table), width), dtype=object, order="F")
    cells[: len(above)] = [[*row, *[None] * (width - len(row))] for row in above]
    for place, name in enumerate(table.dtype.names or ()):
        column = table[name]
        if column.dtype.kind == "S":
            codes, texts = _factorize(column)
            coded[place] = np.pad(codes, (len(above), 0)), texts
            column = np.array(texts, dtype=object)[codes]
        cells[len(above) :, place] = column
    return cells, coded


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
    return codes, list(map(bytes.decode, column[rows].tolist()))
