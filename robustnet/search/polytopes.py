"""A polytope by its vertices, with a bound on some convex function at each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats, Indices, Mask
from robustnet.shocks.regions.base import Region
from robustnet.tolerances import ROUNDING

_MOST_NUMBERS = 60_000_000  # That one cut may make: a tighter bound, against memory.
_KEYS = 2**63  # Labels are drawn from this many. With fewer, hashes would collide more often.


class Halfspace(NamedTuple):
    """The points f with normal @ f ≤ level."""

    normal: Floats
    level: float

    @classmethod
    def around(cls, region: Region, normal: Floats) -> Halfspace:
        """The region's tangent with this outward normal."""
        return cls(normal, float(region.support(normal[None])[0]))

    @property
    def opposite(self) -> Halfspace:
        return Halfspace(-self.normal, -self.level)


class _Edges(NamedTuple):
    """Pairs of a kept and a dropped vertex, which share all labels but the kept one's at `slot`."""

    kept: Indices
    dropped: Indices
    slot: Indices


@dataclass(frozen=True, eq=False)
class Hull:
    """A vertex in each row. The function is at most the highest of `bounds` on the whole polytope
    (docs/proofs.md#a-convex-function-peaks-at-a-vertex).
    """

    points: Floats
    labels: Indices  # Of the facets that each vertex lies on: random keys, from `keys`.
    bounds: Floats
    is_evaluated: Mask  # Elsewhere the bound is only inherited from the ends of an edge.
    keys: np.random.Generator

    @classmethod
    def of(cls, simplex: Floats) -> Hull:
        """Each corner lies on all facets but the one opposite. The corners may coincide."""
        corners = len(simplex)
        keys = np.random.default_rng(0)
        every = np.tile(keys.integers(_KEYS, size=corners), (corners, 1))
        labels = every[~np.eye(corners, dtype=bool)].reshape(corners, corners - 1)
        return cls(simplex, labels, np.full(corners, np.inf), np.zeros(corners, dtype=bool), keys)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def bound(self) -> float:
        return float(self.bounds.max(initial=-np.inf))

    @property
    def can_be_cut(self) -> bool:
        return self.fits(len(self), self.labels.shape[1], self.points.shape[1])

    @staticmethod
    def fits(vertices: int, dimension: int, coordinates: int) -> bool:
        """One cut may put a vertex on every edge, and all of those must fit in memory."""
        return vertices * dimension * (dimension + coordinates) <= _MOST_NUMBERS

    def lower(self, vertices: Indices, bounds: Floats) -> None:
        """Take these bounds from an evaluation at the vertices, where they are better."""
        self.bounds[vertices] = np.minimum(self.bounds[vertices], bounds)
        self.is_evaluated[vertices] = True

    def without_bounds(self) -> Hull:
        """The same polytope, for another function."""
        nowhere = np.zeros(len(self), dtype=bool)
        return replace(self, bounds=np.full(len(self), np.inf), is_evaluated=nowhere)

    def excess(self, halfspace: Halfspace) -> Floats:
        """How far each vertex is beyond the plane, once that is moved out by more than rounding."""
        margin = ROUNDING * (np.abs(self.points) @ np.abs(halfspace.normal)).max(initial=0.0)
        return self.points @ halfspace.normal - halfspace.level - margin

    def cut(self, halfspace: Halfspace) -> Hull:
        """The part in the halfspace. Each of its points is a mix of the new vertices, even in a
        degenerate or flat polytope (docs/proofs.md#a-cut-keeps-every-point-inside-it).
        """
        excess = self.excess(halfspace)
        is_kept = excess <= 0
        kept, dropped, slot = self._crossing_edges(is_kept)

        # Each such edge gets a vertex where it meets the plane, this part of the way along.
        part = excess[kept] / (excess[kept] - excess[dropped])
        points = self.points[kept] + part[:, None] * (self.points[dropped] - self.points[kept])
        bounds = _chord(self.bounds[kept], self.bounds[dropped], part)
        labels = self.labels[kept]
        labels[np.arange(len(labels)), slot] = self.keys.integers(_KEYS)
        return Hull(
            np.concatenate([self.points[is_kept], points]),
            np.concatenate([self.labels[is_kept], labels]),
            np.concatenate([self.bounds[is_kept], bounds]),
            np.concatenate([self.is_evaluated[is_kept], np.zeros(len(points), dtype=bool)]),
            self.keys,
        )

    def _crossing_edges(self, is_kept: Mask) -> _Edges:
        """An edge is all labels of a vertex but one, and its hash is their exclusive or.

        Equal sets have equal hashes, so no edge is missed. A collision only adds a vertex.
        """
        dimension = self.labels.shape[1]
        hashes = np.bitwise_xor.reduce(self.labels, axis=1)[:, None] ^ self.labels
        kept = np.flatnonzero(is_kept)
        dropped = np.flatnonzero(~is_kept)
        near, far = _equal_pairs(hashes[kept].ravel(), hashes[dropped].ravel())
        return _Edges(kept[near // dimension], dropped[far // dimension], near % dimension)


def _equal_pairs(left: Indices, right: Indices) -> Indices:
    """Two rows, with a column (i, j) for each left[i] == right[j]."""
    order = np.argsort(right)
    ranked = right[order]
    first = np.searchsorted(ranked, left, "left")
    last = np.searchsorted(ranked, left, "right")
    in_left = np.repeat(np.arange(len(left)), last - first)
    earlier_matches = np.arange(len(in_left)) - np.searchsorted(in_left, in_left)
    return np.array([in_left, order[first[in_left] + earlier_matches]])


def _chord(start: Floats, end: Floats, part: Floats) -> Floats:
    """A convex function lies below the chord between two of its bounds, which may be infinite."""
    with np.errstate(invalid="ignore"):
        chord = (1 - part) * start + part * end
    return np.where(np.isnan(chord), np.inf, chord)
