"""Barucca and others, *Network valuation in financial systems* (Mathematical Finance 30, 2020)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from robustnet.arrays import NetworkArrays
from robustnet.clearing.linear import ratio
from robustnet.clearing.monotone.rules import Position, ProRata, Rule
from robustnet.inputs import Array
from robustnet.models import parameters
from robustnet.models.lognormal import Lognormal, least_density
from robustnet.models.monotone import MonotoneModel

_THIN = 0.01  # Over this much of z, three nodes give the mean of Φ to the last digit.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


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

    title = "Merton"
    meaning = "Debts are valued by what they will pay on average when they fall due."
    flag = "merton"

    def __post_init__(self) -> None:
        self._keep(volatility=parameters.POSITIVE, recovery=parameters.SHARE)

    def rule(self, arrays: NetworkArrays) -> Rule:
        return _AtMaturity.on(arrays, self.volatility, self.recovery, "Merton")


class _AtMaturity(Lognormal):
    """With X the outside assets at maturity, the share unpaid is the mean of clip((K − X)/p̄, 0, 1).

    That is also the mean of P(X < k) over the strikes k from K − p̄ to K.
    """

    def unpaid(self, at: Position) -> Array:
        assets, strike = self.assets_and_strike(at)
        chance, lacking = self._put(assets, strike)
        # Otherwise the creditors who come first are safe.
        if (strike > self.owed).any():
            lacking -= self._put(assets, strike - self.owed)[1]
        share = np.clip(lacking * self.per_debt, 0.0, 1.0)
        if not self.owed.all():
            share = np.where(self.owed > 0, share, chance)
        is_thin = strike > self._thin_from
        if is_thin.any():
            is_thin &= assets > 0
            share[is_thin] = self._thin_share(assets, strike, is_thin)
        if assets.min(initial=1.0) <= 0:
            is_sure = (assets <= 0) & (self.owed > 0)
            share = np.where(is_sure, ProRata(self.ledger).unpaid(at), share)
        return chance + self.recovery * (share - chance)

    def least_slopes(self, good: Position, bad: Position) -> tuple[Array, Array]:
        """Each factor of the derivatives at its least, given that z rises from `good` to `bad`.

        Let z' be the z of the strike K − p̄. Then `unpaid` rises with what is missing, and with
        what is lost, at the rates

            (1 − ρ)·φ(z)/(σK) + ρ·(Φ(z) − Φ(z'))/p̄
            (1 − ρ)·φ(z)/(σx) + ρ·(Φ(z − σ) − Φ(z' − σ))/p̄

        They hold where z or z' is infinite, too.
        """
        rich, low = self.assets_and_strike(good)
        poor, high = self.assets_and_strike(bad)
        sigma, rho = self.volatility, self.recovery
        least_z, most_z = self.distance(rich, low), self.distance(poor, high)
        least_end = self.distance(rich, low - self.owed)
        most_end = self.distance(poor, high - self.owed)
        # z − z' is least where the strike is highest.
        is_finite = np.isfinite(most_z) & np.isfinite(most_end)
        gap = np.subtract(most_z, most_end, out=np.zeros(most_z.shape), where=is_finite)

        def mass(shift: Array | float) -> Array:
            by_ends = ndtr(least_z - shift) - ndtr(most_end - shift)
            by_density = gap * least_density(least_end - shift, most_z - shift)
            return np.maximum(by_ends, by_density) * self.per_debt

        density = (1 - rho) * least_density(least_z, most_z) / sigma
        by_lost = ratio(density, np.maximum(rich, 0.0)) + rho * mass(sigma)
        by_missing = ratio(density, np.maximum(high, 0.0)) + rho * mass(0.0)
        return by_lost, by_missing

    def without_costs(self) -> Rule:
        return replace(self, recovery=np.ones_like(self.recovery))

    def _put(self, assets: Array, strike: Array) -> tuple[Array, Array]:
        """The chance of ending below the strike, and the mean amount by which it does."""
        z = self.distance(assets, strike)
        chance = ndtr(z)
        return chance, strike * chance - assets * ndtr(z - self.volatility)

    @cached_property
    def _thin_from(self) -> Array:
        """Past this strike the debts are so thin a slice of it that the two puts nearly cancel."""
        strikes = self.owed / (_THIN * np.minimum(self.volatility, 1.0))
        return np.where(self.owed > 0, strikes, np.inf)

    def _thin_share(self, assets: Array, strike: Array, chosen: Array) -> Array:
        """The mean of Φ(z) over the slice, by Gauss-Legendre quadrature, which loses no digits."""
        banks = np.nonzero(chosen)[0]
        sigma = self.volatility[banks]
        strikes = strike[chosen][:, None] - self.owed[banks] * (1 + _NODES) / 2
        with np.errstate(over="ignore"):
            z = np.log(strikes / assets[chosen][:, None]) / sigma + sigma / 2
        return ndtr(z) @ _WEIGHTS / 2
