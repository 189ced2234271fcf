"""The whole worst-case loss curve: exact where possible, and a proven band elsewhere."""

from functools import partial

import numpy as np

from robustnet.analysis import margins
from robustnet.analysis.band import band_from
from robustnet.analysis.envelope import NO_BOUND, Envelope
from robustnet.analysis.worst_case import (
    EXACT,
    find_worst_on_grid,
    require_finite,
)
from robustnet.clearing.batch import chunks
from robustnet.clearing.polyline import Polyline
from robustnet.inputs import Array
from robustnet.matrices import is_sparse
from robustnet.models.base import BAND_FLOOR, BAND_RTOL, StressedNetwork
from robustnet.progress import Deadline, cut_short, time_in_hand
from robustnet.results import LossCurve, Segment
from robustnet.results.base import Deferred
from robustnet.results.curve import JUMP_WIDTH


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
    envelope, vertices = Envelope(stressed, end, deadline), stressed.shocks.unit_vertices
    convex_end = min(margin, end) if stressed.geometry.scales and stressed.is_convex else 0.0

    # Thousands of assets have too many rays to trace.
    traced, vertices = False, None if is_sparse(vertices) else vertices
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
        bounds.append(band_from(convex_end, envelope, rtol or BAND_RTOL, deadline))
    envelope.never_fall()
    return _labelled(envelope, bounds, first, margin)


def _close_in(
    envelope: Envelope, first: float, end: float, rtol: float, deadline: Deadline
) -> Polyline:
    """On a convex stretch, tangents lie below and chords above. Refine where they are apart."""
    stressed = envelope.stressed
    known = {0.0: float(envelope.line.starts[0]), end: NO_BOUND}
    if 0 < first < end:
        known[first] = known[0.0]
    wanted = np.array([end])
    while wanted.size:
        share = deadline.share(0.25 if len(wanted) < 4 else 0.5)
        with cut_short(deadline if known[end] < NO_BOUND else time_in_hand()):
            worst = find_worst_on_grid(stressed, wanted, max(rtol / 4, 1e-9), share)
            for eps, found in zip(wanted, worst, strict=True):
                require_finite(stressed, found)
                known[eps] = min(found.bound, NO_BOUND)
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


def _yardstick(envelope: Envelope, losses: Array) -> Array:
    """What a band's width is a part of. A smooth loss rises from 0 too gently to be its own."""
    floor = 0.0 if envelope.stressed.is_piecewise_linear else BAND_FLOOR
    return np.maximum(np.abs(losses), floor * np.abs(envelope.line.ends).max())


def _labelled(envelope: Envelope, bounds: list[Polyline], first: float, margin: float) -> LossCurve:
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


def _stays_inside(envelope: Envelope) -> bool:
    """Do the user's own constraints allow the shock at the end of each path?"""
    line, geometry = envelope.line, envelope.stressed.geometry
    for tag, eps in dict(zip(line.tag, line.edges[1:], strict=True)).items():
        point = envelope.paths[tag][0] + eps * envelope.paths[tag][1]
        if geometry.admitted(point, eps) is not point:
            return False
    return True


def _defaults_midway(envelope: Envelope, margin: float) -> Array:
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
