"""The whole worst-case loss curve: exact where possible, and a proven band elsewhere."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from robustnet.analysis import margins
from robustnet.analysis.curves.band import band_from
from robustnet.analysis.curves.convex import band_floor, close_in
from robustnet.analysis.curves.envelope import BAND_RTOL, NO_BOUND, Envelope
from robustnet.analysis.worst_case import EXACT, find_worst, unshocked_point
from robustnet.clearing.eisenberg_noe.batch import chunks
from robustnet.clearing.polyline import Polyline
from robustnet.inputs import Array
from robustnet.matrices import is_sparse
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import Convex, EndsAtInsolvency
from robustnet.progress import Deadline, OutOfTime, stopping_at, summing_up
from robustnet.results import LossCurve, Margin, Segment
from robustnet.results.base import Deferred
from robustnet.results.curve import JUMP_WIDTH, Accuracy

_INSET = 1e-9  # A piece's ends are judged this part of its length inside it, clear of any jump.


def loss_curve(
    stressed: StressedNetwork, eps_max: float | None, rtol: float | None, deadline: Deadline
) -> LossCurve:
    """Trace each vertex where that is enough, and close in from both sides where it is not."""
    unshocked_point(stressed)  # What a late curve falls back on is found while time lasts.
    default = margins.margin(stressed, "default", deadline.share(0.15))
    insolvency = margins.margin(stressed, "insolvency", deadline.share(0.3))
    end = _natural_end(default.value, insolvency.value) if eps_max is None else eps_max
    margins.require_defined(stressed, end, deadline.share(0))
    envelope = Envelope(stressed, end, deadline)
    band_rtol = rtol or _default_rtol(stressed, end, deadline.share(0.1))
    convex_end = 0.0
    if stressed.geometry.scales and isinstance(stressed, Convex):
        # A loss that is infinite past its margin is convex throughout, wherever that margin is.
        convex_end = end if isinstance(stressed, EndsAtInsolvency) else min(insolvency.value, end)

    vertices = stressed.shocks.unit_vertices
    if is_sparse(vertices):  # Thousands of assets have too many rays to trace.
        vertices = None
    traced = False
    if vertices is not None and rtol is None and end and isinstance(stressed, Convex):
        until = deadline.share(0.8)
        with suppress(OutOfTime), stopping_at(until):
            traced = envelope.follow_rays(vertices, end <= convex_end, until)
    # With one moving price, or one vertex that is worst for all, the rays are the whole set.
    rays_suffice = vertices is not None and (
        len(vertices) == 1 or np.count_nonzero(vertices.any(axis=0)) == 1
    )
    bounds = []
    if isinstance(stressed, Convex) and convex_end > 0 and not traced:
        polytope = stressed.shocks.region(convex_end).is_polytope and stressed.is_piecewise_linear
        tolerance = 0.0 if polytope and rtol is None else band_rtol
        share = deadline.share(1.0 if convex_end == end else 0.5)
        bounds.append(close_in(envelope, default.value, convex_end, tolerance, share))
    if convex_end < end * (1 - 1e-12) and not (traced and rays_suffice):
        try:
            bounds.append(band_from(convex_end, envelope, band_rtol, deadline))
        except OutOfTime:  # What has been attained still stands.
            bounds.append(Polyline.line(convex_end, end, NO_BOUND, 0.0, 0))
    envelope.never_fall()
    return _labelled(envelope, bounds, default, insolvency, max(band_rtol, EXACT))


def _default_rtol(stressed: StressedNetwork, end: float, deadline: Deadline) -> float:
    """A user's loss may start far from 0. Its band is then a part of its rise, not of its size."""
    unshocked = stressed.unshocked_loss
    if stressed.least_loss == 0 or unshocked == 0:
        return BAND_RTOL
    rise = find_worst(stressed, end, BAND_RTOL, deadline).loss - unshocked
    return max(BAND_RTOL * min(rise / abs(unshocked), 1.0), EXACT)


def _natural_end(default_margin: float, insolvency_margin: float) -> float:
    if np.isfinite(insolvency_margin):
        return insolvency_margin
    return 4 * default_margin if 0 < default_margin < np.inf else 1.0


def _labelled(
    envelope: Envelope, bounds: list[Polyline], default: Margin, insolvency: Margin, rtol: float
) -> LossCurve:
    stressed, line = envelope.stressed, envelope.line
    upper = _upper_edge(envelope, bounds)
    accuracy = Accuracy(rtol, band_floor(envelope), 10 * stressed.rounding)

    # Both edges are straight between these sizes, so the band is widest at one of them.
    edges = np.union1d(line.edges, upper.edges)
    inset = _INSET * np.diff(edges)
    widths = np.maximum(
        *(accuracy.widths(line(at), upper(at)) for at in (edges[:-1] + inset, edges[1:] - inset))
    )
    # At a jump the band is as tall as that, over next to no width.
    may_jump = (np.diff(edges) <= JUMP_WIDTH * edges[1:]) & (not isinstance(stressed, Convex))
    gap = float(widths[~may_jump].max(initial=0.0))
    is_closed = np.full(len(line.level), _stays_inside(envelope))
    middles = (edges[:-1] + edges[1:]) / 2
    is_closed[line.piece_at(middles[(widths > EXACT) | may_jump])] = False

    at_zero = stressed.unshocked_loss
    return LossCurve(
        breakpoints=line.edges.copy(),
        segments=_segments(envelope, at_zero, is_closed, insolvency.value),
        exact=bool(is_closed.all()),
        gap=gap,
        default_margin=default.value,
        insolvency_margin=insolvency.value,
        _margin_bounds=(default.upper_bound, insolvency.upper_bound),
        _accuracy=accuracy,
        _at_zero=at_zero,
        _centre=stressed.geometry.centre,
        _lower=line,
        _upper=upper,
        _clear_many=stressed.clear_many,
    )


def _upper_edge(envelope: Envelope, bounds: list[Polyline]) -> Polyline:
    """The bounds of all stretches in one line, which is infinite where there is none."""
    upper = envelope.line
    for bound in bounds:
        upper = upper.raised_by(bound, envelope.stressed.rounding)
    return replace(upper, level=np.where(upper.level < NO_BOUND, upper.level, np.inf))


def _segments(
    envelope: Envelope, at_zero: float, is_closed: Array, insolvency_margin: float
) -> tuple[Segment, ...]:
    stressed, line = envelope.stressed, envelope.line
    arrays, paths = stressed.arrays, {}
    for tag in np.unique(line.tag):
        origin, direction = (stressed.geometry.move(part) for part in envelope.paths[tag])
        moved = np.flatnonzero(np.abs(origin) + np.abs(direction))
        origin += stressed.geometry.centre
        asset = arrays.assets[moved[0]] if len(moved) == 1 else None
        paths[tag] = *map(arrays.by_asset, (origin, direction), ("origin", "direction")), asset
    # A clearing for each segment can take longer than the curve, and few callers read them.
    bits = Deferred(partial(_defaults_midway, envelope, insolvency_margin))
    pieces = np.column_stack(
        [line.edges[:-1], line.edges[1:], np.maximum(line.starts, at_zero), line.slope + 0.0]
    )
    return tuple(
        Segment(
            *piece,
            *paths[line.tag[number]],
            exact=bool(is_closed[number]),
            _arrays=arrays,
            _bits=bits,
            _number=number,
        )
        for number, piece in enumerate(pieces.tolist())
    )


def _stays_inside(envelope: Envelope) -> bool:
    """Are the user's own constraints shown to allow the shock at the end of each path?"""
    line, geometry = envelope.line, envelope.stressed.geometry
    with suppress(OutOfTime), summing_up():
        for tag, eps in dict(zip(line.tag, line.edges[1:], strict=True)).items():
            point = envelope.paths[tag][0] + eps * envelope.paths[tag][1]
            if geometry.admitted(point, eps) is not point:
                return False
        return True
    return False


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
