"""The side of a shock set that can do harm, which is all that a search needs to look at."""

from dataclasses import dataclass
from functools import cached_property

from robustnet.inputs import Array
from robustnet.matrices import Matrix, is_sparse
from robustnet.shocks.geometry import Geometry
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.cones import cone_over

# Clearing at every vertex beats a search up to about this many vertices times banks.
_LISTING_WORK, _MOST_VERTICES = 1_000_000, 4096
_MOST_BLOCKS = 64  # One LP with a block for each vertex is exhaustive, but grows slow.


@dataclass(frozen=True, eq=False)
class AdverseShocks:
    """A geometry as a model feels it: no loss rises when any entry of `exposure @ f` does."""

    geometry: Geometry
    exposure: Matrix

    @cached_property
    def _unit(self) -> Region:
        return self.geometry.unit.adverse(self.exposure)

    @cached_property
    def unit_vertices(self) -> Array | None:
        """The vertices at ε = 1, if the set scales and they are few. Sparse if the exposure is."""
        return self._list(self._unit) if self.geometry.scales else None

    @cached_property
    def block_vertices(self) -> Array | None:
        """The same, if they are few enough for a block each in one LP."""
        most = max(_MOST_BLOCKS, 2 * self.exposure.shape[1])
        return self._unit.vertices(most) if self.geometry.scales else None

    def region(self, eps: float) -> Region:
        """The part of the shock set at `eps` that can hold the worst shock."""
        if self.geometry.scales and eps:
            return self._unit.scaled(eps)
        return self.geometry.at(eps).adverse(self.exposure)

    def cone(self, start: float, end: float) -> Region | None:
        """The same for all these sizes at once, if the set scales and is plain."""
        return cone_over(self._unit, start, end) if self.geometry.scales else None

    def vertices(self, eps: float) -> Array | None:
        if self.geometry.scales and eps:
            return None if self.unit_vertices is None else self.unit_vertices * eps
        return self._list(self.region(eps))

    def _list(self, region: Region) -> Array | None:
        banks, assets = self.exposure.shape
        if is_sparse(self.exposure):
            listed = region.sparse_vertices()
            return region.vertices(_MOST_BLOCKS) if listed is None else listed
        most = min(_LISTING_WORK // banks, _MOST_VERTICES)
        return region.vertices(max(most, 2 * assets, _MOST_BLOCKS))
