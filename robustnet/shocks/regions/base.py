"""What a shock set at one size must be able to tell."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.inputs import Array
from robustnet.matrices import Matrix


class Box(NamedTuple):
    """The points from `low` to `high`. With matrices, a box in each row."""

    low: Array
    high: Array


class Retreat(NamedTuple):
    """A point of the region, and a direction that leads out of it there or is 0."""

    point: Array
    normal: Array


class Region(ABC):
    """A convex, bounded set that holds 0 and lies in the box from `low` to `high`.

    Every point that a method returns lies in the set. The abstract methods are enough for all
    analyses; the others have answers that are always safe, and a set may give faster ones.
    """

    low: Array
    high: Array
    # Whether `extreme` is a formula, and so cheap for thousands of rows, or needs a solver.
    in_closed_form = False
    takes_sparse = False  # Whether `adverse` and the supports take a sparse matrix.

    @property
    @abstractmethod
    def is_polytope(self) -> bool: ...

    @property
    def is_box(self) -> bool:
        return False

    @property
    def moving(self) -> Array:
        return np.flatnonzero(self.high > self.low)

    @property
    def two_sided(self) -> Array:
        """The prices that can be worst at either end of their range, even if one end is 0."""
        return self.moving

    @abstractmethod
    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        """What keeps `point` in the region."""

    @abstractmethod
    def scaled(self, factor: float) -> Self: ...

    @abstractmethod
    def extreme(self, gains: Array) -> Array:
        """For each row g, a point of the region that maximises g @ f."""

    @abstractmethod
    def boundary(self, directions: Array) -> Array:
        """For each row, the farthest point of the region in that direction."""

    @abstractmethod
    def retreat(self, point: Array) -> Retreat:
        """A point of the region near this one, and the outward normal there: 0 if it was inside."""

    def support(self, gains: Array) -> Array:
        """For each row g, the greatest g @ f. Where a solver is inaccurate, a bound on that."""
        return np.einsum("ij,ij->i", gains, self.extreme(gains))

    def rough_support(self, gains: Array) -> Array:
        """A bound on the support that is as tight as a small part of the time in hand allows."""
        return self.support(gains)

    def support_of_box(self, gains: Array) -> Array:
        return (gains * (gains > 0)) @ self.high + (gains * (gains < 0)) @ self.low

    def adverse(self, exposure: Array) -> Region:
        """The part of the region that can hold the worst shock."""
        return self

    def vertices(self, most: int) -> Array | None:
        """The vertices that can be worst, unless there are more than `most`."""
        return None

    def sparse_vertices(self) -> Matrix | None:
        """The same as a sparse matrix, if each of them moves one price."""
        return None

    def pull_inside(self, points: Array) -> Array:
        """Undo a solver's slight overshoot."""
        return np.clip(points, self.low, self.high)

    def cover(self) -> Array:
        """Simplices that together hold the worst shock, as (cell, corner, coordinate).

        One may have more corners than the space has room for.
        """
        width = self.high - self.low
        inverse = ratio(1.0, width)
        reach = self.support(-inverse[None])[0] + self.high @ inverse
        steps = np.vstack([np.diag(width)[width > 0] * reach, np.zeros(len(width))])
        return (self.high - steps)[None]

    def trimmed(self, low: Array, high: Array) -> Box:
        """For a box in each row, one within it that still holds its worst point of the region.

        A box that is seen to miss the region has a `high` below its `low`.
        """
        return Box(low, high)

    def best_in_boxes(self, gains: Array, low: Array, high: Array, at: bool = False) -> Array:
        return (self.peaks_in_boxes if at else self.support_in_boxes)(gains, low, high)

    def support_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        """Bounds on gains (box, row, coordinate) over the region's part of each box.

        One box of gains serves all.
        """
        return (gains * np.where(gains > 0, high[:, None], low[:, None])).sum(axis=2)

    def peaks_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        """Points near where those bounds are reached. They may lie outside the region."""
        return np.where(gains > 0, high[:, None], low[:, None])

    def cells_in_cover(self) -> int:
        return 1

    def has_room(self, point: Array) -> bool | None:
        """Can a coordinate that is 0 at this extreme point move on its own? None if unknown."""
        return None

    def draw(self, runs: int, random: np.random.Generator, p: float = 2.0) -> Array:
        """Random directions with the density exp(−|f|ᵖ): uniform on a ball, or else Gaussian."""
        shape = runs, len(self.low)
        draws = random.uniform(-1, 1, shape) * random.gamma(1 + 1 / p, size=shape) ** (1 / p)
        return draws * (self.high - self.low)
