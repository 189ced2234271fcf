"""For a box with too many corners to list: fix one price after another at one of its ends."""

from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.convex.base import ConvexSearch
from robustnet.search.convex.budgets import VertexTree

_TIME_SHARE = 0.9  # An enclosure gets the rest, in case every branch is infeasible.


class Signs(Method[ConvexSearch]):
    """A box is a budget that lets every price move."""

    def time_share(self, search: ConvexSearch) -> float:
        is_suited = search.vertices is None and search.region.is_box
        return _TIME_SHARE if is_suited and search.function.is_monotone else 0.0

    def run(self, search: ConvexSearch, deadline: Deadline) -> None:
        box = search.region
        start = box.low + box.high  # A price that only hurts is at its one end that is not 0.
        start[box.two_sided] = 0.0
        VertexTree(search, start, box.two_sided, len(box.two_sided)).run(deadline)
