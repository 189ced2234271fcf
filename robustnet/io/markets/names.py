"""Which labels name an asset, with or without a unit, and which nearly do."""

import re
from collections.abc import Collection
from difflib import SequenceMatcher

import numpy as np

from robustnet.array_types import Indices
from robustnet.errors import InputError, some
from robustnet.io.tables.context import Known
from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.ratios import is_amount
from robustnet.io.tables.sheet import CellArray, Sheet, texts_of
from robustnet.io.tables.table import find_header
from robustnet.io.tables.words import key, spaced
from robustnet.units import SplitLabel, split_unit, units_in

_NEARLY = 0.75  # The part of their letters that two spellings of one name share.
_VERY_NEARLY = 0.88  # Which "bond" and "bonds" reach, and "Australia" and "Austria" do not.
# What may follow a name without making it another: the kind of number, a base year, a series' key.
_KIND = (
    r"(?:adj(?:usted)?[ _.]?)?close|adjusted|levels?|index|prices?|returns?|changes?"
    r"|decimal|fraction"
)
_REMARK = rf"(?:(?:{_KIND}),? )?(?:\w+ )?\d{{4}} ?= ?100|\w+(?:\.\w+){{3,}}|{_KIND}"
_AFTER_NAME = re.compile(rf"[ _.,]+(?:{_KIND})$| ?[(\[](?:{_REMARK})[)\]]$", re.I)
_CURRENCY = re.compile(r" ?[(\[](?:in )?(?:[A-Z]{3}|[€$£¥]|% of par)[)\]]$")


class AssetNames:
    """The network's assets, as a table's labels may spell them.

    In a table that `holds_levels`, a currency may follow a name. A move in one is no fraction.
    """

    def __init__(self, known: Known, holds_levels: bool = False) -> None:
        self.known = known
        self._remarks = [_AFTER_NAME, _CURRENCY] if holds_levels else [_AFTER_NAME]
        self._exact = set(map(key, known.written))

    def split(self, label: str) -> SplitLabel:
        """An asset's name and its unit, or else the label and None."""
        if self.is_exact(label) or is_number(label):
            return SplitLabel(label, None)
        split = split_unit(label, self._is_name)
        if split.unit is not None:
            return split
        if self._is_name(label):  # Signs do not count in a match, but "% bonds" states a unit.
            signs = re.sub(r"\w+", " ", label)
            return SplitLabel(label, next(iter(units_in(signs) & units_in(label)), None))
        shorter = (remark.sub("", label) for remark in self._remarks)
        return SplitLabel(next(filter(self._is_name, shorter), label), None)

    def _is_name(self, text: str) -> bool:
        return bool(self.known.positions([text], heading=True)[0] >= 0)

    def is_exact(self, label: str) -> bool:
        """An asset's own name, such as "Bund 2.5%", states no unit."""
        return key(label) in self._exact

    def positions(self, labels: list[str]) -> Indices:
        """That of the asset which each label names, or -1."""
        return self.known.positions([self.split(each).name for each in labels], heading=True)

    def stand_in(self, cells: CellArray) -> bool:
        """Whether any of these cells names an asset."""
        labels = [text for text in set(texts_of(cells)) if re.search(r"[^\W\d]|^\d+$", text)]
        return bool((self.positions(labels) >= 0).any())

    def columns_in(self, header: list[str]) -> list[int]:
        """Those that name assets. Beside "bonds", a column "bonds change" is something else."""
        named = self.positions(header)
        bare = self.known.positions(header, heading=True)
        yields_to_bare_name = (bare < 0) & np.isin(named, bare)
        return np.flatnonzero((named >= 0) & ~yields_to_bare_name).tolist()

    def is_near(self, label: str, found: Collection[int]) -> bool:
        """Whether it could be meant for an asset.

        For one that is `found` already, each word must be very near, so that "PT bonds" is not
        taken for a slip in "IT bonds".
        """
        words = spaced(split_unit(label).name).split()
        for place, asset in enumerate(self.known.written):
            own = spaced(asset).split()
            if place in found:
                likeness = min(map(_likeness, own, words), default=0.0)
                is_near = len(own) == len(words) and likeness >= _VERY_NEARLY
            else:
                is_part = bool(words and own) and (set(own) <= set(words) or set(words) <= set(own))
                is_near = is_part or _likeness(" ".join(own), " ".join(words)) >= _NEARLY
            if is_near:
                return True
        return False


def no_asset(sheet: Sheet, assets: Known) -> InputError:
    """The error for a sheet that names none, with the likely cause."""
    first = find_header(sheet, lambda cells: any(map(is_amount, cells)))
    if not any(texts_of(sheet.cells.ravel())):
        cause = " It is empty."
    elif first == 0:
        cause = " Is its header missing?"
    elif first is not None:
        header = filter(None, texts_of(sheet.cells[first - 1]))
        cause = f" Its header has {some(map(repr, header))}."
    else:
        cause = " It has no numbers."
    return InputError(
        f"{sheet.source} names none of the network's assets: {some(assets.labels)}.{cause}"
    )


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio()
