"""For a budget with too many vertices to list: decide for one price after another if it moves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats, Indices
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.best_first import BranchAndBound
from robustnet.search.convex.base import ConvexSearch
from robustnet.shocks.regions.budgets import budget_of


class Budgets(Method[ConvexSearch]):
    def time_share(self, search: ConvexSearch) -> float:
        is_suited = search.vertices is None and budget_of(search.region) is not None
        return 1.0 if is_suited else 0.0

    def run(self, search: ConvexSearch, deadline: Deadline) -> None:
        budget = budget_of(search.region)
        assert budget is not None
        VertexTree(search, np.zeros_like(search.point), search.region.moving, budget).run(deadline)


class _Branch(NamedTuple):
    """The first `depth` prices are as in `point`.

    Of the others, `whole` are still to move all the way, and one by the `part` of it.
    """

    depth: int
    point: Floats
    whole: int
    part: float
    bound: float

    @property
    def moves_left(self) -> int:
        return self.whole + 1 if self.part else self.whole


class VertexTree(BranchAndBound[_Branch]):
    """The vertices that add to `start` a move of ⌊budget⌋ `prices`, and of one more by the rest.

    A branch is bounded by letting every row of the model meet its own worst use of the budget
    that is left (docs/proofs.md#each-row-may-spend-the-budget-on-its-own). Where that leaves the
    model infeasible the bound is infinite, and branching goes on, at the latest to a vertex.
    """

    _search: ConvexSearch

    def __init__(self, search: ConvexSearch, start: Floats, prices: Indices, budget: float) -> None:
        super().__init__(search)
        region = search.region
        exposure = search.function.exposure
        # The most that each price can take from each row. The most harmful are decided first.
        drains = np.maximum(-exposure * region.low, -exposure * region.high)
        self._order = prices[np.argsort(-drains[:, prices].sum(axis=0))]
        self._drains = drains[:, self._order]
        self._ends = {price: [region.low[price] + region.high[price]] for price in prices}
        self._ends |= {price: [region.low[price], region.high[price]] for price in region.two_sided}
        self.add(_Branch(0, start, int(budget), budget % 1, search.bound))

    def children(self, branch: _Branch) -> Iterator[_Branch]:
        for child in self._choices(branch) if branch.moves_left else [branch]:
            if child.moves_left:
                yield child._replace(bound=min(self._bound_of(child), branch.bound))
            else:
                self._search.offer(child.point[None])
                self.close(self._search.bound_at(child.point))

    def _choices(self, branch: _Branch) -> Iterator[_Branch]:
        """The next price stays, if enough others are left to move, or moves toward an end."""
        price = self._order[branch.depth]
        stays = branch._replace(depth=branch.depth + 1)
        if len(self._order) - stays.depth >= stays.moves_left:
            yield stays
        for end in self._ends[price]:
            move = np.zeros_like(branch.point)
            move[price] = end
            if branch.part:
                yield stays._replace(point=branch.point + branch.part * move, part=0.0)
            if branch.whole:
                yield stays._replace(point=branch.point + move, whole=branch.whole - 1)

    def _bound_of(self, branch: _Branch) -> float:
        parts = np.append(np.ones(branch.whole), branch.part)[: branch.moves_left]
        largest_first = -np.sort(-self._drains[:, branch.depth :], axis=1)
        drain = largest_first[:, : len(parts)] @ parts
        return self._search.function.bound(branch.point, drain)
