"""A polytope by its vertices, with a bound on some convex function at each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robustnet.inputs import Array

_MOST_NUMBERS = 60_000_000  # Twice what a cut can make: a tighter bound, against memory.


@dataclass(frozen=True, eq=False)
class Hull:
    """`facets` has, for each vertex, the keys of the facets that meet there.

    Two vertices share an edge when all their facets but one are the same. Keys are random, so
    that the exclusive or of some of them stands for that set. A bound `is_fresh` unless it is
    only a chord's.
    """

    points: Array
    facets: Array
    bounds: Array
    is_fresh: Array
    keys: np.random.Generator

    @classmethod
    def of(cls, simplex: Array) -> Hull:
        keys, corners = np.random.default_rng(0), len(simplex)
        every = np.tile(keys.integers(2**63, size=corners), (corners, 1))
        facets = every[~np.eye(corners, dtype=bool)].reshape(corners, corners - 1)
        return cls(simplex, facets, np.full(corners, np.inf), np.zeros(corners, dtype=bool), keys)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def can_be_cut(self) -> bool:
        """One cut may put a vertex on every edge, and all of those must fit in memory."""
        return self.fits(len(self), self.facets.shape[1], self.points.shape[1])

    @staticmethod
    def fits(vertices: int, facets_at_each: int, coordinates: int) -> bool:
        return vertices * facets_at_each * (facets_at_each + coordinates) <= _MOST_NUMBERS

    def lower(self, vertices: Array, bounds: Array) -> None:
        """Take these fresh bounds, where they are better."""
        self.bounds[vertices] = np.minimum(self.bounds[vertices], bounds)
        self.is_fresh[vertices] = True

    def without_bounds(self) -> Hull:
        """The same polytope, for another function."""
        return replace(self, bounds=np.full(len(self), np.inf), is_fresh=np.zeros(len(self), bool))

    def cut(self, beyond: Array) -> Hull:
        """The part where an affine function, given at the vertices, is at most 0."""
        width = self.facets.shape[1]
        edges = np.bitwise_xor.reduce(self.facets, axis=1)[:, None] ^ self.facets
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
            far = np.where(part > 0, part * self.bounds[outer], 0)
            bounds = np.nan_to_num((1 - part) * self.bounds[inner] + far, nan=np.inf, posinf=np.inf)
        facets = self.facets[inner]
        facets[np.arange(len(inner)), matches % width] = self.keys.integers(2**63)
        old = self.points, self.facets, self.bounds, self.is_fresh
        new = points, facets, bounds, np.zeros(len(inner), dtype=bool)
        points, facets, bounds, is_fresh = (
            np.concatenate([each[kept], more]) for each, more in zip(old, new, strict=True)
        )
        return Hull(points, facets, bounds, is_fresh, self.keys)
