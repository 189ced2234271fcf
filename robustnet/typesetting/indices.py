"""Subscripts: which entries of a vector or a matrix are meant. They count from 0, as in Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robustnet.typesetting.formula import DOTS, Formula, enclosed, joined, plain
from robustnet.typesetting.names import name_as_text, words
from robustnet.typesetting.symbols import Symbols

_MOST_PLACES_LISTED = 4
_SETS = "JKLTUV"
_TIGHT_COMMA = plain(",")


def subscript(
    key: Any, shape: tuple[int, ...], names: Sequence | None, symbols: Symbols
) -> Formula:
    """For a NumPy key. The entries of a vector with `names` are called by them."""
    keys = [each for each in (key if isinstance(key, tuple) else [key]) if each is not None]
    has_every_axis = all(each is not Ellipsis and np.ndim(each) < 2 for each in keys)
    if has_every_axis:
        keys += [slice(None)] * (len(shape) - len(keys))
    lengths = shape if has_every_axis else [0] * len(keys)
    parts = (_along(each, n, names, symbols) for each, n in zip(keys, lengths, strict=False))
    return joined(parts, _TIGHT_COMMA)


def places_subscript(places: np.ndarray, names: Sequence | None, symbols: Symbols) -> Formula:
    """One place, a range, a short list, or a letter for a long one."""
    if len(places) == 1:
        return _place(places[0], names)
    if len(places) and names is None and (np.diff(places) == 1).all():
        return _range(places[0], places[-1] + 1, symbols)
    if len(places) <= _MOST_PLACES_LISTED:
        return enclosed(joined((_place(each, names) for each in places), _TIGHT_COMMA), "{}")
    owner = "places", places.astype(np.int64).tobytes()
    letter = symbols.spare(owner, _SETS)
    listed = [*(_place(each, names) for each in places[:2]), DOTS, _place(places[-1], names)]
    members = enclosed(joined(listed, Formula(", ", ", ")), "{}")
    count = words(f" ({len(places):,} places)")
    symbols.key.note(owner, joined([letter, Formula(" = ", " = "), members, count]))
    return letter


def _along(key: Any, length: int, names: Sequence | None, symbols: Symbols) -> Formula:
    if key is Ellipsis:
        return DOTS
    if isinstance(key, slice):
        if key.step in (None, 1) and length and key.indices(length)[:2] != (0, length):
            return _range(*key.indices(length)[:2], symbols)
        ends = [key.start, key.stop]
        if key.step not in (None, 1):
            ends.append(key.step)
        ends = ends if not length or len(ends) == 3 else [None, None]
        return _colons("" if end is None else str(end) for end in ends)
    places = np.asarray(key)
    places = np.flatnonzero(places) if places.dtype == bool else places.ravel()
    return places_subscript(places % length if length else places, names, symbols)


def _place(place: int, names: Sequence | None) -> Formula:
    return plain(str(place).replace("-", "−")) if names is None else name_as_text(str(names[place]))


def _range(start: int, stop: int, symbols: Symbols) -> Formula:
    """In mathematics a range would take in its end, so the key says that this one does not."""
    symbols.key.note("range", Formula(r"i{:}j = \{i, \dots, j - 1\}", "i:j = {i, …, j − 1}"))
    return _colons([str(start), str(stop)])


def _colons(ends: Any) -> Formula:
    return joined((plain(end.replace("-", "−")) for end in ends), Formula("{:}", ":"))
