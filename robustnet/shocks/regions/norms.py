"""Balls, boxes and budgets: the regions whose geometry is in closed form."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from math import comb, floor
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.clearing.linear import ratio
from robustnet.inputs import Array
from robustnet.matrices import Matrix, is_sparse
from robustnet.shocks.regions import boxes
from robustnet.shocks.regions.base import Box, Region, Retreat


def ball(reach: Array, p: float) -> NormRegion:
    """‖f / reach‖ₚ ≤ 1."""
    return (Polytope if p in (1, np.inf) else RoundBall)(-reach, reach, p)


@dataclass(frozen=True, eq=False)
class GaugeRegion(Region):
    """A region that holds, with any point, all those that move each price less far the same way."""

    low: Array
    high: Array
    # The prices whose move helps no bank, so that the further they go, the worse.
    only_hurt: Array | bool = field(default=False, kw_only=True)
    in_closed_form = True

    @property
    def two_sided(self) -> Array:
        return np.flatnonzero((self.high > self.low) & np.logical_not(self.only_hurt))

    @abstractmethod
    def gauge(self, points: Array) -> Array:
        """For each row, the factor by which the region must grow to hold it."""

    @abstractmethod
    def outward(self, points: Array) -> Array:
        """For each row, a subgradient of the gauge."""

    def harmful_side(self, exposure: Array) -> dict[str, Any]:
        """Losses are monotone, so a move that hurts no bank can be left out."""
        long, short = (exposure > 0).sum(axis=0) > 0, (exposure < 0).sum(axis=0) > 0
        low, high = np.where(long, self.low, 0.0), np.where(short, self.high, 0.0)
        return {"low": low, "high": high, "only_hurt": long != short}

    def ends(self, points: Array) -> Array:
        return np.where(points > 0, self.high, self.low)

    def ends_toward(self, gains: Array) -> Array:
        return np.where(gains > 0, self.high, np.where(gains < 0, self.low, 0.0))

    def boundary(self, directions: Array) -> Array:
        allowed = np.where(self.ends(directions) != 0, directions, 0.0)
        return ratio(allowed, self.gauge(allowed)[:, None])

    def pull_inside(self, points: Array) -> Array:
        points = super().pull_inside(points)
        return points / np.maximum(self.gauge(points), 1.0)[:, None]

    def retreat(self, point: Array) -> Retreat:
        outside = self.gauge(point[None])[0] > 1 + 1e-12
        return Retreat(self.pull_inside(point[None])[0], self.outward(point[None])[0] * outside)

    def cover(self) -> Array:
        sides = (
            {low, high} - {0.0} or {0.0} for low, high in zip(self.low, self.high, strict=True)
        )
        orthants = np.array(list(product(*map(sorted, sides))))
        axes = np.vstack([np.eye(len(self.low))[self.moving], np.zeros(len(self.low))])
        return (orthants * self.support(ratio(1.0, orthants))[:, None])[:, None, :] * axes

    def cells_in_cover(self) -> int:
        return 2 ** int(np.count_nonzero((self.low < 0) & (self.high > 0)))


@dataclass(frozen=True, eq=False)
class NormRegion(GaugeRegion):
    """A region given by a norm of u, the part of the way to `low` or `high` that f goes."""

    takes_sparse = True

    @abstractmethod
    def limit_on(self, parts: cp.Expression, size: Any) -> list[cp.Constraint]:
        """That the norm is at most `size`, given that no part is above that."""

    @abstractmethod
    def norm(self, parts: Array) -> Array: ...

    @abstractmethod
    def best_parts(self, gains: Array) -> Array:
        """The u of norm 1 that maximises gains @ u, for gains ≥ 0."""

    @abstractmethod
    def best_parts_within(self, gains: Array, caps: Array) -> Array:
        """The same, with u ≤ caps ≤ 1."""

    @abstractmethod
    def normal(self, parts: Array) -> Array:
        """A subgradient of the norm."""

    @property
    @abstractmethod
    def power_and_budget(self) -> tuple[float, float]:
        """The region is where Σuᵖ is within the budget, and no u is above 1."""

    def trimmed(self, low: Array, high: Array) -> Box:
        only_hurt = np.asarray(self.only_hurt)
        return Box(
            *boxes.trimmed((self.low, self.high), *self.power_and_budget, only_hurt, low, high)
        )

    def parts(self, points: Array) -> Array:
        return ratio(points, self.ends(points))

    def gauge(self, points: Array) -> Array:
        return self.norm(self.parts(points))

    def outward(self, points: Array) -> Array:
        return ratio(self.normal(self.parts(points)), self.ends(points))

    def scaled(self, factor: float) -> Self:
        return replace(self, low=self.low * factor, high=self.high * factor)

    def constraints(self, point: cp.Expression, size: Any = 1) -> list[cp.Constraint]:
        up, down = cp.Variable(point.size), cp.Variable(point.size)
        unit = np.where(self.high > self.low, self.high - self.low, 1.0)
        reached = cp.multiply(self.high / unit, up) + cp.multiply(self.low / unit, down)
        within = [point / unit == reached, up >= 0, down >= 0, up + down <= size]
        return within + self.limit_on(up + down, size)

    def adverse(self, exposure: Array) -> Region:
        side = self.harmful_side(exposure)
        if not self.is_polytope and np.count_nonzero(side["high"] > side["low"]) <= 1:
            return Polytope(**side, budget=1.0)
        return replace(self, **side)

    def extreme(self, gains: Array) -> Array:
        ends = self.ends_toward(gains)
        return ends * self.best_parts(gains * ends)

    def support(self, gains: Matrix) -> Array:
        if not is_sparse(gains):
            return super().support(gains)
        # The norm is the same in any order, so rows of like length are packed side by side.
        worths = np.maximum(
            gains.data * self.low[gains.indices], gains.data * self.high[gains.indices]
        )
        lengths, result = np.diff(gains.indptr), np.zeros(gains.shape[0])
        widths = 2 ** np.ceil(np.log2(np.maximum(lengths, 1))).astype(int) * (lengths > 0)
        for width in np.unique(widths[widths > 0]):
            rows, slots = np.flatnonzero(widths == width), np.arange(width)
            places = np.minimum(gains.indptr[rows, None] + slots, len(worths) - 1)
            packed = worths[places] * (slots < lengths[rows, None])
            result[rows] = np.einsum("ij,ij->i", packed, self.best_parts(packed))
        return result


@dataclass(frozen=True, eq=False)
class RoundBall(NormRegion):
    """‖u‖ₚ ≤ 1 with 1 < p < ∞."""

    p: float

    @property
    def is_polytope(self) -> bool:
        return False

    @property
    def power_and_budget(self) -> tuple[float, float]:
        return self.p, 1.0

    def support_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        return boxes.best_in_ball((self.low, self.high), self.p, gains, low, high, False)

    def peaks_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        return boxes.best_in_ball((self.low, self.high), self.p, gains, low, high, True)

    def limit_on(self, parts: cp.Expression, size: Any) -> list[cp.Constraint]:
        return [cp.pnorm(parts, self.p) <= size]

    def has_room(self, point: Array) -> bool:
        return False

    def draw(self, runs: int, random: np.random.Generator, p: float = 2.0) -> Array:
        return super().draw(runs, random, self.p)

    def norm(self, parts: Array) -> Array:
        top = parts.max(axis=1, initial=0.0)  # Factored out, so that no power overflows.
        return top * (ratio(parts, top[:, None]) ** self.p).sum(axis=1) ** (1 / self.p)

    def best_parts(self, gains: Array) -> Array:
        parts = ratio(gains, gains.max(axis=1, initial=0.0)[:, None]) ** (1 / (self.p - 1))
        return ratio(parts, self.norm(parts)[:, None])

    def best_parts_within(self, gains: Array, caps: Array) -> Array:
        # u = min(caps, t·h). Any guess at which parts are capped understates the t of norm 1.
        shape = self.best_parts(gains)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            order = np.argsort(np.where(shape > 0, caps / shape, np.inf), axis=1)
            capped, free = (np.take_along_axis(each, order, 1) ** self.p for each in (caps, shape))
            room, rest = 1 - np.cumsum(capped, axis=1) + capped, np.cumsum(free[:, ::-1], axis=1)
        stretch = ratio(room, rest[:, ::-1] * (rest[:, ::-1] > 1e-300)).max(axis=1) ** (1 / self.p)
        return np.minimum(caps, stretch[:, None] * shape)

    def normal(self, parts: Array) -> Array:
        return ratio(parts, self.norm(parts)[:, None]) ** (self.p - 1)


@dataclass(frozen=True, eq=False)
class Polytope(NormRegion):
    """‖u‖∞ ≤ 1 and ‖u‖₁ ≤ budget: the ℓ1 ball for a budget of 1, the box for ∞."""

    budget: float

    @property
    def is_polytope(self) -> bool:
        return True

    @property
    def is_box(self) -> bool:
        return self.budget >= len(self.moving)

    @property
    def power_and_budget(self) -> tuple[float, float]:
        return 1.0, min(self.budget, len(self.low))

    def support_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        budget = self.power_and_budget[1]
        return boxes.best_in_budget((self.low, self.high), budget, gains, low, high, False)

    def peaks_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        budget = self.power_and_budget[1]
        return boxes.best_in_budget((self.low, self.high), budget, gains, low, high, True)

    def limit_on(self, parts: cp.Expression, size: Any) -> list[cp.Constraint]:
        return [] if self.is_box else [cp.sum(parts) <= self.budget * size]

    def has_room(self, point: Array) -> bool:
        return bool(self.parts(point[None]).sum() < self.budget - 1e-9)

    def draw(self, runs: int, random: np.random.Generator, p: float = 2.0) -> Array:
        return super().draw(runs, random, 1.0 if self.budget == 1 else np.inf)

    def norm(self, parts: Array) -> Array:
        return np.maximum(parts.max(axis=1, initial=0.0), parts.sum(axis=1) / self.budget)

    def best_parts(self, gains: Array) -> Array:
        if self.budget >= gains.shape[1]:
            return np.ones(gains.shape)
        if self.budget == 1:
            return np.arange(gains.shape[1]) == gains.argmax(axis=1)[:, None]
        rank = np.argsort(np.argsort(-gains, axis=1), axis=1)
        return np.clip(self.budget - rank, 0.0, 1.0)

    def best_parts_within(self, gains: Array, caps: Array) -> Array:
        order, parts = np.argsort(-gains, axis=1), np.empty(gains.shape)
        ranked = np.take_along_axis(caps, order, 1)
        left = self.budget - np.cumsum(ranked, axis=1) + ranked
        np.put_along_axis(parts, order, np.clip(left, 0.0, ranked), 1)
        return parts

    def normal(self, parts: Array) -> Array:
        spent = parts.sum(axis=1) / self.budget >= parts.max(axis=1)
        largest = np.arange(parts.shape[1]) == parts.argmax(axis=1)[:, None]
        return np.where(spent[:, None], 1 / self.budget, largest)

    def vertices(self, most: int) -> Array | None:
        moving = self.moving.tolist()
        budget = min(self.budget, len(moving))
        whole, rest = floor(budget), budget % 1
        if comb(len(moving), whole) > most or 2 ** min(len(self.two_sided), whole) > most:
            return None
        sides = {j: [self.low[j] + self.high[j]] for j in moving}
        sides |= {j: [self.low[j], self.high[j]] for j in self.two_sided.tolist()}
        found: list[Array] = []
        for full in combinations(moving, whole):
            for last in [[j] for j in moving if j not in full] if rest else [[]]:
                for ends in product(*(sides[j] for j in (*full, *last))):
                    if len(found) == most:
                        return None
                    found.append(np.zeros(len(self.low)))
                    found[-1][[*full, *last]] = ends
                    found[-1][last] *= rest
        return np.array(found)[np.sort(np.unique(found, axis=0, return_index=True)[1])]

    def sparse_vertices(self) -> Matrix | None:
        if self.budget != 1 or len(self.moving) < 2:
            return None
        one_sided = np.setdiff1d(self.moving, self.two_sided)
        assets = np.concatenate([one_sided, self.two_sided, self.two_sided])
        ends = [
            (self.low + self.high)[one_sided],
            self.low[self.two_sided],
            self.high[self.two_sided],
        ]
        entries = np.concatenate(ends), assets, np.arange(len(assets) + 1)
        return sparse.csr_array(entries, shape=(len(assets), len(self.low)))

    def cover(self) -> Array:
        if self.is_box:  # A few cuts turn one simplex into it.
            return Region.cover(self)
        if (vertices := self.sparse_vertices()) is not None:
            return vertices.toarray()[None]
        return super().cover()

    def cells_in_cover(self) -> int:
        return 1 if self.is_box or self.budget == 1 else super().cells_in_cover()
