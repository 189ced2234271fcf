"""The side of a shock set that can do harm, which is all that a search needs to look at."""

from dataclasses import dataclass
from functools import cached_property

from robustnet.array_types import Floats
from robustnet.matrices import Matrix, is_sparse
from robustnet.shocks.geometry import Geometry
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.cones import cone_over

# Clearing at every vertex beats a search up to about this many vertices times banks,
_LISTING_WORK = 1_000_000
# and up to this many vertices, however few the banks.
_MOST_VERTICES = 4096
# One LP with a block for each vertex is exhaustive, but grows slow.
_MOST_BLOCKS = 64


@dataclass(frozen=True, eq=False)
class AdverseShocks:
    """A geometry under a model in which no loss rises when any entry of `exposure @ f` does.

    A point that dominates another is then at least as bad, so the reductions of a region keep a
    worst shock (docs/proofs.md#moves-that-hurt-no-bank).
    """

    geometry: Geometry
    exposure: Matrix

    @cached_property
    def _unit(self) -> Region:
        return self.geometry.unit.adverse(self.exposure)

    @property
    def _few_vertices(self) -> int:
        """So many are always listed. That covers the ℓ1 ball, with two for each coordinate."""
        return max(_MOST_BLOCKS, 2 * self.exposure.shape[1])

    @cached_property
    def unit_vertices(self) -> Matrix | None:
        """The vertices at ε = 1, if the set scales and they are few. Sparse if the exposure is."""
        return self._listed(self._unit) if self.geometry.scales else None

    @cached_property
    def block_vertices(self) -> Floats | None:
        """The same, if they are few enough for a block each in one LP."""
        return self._unit.vertices(self._few_vertices) if self.geometry.scales else None

    def region(self, eps: float) -> Region:
        """The part of the shock set at `eps` that can hold the worst shock."""
        if self.geometry.scales and eps:
            return self._unit.scaled(eps)
        return self.geometry.at(eps).adverse(self.exposure)

    def cone(self, start: float, end: float) -> Region | None:
        """The same for all these sizes at once, if the set scales and is given by a norm."""
        return cone_over(self._unit, start, end) if self.geometry.scales else None

    def vertices(self, eps: float) -> Matrix | None:
        """Those of `region`, if they are few."""
        if self.geometry.scales and eps:
            return None if self.unit_vertices is None else self.unit_vertices * eps
        return self._listed(self.region(eps))

    def _listed(self, region: Region) -> Matrix | None:
        if is_sparse(self.exposure):
            listed = region.sparse_vertices()
            return region.vertices(_MOST_BLOCKS) if listed is None else listed
        affordable = min(_LISTING_WORK // self.exposure.shape[0], _MOST_VERTICES)
        return region.vertices(max(affordable, self._few_vertices))
