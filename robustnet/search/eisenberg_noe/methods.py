"""The methods for each kind of search, in the order in which they get their turn."""

from robustnet.search.base import Ascent, ListVertices, Method
from robustnet.search.convex.budgets import Budgets
from robustnet.search.convex.enclosure import Enclosure
from robustnet.search.convex.signs import ConvexSearch, Signs
from robustnet.search.eisenberg_noe.cells import Cells
from robustnet.search.eisenberg_noe.chords import Chords, NarrowRanges
from robustnet.search.eisenberg_noe.corners import Corners
from robustnet.search.eisenberg_noe.mixed_integer import MixedInteger
from robustnet.search.eisenberg_noe.shortfalls import ShortfallSearch
from robustnet.search.monotone.boxes import Boxes, MonotoneSearch

SHORTFALL_PROOFS: list[Method[ShortfallSearch]] = [Cells(), NarrowRanges(), Chords()]
SHORTFALL_PROOFS += [MixedInteger(), Cells(last_resort=True)]
SHORTFALL_METHODS: list[Method[ShortfallSearch]] = [ListVertices(), Corners(), Ascent()]
SHORTFALL_METHODS += SHORTFALL_PROOFS

CONVEX_METHODS: list[Method[ConvexSearch]] = [ListVertices(), Ascent(), Signs(), Enclosure()]
CONVEX_METHODS += [Budgets()]

MONOTONE_METHODS: list[Method[MonotoneSearch]] = [Ascent(), Boxes()]
