"""The convex curves that cannot be traced, each in the form that `sandwich.refine` closes in on.

- `_BySearches` is the worst loss, with a whole search at each size.
- `_ByRays` is the same, for a model that takes a solve for each shock and a set with few vertices.
- `_AlongPath` is the loss along one straight path.
"""

from abc import abstractmethod
from contextlib import suppress

import numpy as np

from robustnet.analysis.curves.envelope import PATH_SHARE, Envelope, ShockPath
from robustnet.analysis.curves.vertex_rays import listed_vertices
from robustnet.analysis.worst_case import WorstPoint, find_worst, find_worst_on_grid, require_finite
from robustnet.array_types import Floats
from robustnet.clearing.polyline import NO_BOUND, Polyline
from robustnet.models.protocols import Batched, Convex, EndsAtInsolvency
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand
from robustnet.search.convex.sandwich import VISIT_SHARE, ConvexCurve, Knots, refine
from robustnet.tolerances import ACCUMULATED_ROUNDING, TIE

BAND_RTOL = 1e-3  # How wide a curve's band may be. A narrower one costs more solves.
_FLOOR = 1e-3  # A smooth loss below this part of its greatest value is held only to that size.
_OPEN_AT_KNOTS = 0.25  # Of the band's width. The rest is for the sag between the knots.
_BATCH_SHARE = 0.5  # Of the time left: the most that the first visits to several sizes take.


def close_in(
    envelope: Envelope,
    stressed: Convex,
    flat_end: float,
    end: float,
    rtol: float,
    deadline: Deadline,
) -> Polyline:
    """Raise the envelope up to `end`, and give an upper edge for those sizes.

    The set must scale and the loss be convex in it, so that the worst loss is convex in ε
    (docs/proofs.md#the-worst-loss-is-convex-in-the-size). It must not rise before `flat_end`.
    """
    vertices = listed_vertices(stressed)
    curve: _WorstLoss
    if vertices is None or isinstance(stressed, Batched):
        curve = _BySearches(envelope, stressed, flat_end, end, rtol)
    else:
        curve = _ByRays(envelope, stressed, flat_end, end, rtol, vertices)
    # There is no bound at all without one at the end, so that visit may run past the deadline.
    with suppress(OutOfTime), stopping_at(time_in_hand()):
        curve.visit(np.array([end]), deadline, VISIT_SHARE)
    return refine(curve, rtol, deadline)


def approach(
    envelope: Envelope, stressed: EndsAtInsolvency, path: ShockPath, start: float, end: float
) -> None:
    """Raise the envelope by tangents along a path that cannot be traced."""
    until = envelope.deadline.share(PATH_SHARE)
    with suppress(OutOfTime), stopping_at(until):
        if np.isfinite([stressed.loss(path.at(eps)) for eps in (start, end)]).all():
            curve = _AlongPath(stressed, path, start, end, band_floor(envelope))
            refine(curve, 0.0 if stressed.is_piecewise_linear else BAND_RTOL, until)
            envelope.add(path, curve.lower())


def band_floor(envelope: Envelope) -> float:
    """The least that a band's width is measured against. A smooth loss leaves 0 too gently."""
    if isinstance(envelope.stressed, Convex) and envelope.stressed.is_piecewise_linear:
        return 0.0
    return _FLOOR * float(np.abs(envelope.line.ends).max())


class _WorstLoss(ConvexCurve):
    """The worst loss from size 0 to `end`. Its lower edge is the envelope."""

    def __init__(
        self, envelope: Envelope, stressed: Convex, flat_end: float, end: float, rtol: float
    ) -> None:
        self.rounding = stressed.rounding
        self._envelope = envelope
        self._stressed = stressed
        self._end = end
        self._rtol_at_knots = max(_OPEN_AT_KNOTS * rtol, TIE)
        flat_sizes = [0.0, flat_end] if 0 < flat_end < end else [0.0]
        self._flat_bounds = dict.fromkeys(flat_sizes, float(envelope.line.starts[0]))
        self._visited = {*flat_sizes, end}

    def lower(self) -> Polyline:
        return self._envelope.line

    def knots(self) -> Knots:
        sizes = np.array(sorted(self._visited))
        return Knots(sizes, np.minimum(self._bounds_at(sizes), self._stressed.most_loss))

    def floor(self) -> float:
        return band_floor(self._envelope)

    @abstractmethod
    def _bounds_at(self, sizes: Floats) -> Floats:
        """A bound on the worst loss at each size, or `NO_BOUND`."""

    def _add_tangent(self, found: WorstPoint, eps: float) -> int:
        """The tangent along a point's ray lies below that ray's loss, and so below the worst.

        It gives the tangent's tag (docs/proofs.md#the-worst-loss-is-convex-in-the-size).
        """
        require_finite(self._stressed, found)
        direction = found.point / eps
        tangent = self._stressed.tangent(found.point)
        slope = float(tangent.gradient @ direction)
        line = Polyline.line(0.0, self._end, tangent.value - slope * eps, slope)
        return self._envelope.add(ShockPath.ray(direction), line)


class _BySearches(_WorstLoss):
    def __init__(
        self, envelope: Envelope, stressed: Convex, flat_end: float, end: float, rtol: float
    ) -> None:
        super().__init__(envelope, stressed, flat_end, end, rtol)
        self._bounds = dict(self._flat_bounds)

    def visit(self, sizes: Floats, deadline: Deadline, share: float) -> None:
        until = deadline.share(max(share, min(share * len(sizes), _BATCH_SHARE)))
        self._visited.update(sizes)
        if isinstance(self._stressed, Batched):
            worst = find_worst_on_grid(self._stressed, sizes, self._rtol_at_knots, until)
            for eps, found in zip(sizes, worst, strict=True):
                self._keep(found, eps)
            return
        for done, eps in enumerate(sizes):
            likely = self._envelope.point_at(eps)
            hints = likely[None] if likely.any() else None
            its_part = until.share(1 / (len(sizes) - done))
            found = find_worst(self._stressed, eps, self._rtol_at_knots, its_part, hints=hints)
            self._keep(found, eps)

    def _keep(self, found: WorstPoint, eps: float) -> None:
        self._bounds[eps] = min(found.bound, self._bounds.get(eps, NO_BOUND))
        self._add_tangent(found, eps)

    def _bounds_at(self, sizes: Floats) -> Floats:
        return _convex_bounds_at(sizes, self._bounds)


class _ByRays(_WorstLoss):
    """The worst loss is the greatest of the vertices' losses, each of which is convex in ε.

    So a vertex needs no solve at a size where its own chord is below a loss already attained
    (docs/proofs.md#a-ray-below-the-envelope-is-skipped).
    """

    def __init__(
        self,
        envelope: Envelope,
        stressed: Convex,
        flat_end: float,
        end: float,
        rtol: float,
        vertices: Floats,
    ) -> None:
        super().__init__(envelope, stressed, flat_end, end, rtol)
        taken_from_banks = np.maximum(-vertices @ stressed.exposure.T, 0.0).sum(axis=1)
        self._vertices = vertices[np.argsort(-taken_from_banks, kind="stable")]  # Likely first.
        self._bounds_by_ray = [dict(self._flat_bounds) for _ in vertices]
        self._ray_by_tag: dict[int, int] = {}

    def visit(self, sizes: Floats, deadline: Deadline, share: float) -> None:
        for eps in sizes:
            self._visit_one(float(eps), deadline.share(share))

    def _visit_one(self, eps: float, until: Deadline) -> None:
        leader = self._ray_by_tag.get(self._envelope.line.tag_at(eps), 0)
        self._solve(leader, eps)
        self._visited.add(eps)

        chords = self._bounds_of_each_ray(np.array([eps]))[:, 0]
        for ray in np.argsort(-chords, kind="stable").tolist():
            attained = self._envelope.line.value_at(eps)
            if until.passed() or chords[ray] <= attained + self._rtol_at_knots * abs(attained):
                return
            # A ray's first solve is at the end, which bounds it at every size.
            self._solve(ray, eps if self._end in self._bounds_by_ray[ray] else self._end)

    def _solve(self, ray: int, eps: float) -> None:
        bounds = self._bounds_by_ray[ray]
        if eps in bounds:
            return
        point = eps * self._vertices[ray]
        loss = self._stressed.loss(point)
        tag = self._add_tangent(WorstPoint(point, loss, loss), eps)
        self._ray_by_tag[tag] = ray
        # An inaccurate solve lowers the tangent. The truth may be as far off on the other side,
        # which is an estimate (docs/proofs.md#what-an-accepted-answer-proves).
        inaccuracy = loss - self._stressed.tangent(point).value
        bounds[eps] = loss + inaccuracy

    def _bounds_of_each_ray(self, sizes: Floats) -> Floats:
        return np.array([_convex_bounds_at(sizes, bounds) for bounds in self._bounds_by_ray])

    def _bounds_at(self, sizes: Floats) -> Floats:
        return self._bounds_of_each_ray(sizes).max(axis=0)


class _AlongPath(ConvexCurve):
    """The loss along a path from `start` to `end`, at both of which it must be finite."""

    rounding = 0.0  # Each tangent has an error of its own.

    def __init__(
        self, stressed: Convex, path: ShockPath, start: float, end: float, floor: float
    ) -> None:
        self._stressed = stressed
        self._path = path
        self._floor = floor
        self._lower = Polyline.line(start, end, -NO_BOUND, 0.0)
        self._bounds: dict[float, float] = {}
        self._add_tangent(start)
        self._add_tangent(end)

    def lower(self) -> Polyline:
        return self._lower

    def knots(self) -> Knots:
        sizes = sorted(self._bounds)
        return Knots(np.array(sizes), np.array([self._bounds[eps] for eps in sizes]))

    def floor(self) -> float:
        return self._floor

    def visit(self, sizes: Floats, deadline: Deadline, share: float) -> None:
        for eps in sizes:
            self._add_tangent(float(eps))

    def _add_tangent(self, eps: float) -> None:
        tangent = self._stressed.tangent(self._path.at(eps))
        slope = float(tangent.gradient @ self._path.direction)
        start, end = self._lower.edges[[0, -1]]
        line = Polyline.line(start, end, tangent.value - slope * eps, slope)
        tie = tangent.error + ACCUMULATED_ROUNDING * abs(tangent.value)
        self._lower = self._lower.raised_by(line, tie)
        self._bounds[eps] = tangent.value + tangent.error


def _convex_bounds_at(sizes: Floats, bounds: dict[float, float]) -> Floats:
    """What bounds on a convex function at some sizes prove at others: their lower convex hull.

    There must be one at 0. Past the last there is `NO_BOUND`
    (docs/proofs.md#between-tangents-and-chords).
    """

    def slope(left: float, right: float) -> float:
        return (bounds[right] - bounds[left]) / (right - left)

    hull: list[float] = []
    for size in sorted(each for each in bounds if bounds[each] < NO_BOUND):
        # A bound that lies above the chord of its neighbours adds nothing.
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], size):
            hull.pop()
        hull.append(size)
    return np.interp(sizes, hull, [bounds[size] for size in hull], right=NO_BOUND)
