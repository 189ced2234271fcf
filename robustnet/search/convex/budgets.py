"""For a budget with too many vertices to list: decide for one price after another if it moves.

A convex function peaks at a vertex. With a budget of k, a vertex moves ⌊k⌋ prices to an end of
their range, and one more by the rest of k. A branch has decided the first few prices. It is
bounded by letting every row of the model meet its own worst use of the budget that is left,
which is valid because the function never rises with a row's slack. Where that leaves the model
infeasible the bound is infinite, and branching goes on until it is not, at the latest at a vertex.
"""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.convex.signs import ConvexSearch
from robustnet.shocks.regions.budgets import budget_of


class _Branch(NamedTuple):
    """The first `depth` prices are as in `point`. Of the others, `whole` are still to move
    all the way, and one by the `part` of it."""

    depth: int
    point: Array
    whole: int
    part: float

    @property
    def moves_left(self) -> int:
        return self.whole + (self.part > 0)


class Budgets(Method[ConvexSearch]):
    def time_share(self, search: ConvexSearch) -> float:
        return float(search.vertices is None and budget_of(search.region) is not None)

    def run(self, search: ConvexSearch, deadline: Deadline) -> None:
        tree = _Tree(search)
        closed, newest_first = -np.inf, count(0, -1)
        branches = [(-search.bound, next(newest_first), tree.root)]
        while branches and not search.done and not deadline.passed():
            negated, _, branch = heapq.heappop(branches)
            for child in tree.children(branch):
                if not child.moves_left:
                    attained = search.offer(child.point[None])[0]
                    closed = max(closed, attained + 2 * search.at(child.point).doubt)
                    continue
                bound = min(tree.bound(child), -negated)
                heapq.heappush(branches, (-bound, next(newest_first), child))
            search.prove(max(closed, -branches[0][0] if branches else -np.inf))


class _Tree:
    """The prices that can do most harm are decided first."""

    def __init__(self, search: ConvexSearch) -> None:
        region, exposure = search.region, search.function.exposure
        self._function = search.function
        drains = np.maximum(-exposure * region.low, -exposure * region.high)
        self._order = region.moving[np.argsort(-drains[:, region.moving].sum(axis=0))]
        self._drains = drains[:, self._order]
        self._ends = {price: [region.low[price] + region.high[price]] for price in region.moving}
        self._ends |= {price: [region.low[price], region.high[price]] for price in region.two_sided}
        budget = budget_of(region)
        assert budget is not None
        self.root = _Branch(0, np.zeros(len(region.low)), int(budget), budget % 1)

    def children(self, branch: _Branch) -> Iterator[_Branch]:
        price, stays = self._order[branch.depth], branch._replace(depth=branch.depth + 1)
        if len(self._order) - stays.depth >= stays.moves_left:
            yield stays
        for end in self._ends[price]:
            move = end * (np.arange(len(branch.point)) == price)
            if branch.part:
                yield stays._replace(point=branch.point + branch.part * move, part=0.0)
            if branch.whole:
                yield stays._replace(point=branch.point + move, whole=branch.whole - 1)

    def bound(self, branch: _Branch) -> float:
        parts = np.append(np.ones(branch.whole), branch.part)[: branch.moves_left]
        largest_first = -np.sort(-self._drains[:, branch.depth :], axis=1)
        return self._function.bound(branch.point, largest_first[:, : len(parts)] @ parts)
