"""The dual of the clearing linear program, at the worst vertex."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.argument_types import TableLike, VectorLike
from robustnet.array_types import Floats
from robustnet.errors import InputError
from robustnet.network import Network
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.over_shocks import PAST_MARGIN, OverShocks
from robustnet.shocks.sets import ShocksLike
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.expressions.named import Named, NamedParameter
from robustnet.solvers.problem import ScaledProblem, Solved


class _AtVertex(NamedTuple):
    """What one solve leaves in the problem, so that the best can be put back."""

    value: float
    solution: cp.reductions.Solution
    last: Solved | None


class DualProblem(OverShocks):
    """The worst-case loss from the dual side, up to the insolvency margin (Theorem 2).

        maximise    (w − β)ᵀp̄ − c̄ᵀλ + ε·sᵀλ
        subject to  β + (I − A)λ ≥ w,  β ≥ 0,  λ ≥ 0

    Here s = −Sv is what each bank loses along a vertex v. `solve` takes the best over the
    `directions`. So does `problem.solve()`, unless you have set `exposure` yourself: it is then
    the one LP at that s. Each optimum is the loss at εv, and so the best is the worst case
    (docs/proofs.md#the-dual-is-the-worst-case).

    Args:
        network: It gives p̄, A, S and the first value of c̄.
        shocks: A shock set, or the name of a norm.
        weights: w, by bank: zero or more, and 1 unless given.
        solver: Any that cvxpy has. By default HiGHS.
        directions: The v to use, one in each row. By default the set's vertices.

    Attributes:
        eps: The Parameter ε.
        net_external: The Parameter c̄.
        weights: The Parameter w.
        exposure: The Parameter s.
        shadow_prices: The Variable λ.
        cap_prices: The Variable β.

    Raises:
        InputError: If an argument does not fit the network, or the set has no short list of
            vertices and there are no `directions`.

    Examples:
        Bank 1 owes bank 2, which owes bank 3. A unit of capital at bank 1 saves two.

        >>> debts = [[0, 10, 0], [0, 0, 10], [0, 0, 0]]
        >>> net = rn.Network(debts, [11, 1, 1], [[1, 0], [0, 1], [0, 0]])
        >>> dual = rn.problems.DualProblem(net, "l1")
        >>> round(dual.solve(eps=8), 6)
        13.0
        >>> dual.shadow_prices.value[:2].round(6).tolist()
        [2.0, 1.0]
    """

    default_symbols = LETTERS | {"exposure": "s"}

    _EDITABLE = (*OverShocks._EDITABLE, "loss", "directions")
    _IS_DUAL = True

    def __init__(
        self,
        network: Network,
        shocks: ShocksLike = "linf",
        weights: VectorLike | None = None,
        solver: str | None = None,
        *,
        directions: TableLike | None = None,
    ) -> None:
        super().__init__(network, shocks, solver)
        self._weigh(weights)
        self.directions = directions
        self._worst: pd.Series | None = None
        banks = self._arrays.banks
        self.eps = cp.Parameter(name="eps", nonneg=True, value=0.0)
        self.exposure = NamedParameter("exposure", banks, {}, fill=0.0)
        self._expose_to(self._exposures()[0])

        w = self.weights
        lam = cp.Variable(len(banks), "lambda", nonneg=True)
        beta = cp.Variable(len(banks), "beta", nonneg=True)
        # ε·sᵀλ multiplies two Parameters, which is not DPP. With y == sᵀλ, ε·y is.
        y = cp.Variable(name="y")

        self.loss = (w - beta) @ self._symbols.owed - self._external @ lam + self.eps * y
        self.constraints = [
            (beta + lam - self._symbols.shares @ lam >= w).set_label("payments"),
            (y == self.exposure @ lam).set_label("y"),
        ]

        self.shadow_prices = Named(lam, banks)
        self.cap_prices = Named(beta, banks)
        self._finish()

    @property
    def loss(self) -> cp.Expression:
        """The objective's expression. Assigning it makes it the objective."""
        return self._loss

    @loss.setter
    def loss(self, loss: cp.Expression) -> None:
        self._loss = loss
        self.objective = cp.Maximize(loss)
        self._own_objective = self.objective

    @property
    def directions(self) -> Floats:
        """The vertices v, one in each row. Others may be assigned."""
        return self._directions

    @directions.setter
    def directions(self, given: TableLike | None) -> None:
        self._directions = self._directions_from(given)

    @property
    def worst_shock(self) -> pd.Series | None:
        """εv for the best vertex. None unless the last solve went through them all."""
        return None if self._worst is None else self._worst.copy()

    @property
    def problem(self) -> ScaledProblem:
        """The cvxpy problem. Its `solve` goes through the vertices, unless you set `exposure`."""
        problem = super().problem
        problem.driver = self._solve_for_problem
        return problem

    def solve(self, eps: float | None = None, net_external: VectorLike | None = None) -> float:
        """Set the Parameters that are given, and solve at each vertex.

        The variables are left at the solution for the worst one.

        Args:
            eps: The size ε of the set. By default it stays as it is, which is 0 at first.
            net_external: c̄, by bank. By default it stays as it is.

        Returns:
            The greatest `loss`.

        Raises:
            InsolvencyError: If the dual is unbounded, since ε is past the insolvency margin, or
                a row of yours cannot be met.
            InputError: If a value does not fit, an edit is not convex, or a custom set has
                changed since this was built.
            SolverError: If the solver fails.

        Examples:
            >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1, 2], [0, 0]])
            >>> dual = rn.problems.DualProblem(net, "l1")
            >>> round(dual.solve(eps=3), 6), dual.worst_shock.idxmin()
            (5.0, 'Asset 2')
        """
        self._set(eps=eps, net_external=net_external)
        problem = self.problem
        self._notice_unused_weights(problem)
        if not self._solve_at_each_vertex(lambda vertex: self._run(problem, vertex)):
            raise self._no_solution(problem, self._why_unbounded())
        return self._answer("`loss`; assign to that to change both", self.loss)

    def _why_unbounded(self) -> str:
        return PAST_MARGIN

    def _exposures(self) -> Floats:
        """s for each vertex, one in each row."""
        if not len(self.directions):
            raise InputError("directions needs at least one row.")
        return -self.directions @ self._arrays.holdings.T

    def _expose_to(self, s: Floats) -> None:
        """Set `exposure`, such that a later assignment is known to be the user's."""
        self.exposure.value = s
        self._our_assignments = self.exposure.assignments

    def _solve_for_problem(self, settings: Settings) -> None:
        """What `problem.solve()` does."""
        problem = self.problem
        if self.exposure.assignments == self._our_assignments:
            self._solve_at_each_vertex(lambda vertex: problem.run(settings, vertex))
        else:
            self._worst = None
            problem.run(settings)

    def _solve_at_each_vertex(self, run: Callable[[int], bool]) -> bool:
        """Leave the best one's solution in the problem. False if one has no optimum."""
        problem = self.problem
        self._worst = None
        exposures = self._exposures()
        solved = []
        for vertex, s in enumerate(exposures):
            self._expose_to(s)
            if not run(vertex):
                return False
            solved.append(_AtVertex(problem.value, problem.solution, problem.last))

        best = int(np.argmax([each.value for each in solved]))
        self._expose_to(exposures[best])
        problem.last = solved[best].last
        problem.unpack(solved[best].solution)
        self._worst = self._shock(self.eps.value * self.directions[best])
        return True
