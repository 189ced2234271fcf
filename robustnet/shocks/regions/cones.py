"""A set at a whole range of sizes, as one region: the size is its last coordinate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.shocks.regions.base import Region, Retreat
from robustnet.shocks.regions.norms import NormRegion
from robustnet.tolerances import ACCUMULATED_ROUNDING


def cone_over(unit: Region, start: float, end: float) -> Region | None:
    """The sets from `start` to `end` times `unit`. None unless that is given by a norm."""
    return Cone(unit, start, end - start) if isinstance(unit, NormRegion) else None


@dataclass(frozen=True, eq=False)
class Cone(Region):
    """The points (f, t) with f in (start + t)·unit, and t from 0 to `length`.

    It is convex, and each answer is that of `unit`, stretched. One point dominates another only
    at the same t (docs/proofs.md#the-cone-over-sizes).
    """

    unit: NormRegion
    start: float
    length: float
    in_closed_form = True

    def __post_init__(self) -> None:
        vars(self)["low"] = np.append(self.unit.low * self._end, 0.0)
        vars(self)["high"] = np.append(self.unit.high * self._end, self.length)

    @property
    def _end(self) -> float:
        return self.start + self.length

    @property
    def is_polytope(self) -> bool:
        return self.unit.is_polytope

    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        t = point[-1]
        # Both sides are divided by the largest size, so that a solver sees parts of at most 1.
        within = self.unit.constraints(point[:-1] / self._end, (self.start + t) / self._end)
        return [*within, t >= 0, t <= self.length]

    def scaled(self, factor: float) -> Cone:
        return replace(self, start=self.start * factor, length=self.length * factor)

    def extreme(self, gains: Floats) -> Floats:
        best = self.unit.extreme(gains[:, :-1])
        slope_in_t = np.einsum("ij,ij->i", gains[:, :-1], best) + gains[:, -1]
        t = np.where(slope_in_t > 0, self.length, 0.0)
        return np.column_stack([best * (self.start + t)[:, None], t])

    def boundary(self, directions: Floats) -> Floats:
        allowed = self._without_forbidden_moves(directions)
        t = allowed[:, -1]
        excess = self.unit.gauge(allowed[:, :-1]) - t
        to_side = np.where(excess > 0, ratio(self.start, excess), np.inf)
        to_end = np.where(t > 0, ratio(self.length, t), np.inf)
        times = np.minimum(to_side, to_end)
        return allowed * np.where(times < np.inf, times, 0.0)[:, None]

    def pull_inside(self, points: Floats) -> Floats:
        clipped = super().pull_inside(points)
        sizes = self.start + clipped[:, -1:]
        moves = sizes * self.unit.pull_inside(ratio(clipped[:, :-1], sizes))
        return np.column_stack([moves, clipped[:, -1]])

    def retreat(self, point: Floats) -> Retreat:
        inside = self.pull_inside(point[None])[0]
        move = point[:-1]
        t = point[-1]
        if t < -ACCUMULATED_ROUNDING * self._end:
            return Retreat(inside, np.append(np.zeros(len(move)), -1.0))
        # The side of the cone is normal·f ≤ (start + t)·support(normal).
        normal = self.unit.retreat(ratio(move, np.array(self.start + t))).normal
        return Retreat(inside, np.append(normal, -self.unit.support(normal[None])))

    def cover(self) -> Floats:
        """Each cell of `unit` at the largest size, joined to the cone's apex at size 0."""
        cells = self.unit.cover() * self._end
        bases = np.pad(cells, ((0, 0), (0, 0), (0, 1)), constant_values=self.length)
        apex = np.append(np.zeros(len(self.unit.low)), -self.start)
        return np.concatenate([bases, np.tile(apex, (len(bases), 1, 1))], axis=1)

    def cells_in_cover(self) -> int:
        return self.unit.cells_in_cover()
