"""The optimum of a linear model along rays t·v from the centre of the set.

Along a ray it is a convex, piecewise-linear function of t. The parametric simplex method gives it
as a `Path`, with a knot at each change of basis. This file reads two things off such paths: the
loss as a polyline, and which ray is the first to fail.
"""

from typing import NamedTuple

import numpy as np

from robustnet.array_cache import ArrayCache
from robustnet.array_types import Floats
from robustnet.clearing.polyline import Polyline, midpoints
from robustnet.progress import Deadline
from robustnet.solvers.parametric.path import Path
from robustnet.solvers.parametric.value_function import ValueFunction
from robustnet.tolerances import ACCUMULATED_ROUNDING, TIE

_MOST_NUMBERS = 20_000_000  # Of solutions along the rays: memory, against following one twice.


class RayLoss(NamedTuple):
    """The loss along a ray, and a solution of the model midway on each of its pieces."""

    line: Polyline
    solutions: Floats


class _Followed(NamedTuple):
    """A path, and the end that it was asked to reach."""

    path: Path
    end: float


class Rays:
    """The paths of one model. The margins and the curve ask for the same ones, so they are kept."""

    def __init__(self, function: ValueFunction, rounding: float) -> None:
        self._loadings = function.loadings
        self._rounding = rounding
        self._follow = function.follower()
        self._followed = ArrayCache[_Followed]()
        self._numbers_kept = 0

    @property
    def are_quick(self) -> bool:
        """Whether the model is linear and small enough to be followed by pivoting."""
        return self._follow is not None

    def path(self, direction: Floats, end: float, deadline: Deadline) -> Path | None:
        """The path up to `end` or further, unless it is blocked. None if it cannot be followed."""
        if self._follow is None:
            return None
        if direction in self._followed:
            known = self._followed[direction]
            if known.end >= end or known.path.is_blocked:
                return known.path
        path = self._follow(self._loadings @ direction, end, deadline)
        if path is not None and self._numbers_kept < _MOST_NUMBERS:
            self._followed[direction] = _Followed(path, end)
            self._numbers_kept += path.points.size
        return path

    def line(self, path: Path, end: float) -> RayLoss | None:
        """The loss from 0 to `end`, bending only at kinks. None if the path is blocked sooner."""
        knots = path.knots
        if len(knots) < 2 or (path.is_blocked and end > knots[-1] * (1 + TIE)):
            return None
        values = np.where(np.abs(path.values) > self._rounding, path.values, 0.0)
        kept = _ends_and_kinks(knots, values, end, self._rounding)
        chords = Polyline.through(knots[kept], values[kept])
        edges = np.append(chords.edges[:-1], end)
        line = Polyline(edges, chords.level, chords.slope, chords.tag)
        return RayLoss(line, _solutions_at(path, midpoints(edges)))

    def first_to_fail(self, kind: str, directions: Floats, deadline: Deadline) -> Floats | None:
        """The ray on which the loss first rises ("default"), or that is first infeasible.

        No ray is followed past the least size at which an earlier one is blocked, since it cannot
        be the first beyond that (docs/proofs.md#the-first-ray-to-fail). None if a ray cannot be
        followed.
        """
        first_blocked = np.inf
        fails_at = []
        for direction in directions:
            path = self.path(direction, first_blocked * (1 + TIE), deadline)
            if path is None:
                return None
            blocked_at = path.knots[-1] if path.is_blocked else np.inf
            rises_at = _first_rise(path, self._rounding) if kind == "default" else np.inf
            fails_at.append(min(blocked_at, rises_at))
            first_blocked = min(first_blocked, blocked_at)
        return directions[np.argmin(fails_at)]


def _ends_and_kinks(knots: Floats, values: Floats, end: float, rounding: float) -> list[int]:
    """The first knot, those before `end` at which the slope changes, and the next after those.

    A change of basis need not change the slope. A knot that lies on the chord over it, to within
    rounding, is left out (docs/proofs.md#knots-that-are-no-kinks).
    """
    reaching_end = int(np.searchsorted(knots, end * (1 - ACCUMULATED_ROUNDING)))
    last = min(max(reaching_end, 1), len(knots) - 1)
    kept = [0]
    for knot in range(1, last):
        neighbours = [kept[-1], knot + 1]
        chord = np.interp(knots[knot], knots[neighbours], values[neighbours])
        if chord - values[knot] > rounding + ACCUMULATED_ROUNDING * abs(chord):
            kept.append(knot)
    return [*kept, last]


def _solutions_at(path: Path, sizes: Floats) -> Floats:
    """Between two knots the basis is fixed, so the solution moves in a straight line."""
    left = np.minimum(np.searchsorted(path.knots, sizes) - 1, len(path.knots) - 2)
    part = (sizes - path.knots[left]) / np.diff(path.knots)[left]
    return path.points[left] + part[:, None] * (path.points[left + 1] - path.points[left])


def _first_rise(path: Path, rounding: float) -> float:
    """The size from which the loss is above its value at 0, or ∞. The last piece goes on."""
    rises = path.values - path.values[0]
    risen = np.flatnonzero(rises > rounding)
    if risen.size:
        right = risen[0]
    elif len(rises) > 1 and rises[-1] - rises[-2] > rounding:
        right = len(rises) - 1
    else:
        return np.inf
    # On this piece the loss climbs back to its first value, if it has fallen, and then passes it.
    left = right - 1
    slope = (rises[right] - rises[left]) / (path.knots[right] - path.knots[left])
    return float(path.knots[left] + max(-rises[left], 0.0) / slope)
