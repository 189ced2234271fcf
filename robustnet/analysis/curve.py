"""The whole worst-case loss curve: exact where possible, and a proven band elsewhere."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from robustnet.analysis import margins
from robustnet.analysis.worst_case import (
    EXACT,
    WorstPoint,
    find_worst,
    find_worst_on_grid,
    require_finite,
)
from robustnet.clearing.batch import chunks
from robustnet.clearing.polyline import Polyline
from robustnet.clearing.trace import Trace
from robustnet.inputs import Array
from robustnet.models.base import BAND_FLOOR, BAND_RTOL, StressedNetwork
from robustnet.progress import Deadline, cut_short, time_in_hand
from robustnet.results import LossCurve, Segment
from robustnet.results.base import Deferred
from robustnet.results.curve import JUMP_WIDTH
from robustnet.search.first_failure import first_along

_NO_BOUND = 1e150  # Stands for an infinite bound, in sums.
_LEAST_JUMP = 0.005  # Of the last loss. A smaller one is not looked for.
_CHORDS = 8  # More of them rule out more of a ray, at a clearing for each vertex.
_FIRST_STEPS, _MOST_STEPS = 8, 48  # Each step narrows the staircase, and is a whole search.


class _Envelope:
    """The greatest loss found along straight paths of shocks, origin + ε·direction."""

    def __init__(self, stressed: StressedNetwork, end: float, deadline: Deadline) -> None:
        self.stressed, self.end, self._deadline = stressed, end, deadline
        still = np.zeros(stressed.exposure.shape[1])
        self.paths = [(still, still)]
        self.traces: dict[int, Trace] = {}
        self.line = Polyline.line(0.0, end, stressed.outcomes(still[None])[0, 0], 0.0, 0)

    def add(self, origin: Array, direction: Array, line: Polyline) -> None:
        self.paths.append((origin, direction))
        self.line = self.line.raised_by(line, self.stressed.rounding)

    def follow(self, origin: Array, direction: Array, start: float, end: float) -> bool:
        """Add a whole path. False if too many banks are at risk on it, or time runs out."""
        traced, until = None, self._deadline.share(0.8)
        with cut_short(until):
            traced = self.stressed.trace(origin, direction, (start, end), len(self.paths), until)
        if traced is not None:
            self.traces[len(self.paths)] = traced
            self.add(origin, direction, traced.line)
        return traced is not None

    def follow_rays(self, vertices: Array, convex: bool, deadline: Deadline) -> bool:
        """Add each vertex's ray. While the loss is convex, chords show where a ray cannot lead."""
        grid = np.linspace(0.0, self.end, _CHORDS + 1)
        chords = np.full((len(vertices), len(grid)), np.inf)
        if convex and len(vertices) > 2 and not self.stressed.has_quick_rays:
            points = (vertices[:, None] * grid[:, None]).reshape(-1, vertices.shape[1])
            chords = self.stressed.outcomes(points)[:, 0].reshape(chords.shape)
        for ray in np.argsort(-chords[:, -1], kind="stable"):
            at = np.union1d(grid, self.line.edges)
            most = np.interp(at, grid, chords[ray]) if np.isfinite(chords[ray]).all() else np.inf
            leads = at[most > self.line(at) + self.stressed.rounding]
            if leads.size:
                start = grid[max(np.searchsorted(grid, leads[0]) - 1, 0)]
                end = grid[min(np.searchsorted(grid, leads[-1], "right"), _CHORDS)]
                if deadline.passed() or not self.follow(
                    0 * vertices[ray], vertices[ray], start, end
                ):
                    return False
        return True

    def hold(self, point: Array, loss: float, start: float) -> None:
        """A shock stays in the set as ε grows."""
        self.add(point, 0 * point, Polyline.line(start, self.end, loss, 0.0, len(self.paths)))

    def touch(self, found: WorstPoint, eps: float, end: float) -> None:
        """Add the tangent along a shock's ray, which lies below the loss while that is convex."""
        (loss, gradient), direction = self.stressed.tangent(found.point), found.point / eps
        slope = float(gradient @ direction)
        level = loss - slope * eps
        self.add(0 * direction, direction, Polyline.line(0.0, end, level, slope, len(self.paths)))

    def never_fall(self) -> None:
        """Where a path's loss falls again, stay with the shock at its peak."""
        line, peak = self.line, -np.inf
        values = np.column_stack([line.starts, line.ends]).ravel()
        for place in np.flatnonzero(np.diff(values) < -self.stressed.rounding):
            if values[place] > peak:
                peak, (piece, at_end) = values[place], divmod(place, 2)
                start, end = line.edges[piece : piece + 2]
                origin, direction = self.paths[line.tag[piece]]
                # The peak may border on a jump, so its shock is taken from just inside.
                inset = min(1e-11 * end, (end - start) / 2)
                inside = end - inset if at_end else start + inset
                loss = line.level[piece] + line.slope[piece] * inside
                self.hold(origin + inside * direction, loss, inside)


def loss_curve(
    stressed: StressedNetwork, eps_max: float | None, rtol: float | None, deadline: Deadline
) -> LossCurve:
    """Trace each vertex where that is enough, and close in from both sides where it is not."""
    first = margins.margin(stressed, "default", deadline.share(0.15)).value
    margin = margins.margin(stressed, "insolvency", deadline.share(0.3)).value
    end = eps_max
    if end is None:
        end = margin if np.isfinite(margin) else 4 * first if 0 < first < np.inf else 1.0
    margins.require_defined(stressed, end, deadline.share(0))
    envelope, vertices = _Envelope(stressed, end, deadline), stressed.shocks.unit_vertices
    convex_end = min(margin, end) if stressed.geometry.scales and stressed.is_convex else 0.0

    traced = False
    if vertices is not None and rtol is None and end and stressed.is_convex:
        with cut_short(until := deadline.share(0.8)):
            traced = envelope.follow_rays(vertices, end <= convex_end, until)
    # With one moving price, or one vertex that is worst for all, the rays are the whole set.
    rays_suffice = vertices is not None and (
        len(vertices) == 1 or np.count_nonzero(vertices.any(axis=0)) == 1
    )
    bounds = [each.upper for each in envelope.traces.values() if each.upper is not None]
    if convex_end > 0 and not traced:
        polytope = stressed.shocks.region(convex_end).is_polytope and stressed.is_piecewise_linear
        tolerance = rtol if rtol is not None else 0.0 if polytope else BAND_RTOL
        share = deadline.share(1.0 if convex_end == end else 0.5)
        bounds.append(_close_in(envelope, first, convex_end, tolerance, share))
    if convex_end < end * (1 - 1e-12) and not (traced and rays_suffice):
        bounds.append(_step_through(envelope, convex_end, rtol or BAND_RTOL, deadline))
    envelope.never_fall()
    return _labelled(envelope, bounds, first, margin)


def _close_in(
    envelope: _Envelope, first: float, end: float, rtol: float, deadline: Deadline
) -> Polyline:
    """On a convex stretch, tangents lie below and chords above. Refine where they are apart."""
    stressed = envelope.stressed
    known = {0.0: float(envelope.line.starts[0]), end: _NO_BOUND}
    if 0 < first < end:
        known[first] = max(known[0.0], 0.0)
    wanted = np.array([end])
    while wanted.size:
        share = deadline.share(0.25 if len(wanted) < 4 else 0.5)
        with cut_short(deadline if known[end] < _NO_BOUND else time_in_hand()):
            worst = find_worst_on_grid(stressed, wanted, max(rtol / 4, 1e-9), share)
            for eps, found in zip(wanted, worst, strict=True):
                require_finite(stressed, found)
                known[eps] = min(found.bound, _NO_BOUND)
                envelope.touch(found, eps, end)
        knots, uppers = np.array(sorted(known.items())).T
        line = envelope.line
        kinks = line.edges[(line.edges < end) & ~np.isin(line.edges, knots)]
        # What the searches left open at the knots cannot be closed between them.
        open_anyway = np.interp(kinks, knots, np.maximum(uppers - line(knots), 0.0))
        allowed = (
            np.maximum(max(rtol, 1e-11) * _yardstick(envelope, line(kinks)), 1.25 * open_anyway)
            + 4 * stressed.rounding
        )
        excess = np.interp(kinks, knots, uppers) - line(kinks) - allowed
        worst_first = np.argsort(-excess)[: np.count_nonzero(excess > 0)]
        _, one_each = np.unique(np.searchsorted(knots, kinks[worst_first]), return_index=True)
        wanted = (
            kinks[worst_first[np.sort(one_each)[:16]]] if not deadline.passed() else np.empty(0)
        )
    return Polyline.through(knots, uppers)


def _yardstick(envelope: _Envelope, losses: Array) -> Array:
    """What a band's width is a part of. A smooth loss rises from 0 too gently to be its own."""
    floor = 0.0 if envelope.stressed.is_piecewise_linear else BAND_FLOOR
    return np.maximum(np.abs(losses), floor * np.abs(envelope.line.ends).max())


def _step_through(envelope: _Envelope, start: float, rtol: float, deadline: Deadline) -> Polyline:
    """Without convexity, we know only that the worst loss never falls: bound it by steps."""
    stressed, end = envelope.stressed, envelope.end
    known: dict[float, WorstPoint] = {}

    # Where no ray can be traced, the steps are all that there is.
    most_steps, tried = _MOST_STEPS * (1 if stressed.is_convex else 5), list[float]()

    def visit(eps: float, share: float, likely: Array | None = None) -> None:
        origin, direction = envelope.paths[
            envelope.line.tag[envelope.line.piece_at(np.array([eps]))[0]]
        ]
        hint = np.array([origin + eps * direction] if likely is None else [likely])
        known[eps] = found = find_worst(stressed, eps, rtol, deadline.share(share), hints=hint)
        require_finite(stressed, found)
        envelope.hold(found.point, found.loss, eps * (1 - 1e-12))
        if stressed.geometry.scales and eps:
            with cut_short(deadline.share(2 * share)):
                envelope.follow(0 * found.point, found.point / eps, start, end)

    for done, eps in enumerate(np.linspace(start, end, _FIRST_STEPS + 1)):
        if eps in (start, end) or not deadline.passed():
            visit(float(eps), 1 / (2 * _FIRST_STEPS - done))
    while True:
        knots = np.array(sorted(known))
        uppers = np.minimum.accumulate([min(known[eps].bound, _NO_BOUND) for eps in knots[::-1]])[
            ::-1
        ]
        gaps = uppers[1:] * (1 - rtol) - envelope.line(knots[:-1]) - stressed.rounding
        gaps[np.diff(knots) <= JUMP_WIDTH * knots[1:]] = 0.0
        if len(known) > most_steps or gaps.max() <= 0 or deadline.passed():
            break
        share, sizes = 1 / min(most_steps + 1 - len(known), 12), list[Any]()
        untried = gaps * ~np.isin(knots[1:], tried)
        if (
            not stressed.is_convex
            and len(known) % 3 == 0
            and untried.max() > _LEAST_JUMP * known[end].loss
        ):
            left, right = knots[untried.argmax() :][:2]
            tried.append(right)
            sizes = _around_jump(stressed, left, right, known, _LEAST_JUMP * known[end].loss / 10)
        widest = np.argmax(gaps * np.diff(knots))
        for eps, hint in sizes or [(float(knots[widest : widest + 2].mean()), None)]:
            visit(eps, share, hint)
    for left, right in pairwise(knots) if stressed.geometry.blends and stressed.is_convex else []:
        direction = (known[right].point - known[left].point) / (right - left)
        envelope.follow(known[left].point - left * direction, direction, left, right)
    flat = np.zeros(len(knots) - 1)
    return Polyline(knots, uppers[1:], flat, flat.astype(int))


def _around_jump(
    stressed: StressedNetwork,
    left: float,
    right: float,
    known: dict[float, WorstPoint],
    least: float,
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
        return np.maximum(stressed.outcomes(along(sizes))[:, 0], known[left].loss)

    below, above = first_along(losses, left, right)
    if np.diff(losses(np.array([below, above])))[0] <= least:
        return []
    sizes = np.array([below * (1 - JUMP_WIDTH / 3), above * (1 + JUMP_WIDTH / 3)])
    sizes = sizes[(left < sizes) & (sizes < right)]
    return list(zip(sizes.tolist(), along(sizes), strict=True))


def _labelled(
    envelope: _Envelope, bounds: list[Polyline], first: float, margin: float
) -> LossCurve:
    stressed, line = envelope.stressed, envelope.line
    arrays, upper = stressed.arrays, line
    for bound in bounds:
        upper = upper.raised_by(bound, stressed.rounding)
    edges = np.union1d(line.edges, upper.edges)
    at = np.concatenate([edges[:-1] + 1e-9 * np.diff(edges), edges[1:] - 1e-9 * np.diff(edges)])
    if not stressed.is_convex:  # At a jump the band is as tall as that, over next to no width.
        at = at[np.tile(np.diff(edges) > JUMP_WIDTH * edges[1:], 2)]
    width = upper(at) - line(at) - 10 * stressed.rounding
    gap = float((width[width > 0] / _yardstick(envelope, upper(at)[width > 0])).max(initial=0.0))

    paths, is_exact = {}, gap <= EXACT and len(at) == 2 * len(edges) - 2 and _stays_inside(envelope)
    for tag in np.unique(line.tag):
        origin, direction = (stressed.geometry.move(part) for part in envelope.paths[tag])
        moved = np.flatnonzero(np.abs(origin) + np.abs(direction))
        origin += stressed.geometry.centre
        asset = arrays.assets[moved[0]] if len(moved) == 1 else None
        paths[tag] = *map(arrays.by_asset, (origin, direction), ("origin", "direction")), asset
    # A clearing for each segment can take longer than the curve, and few callers read them.
    bits = Deferred(partial(_defaults_midway, envelope, margin))
    at_zero = stressed.loss(envelope.paths[0][0])
    ends = np.column_stack(
        [line.edges[:-1], line.edges[1:], np.maximum(line.starts, at_zero), line.slope + 0.0]
    )
    segments = tuple(
        Segment(*piece, *paths[tag], _arrays=arrays, _bits=bits, _number=number)
        for number, (piece, tag) in enumerate(zip(ends.tolist(), line.tag, strict=True))
    )
    return LossCurve(
        breakpoints=line.edges.copy(),
        segments=segments,
        exact=is_exact,
        gap=gap,
        default_margin=first,
        insolvency_margin=margin,
        _at_zero=at_zero,
        _centre=stressed.geometry.centre,
        _lower=line,
        _upper=upper,
        _clear_many=stressed.clear_many,
    )


def _stays_inside(envelope: _Envelope) -> bool:
    """Do the user's own constraints allow the shock at the end of each path?"""
    line, geometry = envelope.line, envelope.stressed.geometry
    for tag, eps in dict(zip(line.tag, line.edges[1:], strict=True)).items():
        point = envelope.paths[tag][0] + eps * envelope.paths[tag][1]
        if geometry.admitted(point, eps) is not point:
            return False
    return True


def _defaults_midway(envelope: _Envelope, margin: float) -> Array:
    """For each segment, a bit for each bank in default: from its trace, or else by clearing."""
    stressed, line, count = envelope.stressed, envelope.line, len(envelope.stressed.arrays.banks)
    middles = (line.edges[:-1] + line.edges[1:]) / 2
    bits = np.zeros((len(middles), (count + 7) // 8), dtype=np.uint8)

    # Past the margin a bank that owes nothing may fail too, and no trace follows those.
    followed = {tag: each for tag, each in envelope.traces.items() if each.failing is not None}
    known = np.isin(line.tag, list(followed)) & (middles < margin)
    for tag in np.unique(line.tag[known]):
        segments, traced = np.flatnonzero(known & (line.tag == tag)), followed[tag]
        assert traced.failing is not None
        mask = np.zeros((len(segments), count), dtype=bool)
        mask[:, traced.banks] = traced.failing[traced.line.piece_at(middles[segments])]
        bits[segments] = np.packbits(mask, axis=1)
    rest = np.flatnonzero(~known)
    for rows in chunks(len(rest), count):
        origins, directions = np.array(envelope.paths)[line.tag[rest[rows]]].transpose(1, 0, 2)
        points = origins + directions * middles[rest[rows], None]
        bits[rest[rows]] = np.packbits(stressed.defaults(points), axis=1)
    return bits
