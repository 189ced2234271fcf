"""The paper's linear program for the insolvency margin."""

from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.network import Network
from robustnet.problems.shared.over_shocks import OverShocks
from robustnet.shocks import ShockSet
from robustnet.solvers.expressions.named import Named


class InsolvencyMarginProblem(OverShocks):
    """Theorem 3. With s the most that each bank can lose at ε = 1:

        maximise    ε
        subject to  0 ≤ p ≤ p̄,  p ≤ c̄ − εs + Aᵀp.

    One p must serve every shock here, so the optimum is the margin's `uniform_bound`. The margin
    itself, which lets p depend on the shock, can be larger.

    Attributes:
        margin, payments: ε and p.
    """

    def __init__(
        self, network: Network, shocks: ShockSet | str = "linf", solver: str | None = None
    ) -> None:
        super().__init__(network, shocks, solver)
        p = cp.Variable(len(self.owed), "payments", bounds=[0, self._symbols.owed])
        self.margin = eps = cp.Variable(name="eps", nonneg=True)

        self.objective = cp.Maximize(eps)
        means = self._external - eps * self._drain() + self._symbols.received @ p
        self.constraints = [(p <= means).set_label("means")]

        self.payments, self._greatest = Named(p, self._arrays.banks), [p]
        self._finish()

    def solve(self, net_external: Any = None) -> float:
        """The optimum, which is infinite if no shock hurts any bank."""
        self._set(net_external=net_external)
        problem = self.problem
        if not self._run(problem) and problem.value != np.inf:
            raise self._no_solution(problem, "A bank is insolvent before any shock")
        return float(problem.value)
