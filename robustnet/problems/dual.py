"""The dual of the clearing linear program, at the worst vertex."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.network import Network
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.over_shocks import PAST_MARGIN, OverShocks
from robustnet.shocks import ShockSet
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.expressions.named import Named, NamedParameter
from robustnet.solvers.problem import ScaledProblem


class DualProblem(OverShocks):
    """The worst-case loss from the dual side, up to the insolvency margin (Theorem 2).

        maximise    (w − β)ᵀp̄ − c̄ᵀλ + ε·sᵀλ
        subject to  β + (I − A)λ ≥ w,  β ≥ 0,  λ ≥ 0

    Here s = −Sv is what each bank loses along a vertex v. `solve` takes the best over the
    `directions`, which are the set's vertices unless given. So does `problem.solve()`, unless
    you have set `exposure` yourself: it is then the one LP at that s.

    Attributes:
        eps, net_external, weights, exposure: The Parameters ε, c̄, w and s.
        shadow_prices, cap_prices: λ and β.
        loss: The objective's expression. Assigning it makes it the objective.
        worst_shock: εv for the best vertex at the last solve.
    """

    default_symbols = LETTERS | {"exposure": "s"}

    _EDITABLE = (*OverShocks._EDITABLE, "loss", "directions")
    _IS_DUAL = True

    def __init__(
        self,
        network: Network,
        shocks: ShockSet | str = "linf",
        weights: Any = None,
        solver: str | None = None,
        *,
        directions: Any = None,
    ) -> None:
        super().__init__(network, shocks, solver)
        self._weigh(weights)
        self.directions, self._worst = directions, None
        banks, (owed, shares, _, _), w = self._arrays.banks, self._symbols, self.weights
        self.eps = cp.Parameter(name="eps", nonneg=True, value=0.0)
        self.exposure = NamedParameter("exposure", banks, self._exposures()[0], fill=0.0)
        self._our_assignments = self.exposure.assignments
        lam, beta = (cp.Variable(len(banks), name, nonneg=True) for name in ("lambda", "beta"))
        # ε·sᵀλ multiplies two Parameters, which is not DPP. With y == sᵀλ, ε·y is.
        y = cp.Variable(name="y")

        self.loss = (w - beta) @ owed - self._external @ lam + self.eps * y
        self.constraints = [
            (beta + lam - shares @ lam >= w).set_label("payments"),
            (y == self.exposure @ lam).set_label("y"),
        ]

        self.shadow_prices, self.cap_prices = Named(lam, banks), Named(beta, banks)
        self._finish()

    @property
    def loss(self) -> cp.Expression:
        return self._loss

    @loss.setter
    def loss(self, loss: cp.Expression) -> None:
        self._loss = loss
        self.objective = self._own_objective = cp.Maximize(loss)

    @property
    def directions(self) -> Array:
        """The vertices v, one in each row."""
        return self._directions

    @directions.setter
    def directions(self, given: Any) -> None:
        self._directions = self._vertices(given)

    @property
    def worst_shock(self) -> pd.Series | None:
        return None if self._worst is None else self._worst.copy()

    @property
    def problem(self) -> ScaledProblem:
        problem = super().problem
        problem.driver = self._drive
        return problem

    def solve(self, eps: float | None = None, net_external: Any = None) -> float:
        """Set the Parameters that are given, solve at each vertex, and return the worst loss."""
        self._set(eps=eps, net_external=net_external)
        problem = self.problem
        self._notice_unused_weights(problem)
        if not self._sweep(lambda vertex: self._run(problem, vertex)):
            raise self._no_solution(problem, PAST_MARGIN)
        return self._answer("`loss`; assign to that to change both", self.loss)

    def _exposures(self) -> Array:
        if not len(self.directions):
            raise InputError("directions needs at least one row.")
        return -self.directions @ self._arrays.holdings.T

    def _drive(self, settings: Settings) -> None:
        problem = self.problem
        if self.exposure.assignments == self._our_assignments:
            self._sweep(lambda vertex: problem.run(settings, vertex))
        else:
            self._worst = None
            problem.run(settings)

    def _sweep(self, run: Any) -> bool:
        """Solve at each vertex, and leave the best one's solution in the problem."""
        problem, solved, self._worst = self.problem, [], None
        exposures = self._exposures()
        for vertex, exposure in enumerate(exposures):
            self.exposure.value = exposure
            self._our_assignments = self.exposure.assignments
            if not run(vertex):
                return False
            solved.append((problem.value, problem.solution, problem.last))
        best = int(np.argmax([value for value, *_ in solved]))
        self.exposure.value, problem.last = exposures[best], solved[best][2]
        self._our_assignments = self.exposure.assignments
        problem.unpack(solved[best][1])
        self._worst = self._shock(self.eps.value * self.directions[best])
        return True
