"""A set at a whole range of sizes, as one region: the size is its last coordinate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.inputs import Array
from robustnet.shocks.regions.base import Region, Retreat
from robustnet.shocks.regions.norms import NormRegion


def cone_over(unit: Region, start: float, end: float) -> Region | None:
    """None unless the set's geometry is in closed form."""
    return Cone(unit, start, end - start) if isinstance(unit, NormRegion) else None


@dataclass(frozen=True, eq=False)
class Cone(Region):
    """The points (f, t) with f in (start + t)·unit, and t from 0 to `length`."""

    unit: NormRegion
    start: float
    length: float
    in_closed_form = True

    def __post_init__(self) -> None:
        vars(self)["low"] = np.append(self.unit.low * self._end, 0.0)
        vars(self)["high"] = np.append(self.unit.high * self._end, self.length)

    @cached_property
    def _end(self) -> float:
        return self.start + self.length

    @property
    def is_polytope(self) -> bool:
        return self.unit.is_polytope

    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        within = self.unit.constraints(point[:-1] / self._end, (self.start + point[-1]) / self._end)
        return [*within, point[-1] >= 0, point[-1] <= self.length]

    def scaled(self, factor: float) -> Cone:
        return replace(self, start=self.start * factor, length=self.length * factor)

    def extreme(self, gains: Array) -> Array:
        best = self.unit.extreme(gains[:, :-1])
        t = self.length * (np.einsum("ij,ij->i", gains[:, :-1], best) + gains[:, -1] > 0)
        return np.column_stack([best * (self.start + t)[:, None], t])

    def boundary(self, directions: Array) -> Array:
        allowed = np.where(np.where(directions > 0, self.high, self.low) != 0, directions, 0.0)
        by_side = ratio(self.unit.gauge(allowed[:, :-1]) - allowed[:, -1], np.array(self.start))
        return ratio(allowed, np.maximum(by_side, allowed[:, -1] / self.length)[:, None])

    def pull_inside(self, points: Array) -> Array:
        points = super().pull_inside(points)
        sizes = self.start + points[:, -1:]
        moves = sizes * self.unit.pull_inside(ratio(points[:, :-1], sizes))
        return np.column_stack([moves, points[:, -1]])

    def retreat(self, point: Array) -> Retreat:
        inside, size = self.pull_inside(point[None])[0], self.start + point[-1]
        if point[-1] < -1e-12 * self._end:
            return Retreat(inside, np.append(0 * point[:-1], -1.0))
        normal = self.unit.retreat(ratio(point[:-1], np.array(size)))[1]
        return Retreat(inside, np.append(normal, -self.unit.support(normal[None])))

    def cover(self) -> Array:
        cells = self.unit.cover() * self._end
        far = np.pad(cells, ((0, 0), (0, 0), (0, 1)), constant_values=self.length)
        apex = np.append(0 * self.unit.low, -self.start)
        return np.concatenate([far, np.broadcast_to(apex, (len(far), 1, len(apex)))], axis=1)

    def cells_in_cover(self) -> int:
        return self.unit.cells_in_cover()
