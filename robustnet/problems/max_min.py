"""The worst-case loss as one linear program."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.network import Network
from robustnet.problems.statement import Statement
from robustnet.shocks import ShockSet

PAST_MARGIN = "This eps is past the insolvency margin (`StressTest.worst_case` handles that)"


class MaxMinProblem(Statement):
    """The greatest loss over a shock set, up to the insolvency margin.

    The loss is convex in the shock, so it peaks at a vertex v, and the max-min is

        minimise    t
        subject to  t ≥ wᵀ(p̄ − pᵥ),  0 ≤ pᵥ ≤ p̄,  pᵥ ≤ c̄ + εSv + Aᵀpᵥ   for each v.

    For a set that is round or has very many vertices, pass the `directions` v to use, one in
    each row, or a cvxpy Parameter that holds them.

    Attributes:
        eps, net_external: The Parameters ε and c̄.
        level: The Variable t / loss_unit.
        loss, payments: t and the list of pᵥ, in the network's units.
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
        self.eps = cp.Parameter(name="eps", nonneg=True, value=0.0)
        self.level = cp.Variable(name="level")
        self.loss = self.level * self.loss_unit
        self.objective = cp.Minimize(self.level)
        self.constraints, self.payments, self._covers = [], [], []

        size = self.eps
        if isinstance(directions, cp.Parameter):
            # A product of two Parameters is not DPP, so a Variable stands in for ε.
            unit = 1 / ((np.abs(self._arrays.holdings).T / self.bank_unit).max(initial=0.0) or 1.0)
            self.directions, size = directions, cp.Variable(name="size") * unit
            self.constraints.append(size / unit == self.eps / unit)
        else:
            self.directions = self._directions(shocks, directions)

        for vertex in range(self.directions.shape[0]):
            external = self.net_external + size * (self._arrays.holdings @ self.directions[vertex])
            payments, loss, clearing = self._clearing_block(external)
            self.payments.append(payments)
            self._covers.append(self.level >= loss / self.loss_unit)
            self.constraints += [*clearing, self._covers[-1]]

    def solve(self, eps: float | None = None, net_external: Any = None) -> float:
        """Set the Parameters that are given, solve, and return the worst loss."""
        self._set(self.eps, eps, net_external)
        self._optimise(PAST_MARGIN)
        return float(self.loss.value)

    @property
    def worst_shock(self) -> pd.Series:
        """εv for the vertex whose bound on t has the largest multiplier at the last solve."""
        vertex = np.argmax([float(cover.dual_value or 0.0) for cover in self._covers])
        directions = getattr(self.directions, "value", self.directions)
        return self._arrays.by_asset(self.eps.value * directions[vertex], "shock")
