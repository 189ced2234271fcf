"""The clearing linear program."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.errors import InputError
from robustnet.network import Network
from robustnet.problems.statement import Statement


class ClearingProblem(Statement):
    """The greatest clearing vector at one shock, while all banks are solvent.

        minimise    wᵀ(p̄ − p)
        subject to  0 ≤ p ≤ p̄
                    p ≤ c̄ + Sδ + Aᵀp

    Attributes:
        shock, net_external: The Parameters δ and c̄.
        recovery: The Variable p / p̄, with the bounds 0 and 1.
        payments, loss: p and wᵀ(p̄ − p), in the network's units.
    """

    def __init__(self, network: Network, weights: Any = None, solver: str | None = None) -> None:
        super().__init__(network, weights, solver)
        holdings = self._arrays.holdings
        self.shock = cp.Parameter(holdings.shape[1], "shock", np.zeros(holdings.shape[1]))
        self.recovery = cp.Variable(len(self.owed), "recovery", bounds=[0, 1])
        self.payments = cp.multiply(self.owed, self.recovery)
        self.loss = self.weights @ (self.owed - self.payments)

        external = self.net_external + (holdings @ self.shock if holdings.size else 0)
        means = external + self.shares.T @ self.payments
        self._within_means = self.payments / self.bank_unit <= means / self.bank_unit
        self.objective = cp.Minimize(self.loss / self.loss_unit)
        self.constraints = [self._within_means]

    def solve(self, shock: Any = None, net_external: Any = None) -> float:
        """Set the Parameters that are given, solve, and return the loss."""
        if shock is not None:
            self.shock.value = inputs.vector(shock, self._arrays.assets, "shock", fill=0.0)
        self._set(None, None, net_external)
        largest_move = np.abs(self.shock.value).argmax() if self.shock.size else None
        impossible = "This shock leaves a bank insolvent (`Network.clear` handles that)"
        self._optimise(impossible, warm_start_key=largest_move)
        return float(self.loss.value)

    @property
    def shadow_prices(self) -> pd.Series:
        """λ, the multipliers of p ≤ c + Aᵀp at the last solve, in the network's units."""
        if self._within_means.dual_value is None:
            raise InputError("There are no shadow prices yet: call solve() first.")
        prices = self._within_means.dual_value * self.loss_unit / self.bank_unit
        return self._arrays.by_bank(np.atleast_1d(prices), "shadow_price")
