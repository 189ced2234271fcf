"""The methods for each kind of search, in the order in which they get their turn."""

from robustnet.search.base import Ascent, ListVertices, Method
from robustnet.search.boxes import Boxes, MonotoneSearch
from robustnet.search.budgets import Budgets
from robustnet.search.cells import Cells
from robustnet.search.chords import Chords, NarrowRanges
from robustnet.search.convex import ConvexSearch, Signs
from robustnet.search.corners import Corners
from robustnet.search.enclosure import Enclosure
from robustnet.search.mixed_integer import MixedInteger
from robustnet.search.shortfalls import ShortfallSearch

SHORTFALL_PROOFS: list[Method[ShortfallSearch]] = [Cells(), NarrowRanges(), Chords()]
SHORTFALL_PROOFS += [MixedInteger(), Cells(last_resort=True)]
SHORTFALL_METHODS: list[Method[ShortfallSearch]] = [ListVertices(), Corners(), Ascent()]
SHORTFALL_METHODS += SHORTFALL_PROOFS

CONVEX_METHODS: list[Method[ConvexSearch]] = [ListVertices(), Ascent(), Signs(), Enclosure()]
CONVEX_METHODS += [Budgets()]

MONOTONE_METHODS: list[Method[MonotoneSearch]] = [Ascent(), Boxes()]
