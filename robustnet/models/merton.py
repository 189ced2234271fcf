"""Barucca and others, *Network valuation in financial systems* (Mathematical Finance 30, 2020)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from robustnet.arrays import NetworkArrays
from robustnet.clearing.rules import Position, Rule
from robustnet.inputs import Array
from robustnet.models import parameters
from robustnet.models.lognormal import Lognormal, least_density
from robustnet.models.monotone import MonotoneModel


@dataclass(frozen=True, eq=False)
class Merton(MonotoneModel):
    """Debts are worth what they will pay on average, once x has moved by a lognormal factor.

        r = 1 − (1 − ρ)·Φ(z) − ρ·(put(K) − put(K − p̄)) / p̄

    Here put(K) = K·Φ(z) − x·Φ(z − σ), with K = x − E and z = (ln(K/x) + σ²/2) / σ. What a bank pays
    in default counts ρ = `recovery` times. x is its outside assets, which do not move if they are
    below zero, and σ the `volatility`. After Barucca and others (Mathematical Finance 30, 2020).
    """

    volatility: Any
    recovery: Any = 1

    def __post_init__(self) -> None:
        self._keep(volatility=parameters.POSITIVE, recovery=parameters.SHARE)

    def rule(self, arrays: NetworkArrays) -> Rule:
        return _AtMaturity.on(arrays, self.volatility, self.recovery, "Merton")


class _AtMaturity(Lognormal):
    def unpaid(self, at: Position) -> Array:
        assets, strike = self.assets_and_strike(at)
        chance, lacking = self._put(assets, strike)
        if (strike > self.owed).any():  # Otherwise the creditors who come first are safe.
            lacking -= self._put(assets, strike - self.owed)[1]
        if assets.min() <= 0:
            deficit = self.deficit(at)
            chance = np.where(assets > 0, chance, self.fails(at))
            lacking = np.where(assets > 0, lacking, deficit)
        share = np.clip(lacking * self.per_debt, 0.0, 1.0)
        share = np.where(self.owed > 0, share, chance) if not self.owed.all() else share
        return chance + self.recovery * (share - chance)

    def least_slopes(self, good: Position, bad: Position) -> tuple[Array, Array]:
        (rich, low), (poor, high) = self.assets_and_strike(good), self.assets_and_strike(bad)
        sigma, rho, usable = self.volatility, self.recovery, poor > 0
        near, far = self.distance(rich, low), self.distance(poor, high)
        near_end = self.distance(rich, low - self.owed)
        far_end = self.distance(poor, high - self.owed)
        gap = far - far_end  # The least that z(K) exceeds z(K − p̄) by.

        def mass(shift: Array | float) -> Array:
            by_density = gap * least_density(near_end - shift, far - shift)
            return (
                np.maximum(ndtr(near - shift) - ndtr(far_end - shift), by_density) * self.per_debt
            )

        density = (1 - rho) * least_density(near, far) / sigma
        by_lost = density / np.where(usable, rich, 1.0) + rho * mass(sigma)
        by_missing = density / np.where(high > 0, high, 1.0) + rho * mass(0.0)
        return by_lost * usable * (low > 0), by_missing * usable * (low > 0)

    def without_costs(self) -> Rule:
        return replace(self, recovery=np.ones_like(self.recovery))

    def _put(self, assets: Array, strike: Array) -> tuple[Array, Array]:
        """The chance of ending below the strike, and the mean amount by which it does."""
        z = self.distance(assets, strike)
        return (chance := ndtr(z)), strike * chance - assets * ndtr(z - self.volatility)
