"""Which labels name an asset, with or without a unit, and which nearly do."""

from collections.abc import Collection
from difflib import SequenceMatcher

from robustnet.errors import InputError, some
from robustnet.inputs import Array
from robustnet.io.tables.context import Known
from robustnet.io.tables.ratios import Unit, split_unit
from robustnet.io.tables.sheet import Sheet
from robustnet.io.tables.words import key, spaced

_NEARLY = 0.75  # The part of their letters that two spellings of one name share.


class AssetNames:
    """The network's assets, as a table's labels may spell them."""

    def __init__(self, known: Known) -> None:
        self.known = known
        self._exact = set(map(key, known.written))

    def split(self, label: str) -> tuple[str, Unit | None]:
        """An asset's name and its unit, or else the label and None."""
        if self.is_exact(label):
            return label, None
        return split_unit(label, lambda name: self.known.positions([name], heading=True)[0] >= 0)

    def is_exact(self, label: str) -> bool:
        """An asset's own name, such as "Bund 2.5%", states no unit."""
        return key(label) in self._exact

    def positions(self, labels: list[str]) -> Array:
        """That of the asset which each label names, or -1."""
        return self.known.positions([self.split(each)[0] for each in labels], heading=True)

    def is_near(self, label: str, found: Collection[int]) -> bool:
        """Whether it could be meant for an asset.

        For one that is `found` already, each word must be near, so that "PT bonds" is not taken
        for a slip in "IT bonds".
        """
        words = spaced(split_unit(label)[0]).split()
        for place, asset in enumerate(self.known.written):
            own = spaced(asset).split()
            if place in found:
                is_near = len(own) == len(words) and all(map(_are_alike, own, words))
            else:
                is_part = bool(words and own) and (set(own) <= set(words) or set(words) <= set(own))
                is_near = is_part or _are_alike(" ".join(own), " ".join(words))
            if is_near:
                return True
        return False


def no_asset(sheet: Sheet, assets: Known) -> InputError:
    return InputError(f"{sheet.source} names none of the network's assets: {some(assets.labels)}.")


def _are_alike(one: str, other: str) -> bool:
    return SequenceMatcher(None, one, other).ratio() >= _NEARLY
