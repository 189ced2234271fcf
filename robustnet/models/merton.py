"""Barucca and others, *Network valuation in financial systems* (Mathematical Finance 30, 2020)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from robustnet.argument_types import VectorLike
from robustnet.array_types import Floats, Mask
from robustnet.arrays import NetworkArrays
from robustnet.clearing.linear import ratio
from robustnet.clearing.monotone.rules import BankSlopes, Position, Rule
from robustnet.models import parameters
from robustnet.models.lognormal import Lognormal, least_density
from robustnet.models.monotone import MonotoneModel

_THIN = 0.01  # Over this much of z, three nodes give the mean of Φ to the last digit.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class Merton(MonotoneModel):
    """Debts are worth what they will pay on average, once x has moved by a lognormal factor.

        r = 1 − (1 − ρ)·Φ(z) − ρ·(put(K) − put(K − p̄)) / p̄

    Here put(K) = K·Φ(z) − x·Φ(z − σ), with K = x − E and z = (ln(K/x) + σ²/2) / σ. x is a bank's
    outside assets, which do not move if they are below zero. The network must have each bank's
    outside debts or total assets. After Barucca and others (Mathematical Finance 30, 2020).

    Args:
        volatility: σ, that of the outside assets over the horizon, as in 0.2 for 20%: one number,
            or one for each bank.
        recovery: ρ, from 0 to 1, likewise. What a bank pays in default counts ρ times.

    Raises:
        InputError: If `volatility` is not above 0, or `recovery` is not from 0 to 1.

    Examples:
        A bank with assets of 11 owes 10. Without any shock, its debt has lost the value of a put.

        >>> net = rn.Network.from_balance_sheets([[0, 10], [0, 0]], [11, 1], [0, 0], [[1], [0]])
        >>> round(net.clear(model=rn.models.Merton(0.2)).loss, 3)
        0.429
    """

    volatility: VectorLike
    recovery: VectorLike = 1

    title = "Merton"
    meaning = "Debts are valued by what they will pay on average when they fall due."
    flag = "merton"

    def __post_init__(self) -> None:
        self._keep(volatility=parameters.POSITIVE, recovery=parameters.SHARE)

    def rule(self, arrays: NetworkArrays) -> Rule:
        return _AtMaturity.on(arrays, self.volatility, self.recovery, "Merton")


class _Put(NamedTuple):
    """The chance that the assets end below a strike, and the mean amount by which they do."""

    chance: Floats
    value: Floats


class _AtMaturity(Lognormal):
    """With X the outside assets at maturity, U = (1 − ρ)·P(X < K) + ρ·mean(clip((K − X)/p̄, 0, 1)).

    Neither term falls as K rises or as x falls (docs/proofs.md#merton-is-monotone).
    """

    def unpaid(self, at: Position) -> Floats:
        assets = self.assets(at)
        strike = self.strike(at)
        chance, lacking = self._put(assets, strike)
        if (strike > self.owed).any():  # Otherwise the creditors who come first are safe.
            lacking -= self._put(assets, strike - self.owed).value
        is_sure = assets <= 0
        lacking = np.where(is_sure, self._above_rounding(self.deficit(at)), lacking)
        share = np.where(self.owed > 0, np.clip(lacking * self.per_debt, 0.0, 1.0), chance)
        is_thin = (strike > self._thin_from) & ~is_sure
        if is_thin.any():
            share[is_thin] = self._thin_share(assets, strike, is_thin)
        return chance + self.recovery * (share - chance)

    def least_slopes(self, good: Position, bad: Position) -> BankSlopes:
        """Each factor of the derivatives at its least (docs/proofs.md#least-slopes-of-merton).

        Let z' be the z of the senior strike K − p̄. Both rise from `good` to `bad`. U rises with
        what is lost, and with what is missing, at the rates

            (1 − ρ)·φ(z)/(σx) + ρ·(Φ(z − σ) − Φ(z' − σ))/p̄
            (1 − ρ)·φ(z)/(σK) + ρ·(Φ(z) − Φ(z'))/p̄
        """
        sigma = self.volatility
        rho = self.recovery
        most_assets = self.assets(good)
        most_strike = self.strike(bad)
        least_z = self.score(most_assets, self.strike(good))
        most_z = self.score(self.assets(bad), most_strike)
        least_senior_z = self.score(most_assets, self.strike(good) - self.owed)
        most_senior_z = self.score(self.assets(bad), most_strike - self.owed)
        # z − z' = ln(K/(K − p̄))/σ is least where the strike is highest.
        is_finite = np.isfinite(most_z) & np.isfinite(most_senior_z)
        least_width = np.subtract(
            most_z, most_senior_z, out=np.zeros(most_z.shape), where=is_finite
        )

        def least_mass(shift: Floats | float) -> Floats:
            """Two floors under Φ(z − shift) − Φ(z' − shift)."""
            by_ends = ndtr(least_z - shift) - ndtr(most_senior_z - shift)
            by_density = least_width * least_density(least_senior_z - shift, most_z - shift)
            return np.maximum(by_ends, by_density)

        density = (1 - rho) * least_density(least_z, most_z) / sigma
        per_mass = rho * self.per_debt
        return BankSlopes(
            by_lost=ratio(density, np.maximum(most_assets, 0.0)) + per_mass * least_mass(sigma),
            by_missing=ratio(density, np.maximum(most_strike, 0.0)) + per_mass * least_mass(0.0),
        )

    def without_costs(self) -> Rule:
        return replace(self, recovery=np.ones_like(self.recovery))

    def _put(self, assets: Floats, strike: Floats) -> _Put:
        z = self.score(assets, strike)
        chance = ndtr(z)
        return _Put(chance, strike * chance - assets * ndtr(z - self.volatility))

    @cached_property
    def _thin_from(self) -> Floats:
        """Past this strike the debts are so thin a slice of it that the two puts nearly cancel."""
        strikes = self.owed / (_THIN * np.minimum(self.volatility, 1.0))
        return np.where(self.owed > 0, strikes, np.inf)

    def _thin_share(self, assets: Floats, strike: Floats, chosen: Mask) -> Floats:
        """(put(K) − put(K − p̄))/p̄ as the mean of Φ(z) over those strikes, by Gauss-Legendre."""
        banks, _ = np.nonzero(chosen)
        sigma = self.volatility[banks]
        strikes = strike[chosen][:, None] - self.owed[banks] * (1 + _NODES) / 2
        with np.errstate(over="ignore"):
            z = np.log(strikes / assets[chosen][:, None]) / sigma + sigma / 2
        return ndtr(z) @ _WEIGHTS / 2
