"""A model that is no part of the package, and writes only what the contract asks for."""

from dataclasses import dataclass

import numpy as np

from robustnet.clearing.settlement import Settlement
from robustnet.models.base import Bracket, Model, SearchResult, Settled, StressedNetwork


@dataclass(frozen=True)
class NoContagion(Model):
    """A guarantor pays `cover` of each bank's shortfall. Creditors absorb the rest, and pay on."""

    cover: float = 0.0

    title = "No contagion"
    meaning = "A default harms the bank's creditors, but never topples them."
    flag = "no-contagion"

    def bind(self, arrays, geometry, weights, solver, measure):
        weights = np.ones(len(arrays.banks)) if weights is None else weights
        return _Stressed(arrays, geometry, weights, solver, measure, cover=self.cover)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stressed(StressedNetwork):
    cover: float

    def settle(self, shock):
        return self._settled(self.arrays.ledger.worth + self.arrays.holdings @ shock)

    def search(self, eps, rtol, deadline, target, hints):
        """Try each bank's worst point. No point is worse than all of those at once."""
        region = self.shocks.region(eps)
        best = max(region.extreme(-self.exposure), key=self.loss)
        least_worth = self.ledger.worth - region.support(-self.exposure)
        return SearchResult(best, self.loss(best), self._settled(least_worth).loss)

    def margin(self, kind, deadline):
        room = self.ledger.worth + (self.ledger.owed if kind == "insolvency" else 0)
        eps, banks = self.geometry.first_reach(-self.exposure, room)
        return Bracket(eps, eps, -self.exposure[banks[0]], banks)

    def _settled(self, worth):
        owed = self.ledger.owed
        shortfall = (1 - self.cover) * np.clip(-worth, 0, owed)
        outside = np.maximum(-worth - owed, 0)
        equity = np.maximum(worth, 0) - outside
        return Settled(Settlement(shortfall, outside, equity), float(self.weights @ shortfall))
