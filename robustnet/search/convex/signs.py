"""Searches for the greatest value of a convex function that is known only through its tangents."""

import heapq
from contextlib import suppress
from itertools import count

import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand
from robustnet.search.base import Method, Search
from robustnet.shocks.regions.base import Region
from robustnet.solvers.parametric.value_function import Tangent, ValueFunction

_STARTS = 8  # More starts find a better first shock, at a solve each.


class ConvexSearch(Search):
    """An infinite value, at a point where the program is infeasible, ends the search."""

    def __init__(
        self,
        function: ValueFunction,
        region: Region,
        rtol: float,
        target: float | None,
        vertices: Array | None,
        rounding: float,
    ) -> None:
        super().__init__(region, rtol, target, vertices)
        self.function, self._rounding = function, rounding

    @property
    def rounding(self) -> float:
        return self._rounding

    @property
    def done(self) -> bool:
        return self.value == np.inf or super().done

    def at(self, point: Array) -> Tangent:
        return self.function.at(point)

    def values(self, points: Array) -> Array:
        return np.array([self.tangent(point)[0] for point in points])

    def tangent(self, point: Array) -> tuple[float, Array]:
        found = self.at(point)
        return found.value - found.doubt, found.gradient

    def vertex_values(self, vertices: Array) -> Array | None:
        values = np.concatenate([self.offer(each[None]) for each in vertices])
        doubts = np.array([self.at(each).doubt for each in vertices])
        self.prove((values + 2 * doubts).max())
        return values if self.bound == self.value else None

    def first_bound(self) -> float:
        with suppress(OutOfTime), stopping_at(time_in_hand()):
            drain = self.region.rough_support(-self.function.exposure)
            return self.function.bound(0 * self.point, drain)
        return np.inf

    def likely_gains(self) -> Array:
        gains = -self.function.exposure
        reach = self.region.rough_support(gains)
        return np.vstack([gains.sum(axis=0), gains[np.argsort(-reach)[:_STARTS]]])


class Signs(Method[ConvexSearch]):
    """For a box with too many corners to list: fix one price after another at one of its ends.

    A branch is bounded by letting each open price move against every row separately.
    """

    def time_share(self, search: ConvexSearch) -> float:
        return 0.9 * (
            search.vertices is None and search.region.is_box and search.function.is_monotone
        )

    def run(self, search: ConvexSearch, deadline: Deadline) -> None:
        box, exposure = search.region, search.function.exposure
        drains = np.maximum(-exposure * box.low, -exposure * box.high)
        order = box.two_sided[np.argsort(-drains[:, box.two_sided].sum(axis=0))]
        root = box.low + box.high
        root[order] = 0.0
        ties, closed = count(1), -np.inf
        branches = [(-search.bound, 0, 0, root)]
        while branches and not search.done and not deadline.passed():
            negated, _, depth, point = heapq.heappop(branches)
            if depth == len(order):
                closed = max(closed, search.offer(point[None])[0] + 2 * search.at(point).doubt)
            for end in (box.low, box.high) if depth < len(order) else ():
                child = np.where(np.arange(len(root)) == order[depth], end, point)
                bound = search.function.bound(child, drains[:, order[depth + 1 :]].sum(axis=1))
                heapq.heappush(branches, (max(-bound, negated), -next(ties), depth + 1, child))
            search.prove(max(closed, -branches[0][0] if branches else -np.inf))
