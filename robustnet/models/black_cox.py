"""Bardoscia and others, *Forward-looking solvency contagion* (JEDC 108, 2019)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from robustnet.argument_types import VectorLike
from robustnet.array_types import Floats
from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import BankSlopes, Position, Rule
from robustnet.models import parameters
from robustnet.models.lognormal import Lognormal, least_density
from robustnet.models.monotone import MonotoneModel


@dataclass(frozen=True, eq=False)
class BlackCox(MonotoneModel):
    """A bank defaults as soon as its equity touches zero, and then pays the share ρ.

        r = 1 − (1 − ρ)·PD,    PD = 1 if E ≤ 0, 0 if K ≤ 0, else Φ(z) + (x/K)·Φ(z − σ)

    Here x is its outside assets, K = x − E and z = (ln(K/x) + σ²/2) / σ. The network must have each
    bank's outside debts or total assets. After Bardoscia and others (JEDC 108, 2019).

    Args:
        volatility: σ, that of the outside assets over the horizon, as in 0.2 for 20%: one number,
            or one for each bank.
        recovery: ρ, from 0 to 1, likewise.

    Raises:
        InputError: If `volatility` is not above 0, or `recovery` is not from 0 to 1.

    Examples:
        A bank with assets of 11 owes 10. Its debt is worth less even without a shock.

        >>> net = rn.Network.from_balance_sheets([[0, 10], [0, 0]], [11, 1], [0, 0], [[1], [0]])
        >>> round(net.clear(model=rn.models.BlackCox(0.1, recovery=0.6)).loss, 3)
        1.428
    """

    volatility: VectorLike
    recovery: VectorLike

    title = "Black-Cox"
    meaning = (
        "Debts are valued by the chance that their debtor fails at any time before they fall due."
    )
    flag = "black-cox"

    def __post_init__(self) -> None:
        self._keep(volatility=parameters.POSITIVE, recovery=parameters.SHARE)

    def rule(self, arrays: NetworkArrays) -> Rule:
        return _AtAnyTime.on(arrays, self.volatility, self.recovery, "BlackCox")


class _AtAnyTime(Lognormal):
    """U = (1 − ρ)·PD, which rises with K/x (docs/proofs.md#black-cox-is-monotone)."""

    def unpaid(self, at: Position) -> Floats:
        assets = self.assets(at)
        strike = self.strike(at)
        chance = (strike >= assets).astype(float)
        # A strike that is only rounding is 0. Dividing by it could overflow.
        is_unsure = (strike > self.tolerance) & (strike < assets)
        cover = assets[is_unsure] / strike[is_unsure]
        sigma = np.broadcast_to(self.volatility, is_unsure.shape)[is_unsure]
        z = sigma / 2 - np.log(cover) / sigma
        chance[is_unsure] = np.minimum(ndtr(z) + cover * ndtr(z - sigma), 1.0)
        return (1 - self.recovery) * chance

    def least_slopes(self, good: Position, bad: Position) -> BankSlopes:
        """PD rises with ln(K/x) at the rate 2φ(z)/σ − (x/K)·Φ(z − σ), while 0 < K < x.

        Each factor is taken at its worse end (docs/proofs.md#black-cox-is-monotone).
        """
        sigma = self.volatility
        stays_unsure = (self.strike(good) > self.tolerance) & (self.strike(bad) < self.assets(bad))
        # Elsewhere the slopes are 0, and a 1 keeps the arithmetic finite.
        most_assets = np.where(stays_unsure, self.assets(good), 1.0)
        least_assets = np.where(stays_unsure, self.assets(bad), 1.0)
        least_strike = np.where(stays_unsure, self.strike(good), 1.0)
        most_strike = np.where(stays_unsure, self.strike(bad), 1.0)
        least_z = self.score(most_assets, least_strike)
        most_z = self.score(least_assets, most_strike)

        least_first_term = 2 * least_density(least_z, most_z) / sigma
        most_second_term = most_assets / least_strike * ndtr(most_z - sigma)
        rate = (1 - self.recovery) * np.maximum(least_first_term - most_second_term, 0.0)
        return BankSlopes(rate / most_assets, rate / most_strike).only(stays_unsure)
