"""Balls, boxes and budgets: the regions that are given by a norm.

The norm is that of a point's **parts** u ≥ 0: how much of the way to `low` or `high` each
coordinate goes. A gain g has the **rates** r ≥ 0: what each coordinate gains at its better end.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice, product
from math import comb, floor
from typing import Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.matrices import Matrix, is_sparse
from robustnet.shocks.regions import boxes
from robustnet.shocks.regions.base import Box, Region
from robustnet.shocks.regions.gauges import GaugeRegion, harmful_side
from robustnet.tolerances import TIE


def ball(radii: Floats, p: float) -> NormRegion:
    """‖f / radii‖ₚ ≤ 1."""
    if p in (1, np.inf):
        return Polytope(-radii, radii, budget=p)
    return RoundBall(-radii, radii, p)


def origin(count: int) -> Polytope:
    """The region that holds only 0."""
    return Polytope(np.zeros(count), np.zeros(count), budget=1.0)


def p_norms(rows: Floats, p: float) -> Floats:
    """Of rows ≥ 0. The largest entry is factored out, so that no power overflows."""
    largest = rows.max(axis=1, initial=0.0)
    return largest * (ratio(rows, largest[:, None]) ** p).sum(axis=1) ** (1 / p)


@dataclass(frozen=True, eq=False)
class NormRegion(GaugeRegion):
    """The points whose parts have norm at most 1. The norm is the same in any order of them."""

    takes_sparse = True

    @abstractmethod
    def norm(self, parts: Floats) -> Floats: ...

    @abstractmethod
    def norm_subgradient(self, parts: Floats) -> Floats: ...

    @abstractmethod
    def limit_on(self, parts: cp.Expression, size: cp.Expression | float) -> list[cp.Constraint]:
        """That the norm is at most `size`, given that no part is above that."""

    @abstractmethod
    def best_parts(self, rates: Floats) -> Floats:
        """For each row r, the u of norm at most 1 that maximises r·u."""

    @abstractmethod
    def best_parts_within(self, rates: Floats, caps: Floats) -> Floats:
        """The same, with u ≤ caps ≤ 1."""

    @property
    @abstractmethod
    def _power_sum(self) -> boxes.PowerSum: ...

    def parts(self, points: Floats) -> Floats:
        return self._power_sum.parts(points)

    def gauge(self, points: Floats) -> Floats:
        return self.norm(self.parts(points))

    def subgradient(self, points: Floats) -> Floats:
        ends = np.where(points > 0, self.high, self.low)
        return ratio(self.norm_subgradient(self.parts(points)), ends)

    def scaled(self, factor: float) -> Self:
        return replace(self, low=self.low * factor, high=self.high * factor)

    def constraints(
        self, point: cp.Expression, size: cp.Expression | float = 1
    ) -> list[cp.Constraint]:
        """Rows for `point` in R times `size` (docs/proofs.md#the-contract-of-a-region)."""
        up = cp.Variable(point.size)
        down = cp.Variable(point.size)
        # Each row is divided by its width, so that a solver sees numbers near 1 in any unit.
        width = np.where(self.high > self.low, self.high - self.low, 1.0)
        reached = cp.multiply(self.high / width, up) + cp.multiply(self.low / width, down)
        within = [point / width == reached, up >= 0, down >= 0, up + down <= size]
        return within + self.limit_on(up + down, size)

    def adverse(self, exposure: Matrix) -> Region:
        """R is solid, so its harmful side dominates (docs/proofs.md#moves-that-hurt-no-bank)."""
        side = harmful_side(self, exposure)
        region = replace(self, low=side.low, high=side.high, only_hurt=side.only_hurt)
        if not self.is_polytope and len(region.moving) <= 1:  # An interval has vertices.
            return Polytope(side.low, side.high, budget=1.0, only_hurt=side.only_hurt)
        return region

    def trimmed(self, low: Floats, high: Floats) -> Box:
        return boxes.trimmed(self._power_sum, Box(low, high))

    def extreme(self, gains: Floats) -> Floats:
        """Each coordinate goes toward its better end, by the parts that maximise r·u.

        (docs/proofs.md#extreme-points-of-balls-and-budgets)
        """
        ends = self.ends_toward(gains)
        return ends * self.best_parts(gains * ends)

    def support(self, gains: Matrix) -> Floats:
        return self._sparse_support(gains) if is_sparse(gains) else super().support(gains)

    def _sparse_support(self, gains: sparse.csr_array) -> Floats:
        """The support depends on the rates above 0 alone, in any order.

        So each row's stored rates are put side by side, and padded with zeros to a power of two
        (docs/proofs.md#extreme-points-of-balls-and-budgets).
        """
        columns = gains.indices
        rates = np.maximum(gains.data * self.low[columns], gains.data * self.high[columns])
        lengths = np.diff(gains.indptr)
        widths = 2 ** np.ceil(np.log2(np.maximum(lengths, 1))).astype(int)
        widths[lengths == 0] = 0
        supports = np.zeros(gains.shape[0])
        for width in np.unique(widths[widths > 0]):
            rows = np.flatnonzero(widths == width)
            slots = np.arange(width)
            places = np.minimum(gains.indptr[rows, None] + slots, len(rates) - 1)
            packed = np.where(slots < lengths[rows, None], rates[places], 0.0)
            supports[rows] = np.einsum("ij,ij->i", packed, self.best_parts(packed))
        return supports


@dataclass(frozen=True, eq=False)
class RoundBall(NormRegion):
    """‖u‖ₚ ≤ 1 with 1 < p < ∞."""

    p: float

    @property
    def is_polytope(self) -> bool:
        return False

    @property
    def _power_sum(self) -> boxes.PowerSum:
        return boxes.PowerSum(self.low, self.high, self.p, budget=1.0)

    @property
    def _power_of_draws(self) -> float:
        return self.p

    def norm(self, parts: Floats) -> Floats:
        return p_norms(parts, self.p)

    def norm_subgradient(self, parts: Floats) -> Floats:
        return ratio(parts, self.norm(parts)[:, None]) ** (self.p - 1)

    def limit_on(self, parts: cp.Expression, size: cp.Expression | float) -> list[cp.Constraint]:
        return [cp.pnorm(parts, self.p) <= size]

    def has_room(self, point: Floats) -> bool:
        return False  # The norm is 1 at an extreme point, and rises with every part.

    def best_parts(self, rates: Floats) -> Floats:
        """Hölder's inequality is tight at u ∝ r^(1/(p−1)).

        (docs/proofs.md#extreme-points-of-balls-and-budgets)
        """
        largest = rates.max(axis=1, initial=0.0)
        shape = ratio(rates, largest[:, None]) ** (1 / (self.p - 1))
        return ratio(shape, self.norm(shape)[:, None])

    def best_parts_within(self, rates: Floats, caps: Floats) -> Floats:
        """Fix the parts that exceed their caps, and share what is left among the others again.

        A part that is fixed once is at its cap in the optimum
        (docs/proofs.md#extreme-points-of-a-capped-ball).
        """
        parts = self.best_parts(rates)
        is_capped = parts > caps
        open_rows = np.flatnonzero(is_capped.any(axis=1))
        while open_rows.size:
            fixed = np.where(is_capped[open_rows], caps[open_rows], 0.0)
            free_rates = np.where(is_capped[open_rows], 0.0, rates[open_rows])
            left = np.maximum(1 - (fixed**self.p).sum(axis=1, keepdims=True), 0.0)
            parts[open_rows] = fixed + left ** (1 / self.p) * self.best_parts(free_rates)
            exceeds = parts[open_rows] > caps[open_rows]
            is_capped[open_rows] |= exceeds
            open_rows = open_rows[exceeds.any(axis=1)]
        return parts

    def support_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        return boxes.support_in_ball(self._power_sum, gains, Box(low, high))

    def peaks_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        return boxes.peaks_in_ball(self._power_sum, gains, Box(low, high))


@dataclass(frozen=True, eq=False)
class Polytope(NormRegion):
    """‖u‖∞ ≤ 1 and ‖u‖₁ ≤ budget, which is 1 or more: the ℓ1 ball for 1, and the box for ∞."""

    budget: float

    @property
    def is_polytope(self) -> bool:
        return True

    @property
    def is_box(self) -> bool:
        return self.budget >= len(self.moving)

    @property
    def _power_sum(self) -> boxes.PowerSum:
        return boxes.PowerSum(self.low, self.high, 1.0, min(self.budget, len(self.low)))

    @property
    def _power_of_draws(self) -> float:
        return 1.0 if self.budget == 1 else np.inf

    def norm(self, parts: Floats) -> Floats:
        return np.maximum(parts.max(axis=1, initial=0.0), parts.sum(axis=1) / self.budget)

    def norm_subgradient(self, parts: Floats) -> Floats:
        budget_binds = parts.sum(axis=1) / self.budget >= parts.max(axis=1)
        return np.where(budget_binds[:, None], 1 / self.budget, _one_at_largest(parts))

    def limit_on(self, parts: cp.Expression, size: cp.Expression | float) -> list[cp.Constraint]:
        return [] if self.is_box else [cp.sum(parts) <= self.budget * size]

    def has_room(self, point: Floats) -> bool:
        return bool(self.parts(point).sum() < self.budget - TIE)

    def best_parts(self, rates: Floats) -> Floats:
        """The budget goes to the greatest rates first.

        (docs/proofs.md#extreme-points-of-balls-and-budgets)
        """
        # The box and the ℓ1 ball need no sorting, which would double the time or the memory.
        if self.budget >= rates.shape[1]:
            return np.ones(rates.shape)
        if self.budget == 1:
            return _one_at_largest(rates)
        return self.best_parts_within(rates, np.ones(rates.shape))

    def best_parts_within(self, rates: Floats, caps: Floats) -> Floats:
        return boxes.filled_greedily(rates, caps, self.budget)

    def support_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        return boxes.support_in_budget(self._power_sum, gains, Box(low, high))

    def peaks_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        return boxes.peaks_in_budget(self._power_sum, gains, Box(low, high))

    def vertices(self, most: int) -> Floats | None:
        """The points that spend the whole budget, each coordinate toward an end that can be worst.

        Their mixtures dominate R (docs/proofs.md#vertices-of-a-budget).
        """
        budget = min(self.budget, len(self.moving))
        whole = floor(budget)
        # Either count shows that there are too many, without listing them.
        if comb(len(self.moving), whole) > most or 2 ** min(len(self.two_sided), whole) > most:
            return None
        found = list(islice(self._spending(budget), most + 1))
        if len(found) > most:
            return None
        _, firsts = np.unique(found, axis=0, return_index=True)
        return np.array(found)[np.sort(firsts)]

    def _spending(self, budget: float) -> Iterator[Floats]:
        """Move ⌊budget⌋ coordinates all the way, and one more by the fraction that is left."""
        moving = self.moving.tolist()
        fraction = budget % 1
        ends = {j: [self.low[j] + self.high[j]] for j in moving}  # Of one side, the other is 0.
        ends |= {j: [self.low[j], self.high[j]] for j in self.two_sided.tolist()}
        for full in combinations(moving, floor(budget)):
            lasts = [[j] for j in moving if j not in full] if fraction else [[]]
            for last in lasts:
                chosen = [*full, *last]
                for moves in product(*(ends[j] for j in chosen)):
                    point = np.zeros(len(self.low))
                    point[chosen] = moves
                    point[last] *= fraction
                    yield point

    def sparse_vertices(self) -> Matrix | None:
        """With a budget of 1, each is one end (docs/proofs.md#vertices-of-a-budget)."""
        if self.budget != 1 or len(self.moving) < 2:
            return None
        two_sided = self.two_sided
        one_sided = np.setdiff1d(self.moving, two_sided)
        columns = np.concatenate([one_sided, two_sided, two_sided])
        ends = np.concatenate(
            [(self.low + self.high)[one_sided], self.low[two_sided], self.high[two_sided]]
        )
        row_starts = np.arange(len(columns) + 1)
        return sparse.csr_array((ends, columns, row_starts), shape=(len(columns), len(self.low)))

    def cover(self) -> Floats:
        """One cell does for a box or an ℓ1 ball (docs/proofs.md#simplices-that-cover-a-region)."""
        if self.is_box:  # A few cuts turn this simplex into it.
            return self.enclosing_simplex()[None]
        vertices = self.sparse_vertices()
        return super().cover() if vertices is None else vertices.toarray()[None]

    def cells_in_cover(self) -> int:
        return 1 if self.is_box or self.budget == 1 else super().cells_in_cover()


def _one_at_largest(rows: Floats) -> Floats:
    result = np.zeros(rows.shape)
    result[np.arange(len(rows)), rows.argmax(axis=1)] = 1.0
    return result
