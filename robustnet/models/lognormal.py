"""What Merton and Black-Cox share: outside assets x that move by a lognormal factor of mean 1."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import Position, Rule
from robustnet.errors import notice
from robustnet.inputs import Array
from robustnet.models import parameters

_IMPLAUSIBLE = 1.0  # A volatility of 100% is far more likely a percentage.


@dataclass(frozen=True, eq=False)
class Lognormal(Rule):
    assets: Array
    volatility: Array
    recovery: Array

    @classmethod
    def on(cls, arrays: NetworkArrays, volatility: Any, recovery: Any, model: str) -> Self:
        volatility = parameters.by_bank(volatility, "volatility", arrays)
        greatest = volatility.max()
        if greatest >= _IMPLAUSIBLE:
            notice(
                f"A volatility of {greatest:g} is {greatest:.0%} of the outside assets. If "
                f"{greatest:g}% was meant, write {greatest / 100:g}."
            )
        recovery = parameters.by_bank(recovery, "recovery", arrays)
        return cls(arrays.ledger, parameters.outside_assets(arrays, model), volatility, recovery)

    def assets_and_strike(self, at: Position) -> tuple[Array, Array]:
        """x, and K = x − E: the outside assets that the bank needs to have any equity."""
        return self.assets - at.lost, at.missing + (self.assets - self.worth)

    def distance(self, assets: Array, strike: Array) -> Array:
        """z, such that the assets end below the strike with the probability Φ(z).

        It is infinite where the outcome is sure: assets above zero stay so, and others do not move.
        """
        tolerance = self.ledger.tolerance[:, None]
        # A strike that is only rounding is 0, and so has the logarithm −∞.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = np.log(strike * (strike > tolerance) / assets)
        z /= self.volatility
        z += self.volatility / 2
        if assets.min(initial=1.0) > 0:
            return z
        return np.where(assets > 0, z, np.where(strike - assets > tolerance, np.inf, -np.inf))


def least_density(low: Array, high: Array) -> Array:
    """The least φ between the two."""
    return np.exp(-np.maximum(low**2, high**2) / 2) / np.sqrt(2 * np.pi)
