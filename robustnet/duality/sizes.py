"""How large the variables of a dual with cones are, so that it can be scaled.

Scaling starts from a program's limits. Such a dual may have none: in β + (I − A)λ ≥ y nothing
says how large y is. But a multiplier times the expression that it prices is a part of the
objective, and the primal has sizes for both.
"""

import cvxpy as cp
import numpy as np

from robustnet.duality.lagrangian import Lagrangian
from robustnet.solvers.problem import ScaledProblem
from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.prepared import Prepared


class Sizing:
    """The primal, with a variable beside each expression whose size is wanted."""

    def __init__(self, primal: cp.Problem, lagrangian: Lagrangian) -> None:
        self._gauges = []
        rows = [*primal.constraints, *lagrangian.helper_rows]
        for variable, expression, is_price in lagrangian.size_hints:
            gauge = cp.Variable(variable.shape)
            rows.append(expression <= gauge if expression.is_convex() else gauge <= expression)
            self._gauges.append((variable, gauge, is_price))
        self._problem = ScaledProblem(primal.objective, rows) if self._gauges else None

    def guesses(self) -> list[tuple[cp.Variable, np.ndarray]]:
        """Variables of the dual with their sizes, at today's values of the Parameters."""
        if self._problem is None:
            return []
        compiled = Compiled.quietly(self._problem)
        primal = Prepared(compiled.program)
        objective = primal.objective_range or 1.0
        guesses = []
        for variable, gauge, is_price in self._gauges:
            sizes = primal.sizes[compiled.columns(gauge)]
            guesses.append((variable, objective / sizes if is_price else sizes))
        return guesses
