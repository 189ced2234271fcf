"""Enclose the region in a polytope, and cut off its worst vertex again and again.

A convex function peaks at a vertex of any polytope around the region, so the vertices bound it.
Where one beats the best point of the region, the function's gradient there separates the two.
That cut needs only the region's support. A linear program has finitely many gradients, so for
one the method ends, even on a round region.
"""

import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.convex import ConvexSearch
from robustnet.shocks.regions import Region

_MOST_NUMBERS = 3_000_000  # Vertices times assets: a tighter bound, against memory and slow cuts.


class Enclosure(Method[ConvexSearch]):
    def time_share(self, search: ConvexSearch) -> float:
        return float(search.vertices is None and len(search.region.moving) ** 3 <= _MOST_NUMBERS)

    def run(self, search: ConvexSearch, deadline: Deadline) -> None:
        region, cuts = search.region, 0
        polytope = _Polytope(Region.cover(region)[0])
        while not search.done and not deadline.passed() and polytope.points.size <= _MOST_NUMBERS:
            worst = int(polytope.bounds.argmax())
            vertex = polytope.points[worst]
            found = search.function.at(vertex)
            polytope.bounds[worst] = found.value + found.doubt
            if polytope.bounds[worst] > search.cutoff:
                normal = found.gradient
                touching = region.extreme(normal[None])[0]
                if search.tangent(touching)[0] > search.value:
                    search.ascend(touching)
                if (cuts := cuts + 1) % 2 and region.is_polytope and region.in_closed_form:
                    # Where the function is curved, the region's own faces cut deeper.
                    face = region.retreat(vertex)[1]
                    if face @ vertex > (level := region.support(face[None])[0]):
                        polytope.cut(face, level)
                        continue
                if normal @ (vertex - touching) > 0:
                    polytope.cut(normal, normal @ touching)
                elif polytope.bounds[worst] > search.cutoff:
                    break  # The solver's accuracy is used up.
            search.prove(polytope.bounds.max())
        search.prove(polytope.bounds.max())


class _Polytope:
    """Vertices, each with a bound on the function and the keys of the facets that meet there.

    Two vertices share an edge when all their facets but one are the same. Keys are random, so
    that the exclusive or of some of them stands for that set.
    """

    def __init__(self, simplex: Array) -> None:
        self._random, corners = np.random.default_rng(0), len(simplex)
        self.points, self.bounds = simplex, np.full(corners, np.inf)
        keys = np.tile(self._random.integers(2**63, size=corners), (corners, 1))
        self._facets = keys[~np.eye(corners, dtype=bool)].reshape(corners, corners - 1)

    def cut(self, normal: Array, level: float) -> None:
        """Keep the part with normal @ point ≤ level."""
        beyond, width = self.points @ normal - level, self._facets.shape[1]
        edges = np.bitwise_xor.reduce(self._facets, axis=1)[:, None] ^ self._facets
        gone, kept = np.flatnonzero(beyond > 0), np.flatnonzero(beyond <= 0)
        order = np.argsort(edges[gone], axis=None)
        ends, starts = edges[gone].ravel()[order], edges[kept].ravel()
        first, last = (np.searchsorted(ends, starts, side) for side in ("left", "right"))
        matches = np.repeat(np.arange(len(starts)), last - first)
        offsets = np.arange(len(matches)) - np.searchsorted(matches, matches)
        inner, outer = kept[matches // width], gone[order[first[matches] + offsets] // width]

        part = beyond[inner] / (beyond[inner] - beyond[outer])
        points = self.points[inner] + part[:, None] * (self.points[outer] - self.points[inner])
        with np.errstate(invalid="ignore"):  # By convexity, a chord bounds the function.
            bounds = (1 - part) * self.bounds[inner] + np.where(
                part > 0, part * self.bounds[outer], 0
            )
        facets = self._facets[inner]
        facets[np.arange(len(inner)), matches % width] = self._random.integers(2**63)
        self.points = np.vstack([self.points[kept], points])
        self.bounds = np.append(self.bounds[kept], np.where(np.isnan(bounds), np.inf, bounds))
        self._facets = np.vstack([self._facets[kept], facets])
