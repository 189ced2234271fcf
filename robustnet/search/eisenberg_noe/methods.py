"""The methods for a search over Eisenberg-Noe clearings, in the order of their turns."""

from robustnet.search.base import Ascent, ListVertices, Method
from robustnet.search.eisenberg_noe.cells import Cells
from robustnet.search.eisenberg_noe.chords import Chords, NarrowRanges
from robustnet.search.eisenberg_noe.corners import Corners
from robustnet.search.eisenberg_noe.mixed_integer import MixedInteger
from robustnet.search.eisenberg_noe.shortfalls import ShortfallSearch

# These need no convexity, and take any objective.
SHORTFALL_PROOFS: list[Method[ShortfallSearch]] = [
    Cells(),
    NarrowRanges(),
    Chords(),
    MixedInteger(),
    Cells(last_resort=True),
]
SHORTFALL_METHODS: list[Method[ShortfallSearch]] = [
    ListVertices(),
    Corners(),
    Ascent(),
    *SHORTFALL_PROOFS,
]
