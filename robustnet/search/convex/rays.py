"""The loss of a linear model along rays from the centre of the set, each followed only once."""

import numpy as np

from robustnet.clearing.polyline import Polyline
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.solvers.parametric.pivoting import Path
from robustnet.solvers.parametric.value_function import ValueFunction

_MOST_NUMBERS = 20_000_000  # Of solutions along the rays: memory, against following one twice.


class Rays:
    def __init__(self, function: ValueFunction, rounding: float) -> None:
        self._loadings, self._rounding = function.loadings, rounding
        self._follow = function.prepared.follower(function.columns)
        self._known: dict[bytes, tuple[float, Path]] = {}
        self._numbers = 0

    @property
    def are_quick(self) -> bool:
        return self._follow is not None

    def path(self, way: Array, end: float, deadline: Deadline) -> Path | None:
        """It reaches `end` or further, unless it is blocked."""
        reached, path = self._known.get(way.tobytes(), (-1.0, None))
        if self._follow is not None and reached < end and not (path and path.is_blocked):
            path = self._follow(self._loadings @ way, end, deadline)
            if path is not None and self._numbers < _MOST_NUMBERS:
                self._known[way.tobytes()] = (end, path)
                self._numbers = self._numbers + path.points.size
        return path

    def line(self, path: Path, end: float, tag: int) -> tuple[Polyline, Array] | None:
        """The loss up to `end`, bending only at true kinks, and a solution midway on each piece."""
        knots, values = path.knots, np.where(np.abs(path.values) > self._rounding, path.values, 0.0)
        if len(knots) < 2 or (path.is_blocked and end > knots[-1] * (1 + 1e-9)):
            return None
        kept = [0]
        for knot in range(1, len(knots) - 1):
            ends = [kept[-1], knot + 1]
            chord = np.interp(knots[knot], knots[ends], values[ends])
            is_kink = chord - values[knot] > self._rounding + 1e-12 * abs(chord)
            kept += [knot] * bool(is_kink and knots[knot] < end * (1 - 1e-12))
            if knots[knot] >= end * (1 - 1e-12):
                kept.append(knot)
                break
        else:
            kept.append(len(knots) - 1)
        whole = Polyline.through(knots[kept], values[kept])
        edges = np.append(whole.edges[:-1], end)
        middles = (edges[:-1] + edges[1:]) / 2
        left = np.minimum(np.searchsorted(knots, middles) - 1, len(knots) - 2)
        part = ((middles - knots[left]) / np.diff(knots)[left])[:, None]
        points = path.points[left] + part * (path.points[left + 1] - path.points[left])
        return Polyline(edges, whole.level, whole.slope, whole.tag + tag), points

    def first_to_fail(self, kind: str, ways: Array, deadline: Deadline) -> Array | None:
        """The first ray to lose, or to be infeasible. None if one cannot be followed."""
        ends: list[float] = []
        paths = []
        for way in ways:
            if (path := self.path(way, min(ends, default=np.inf) * (1 + 1e-9), deadline)) is None:
                return None
            ends.append(path.knots[-1] if path.is_blocked else np.inf)
            paths.append(path)
        if kind == "default":
            ends = [min(end, self._first_loss(path)) for end, path in zip(ends, paths, strict=True)]
        return ways[np.argmin(ends)]

    def _first_loss(self, path: Path) -> float:
        """Where it rises above its start. The last stretch has no end, unless it is blocked."""
        rises = path.values - path.values[0]
        losing = np.flatnonzero(rises > self._rounding)
        piece = slice(losing[0] - 1, losing[0] + 1) if losing.size else slice(-2, None)
        knots, values = path.knots[piece], rises[piece]
        if len(knots) < 2 or values[1] - values[0] <= self._rounding:
            return np.inf
        return float(knots[0] - values[0] * np.diff(knots)[0] / np.diff(values)[0])
