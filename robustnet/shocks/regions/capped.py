"""A ball within a box, in closed form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from math import comb

import cvxpy as cp
import numpy as np

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.matrices import Matrix
from robustnet.shocks.regions.base import Box, Region
from robustnet.shocks.regions.gauges import GaugeRegion, harmful_side
from robustnet.shocks.regions.norms import NormRegion, Polytope
from robustnet.tolerances import ACCUMULATED_ROUNDING

# Listing vertices visits every set of coordinates that fits the budget, and not each gives one.
# It is not begun if there may be more than this many sets for each vertex allowed.
_VISITS_PER_VERTEX = 4


@dataclass(frozen=True, eq=False)
class Capped(GaugeRegion):
    """The part of a `ball`, or of a budget, that lies in the box from `low` to `high`."""

    ball: NormRegion

    @classmethod
    def of(cls, ball: NormRegion, lower: Floats, upper: Floats) -> GaugeRegion:
        """The plainest region that is the ball's part within limits lower ≤ 0 ≤ upper.

        (docs/proofs.md#extreme-points-of-a-capped-ball)
        """
        low = np.maximum(ball.low, lower)
        high = np.minimum(ball.high, upper)
        # A ball can forbid a move by itself, by an end of 0.
        ball = replace(
            ball, low=np.where(low < 0, ball.low, 0.0), high=np.where(high > 0, ball.high, 0.0)
        )
        if np.array_equal(ball.low, low) and np.array_equal(ball.high, high):
            return ball
        greatest_parts = np.maximum(ball.parts(low), ball.parts(high))
        if ball.norm(greatest_parts[None])[0] <= 1:
            return Polytope(low, high, np.inf)
        return cls(low, high, ball)

    @property
    def is_polytope(self) -> bool:
        return self.ball.is_polytope

    @property
    def _box(self) -> Polytope:
        return Polytope(self.low, self.high, np.inf)

    def gauge(self, points: Floats) -> Floats:
        return np.maximum(self.ball.gauge(points), self._box.gauge(points))

    def subgradient(self, points: Floats) -> Floats:
        ball_binds = self.ball.gauge(points) >= self._box.gauge(points)
        return np.where(
            ball_binds[:, None], self.ball.subgradient(points), self._box.subgradient(points)
        )

    def scaled(self, factor: float) -> Capped:
        return replace(
            self, low=self.low * factor, high=self.high * factor, ball=self.ball.scaled(factor)
        )

    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        return self.ball.constraints(point) + self._box.constraints(point)

    def adverse(self, exposure: Matrix) -> Region:
        """R is solid, so its harmful side dominates (docs/proofs.md#moves-that-hurt-no-bank)."""
        side = harmful_side(self, exposure)
        return replace(self.of(self.ball, side.low, side.high), only_hurt=side.only_hurt)

    def extreme(self, gains: Floats) -> Floats:
        """As for the ball, with caps on parts (docs/proofs.md#extreme-points-of-a-capped-ball)."""
        ends = self.ball.ends_toward(gains)
        caps = ratio(self.ends_toward(gains), ends)
        return ends * self.ball.best_parts_within(gains * ends, caps)

    # Within a box that keeps to the caps, R is the ball.

    def trimmed(self, low: Floats, high: Floats) -> Box:
        return self.ball.trimmed(low, high)

    def support_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        return self.ball.support_in_boxes(gains, low, high)

    def peaks_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        return self.ball.peaks_in_boxes(gains, low, high)

    def draw(self, runs: int, random: np.random.Generator) -> Floats:
        return self.ball.draw(runs, random)

    def vertices(self, most: int) -> Floats | None:
        """Every point at which filling the budget greedily can end. Their mixtures dominate R.

        (docs/proofs.md#vertices-of-a-budget)
        """
        if not isinstance(self.ball, Polytope):
            return None
        budget = self.ball.budget
        if self._most_sets_within(budget) > _VISITS_PER_VERTEX * most:
            return None
        found = list(islice(self._spending(np.zeros(len(self.low)), budget, 0), most + 1))
        return None if len(found) > most else np.unique(found, axis=0)

    def _most_sets_within(self, budget: float) -> int:
        """A bound on how many sets of coordinates can go to their caps together."""
        costs = self.ball.parts(np.array([self.low, self.high]))
        cheapest_first = np.sort(np.where(costs > 0, costs, np.inf).min(axis=0))
        largest_set = np.count_nonzero(np.cumsum(cheapest_first) <= budget)
        return sum(comb(len(self.moving), size) for size in range(largest_set + 1))

    def _spending(self, point: Floats, left: float, first: int) -> Iterator[Floats]:
        """From `point`, take some coordinates to their caps, and give what is `left` to one more.

        Only those from `first` on go to their caps, so that each set of them is visited once.
        """
        if left <= ACCUMULATED_ROUNDING:
            yield point
            return
        idle = self.moving[point[self.moving] == 0]
        # Budget stays unspent only if each idle coordinate may be worst at an end that is 0.
        ends_at_zero = (self.low[idle] == 0) | (self.high[idle] == 0)
        if (np.isin(idle, self.two_sided) & ends_at_zero).all():
            yield point
        for j in idle:
            for cap, end in ((self.low[j], self.ball.low[j]), (self.high[j], self.ball.high[j])):
                if cap == 0:
                    continue
                cost = cap / end
                moved = point.copy()
                if cost > left:
                    moved[j] = end * left
                    yield moved
                elif j >= first:
                    moved[j] = cap
                    yield from self._spending(moved, left - cost, j + 1)
