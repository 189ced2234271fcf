"""Bardoscia and others, *Forward-looking solvency contagion* (JEDC 108, 2019)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import Position, Rule
from robustnet.inputs import Array
from robustnet.models import parameters
from robustnet.models.lognormal import Lognormal, least_density
from robustnet.models.monotone import MonotoneModel


@dataclass(frozen=True, eq=False)
class BlackCox(MonotoneModel):
    """A bank defaults as soon as its equity touches zero, and then pays ρ = `recovery`.

        r = 1 − (1 − ρ)·PD,    PD = 1 if E ≤ 0, 0 if K ≤ 0, else Φ(z) + (x/K)·Φ(z − σ)

    Here x is its outside assets, K = x − E and z = (ln(K/x) + σ²/2) / σ, with σ the `volatility`.
    After Bardoscia and others (JEDC 108, 2019).
    """

    volatility: Any
    recovery: Any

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
    def unpaid(self, at: Position) -> Array:
        assets, strike = self.assets_and_strike(at)
        chance = 1.0 * (strike >= assets)
        # A strike that is only rounding is 0. Dividing by it could overflow.
        live = (strike > self.ledger.tolerance[:, None]) & (strike < assets)
        cover = assets[live] / strike[live]
        sigma = np.broadcast_to(self.volatility, live.shape)[live]
        z = sigma / 2 - np.log(cover) / sigma
        chance[live] = np.minimum(ndtr(z) + cover * ndtr(z - sigma), 1.0)
        return (1 - self.recovery) * chance

    def least_slopes(self, good: Position, bad: Position) -> tuple[Array, Array]:
        (rich, low), (poor, high) = self.assets_and_strike(good), self.assets_and_strike(bad)
        live = (low > self.ledger.tolerance[:, None]) & (high < poor)
        rich, high, low = (np.where(live, each, 1.0) for each in (rich, high, low))
        near, far = self.distance(rich, low), self.distance(np.where(live, poor, 1.0), high)
        # PD rises with ln(K/x) at the rate 2φ(z)/σ − (x/K)·Φ(z − σ).
        rate = 2 * least_density(near, far) / self.volatility - rich / low * ndtr(
            far - self.volatility
        )
        rate = (1 - self.recovery) * np.maximum(rate, 0.0) * live
        return rate / rich, rate / high
