"""The methods for a search over a convex function, in the order of their turns."""

from robustnet.search.base import Ascent, ListVertices, Method
from robustnet.search.convex.base import ConvexSearch
from robustnet.search.convex.budgets import Budgets
from robustnet.search.convex.enclosure import Enclosure
from robustnet.search.convex.signs import Signs

CONVEX_METHODS: list[Method[ConvexSearch]] = [
    ListVertices(),
    Ascent(),
    Signs(),
    Enclosure(),
    Budgets(),
]
