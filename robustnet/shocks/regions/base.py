"""What a shock set at one size must be able to tell."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np

from robustnet.array_types import Floats, Indices
from robustnet.clearing.linear import ratio
from robustnet.matrices import Matrix


class Box(NamedTuple):
    """The points from `low` to `high`. With matrices, a box in each row."""

    low: Floats
    high: Floats


class Retreat(NamedTuple):
    """A point of the region, and a direction that leads out of it there or is 0."""

    point: Floats
    normal: Floats


class Region(ABC):
    """A compact convex set R of points f that holds 0 and lies in the box from `low` to `high`.

    A **gain** is a vector g, for the linear function g·f. Its **support** is the most that this
    reaches on R. A point **dominates** another if it leaves no bank better off.

    Each answer is of one of four kinds, by which its method is filed below:

    - An upper bound is never too low, so a search may prove with it.
    - A point lies in R, so the loss at it is attained.
    - A reduction leaves out only points that are outside R, or dominated by what it keeps.
    - A guide promises nothing. It steers a search, and no bound may rest on it.

    A region `in_closed_form` keeps these promises to rounding. Its `support` is exact, and
    `extreme` attains it. Any other keeps them to its solver's accuracy
    (docs/proofs.md#the-contract-of-a-region).

    The abstract methods are enough for all analyses. The others have answers that are always
    safe, and a region may give sharper ones.
    """

    low: Floats
    high: Floats
    # Whether `extreme` is a formula, and so cheap for thousands of rows, or needs a solver.
    in_closed_form = False
    # Whether `adverse` and the supports take a sparse matrix.
    takes_sparse = False

    # The set itself.

    @property
    @abstractmethod
    def is_polytope(self) -> bool: ...

    @property
    def is_box(self) -> bool:
        """True only if R fills the box from `low` to `high`."""
        return False

    @property
    def moving(self) -> Indices:
        return np.flatnonzero(self.high > self.low)

    @property
    def two_sided(self) -> Indices:
        """The coordinates that can be worst at either end of their range, even if one end is 0."""
        return self.moving

    @abstractmethod
    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        """Rows that can be met just where `point` lies in R."""

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """R times a factor above 0."""

    def has_room(self, point: Floats) -> bool | None:
        """Can a coordinate that is 0 at this extreme point move on its own? None if unknown."""
        return None

    # Upper bounds.

    def support(self, gains: Floats) -> Floats:
        """For each row g, at least the greatest g·f over R."""
        return np.einsum("ij,ij->i", gains, self.extreme(gains))

    def rough_support(self, gains: Matrix) -> Floats:
        """The same, as tight as a small part of the time in hand allows."""
        return self.support(gains)

    def support_of_box(self, gains: Matrix) -> Floats:
        """The same, over the whole box from `low` to `high`."""
        return (gains * (gains > 0)) @ self.high + (gains * (gains < 0)) @ self.low

    def support_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        """The same, over the part of R in each of several boxes, as (box, row).

        `gains` is (box, row, coordinate). If its first axis has length 1, it serves all boxes.
        """
        return (gains * best_corners(gains, Box(low, high))).sum(axis=2)

    # Points.

    @abstractmethod
    def extreme(self, gains: Floats) -> Floats:
        """For each row g, a point of R that maximises g·f."""

    @abstractmethod
    def boundary(self, directions: Floats) -> Floats:
        """For each row, the farthest point of R that way, without the moves that R forbids."""

    @abstractmethod
    def retreat(self, point: Floats) -> Retreat:
        """A point of R near this one. The normal is a guide: a cut gets its level by `support`."""

    def pull_inside(self, points: Floats) -> Floats:
        """Points of R near these. Unless it is in closed form, they must be nearly in R already."""
        return np.clip(points, self.low, self.high)

    # Reductions.

    def adverse(self, exposure: Matrix) -> Region:
        """A part of R whose points dominate all others, where the banks gain `exposure @ f`."""
        return self

    def vertices(self, most: int) -> Floats | None:
        """Points of R whose mixtures dominate all others. None if `most` may not be enough."""
        return None

    def sparse_vertices(self) -> Matrix | None:
        """The same as a sparse matrix, if each of them moves one coordinate."""
        return None

    def enclosing_simplex(self) -> Floats:
        """The corners of a simplex that holds R (docs/proofs.md#simplices-that-cover-a-region)."""
        width = self.high - self.low
        per_width = ratio(1.0, width)
        depth = self.support(-per_width[None])[0] + self.high @ per_width
        edges = np.diag(width)[width > 0] * depth
        return np.vstack([self.high - edges, self.high])

    def cover(self) -> Floats:
        """Cells that together dominate R, as (cell, corner, coordinate). They may stick out of it.

        A cell is the convex hull of its corners, which need not be affinely independent.
        """
        return self.enclosing_simplex()[None]

    def cells_in_cover(self) -> int:
        """The length of `cover`, which may be too great to build it."""
        return 1

    def trimmed(self, low: Floats, high: Floats) -> Box:
        """For a box in each row, one within it that holds the same points of R.

        A box that is seen to miss R comes back with its `high` below its `low`.
        """
        return Box(low, high)

    # Guides.

    def peaks_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        """Points near where `support_in_boxes` is reached, which may lie outside R."""
        return best_corners(gains, Box(low, high))

    def draw(self, runs: int, random: np.random.Generator) -> Floats:
        """Random directions: uniform on a ball or a box, and otherwise Gaussian."""
        # A uniform number times this root of a gamma variate has the density exp(−|x|ᵖ).
        p = self._power_of_draws
        shape = runs, len(self.low)
        draws = random.uniform(-1, 1, shape) * random.gamma(1 + 1 / p, size=shape) ** (1 / p)
        return draws * (self.high - self.low)

    @property
    def _power_of_draws(self) -> float:
        return 2.0

    def _without_forbidden_moves(self, directions: Floats) -> Floats:
        ends = np.where(directions > 0, self.high, self.low)
        return np.where(ends != 0, directions, 0.0)


def best_corners(gains: Floats, boxes: Box) -> Floats:
    """The corner of each box that maximises each of its gains, as (box, row, coordinate)."""
    return np.where(gains > 0, boxes.high[:, None], boxes.low[:, None])
