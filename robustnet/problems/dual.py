"""The dual of the clearing linear program, at the worst vertex."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.network import Network
from robustnet.problems.max_min import PAST_MARGIN
from robustnet.problems.statement import Statement
from robustnet.shocks import ShockSet


class DualProblem(Statement):
    """The worst-case loss from the dual side, up to the insolvency margin.

        maximise    (w − β)ᵀp̄ − c̄ᵀλ + ε·sᵀλ
        subject to  β + (I − A)λ ≥ w,  β ≥ 0,  λ ≥ 0

    Here s = −Sv is what each bank loses along a vertex v. `solve` takes the best over the
    `directions`, which are the set's vertices unless given.

    Attributes:
        eps, net_external, exposure: The Parameters ε, c̄ and s.
        shadow_prices, cap_prices: λ and β, in the units of the weights.
        loss: The objective in the network's units.
        worst_shock: εv for the best vertex at the last `solve`.
    """

    def __init__(
        self,
        network: Network,
        shocks: ShockSet | str = "linf",
        weights: Any = None,
        solver: str | None = None,
        *,
        directions: Any = None,
    ) -> None:
        super().__init__(network, weights, solver)
        self.directions = self._directions(shocks, directions)
        self.worst_shock: pd.Series | None = None
        count, weight_unit = len(self.owed), self.weights.mean()
        exposures = -self.directions @ self._arrays.holdings.T
        exposure_unit = (
            np.abs(exposures).max() or np.abs(self._arrays.holdings).max(initial=0.0) or 1.0
        )

        self.eps = cp.Parameter(name="eps", nonneg=True, value=0.0)
        self.exposure = cp.Parameter(count, "exposure", exposures[0])
        self.shadow_prices = lam = weight_unit * cp.Variable(count, "lambda", nonneg=True)
        self.cap_prices = beta = weight_unit * cp.Variable(count, "beta", nonneg=True)
        # ε·sᵀλ multiplies two Parameters, which is not DPP. With y == sᵀλ, ε·y is.
        y_unit = exposure_unit * weight_unit
        y = y_unit * cp.Variable(name="y")

        self.loss = (self.weights - beta) @ self.owed - self.net_external @ lam + self.eps * y
        self.objective = cp.Maximize(self.loss / self.loss_unit)
        self.constraints = [
            (beta + lam - self.shares @ lam) / weight_unit >= self.weights / weight_unit,
            y / y_unit == self.exposure @ lam / y_unit,
        ]

    def solve(self, eps: float | None = None, net_external: Any = None) -> float:
        """Set the Parameters that are given, solve at each vertex, and return the worst loss."""
        self._set(self.eps, eps, net_external)
        best = None
        for vertex, direction in enumerate(self.directions):
            self.exposure.value = -self._arrays.holdings @ direction
            value = self._optimise(PAST_MARGIN, warm_start_key=vertex, is_dual=True)
            if best is None or value > best[0]:
                best = value, direction, self.exposure.value, self.problem.solution
        assert best is not None
        _, direction, self.exposure.value, solution = best
        self.problem.unpack(solution)
        self.worst_shock = self._arrays.by_asset(self.eps.value * direction, "shock")
        return float(self.loss.value)
