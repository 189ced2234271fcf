"""A region of which only a solver knows the shape."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np

from robustnet.array_cache import ArrayCache
from robustnet.array_types import Floats
from robustnet.progress import OutOfTime, stopping_at, time_in_hand
from robustnet.shocks.from_rows.oracle import CONIC_NOISE, Oracle
from robustnet.shocks.regions.base import Box, Region, Retreat
from robustnet.shocks.regions.cuts import Cut
from robustnet.tolerances import ACCUMULATED_ROUNDING, ROUNDING, SOLVER_ACCURACY

# Of the time in hand. A rough support only starts a search, which needs the rest.
_SHARE_FOR_ROUGH_SUPPORT = 0.2
# A search asks about each box a few times in a row, and then never again.
_CUTS_REMEMBERED = 64


@dataclass(frozen=True, eq=False)
class CustomRegion(Region):
    """A user's set, times `factor`. Each question about it is a solver call."""

    oracle: Oracle
    factor: float
    low: Floats
    high: Floats
    _cuts: ArrayCache[Cut] = field(default_factory=lambda: ArrayCache(_CUTS_REMEMBERED), init=False)

    @property
    def is_polytope(self) -> bool:
        return self.oracle.is_linear

    def scaled(self, factor: float) -> CustomRegion:
        return replace(
            self, factor=self.factor * factor, low=self.low * factor, high=self.high * factor
        )

    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        return self.oracle.constraints(point / self.factor)

    def support(self, gains: Floats) -> Floats:
        """The lesser of the solver's bound and the box's (docs/proofs.md#a-solvers-support)."""
        bounds = self.factor * np.array([self.oracle.extreme(gain).bound for gain in gains])
        # What the solver leaves of a perfect hedge would sink a bank without equity at once.
        accuracy = ROUNDING if self.is_polytope else CONIC_NOISE
        noise = accuracy * np.abs(gains) @ (self.high - self.low)
        return np.where(bounds > noise, np.minimum(bounds, self.support_of_box(gains)), 0.0)

    def rough_support(self, gains: Floats) -> Floats:
        bounds = self.support_of_box(gains)
        with suppress(OutOfTime), stopping_at(time_in_hand().share(_SHARE_FOR_ROUGH_SUPPORT)):
            for row in np.argsort(-bounds):
                bounds[row] = self.support(gains[[row]])[0]
        return bounds

    def extreme(self, gains: Floats) -> Floats:
        points = [self.oracle.extreme(gain).point for gain in gains]
        return self.pull_inside(self.factor * np.reshape(points, gains.shape))

    def boundary(self, directions: Floats) -> Floats:
        allowed = self._without_forbidden_moves(directions)
        points = np.array([self.factor * self.oracle.ray_length(row) * row for row in allowed])
        # A flat set blocks almost every ray: take its farthest point that way instead.
        is_blocked = (np.abs(points) <= SOLVER_ACCURACY * (self.high - self.low)).all(axis=1)
        points[is_blocked] = self.extreme(allowed[is_blocked])
        return self.pull_inside(points)

    def retreat(self, point: Floats) -> Retreat:
        nearest = self.oracle.nearest(point / self.factor)
        return Retreat(self.pull_inside(self.factor * nearest.point), nearest.normal)

    def trimmed(self, low: Floats, high: Floats) -> Box:
        """A box beyond its cut misses R (docs/proofs.md#the-best-in-a-box-under-a-cut)."""
        high = high.copy()
        for row, box in enumerate(map(Box, low, high)):
            cut = self._cut(box)
            if cut.least_in(box) > cut.limit * (1 + ACCUMULATED_ROUNDING):
                high[row] = -np.inf
        return Box(low, high)

    def support_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        return self._under_cuts(Cut.support, gains, Box(low, high))

    def peaks_in_boxes(self, gains: Floats, low: Floats, high: Floats) -> Floats:
        return self._under_cuts(Cut.peaks, gains, Box(low, high))

    def _under_cuts(
        self, answer: Callable[[Cut, Floats, Box], Floats], gains: Floats, boxes: Box
    ) -> Floats:
        """For each box, the answer with that box's cut in place of R."""
        gains = np.broadcast_to(gains, (len(boxes.low), *gains.shape[1:]))
        pairs = zip(gains, map(Box, boxes.low, boxes.high), strict=True)
        return np.array([answer(self._cut(box), rows, box) for rows, box in pairs])

    def _cut(self, box: Box) -> Cut:
        return self._cuts.get(np.array(box), lambda: self._tangent_facing(box))

    def _tangent_facing(self, box: Box) -> Cut:
        """It faces the box's centre, or else its far corner. With any normal, it holds all of R.

        (docs/proofs.md#the-best-in-a-box-under-a-cut)
        """
        normal = self.retreat((box.low + box.high) / 2).normal
        if not normal.any():
            normal = self.retreat(np.where(box.high > -box.low, box.high, box.low)).normal
        return Cut(normal, float(self.support(normal[None])[0]))
