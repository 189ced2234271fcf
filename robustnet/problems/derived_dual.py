"""The dual of any convex problem, derived from its conic form."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from robustnet.errors import InputError
from robustnet.network import Network
from robustnet.problems import assumptions
from robustnet.problems.statement import Statement
from robustnet.problems.written import Block, WrittenModel
from robustnet.solvers.compiled import Compiled
from robustnet.solvers.conic import ConicProgram
from robustnet.solvers.duality import ConicDual
from robustnet.solvers.expressions import has_integers
from robustnet.solvers.problem import ScaledProblem


class DerivedDual(Statement):
    """cvxpy compiles the primal to: minimise qᵀz + q₀ subject to b − Gz ∈ K. Its dual is

        maximise    q₀ − bᵀy
        subject to  Gᵀy + q = 0,  y ∈ K*

    A quadratic loss ½zᵀPz adds −½zᵀPz to the objective, and Pz to the equation.

    Attributes:
        multipliers: The Variables y, one for each row of the primal, by its label.
        constraints: An equation for each variable of the primal, whose `dual_value` is that
            variable's value, and then the dual cones.
        shock, net_external, weights: The primal's own Parameters. b and q follow them.
    """

    _IS_DUAL = True

    def __init__(
        self,
        network: Network,
        solver: str | None,
        compiled: Compiled,
        block: Block,
        primal: Callable[[], ConicProgram] | None = None,
    ) -> None:
        super().__init__(network, solver)
        variables = {"payments": block.payments, **block.variables}
        self._dual, self._primal = ConicDual(compiled, block.rows, variables), primal
        self.multipliers = self._dual.multipliers
        self.objective = cp.Maximize(self._dual.value)
        self.constraints = [*self._dual.equations, *self._dual.cones]

        curved = compiled.program.quadratic is not None
        goal = r"\max_y\quad & q_0 - b(\delta)^\top y" + r" - \tfrac12 z^\top P z" * curved
        self._typeset(goal, self.objective)
        self._typeset(r"& G^\top y + q" + " + Pz" * curved + " = 0", *self._dual.equations)
        self._typeset(r"& y \in K^*", *self._dual.cones)
        self._finish()

    @classmethod
    def of(cls, network: Network, solver: str | None, model: WrittenModel) -> DerivedDual:
        assumptions.require_convex(model)
        if any(map(has_integers, model.parts.values())):
            raise InputError("A problem with an integer variable has no dual.")
        primal = _Primal(model)
        dual = cls(network, solver, primal.compiled(), primal.block, primal)
        vars(dual).update(shock=model.shock, net_external=model.net_external, weights=model.weights)
        return dual

    @property
    def problem(self) -> ScaledProblem:
        problem = super().problem
        problem.guesses = self._dual.guesses
        return problem

    def solve(self, shock: Any = None, net_external: Any = None) -> float:
        """Set the Parameters that are given, solve, and return the optimum."""
        self._set(shock=shock, net_external=net_external)
        return self._optimise("The dual has no optimum: this shock leaves a bank insolvent")

    def follow(self, primal: ConicProgram) -> bool:
        """Take the numbers of a compiled primal, if its form fits. For the package's own use."""
        return self._dual.follow(primal)

    def _before_solve(self) -> None:
        if self._primal is not None and not self.follow(self._primal()):
            raise InputError("The primal has changed its form since: call its dual() again.")

    def _notice_unused_weights(self, problem: cp.Problem) -> None:
        """They reach it through q."""

    def _repr_markdown_(self) -> str:
        parts = "".join(f"\n    {name}: {each.size}" for name, each in self.multipliers.items())
        return f"{super()._repr_markdown_()}\n\nThe parts of y, and their lengths:\n{parts}"


class _Primal:
    """The model at today's values of its Parameters, with each bound on p written once."""

    def __init__(self, model: WrittenModel) -> None:
        self._model, self.block = model, model.block(model.shock, model.net_external, model.weights)
        self._problem = ScaledProblem(cp.Minimize(self.block.loss), list(self.block.rows.values()))

    def compiled(self) -> Compiled:
        if not self._model.is_current:
            raise InputError("The primal was edited since: call its dual() again.")
        return Compiled.quietly(self._problem)

    def __call__(self) -> ConicProgram:
        return self.compiled().program
