"""A ball or a budget within boxes: trimming each box, and the greatest gain in it.

`boxes` has a box in each row. `gains` is (box, row, coordinate), where a first axis of length 1
serves all boxes. Parts u and rates r are as in `norms.py`.
"""

from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.shocks.regions.base import Box
from robustnet.tolerances import LEAST_ROUNDING, TIE, TINY

# Steps toward the best multiplier. Each gives a valid bound, and more give a tighter one.
_STEPS = 24
# The same where many gains serve all boxes, so that a step is dear.
_STEPS_FOR_MANY = 3
# While the best multiplier is not yet bracketed, the stretch changes by this factor.
_STRIDE = 4


class PowerSum(NamedTuple):
    """The points between `low` and `high` whose parts have Σuᵖ ≤ budget."""

    low: Floats
    high: Floats
    p: float
    budget: float

    @property
    def outer_budget(self) -> float:
        """That of the region grown by rounding. Whatever excludes a point must go by this one."""
        return self.budget * (1 + self.p * LEAST_ROUNDING)

    def parts(self, points: Floats) -> Floats:
        """0 for a move toward an end that is 0."""
        return ratio(points, np.where(points > 0, self.high, self.low))


def trimmed(region: PowerSum, boxes: Box) -> Box:
    """A coordinate can use at most what the others leave of the budget when they stay near 0.

    A box that misses the region comes back inverted (docs/proofs.md#trimming-a-box).
    """
    near = region.parts(_nearest_to_zero(boxes)) ** region.p
    spare = region.outer_budget - near.sum(axis=1, keepdims=True)
    most = np.maximum(spare + near, 0.0) ** (1 / region.p)
    low = np.maximum(boxes.low, region.low * most)
    high = np.minimum(boxes.high, region.high * most)
    # Rounding may cross the two sides of a box that is flat, but not empty.
    return Box(low, np.where(spare < 0, -np.inf, np.maximum(high, low)))


def _nearest_to_zero(boxes: Box) -> Floats:
    return np.clip(0.0, boxes.low, boxes.high)


class _InParts:
    """The greatest gain over the region's part of each box, as a problem in further parts x:

        maximise  base + rates·x   subject to   0 ≤ x ≤ room,  Σ(least + x)ᵖ ≤ budget.

    x leads away from the box's point that is nearest to 0 (docs/proofs.md#the-best-in-a-box).
    """

    def __init__(self, region: PowerSum, gains: Floats, boxes: Box) -> None:
        near = _nearest_to_zero(boxes)
        room_to_fall = ratio(boxes.low - near, region.low)
        room_to_rise = ratio(boxes.high - near, region.high)
        self._near = near[:, None]
        self._ends = np.where(gains > 0, region.high, region.low)
        self.base = _dot(gains, self._near)
        self.rates = gains * self._ends
        self.least = region.parts(self._near)
        self.room = np.where(gains > 0, room_to_rise[:, None], room_to_fall[:, None])

    def gain(self, further: Floats) -> Floats:
        return self.base + _dot(self.rates, further)

    def point(self, further: Floats) -> Floats:
        return self._near + self._ends * further


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("...j,...j->...", left, right)


def filled_greedily(rates: Floats, caps: Floats, budget: Floats | float) -> Floats:
    """Along the last axis, the x that maximises rates·x with 0 ≤ x ≤ caps and Σx ≤ budget.

    The greatest rates are served first (docs/proofs.md#extreme-points-of-balls-and-budgets).
    """
    order = np.argsort(-rates, axis=-1)
    ranked = np.take_along_axis(caps, order, axis=-1)
    left = budget - (np.cumsum(ranked, axis=-1) - ranked)
    filled = np.empty(ranked.shape)
    np.put_along_axis(filled, order, np.clip(left, 0.0, ranked), axis=-1)
    return filled


def support_in_budget(region: PowerSum, gains: Floats, boxes: Box) -> Floats:
    """For p = 1 it is a knapsack, which is solved exactly (docs/proofs.md#the-best-in-a-box)."""
    problem = _InParts(region, gains, boxes)
    return problem.gain(_knapsack(problem, region.budget))


def peaks_in_budget(region: PowerSum, gains: Floats, boxes: Box) -> Floats:
    problem = _InParts(region, gains, boxes)
    return problem.point(_knapsack(problem, region.budget))


def _knapsack(problem: _InParts, budget: float) -> Floats:
    left = budget - problem.least.sum(axis=2, keepdims=True)
    return filled_greedily(problem.rates, problem.room, left)


def support_in_ball(region: PowerSum, gains: Floats, boxes: Box) -> Floats:
    """For p > 1, a bound by a multiplier on the budget."""
    are_many = len(gains) == 1 and gains.shape[1] > 1
    steps = _STEPS_FOR_MANY if are_many else _STEPS
    return _relaxed(_InParts(region, gains, boxes), region, steps).bound


def peaks_in_ball(region: PowerSum, gains: Floats, boxes: Box) -> Floats:
    problem = _InParts(region, gains, boxes)
    return problem.point(_relaxed(problem, region, _STEPS).further)


class _Relaxation(NamedTuple):
    """The least bound of all the multipliers tried, and the x that is best for the last."""

    bound: Floats
    further: Floats


def _relaxed(problem: _InParts, region: PowerSum, steps: int) -> _Relaxation:
    """Each μ ≥ 0 gives a bound: the most of gain + μ·(budget − Σuᵖ) over the box.

    With μ = max(r) / (p·t^(p−1)), that is at the parts u = t·shape, clipped to the box. The best
    stretch t uses up the budget, which is 1 (docs/proofs.md#the-best-in-a-box).
    """
    p = region.p
    least = problem.least
    most = least + problem.room
    top_rate = problem.rates.max(axis=2) + TINY
    shape = (problem.rates / top_rate[..., None]) ** (1 / (p - 1))
    # There is no t to find where the whole box is within the ball, or at most its near corner.
    is_inside = (most**p).sum(axis=2) <= 1
    is_settled = is_inside | ((least**p).sum(axis=2) >= 1)

    bound = problem.gain(problem.room)  # That of μ = 0.
    without_box = ratio(1.0, (shape**p).sum(axis=2)) ** (1 / p) + TINY
    stretch = _Stretch(np.broadcast_to(without_box, bound.shape), p)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            wanted = stretch.value[..., None] * shape
            parts = np.minimum(np.maximum(wanted, least), most)
            powers = parts**p
            used = powers.sum(axis=2)
            multiplier = top_rate / (p * stretch.value ** (p - 1) + TINY)
            lagrangian = problem.gain(parts - least) + multiplier * (region.outer_budget - used)
            bound = np.fmin(bound, lagrangian)  # A NaN, from an overflow, is passed over.
            if ((np.abs(1 - used) < TIE) | is_settled).all():
                break
            stretch.improve(used, unclipped=_dot(powers, parts == wanted))
    return _Relaxation(bound, np.where(is_inside[..., None], problem.room, parts - least))


class _Stretch:
    """The search for the t at which Σuᵖ = 1. It only guides: every t gives a valid bound."""

    def __init__(self, first: Floats, p: float) -> None:
        self.value = first
        self._p = p
        self._too_short = np.zeros(first.shape)
        self._too_long = np.full(first.shape, np.inf)

    def improve(self, used: Floats, unclipped: Floats) -> None:
        """`used` is Σuᵖ at this t, and `unclipped` the share of it that grows with t."""
        short = np.where(used <= 1, self.value, self._too_short)
        long = np.where(used > 1, self.value, self._too_long)
        # This is the root, if the same parts are clipped there.
        root = self.value * (1 + (1 - used) / unclipped) ** (1 / self._p)
        is_bracketed = (short <= root) & (root <= long) & (root > 0) & (root < np.inf)
        between = np.where(short > 0, (short + long) / 2, long / _STRIDE)
        between = np.where(np.isinf(long), short * _STRIDE, between)
        self.value = np.where(is_bracketed, root, between)
        self._too_short = short
        self._too_long = long
