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
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.geometry import Geometry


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
        return cls(arrays, geometry, geometry.exposure(arrays.holdings), weights, solver)

    def with_net_external(self, net_external: Array) -> Model:
        return replace(self, arrays=self.arrays.with_net_external(net_external), answers={})

    def frozen_at(self, eps: float) -> Model:
        """A model whose set scales, and at size 1 is this one's at `eps`."""
        geometry = self.geometry.frozen_at(eps)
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
    def shocks(self) -> AdverseShocks:
        return AdverseShocks(self.geometry, self.exposure)

    def worth(self, point: Array) -> Array:
        return self.ledger.worth + self.exposure @ point

    def outcomes(self, points: Array) -> Array:
        return outcomes(self.ledger, self.exposure, self.weights, points)
