"""A region of which only a solver knows the shape."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np

from robustnet.inputs import Array
from robustnet.progress import OutOfTime, stopping_at, time_in_hand
from robustnet.shocks.from_rows.oracle import Oracle
from robustnet.shocks.regions.base import Box, Region, Retreat
from robustnet.shocks.regions.boxes import best_under_cut


@dataclass(frozen=True, eq=False)
class CustomRegion(Region):
    """A user's set, times `factor`. Each question about it is a solver call."""

    oracle: Oracle
    factor: float
    low: Array
    high: Array
    _cuts: dict[bytes, tuple[Array, float]] = field(default_factory=dict, init=False)

    @property
    def is_polytope(self) -> bool:
        return self.oracle.is_linear

    def scaled(self, factor: float) -> CustomRegion:
        return replace(
            self, factor=self.factor * factor, low=self.low * factor, high=self.high * factor
        )

    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        return self.oracle.constraints(point / self.factor)

    def extreme(self, gains: Array) -> Array:
        points = [self.oracle.extreme(gain).point for gain in gains]
        return self.pull_inside(self.factor * np.reshape(points, gains.shape))

    def support(self, gains: Array) -> Array:
        bounds = self.factor * np.array([self.oracle.extreme(gain).bound for gain in gains])
        # A perfect hedge in a flat set must not be left with the solver's dust.
        dust = (1e-13 if self.is_polytope else 1e-10) * np.abs(gains) @ (self.high - self.low)
        return np.minimum(bounds, self.support_of_box(gains)) * (bounds > dust)

    def rough_support(self, gains: Array) -> Array:
        bounds = self.support_of_box(gains)
        with suppress(OutOfTime), stopping_at(time_in_hand().share(0.2)):
            for row in np.argsort(-bounds):
                bounds[row] = self.support(gains[[row]])[0]
        return bounds

    def boundary(self, directions: Array) -> Array:
        allowed = np.where(np.where(directions > 0, self.high, self.low) != 0, directions, 0.0)
        points = np.array([self.factor * self.oracle.ray_length(row) * row for row in allowed])
        # A flat set blocks almost every ray: take its farthest point that way instead.
        blocked = (np.abs(points) <= 1e-7 * (self.high - self.low)).all(axis=1)
        points[blocked] = self.extreme(allowed[blocked])
        return self.pull_inside(points)

    def retreat(self, point: Array) -> Retreat:
        nearest, normal = self.oracle.nearest(point / self.factor)
        return Retreat(self.pull_inside(self.factor * nearest), normal)

    def trimmed(self, low: Array, high: Array) -> Box:
        self._cuts.clear()
        cuts = list(map(self._cut, low, high))
        normals, limits = (np.array(each) for each in zip(*cuts, strict=True))
        misses = np.minimum(normals * low, normals * high).sum(axis=1) > limits * (1 + 1e-12)
        return Box(low, np.where(misses[:, None], -np.inf, high))

    def support_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        each = zip(np.broadcast_to(gains, (len(low), *gains.shape[1:])), low, high, strict=True)
        return np.array([best_under_cut(*box, *self._cut(*box[1:]))[0] for box in each])

    def peaks_in_boxes(self, gains: Array, low: Array, high: Array) -> Array:
        each = zip(np.broadcast_to(gains, (len(low), *gains.shape[1:])), low, high, strict=True)
        return np.array([best_under_cut(*box, *self._cut(*box[1:]))[1] for box in each])

    def _cut(self, low: Array, high: Array) -> tuple[Array, float]:
        """The tangent that faces the box's centre, or else its far corner."""
        if (key := low.tobytes() + high.tobytes()) not in self._cuts:
            normal = self.retreat((low + high) / 2)[1]
            normal = normal if normal.any() else self.retreat(np.where(high > -low, high, low))[1]
            self._cuts[key] = normal, float(self.support(normal[None])[0])
        return self._cuts[key]
