"""The upper edge of a loss curve where it is not convex: steps, or lines if the model can."""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from robustnet.analysis.curves.envelope import NO_BOUND, Envelope
from robustnet.analysis.worst_case import WorstPoint, find_worst, require_finite
from robustnet.clearing.linear import ratio
from robustnet.clearing.polyline import Polyline
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import Convex, EndsAtInsolvency, ProRataClearing
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.results.curve import JUMP_WIDTH
from robustnet.search.first_failure import first_along

_LEAST_JUMP = 0.005  # Of the last loss. A smaller one is not looked for.
_FIRST_STEPS, _MOST_STEPS = 8, 48  # Each step narrows the band, and is a whole search.


def band_from(start: float, envelope: Envelope, rtol: float, deadline: Deadline) -> Polyline:
    """Search at ever more sizes, where the band is widest. That raises the envelope, too."""
    stressed, end, band = envelope.stressed, envelope.end, _Band(start, envelope, rtol, deadline)
    # Where no ray can be traced, the steps are all that there is.
    most_steps, tried = _MOST_STEPS * (1 if isinstance(stressed, Convex) else 5), list[float]()
    for done, eps in enumerate(np.linspace(start, end, _FIRST_STEPS + 1)):
        if eps in (start, end) or not deadline.passed():
            band.visit(float(eps), 1 / (2 * _FIRST_STEPS - done))
    while True:
        upper = band.upper()
        knots, (gaps, middles) = upper.edges, band.gaps(upper)
        if len(knots) > most_steps or gaps.max() <= 0 or deadline.passed():
            break
        share, sizes = 1 / min(most_steps + 1 - len(knots), 12), list[tuple[float, Array | None]]()
        untried, least = gaps * ~np.isin(knots[1:], tried), _LEAST_JUMP * band.known[end].loss
        if not isinstance(stressed, Convex) and len(knots) % 3 == 0 and untried.max() > least:
            left, right = knots[untried.argmax() :][:2]
            tried.append(right)
            sizes = _around_jump(
                stressed, left, right, band.known, least / 10, deadline.share(2 * share)
            )
        # Steps are judged by their area, since a steep stretch would take them all.
        widest = np.argmax(ratio(gaps, np.abs(upper.ends)) if band.lines else gaps * np.diff(knots))
        for eps, hint in sizes or [(float(middles[widest]), None)]:
            band.visit(eps, share, hint)
        if sizes and band.known[sizes[0][0]].loss > band.known[right].loss - untried.max() / 2:
            # Another shock jumps sooner. Chasing it ray by ray would take every turn.
            tried += [eps for eps, _ in sizes]
    for left, right in pairwise(knots) if not band.lines else []:
        band.blend(left, right)
    return upper


class _Band:
    """What is `known` at some sizes, and the `lines` between them: a level and a slope."""

    def __init__(self, start: float, envelope: Envelope, rtol: float, deadline: Deadline) -> None:
        self._start, self._envelope, self._rtol, self._deadline = start, envelope, rtol, deadline
        self._stressed, self._spans = envelope.stressed, set[tuple[float, float]]()
        self.known: dict[float, WorstPoint] = {}
        self.lines: dict[tuple[float, float], tuple[float, float]] = {}

    def visit(self, eps: float, share: float, likely: Array | None = None) -> None:
        stressed, envelope = self._stressed, self._envelope
        hint = np.array([envelope.point_at(eps) if likely is None else likely])
        found = find_worst(stressed, eps, self._rtol / 2, self._deadline.share(share), hints=hint)
        require_finite(stressed, found)
        self.known[eps] = found
        self._reach(found.point, found.loss, eps, share)

    def blend(self, left: float, right: float) -> None:
        """Follow the straight path from one worst shock to the next."""
        if self._stressed.geometry.blends and isinstance(self._stressed, Convex):
            first, last = self.known[left].point, self.known[right].point
            direction = (last - first) / (right - left)
            path = first - left * direction, direction, left, right
            if not self._envelope.follow(*path) and isinstance(self._stressed, EndsAtInsolvency):
                self._envelope.approach(*path)

    def upper(self) -> Polyline:
        """The worst loss never falls, so each bound holds for all smaller sizes."""
        knots = np.array(sorted(self.known))
        bounds = [min(self.known[eps].bound, NO_BOUND) for eps in knots[:0:-1]]
        level, slope = np.minimum.accumulate(bounds)[::-1], np.zeros(len(knots) - 1)
        for piece, (left, right) in enumerate(pairwise(knots)):
            if (left, right) not in self._spans:
                self._draw_line(left, right, level[piece])
            # A line over a longer span holds here too.
            for (first, last), line in self.lines.items():
                middle = (left + right) / 2
                is_lower = line[0] + line[1] * middle < level[piece] + slope[piece] * middle
                if first <= left and right <= last and is_lower:
                    level[piece], slope[piece] = line
        return Polyline(knots, level, slope, np.zeros(len(slope), dtype=int))

    def gaps(self, upper: Polyline) -> tuple[Array, Array]:
        """For each piece, how much too wide the band is, and where to split it."""
        lower, knots = self._envelope.line, upper.edges
        edges = np.union1d(knots, lower.edges[lower.edges > knots[0]])
        inset = 1e-9 * np.diff(edges)
        at = np.concatenate([edges[:-1] + inset, edges[1:] - inset])
        excess = upper(at) * (1 - self._rtol) - lower(at) - self._stressed.rounding
        gaps, middles = np.full(len(upper.level), -np.inf), (knots[:-1] + knots[1:]) / 2
        np.maximum.at(gaps, upper.piece_at(at), excess)
        gaps[np.diff(knots) <= JUMP_WIDTH * knots[1:]] = 0.0
        for piece, (left, right) in enumerate(pairwise(knots) if self.lines else []):
            # A line fits best from one kink to the next.
            kinks = edges[np.abs(edges - middles[piece]) < 0.45 * (right - left)]
            if kinks.size:
                chord = np.interp(kinks, [left, right], lower(np.array([left, right])))
                middles[piece] = kinks[np.abs(lower(kinks) - chord).argmax()]
        return gaps, middles

    def _draw_line(self, left: float, right: float, step: float) -> None:
        self._spans.add((left, right))
        if not isinstance(self._stressed, ProRataClearing):
            return
        envelope, inset = self._envelope, 1e-9 * (right - left)
        low, high = envelope.line(np.array([left + inset, right]))
        if step * (1 - self._rtol) <= low or right <= left or self._deadline.passed():
            return
        edges, slope = envelope.line.edges, (high - low) / (right - left)
        at = np.append(edges[(left < edges) & (edges < right)], [left + inset, right])
        apart = envelope.line(at) - slope * (at - left)
        top = at[apart.argmax()]
        hints = np.append(envelope.point_at(top), top - left)[None]
        # No line can fit better than the curve is straight, so the search need not either.
        rtol = max(self._rtol / 3, np.ptp(apart) / (4 * high) if high > 0 else 0.0)
        with suppress(OutOfTime), stopping_at(until := self._deadline.share(1 / 12)):
            search = self._stressed.search_sizes((left, right), slope, rtol, until, hints)
            if search is not None and search.bound < NO_BOUND:
                self.lines[left, right] = search.bound - slope * left, slope
                self.blend(left, right)
                if search.loss > apart.max() * (1 + self._rtol / 10):
                    point, eps = search.point[:-1], left + search.point[-1]
                    self._reach(point, self._stressed.loss(point), eps, 1 / 12)

    def _reach(self, point: Array, loss: float, eps: float, share: float) -> None:
        envelope = self._envelope
        is_new = loss > envelope.line(np.array([eps]))[0] + self._stressed.rounding
        envelope.hold(point, loss, eps * (1 - 1e-12))
        if self._stressed.geometry.scales and eps and (is_new or not self.lines):
            with suppress(OutOfTime), stopping_at(self._deadline.share(2 * share)):
                envelope.follow(0 * point, point / eps, self._start, envelope.end)


def _around_jump(
    stressed: StressedNetwork,
    left: float,
    right: float,
    known: dict[float, WorstPoint],
    least: float,
    deadline: Deadline,
) -> list[tuple[float, Array | None]]:
    """The sizes on each side of where the worst shock at `right` jumps, as it grows from `left`."""
    start, end = known[left].point, known[right].point
    if stressed.geometry.scales:
        start = end * left / right
    elif not stressed.geometry.blends:
        return []

    def along(sizes: Array) -> Array:
        return start + np.outer((sizes - left) / (right - left), end - start)

    def losses(sizes: Array) -> Array:
        return np.maximum(stressed.outcomes(along(sizes)).loss, known[left].loss)

    below, above = first_along(losses, left, right, deadline)
    rise = 0.0
    with suppress(OutOfTime), stopping_at(deadline):
        rise = np.diff(losses(np.array([below, above])))[0]
    if rise <= least:
        return []
    sizes = np.array([below * (1 - JUMP_WIDTH / 3), above * (1 + JUMP_WIDTH / 3)])
    sizes = sizes[(left < sizes) & (sizes < right)]
    return list(zip(sizes.tolist(), along(sizes), strict=True))
