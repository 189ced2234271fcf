"""Rogers and Veraart, *Failure and rescue in an interbank network* (2013)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import Linear, Position, ProRata, Rule
from robustnet.inputs import Array
from robustnet.models import parameters
from robustnet.models.monotone import MonotoneModel
from robustnet.problems.integer_clearing import Salvage


@dataclass(frozen=True, eq=False)
class DefaultCosts(MonotoneModel):
    """A bank in default realises α of its outside assets x, and β of what it receives, y.

        r = 1 if E ≥ 0, else clip((c − (1 − α)·max(x, 0) + βy) / p̄, 0, 1)

    E is its equity, c its net outside position and p̄ its debts. After Rogers and Veraart (2013).
    """

    alpha: Any
    beta: Any

    title = "Default costs"
    meaning = (
        "A bank in default pays out only the part alpha of its outside assets, and the part "
        "beta of what other banks pay it."
    )
    flag = "default-costs"

    def __post_init__(self) -> None:
        self._keep(alpha=parameters.SHARE, beta=parameters.SHARE)

    def rule(self, arrays: NetworkArrays) -> Rule:
        alpha, beta, assets, _ = self.salvage(arrays)
        return _Costly(arrays.ledger, alpha, beta, assets)

    def salvage(self, arrays: NetworkArrays) -> Salvage:
        alpha = parameters.by_bank(self.alpha, "alpha", arrays)
        assets = (
            0 * alpha if (alpha == 1).all() else parameters.outside_assets(arrays, "DefaultCosts")
        )
        return Salvage(alpha, parameters.by_bank(self.beta, "beta", arrays), assets)


@dataclass(frozen=True, eq=False)
class _Costly(Linear):
    alpha: Array
    beta: Array
    assets: Array

    waits_for_default = True

    def unpaid(self, at: Position) -> Array:
        return np.minimum(self._lacking(at) * self.per_debt, 1.0)

    def slopes_within(self, good: Position, bad: Position) -> tuple[Array, Array]:
        slope = (self._lacking(bad) < self.owed) * self.per_debt
        by_lost, by_missing = self.least_outside_slopes(good)
        return slope * by_lost, slope * by_missing

    def least_outside_slopes(self, good: Position) -> tuple[Array, Array]:
        """A default costs a part of the outside assets only while there are any."""
        return np.where(good.lost >= self.assets, 1.0, self.alpha), self.beta

    def without_costs(self) -> Rule:
        return ProRata(self.ledger)

    def outside_loss(self, at: Position) -> Array:
        return self._above_rounding(self._lacking(at) - self.owed)

    def outside_slopes(self) -> tuple[Array, Array, Array]:
        costs = (1 - self.alpha) * self.assets + (1 - self.beta) * self.ledger.claims[:, None]
        return self.alpha, self.beta, self.worth + self.owed - costs

    def _lacking(self, at: Position) -> Array:
        """For a bank in default, its deficit and the costs."""
        by_lost, by_missing, room = self._line
        lacking = np.maximum(by_lost * at.lost, at.lost - self._most_costs)
        lacking += by_missing * at.missing
        lacking -= room
        lacking *= self.fails(at)
        return lacking

    @cached_property
    def _line(self) -> tuple[Array, Array, Array]:
        by_lost, by_missing, room = self.outside_slopes()
        return by_lost, by_missing, room - self.owed

    @cached_property
    def _most_costs(self) -> Array:
        return (1 - self.alpha) * self.assets
