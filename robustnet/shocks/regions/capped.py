"""A ball within a box, in closed form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from math import comb

import cvxpy as cp
import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.inputs import Array
from robustnet.shocks.regions.base import Box, Region
from robustnet.shocks.regions.norms import GaugeRegion, NormRegion, Polytope


@dataclass(frozen=True, eq=False)
class Capped(GaugeRegion):
    """The part of a `ball` that lies in the box from `low` to `high`."""

    ball: NormRegion

    @classmethod
    def of(cls, ball: NormRegion, lower: Array, upper: Array) -> GaugeRegion:
        """The plainest region that is the ball's part within these limits."""
        low, high = np.maximum(ball.low, lower), np.minimum(ball.high, upper)
        ball = replace(ball, low=ball.low * (low < 0), high=ball.high * (high > 0))
        if np.array_equal(ball.high - ball.low, high - low):
            return ball
        corner = np.maximum(ratio(low, ball.low), ratio(high, ball.high))
        return (
            Polytope(low, high, np.inf) if ball.norm(corner[None])[0] <= 1 else cls(low, high, ball)
        )

    @property
    def is_polytope(self) -> bool:
        return self.ball.is_polytope

    @property
    def _box(self) -> Polytope:
        return Polytope(self.low, self.high, np.inf)

    def gauge(self, points: Array) -> Array:
        return np.maximum(self.ball.gauge(points), self._box.gauge(points))

    def outward(self, points: Array) -> Array:
        by_ball = self.ball.gauge(points) >= self._box.gauge(points)
        return np.where(by_ball[:, None], self.ball.outward(points), self._box.outward(points))

    def scaled(self, factor: float) -> Capped:
        return replace(
            self, low=self.low * factor, high=self.high * factor, ball=self.ball.scaled(factor)
        )

    def adverse(self, exposure: Array) -> Region:
        side = self.harmful_side(exposure)
        region = self.of(self.ball, side["low"], side["high"])
        return replace(region, only_hurt=side["only_hurt"])

    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        return self.ball.constraints(point) + self._box.constraints(point)

    def extreme(self, gains: Array) -> Array:
        ends = self.ball.ends_toward(gains)
        return ends * self.ball.best_parts_within(
            gains * ends, ratio(self.ends_toward(gains), ends)
        )

    def trimmed(self, low: Array, high: Array) -> Box:
        return replace(self.ball, only_hurt=self.only_hurt).trimmed(low, high)

    def support_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        return self.ball.support_in_boxes(gains, low, high)

    def peaks_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        return self.ball.peaks_in_boxes(gains, low, high)

    def draw(self, runs: int, random: np.random.Generator, p: float = 2.0) -> Array:
        return self.ball.draw(runs, random)

    def vertices(self, most: int) -> Array | None:
        if not isinstance(self.ball, Polytope):
            return None
        # Every set of prices that fits the budget is visited, so there must be few of those.
        costs = ratio(np.array([self.low, self.high]), np.array([self.ball.low, self.ball.high]))
        cheapest = np.sort(np.where(costs > 0, costs, np.inf).min(axis=0))
        deepest = np.count_nonzero(np.cumsum(cheapest) <= self.ball.budget)
        if sum(comb(len(self.moving), count) for count in range(deepest + 1)) > 4 * most:
            return None
        found = list(islice(self._spend(0 * self.low, self.ball.budget, 0), most + 1))
        return None if len(found) > most else np.unique(found, axis=0)

    def _spend(self, point: Array, budget: float, start: int) -> Iterator[Array]:
        """Take some prices to their limits, and give what is left of the budget to one more."""
        idle = self.moving[point[self.moving] == 0]
        # Budget is left over only if each price that has not moved may be worst where it is.
        may_stay = np.isin(idle, self.two_sided) & ((self.low == 0) | (self.high == 0))[idle]
        if may_stay.all() or budget <= 1e-12:
            yield point
        for asset in idle if budget > 1e-12 else ():
            for limit, end in ((self.low, self.ball.low), (self.high, self.ball.high)):
                if limit[asset]:
                    cost, moved = limit[asset] / end[asset], point.copy()
                    moved[asset] = limit[asset] if cost <= budget else end[asset] * budget
                    if cost > budget:
                        yield moved
                    elif asset >= start:
                        yield from self._spend(moved, budget - cost, asset + 1)
