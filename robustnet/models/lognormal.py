"""What Merton and Black-Cox share: outside assets x that move by a lognormal factor of mean 1."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from robustnet.argument_types import VectorLike
from robustnet.array_types import Floats
from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import Position, Rule
from robustnet.errors import notice
from robustnet.models import parameters

_IMPLAUSIBLE = 1.0  # A volatility of 100% is far more likely a percentage.


@dataclass(frozen=True, eq=False)
class Lognormal(Rule):
    """Columns of x before any shock, of σ and of ρ."""

    unshocked_assets: Floats
    volatility: Floats
    recovery: Floats

    @classmethod
    def on(
        cls, arrays: NetworkArrays, volatility: VectorLike, recovery: VectorLike, model: str
    ) -> Self:
        sigma = parameters.by_bank(volatility, "volatility", arrays)
        greatest = sigma.max()
        if greatest >= _IMPLAUSIBLE:
            notice(
                f"A volatility of {greatest:g} is {greatest:.0%} of the outside assets. If "
                f"{greatest:g}% was meant, write {greatest / 100:g}."
            )
        rho = parameters.by_bank(recovery, "recovery", arrays)
        return cls(arrays.ledger, parameters.outside_assets(arrays, model), sigma, rho)

    def assets(self, at: Position) -> Floats:
        """x. It falls with what is lost."""
        return self.unshocked_assets - at.lost

    def strike(self, at: Position) -> Floats:
        """K = x − E: the outside assets that leave no equity. It rises with what is missing."""
        return at.missing + (self.unshocked_assets - self.worth)

    def score(self, assets: Floats, strike: Floats) -> Floats:
        """z = ln(K/x)/σ + σ/2, such that the assets end below the strike with the chance Φ(z).

        It is infinite where the outcome is sure: assets above zero stay so, and others do not move.
        """
        # A strike that is only rounding is 0, and so has the logarithm −∞.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = np.log(self._above_rounding(strike) / assets)
        z /= self.volatility
        z += self.volatility / 2
        is_sure = assets <= 0
        if is_sure.any():
            z[is_sure] = np.where((strike - assets > self.tolerance)[is_sure], np.inf, -np.inf)
        return z


def least_density(low: Floats, high: Floats) -> Floats:
    """The least φ between the two, which is at the end that is further from 0."""
    return np.exp(-np.maximum(low**2, high**2) / 2) / np.sqrt(2 * np.pi)
