"""What Merton and Black-Cox share: outside assets x that move by a lognormal factor of mean 1."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.rules import Position, Rule
from robustnet.inputs import Array
from robustnet.models import parameters

_TINY = 1e-100  # Stands for 0 under a logarithm.


@dataclass(frozen=True, eq=False)
class Lognormal(Rule):
    assets: Array
    volatility: Array
    recovery: Array

    @classmethod
    def on(cls, arrays: NetworkArrays, volatility: Any, recovery: Any, model: str) -> Self:
        volatility = parameters.by_bank(volatility, "volatility", arrays)
        recovery = parameters.by_bank(recovery, "recovery", arrays)
        return cls(arrays.ledger, parameters.outside_assets(arrays, model), volatility, recovery)

    def assets_and_strike(self, at: Position) -> tuple[Array, Array]:
        """x, and K = x − E: the outside assets that the bank needs to have any equity."""
        return self.assets - at.lost, at.missing + (self.assets - self.worth)

    def distance(self, assets: Array, strike: Array) -> Array:
        """z, such that the assets end below the strike with the probability Φ(z)."""
        logs = np.log(np.maximum(strike, _TINY / 1e50) / np.maximum(assets, _TINY))
        return logs / self.volatility + self.volatility / 2


def least_density(low: Array, high: Array) -> Array:
    """The least φ between the two."""
    return np.exp(-np.minimum(np.maximum(low**2, high**2), 1e3) / 2) / np.sqrt(2 * np.pi)
