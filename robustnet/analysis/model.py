"""A network, a shock set and loss weights, checked and ready for any analysis."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.batch import outcomes
from robustnet.clearing.ledger import ROUNDING, Ledger
from robustnet.inputs import Array
from robustnet.shocks.geometry import Geometry
from robustnet.shocks.regions import Region

# Clearing at every vertex beats a search up to about this many vertices times banks.
_LISTING_WORK = 1_000_000
_MOST_VERTICES = 4096


@dataclass(frozen=True, eq=False)
class Model:
    """`programs` holds compiled cvxpy problems, which serve any c̄; `answers`, known margins."""

    arrays: NetworkArrays
    geometry: Geometry
    exposure: Array
    weights: Array
    solver: str | None
    programs: dict[str, Any] = field(default_factory=dict)
    answers: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def build(
        cls, arrays: NetworkArrays, geometry: Geometry, weights: Array, solver: str | None
    ) -> Model:
        plain = np.array_equal(geometry.loadings, np.eye(len(geometry.loadings)))
        exposure = arrays.holdings if plain else arrays.holdings @ geometry.loadings
        return cls(arrays, geometry, exposure, weights, solver)

    def with_net_external(self, net_external: Array) -> Model:
        return replace(self, arrays=self.arrays.with_net_external(net_external), answers={})

    def frozen_at(self, eps: float) -> Model:
        """A model whose set scales, and at size 1 is this one's at `eps`."""
        geometry = Geometry(self.geometry.loadings, self.geometry.at(eps))
        return replace(self, geometry=geometry, programs={}, answers={})

    @cached_property
    def ledger(self) -> Ledger:
        return self.arrays.ledger

    @cached_property
    def rounding(self) -> float:
        """Losses closer than this cannot be told apart."""
        return ROUNDING * float(
            self.weights @ np.where(self.ledger.owed > 0, self.ledger.size, 0.0)
        )

    @cached_property
    def total(self) -> float:
        """wᵀp̄, the loss if no bank pays anything."""
        return float(self.weights @ self.ledger.owed)

    @cached_property
    def _unit(self) -> Region:
        return self.geometry.unit.adverse(self.exposure)

    @cached_property
    def unit_vertices(self) -> Array | None:
        """The vertices at ε = 1, if the set scales and they are few."""
        return self._list(self._unit) if self.geometry.scales else None

    def region(self, eps: float) -> Region:
        """The part of the shock set at `eps` that can hold the worst shock."""
        if self.geometry.scales and eps:
            return self._unit.scaled(eps)
        return self.geometry.at(eps).adverse(self.exposure)

    def vertices(self, eps: float) -> Array | None:
        if self.geometry.scales and eps:
            return None if self.unit_vertices is None else self.unit_vertices * eps
        return self._list(self.region(eps))

    def shock(self, point: Array) -> Array:
        """δ for a point of the region, or for each row of points."""
        return point @ self.geometry.loadings.T + 0.0

    def worth(self, point: Array) -> Array:
        return self.ledger.worth + self.exposure @ point

    def outcomes(self, points: Array) -> Array:
        return outcomes(self.ledger, self.exposure, self.weights, points)

    def _list(self, region: Region) -> Array | None:
        most = min(_LISTING_WORK // len(self.ledger), _MOST_VERTICES)
        return region.vertices(max(most, 2 * self.exposure.shape[1], 64))
