"""The paper's linear program for the insolvency margin."""

import cvxpy as cp
import numpy as np

from robustnet.argument_types import VectorLike
from robustnet.network import Network
from robustnet.problems.shared.over_shocks import OverShocks
from robustnet.shocks.sets import ShocksLike
from robustnet.solvers.expressions.named import Named


class InsolvencyMarginProblem(OverShocks):
    """The LP of Theorem 3. With s the most that each bank can lose at ε = 1:

        maximise    ε
        subject to  0 ≤ p ≤ p̄,  p ≤ c̄ − εs + Aᵀp.

    One p must serve every shock here, so the optimum is the margin's `uniform_bound`. The margin
    itself, which lets p depend on the shock, can be larger
    (docs/proofs.md#one-payment-vector-bounds-the-margin-from-below).

    Args:
        network: It gives p̄, A, S and the first value of c̄.
        shocks: A shock set that scales with ε, or the name of a norm.
        solver: Any that cvxpy has. By default HiGHS.

    Attributes:
        net_external: The Parameter c̄.
        margin: The Variable ε.
        payments: The Variable p.

    Raises:
        InputError: If the set does not fit or does not scale, or the solver is not installed.

    Examples:
        Under ℓ1 the two assets cannot both fall by ε, but the LP has them do so.

        >>> debts = [[0, 10, 0], [0, 0, 10], [0, 0, 0]]
        >>> net = rn.Network(debts, [11, 1, 1], [[1, 0], [0, 1], [0, 0]])
        >>> round(rn.problems.InsolvencyMarginProblem(net, "l1").solve(), 6)
        6.0
        >>> round(rn.StressTest(net, "l1").insolvency_margin().value, 6)
        11.0
    """

    def __init__(
        self, network: Network, shocks: ShocksLike = "linf", solver: str | None = None
    ) -> None:
        super().__init__(network, shocks, solver)
        p = cp.Variable(len(self.owed), "payments", bounds=[0, self._symbols.owed])
        eps = cp.Variable(name="eps", nonneg=True)
        means = self._external - eps * self._most_lost() + self._symbols.received @ p

        self.objective = cp.Maximize(eps)
        self.constraints = [(p <= means).set_label("means")]

        self.margin = eps
        self.payments = Named(p, self._arrays.banks)
        self._greatest = [p]
        self._finish()

    def solve(self, net_external: VectorLike | None = None) -> float:
        """Set c̄ if it is given, and solve.

        Args:
            net_external: c̄, by bank. By default it stays as it is.

        Returns:
            The optimum, which is infinite if no shock hurts any bank.

        Raises:
            InsolvencyError: If a bank is insolvent before any shock, or a row of yours cannot be
                met.
            InputError: If c̄ does not fit, an edit is not convex, or a custom set has changed
                since this was built.
            SolverError: If the solver fails.

        Examples:
            >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[2], [0]])
            >>> round(rn.problems.InsolvencyMarginProblem(net).solve(net_external=[12, 1]), 6)
            6.0
        """
        self._set(net_external=net_external)
        problem = self.problem
        if not self._run(problem) and problem.value != np.inf:
            raise self._no_solution(problem, "A bank is insolvent before any shock")
        return float(problem.value)
