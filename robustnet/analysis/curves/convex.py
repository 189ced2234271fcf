"""Close in on the loss curve where it is convex.

A convex function lies above its tangents and below its chords. So each visit to a size raises
the lower edge everywhere, and lowers the upper edge between its neighbours. The next visits go to
where two tangents cross, the widest places first. This is the sandwich algorithm with the maximum
error rule. Whenever time runs out, the band is about equally narrow all along. A piecewise-linear
curve is met exactly after finitely many visits.
"""

from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np

from robustnet.analysis.curves.envelope import BAND_FLOOR, NO_BOUND, Envelope
from robustnet.analysis.worst_case import (
    EXACT,
    WorstPoint,
    find_worst,
    find_worst_on_grid,
    require_finite,
)
from robustnet.clearing.linear import ratio
from robustnet.clearing.polyline import Polyline
from robustnet.inputs import Array
from robustnet.matrices import is_sparse
from robustnet.models.protocols import Batched, Convex
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand

_SIZES_AT_ONCE = 16
_SHARE, _SHARE_TO_REVISIT = 0.25, 0.8  # Of the time left.
_LEAST_RTOL = 1e-11  # Of the band. Below this its width is rounding.
_LEAST_SEARCH_RTOL = 1e-9
_ROUGH = 0.02  # The lower edge is refined to this even where the bound stays far above it.


def close_in(
    envelope: Envelope, first: float, end: float, rtol: float, deadline: Deadline
) -> Polyline:
    """Raise the envelope up to `end`, and give a bound. The loss does not rise before `first`."""
    stressed = envelope.stressed
    vertices = stressed.shocks.unit_vertices
    is_by_rays = (
        not isinstance(stressed, Batched) and vertices is not None and not is_sparse(vertices)
    )
    flat = [0.0, first] if 0 < first < end else [0.0]
    visits = (_ByRays if is_by_rays else _BySearches)(envelope, flat, end, rtol)

    with suppress(OutOfTime), stopping_at(time_in_hand()):
        visits.visit(np.array([end]), deadline, _SHARE)
    revisited = np.empty(0)
    while not deadline.passed():
        knots, uppers = visits.bounds()
        sizes, share = _widest_places(envelope, knots, uppers, rtol), _SHARE
        if not sizes.size:
            # What is left of the time goes to the visits that had too little of it.
            sizes = np.setdiff1d(_left_open(envelope, knots, uppers, rtol), revisited)
            sizes, share = sizes[::-1], _SHARE_TO_REVISIT
            revisited = np.append(revisited, sizes)
        if not sizes.size:
            break
        with suppress(OutOfTime), stopping_at(deadline):
            visits.visit(sizes, deadline, share)
    return _chords(*visits.bounds())


def band_floor(envelope: Envelope) -> float:
    """The least that a band's width is measured against. A smooth loss leaves 0 too gently."""
    if isinstance(envelope.stressed, Convex) and envelope.stressed.is_piecewise_linear:
        return 0.0
    return BAND_FLOOR * float(np.abs(envelope.line.ends).max())


def _widest_places(envelope: Envelope, knots: Array, uppers: Array, rtol: float) -> Array:
    """The kinks of the lower edge at which a visit would help most, one between two knots."""
    line = envelope.line
    kinks = line.edges[(line.edges < knots[-1]) & ~np.isin(line.edges, knots)]
    chord = np.interp(kinks, knots, line(knots))
    yardstick = np.maximum(np.abs(line(kinks)), band_floor(envelope))
    # The width there is the chord's height above the kink, plus what is open at the knots.
    # A visit closes only the first.
    sag = chord - line(kinks)
    left_open = np.interp(kinks, knots, np.maximum(uppers - line(knots), 0.0))
    within_rtol = max(rtol, _LEAST_RTOL) * yardstick - left_open
    negligible = np.minimum(left_open / 4, _ROUGH * yardstick)
    excess = sag - np.maximum(within_rtol, negligible) - 4 * envelope.stressed.rounding

    wide = np.flatnonzero(excess > 0)
    widths = ratio(excess, np.maximum(yardstick, np.abs(chord)))
    kinks = kinks[wide[np.argsort(-widths[wide], kind="stable")]]
    _, one_each = np.unique(np.searchsorted(knots, kinks), return_index=True)
    return kinks[np.sort(one_each)[:_SIZES_AT_ONCE]]


def _left_open(envelope: Envelope, knots: Array, uppers: Array, rtol: float) -> Array:
    """The knots at which the band is wider than was asked."""
    lower = envelope.line(knots)
    yardstick = np.maximum(np.abs(lower), band_floor(envelope))
    allowed = max(rtol, EXACT) * yardstick + 4 * envelope.stressed.rounding
    return knots[(uppers - lower > allowed) & (knots > 0)]


def _chords(knots: Array, uppers: Array) -> Polyline:
    """Straight from each bound to the next, and no bound at all after the last."""
    is_known = uppers < NO_BOUND
    end = knots[-1]
    none = Polyline.line(0.0, end, NO_BOUND, 0.0, 0)
    if np.count_nonzero(is_known) < 2:
        return none
    known = Polyline.through(knots[is_known], uppers[is_known])
    if is_known[-1]:
        return known
    return Polyline(
        np.append(known.edges, end),
        np.append(known.level, none.level),
        np.append(known.slope, none.slope),
        np.append(known.tag, none.tag),
    )


class _Visits(ABC):
    """A way to learn the worst loss at some sizes. It leaves valid bounds if it is broken off."""

    def __init__(self, envelope: Envelope, flat: list[float], end: float, rtol: float) -> None:
        self._envelope = envelope
        assert isinstance(envelope.stressed, Convex)
        self._stressed = envelope.stressed
        self._end = end
        self._rtol = max(rtol / 4, _LEAST_SEARCH_RTOL)
        self._unshocked = dict.fromkeys(flat, float(envelope.line.starts[0]))
        self._visited = {*flat, end}

    @abstractmethod
    def visit(self, sizes: Array, deadline: Deadline, share: float) -> None:
        """Add tangents at these sizes. Each gets at most that `share` of the time left."""

    @abstractmethod
    def _proven(self, sizes: Array) -> Array:
        """A bound at each size, or `NO_BOUND`."""

    def bounds(self) -> tuple[Array, Array]:
        """The sizes visited, in order, and a bound at each."""
        knots = np.array(sorted(self._visited))
        return knots, np.minimum(self._proven(knots), self._stressed.most_loss)

    def _touch(self, found: WorstPoint, eps: float) -> None:
        require_finite(self._stressed, found)
        self._envelope.touch(found, eps, self._end)


class _BySearches(_Visits):
    """A whole search at each size."""

    def __init__(self, envelope: Envelope, flat: list[float], end: float, rtol: float) -> None:
        super().__init__(envelope, flat, end, rtol)
        self._known = self._unshocked | {end: NO_BOUND}

    def visit(self, sizes: Array, deadline: Deadline, share: float) -> None:
        until = deadline.share(max(share, min(share * len(sizes), 0.5)))
        self._visited.update(sizes)
        if isinstance(self._stressed, Batched):
            worst = find_worst_on_grid(self._stressed, sizes, self._rtol, until)
            for eps, found in zip(sizes, worst, strict=True):
                self._keep(found, eps)
            return
        for done, eps in enumerate(sizes):
            likely = self._envelope.point_at(eps)
            hints = likely[None] if likely.any() else None
            its_part = until.share(1 / (len(sizes) - done))
            self._keep(find_worst(self._stressed, eps, self._rtol, its_part, hints=hints), eps)

    def _keep(self, found: WorstPoint, eps: float) -> None:
        self._known[eps] = min(found.bound, self._known.get(eps, NO_BOUND))
        self._touch(found, eps)

    def _proven(self, sizes: Array) -> Array:
        return _chord_at(sizes, self._known)


class _ByRays(_Visits):
    """For a model that takes a solve for each shock.

    The worst loss is the greatest of the vertices' losses, each of which is convex in ε. So a
    vertex needs no solve at a size where its own chord lies below a loss already attained.
    """

    def __init__(self, envelope: Envelope, flat: list[float], end: float, rtol: float) -> None:
        super().__init__(envelope, flat, end, rtol)
        vertices = self._stressed.shocks.unit_vertices
        assert vertices is not None
        drains = np.maximum(-vertices @ self._stressed.exposure.T, 0.0).sum(axis=1)
        self._vertices = vertices[np.argsort(-drains, kind="stable")]  # The likely ones first.
        self._known = [dict(self._unshocked) for _ in vertices]
        self._ray_of_path: dict[int, int] = {}

    def visit(self, sizes: Array, deadline: Deadline, share: float) -> None:
        for eps in sizes:
            self._visit(float(eps), deadline.share(share))

    def _visit(self, eps: float, until: Deadline) -> None:
        at = np.array([eps])
        line = self._envelope.line
        self._solve(self._ray_of_path.get(line.tag[line.piece_at(at)[0]], 0), eps)
        self._visited.add(eps)

        chords = np.concatenate([_chord_at(at, known) for known in self._known])
        for ray in np.argsort(-chords, kind="stable"):
            attained = self._envelope.line(at)[0]
            if until.passed() or chords[ray] <= attained + self._rtol * abs(attained):
                return
            # A ray's first solve is at the end, which bounds it at every size.
            self._solve(int(ray), eps if self._end in self._known[ray] else self._end)

    def _solve(self, ray: int, eps: float) -> None:
        if eps in self._known[ray]:
            return
        point = eps * self._vertices[ray]
        loss = self._stressed.loss(point)
        self._ray_of_path[len(self._envelope.paths)] = ray
        self._touch(WorstPoint(point, loss, loss), eps)
        doubt = loss - self._stressed.tangent(point).value
        self._known[ray][eps] = loss + doubt

    def _proven(self, sizes: Array) -> Array:
        return np.max([_chord_at(sizes, known) for known in self._known], axis=0)


def _chord_at(sizes: Array, known: dict[float, float]) -> Array:
    """What the bounds that are `known` at some sizes prove of a convex function at others."""
    hull: list[tuple[float, float]] = []
    for size, bound in sorted(each for each in known.items() if each[1] < NO_BOUND):
        # A bound that lies above the chord of its neighbours adds nothing.
        while len(hull) > 1 and _slope(*hull[-2:]) >= _slope(hull[-1], (size, bound)):
            hull.pop()
        hull.append((size, bound))
    knots, uppers = np.array(hull).T
    return np.interp(sizes, knots, uppers, right=NO_BOUND)


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
