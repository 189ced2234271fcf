"""The exact loss curve of a set with few vertices: the greatest loss along their rays ε·v."""

import numpy as np

from robustnet.analysis.curves.envelope import Envelope, ShockPath
from robustnet.array_types import Floats
from robustnet.matrices import is_sparse
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import Batched
from robustnet.progress import Deadline
from robustnet.thresholds import Interval

_CHORDS = 8  # More of them rule out more of a ray, at a clearing for each vertex.


def listed_vertices(stressed: StressedNetwork) -> Floats | None:
    """The vertices at size 1, if the set scales and their rays are few enough to take in turn."""
    vertices = stressed.shocks.unit_vertices
    return None if is_sparse(vertices) else vertices


def rays_suffice_past_convexity(vertices: Floats) -> bool:
    """With one vertex, or one coordinate that moves, the rays hold a worst point at every size.

    (docs/proofs.md#the-curve-is-the-envelope-of-the-rays)
    """
    return len(vertices) == 1 or np.count_nonzero(vertices.any(axis=0)) == 1


def follow_rays(
    envelope: Envelope, vertices: Floats, convex_end: float, deadline: Deadline
) -> bool:
    """Raise the envelope to the loss along every ray. False if one could not be followed.

    The envelope is then the worst loss up to `convex_end`, where the loss stops being convex
    (docs/proofs.md#the-curve-is-the-envelope-of-the-rays).
    """

    def follow(vertex: Floats, span: Interval) -> bool:
        return not deadline.passed() and envelope.follow(ShockPath.ray(vertex), span.low, span.high)

    # Chords need a convex loss, and pay only if clearing on a grid is quicker than tracing.
    if convex_end < envelope.end or not isinstance(envelope.stressed, Batched):
        return all(follow(vertex, Interval(0.0, envelope.end)) for vertex in vertices)

    grid = np.linspace(0.0, envelope.end, _CHORDS + 1)
    points = (vertices[:, None] * grid[:, None]).reshape(-1, vertices.shape[1])
    losses = envelope.stressed.outcomes(points).loss.reshape(len(vertices), len(grid))
    for ray in np.argsort(-losses[:, -1], kind="stable"):  # The worst rules out most of the rest.
        span = _where_it_may_lead(envelope, grid, losses[ray])
        if span is not None and not follow(vertices[ray], span):
            return False
    return True


def _where_it_may_lead(envelope: Envelope, grid: Floats, losses: Floats) -> Interval | None:
    """Outside this span a convex ray with these losses on the grid is not above the envelope.

    It lies below its chords, so it cannot lead where they do not
    (docs/proofs.md#a-ray-below-the-envelope-is-skipped).
    """
    sizes = np.union1d(grid, envelope.line.edges)
    chords = np.interp(sizes, grid, losses)
    leading = sizes[chords > envelope.line(sizes) + envelope.stressed.rounding]
    if not leading.size:
        return None
    before_first = max(np.searchsorted(grid, leading[0]) - 1, 0)
    after_last = min(np.searchsorted(grid, leading[-1], "right"), len(grid) - 1)
    return Interval(grid[before_first], grid[after_last])
