"""The dual of a convex cvxpy problem, as a cvxpy problem in the same names."""

from __future__ import annotations

from typing import Any

import cvxpy as cp

from robustnet.duality.arrangement import coefficient_row, dual_function, slack
from robustnet.duality.domains import signed_by
from robustnet.duality.lagrangian import Lagrangian
from robustnet.duality.terms import Terms
from robustnet.errors import InputError, some
from robustnet.solvers.labels import align
from robustnet.solvers.problem import ScaledProblem
from robustnet.solvers.rows import distinct, name_rows
from robustnet.solvers.trees import written


class ConeMultiplier(tuple[cp.Variable, ...]):
    """The multiplier of a cone with several parts, such as `cp.SOC(t, x)`: a variable for each."""

    @property
    def value(self) -> list[Any]:
        """As the row's `dual_value`."""
        return [part.value for part in self]


class Dual:
    """The Lagrange dual of a convex problem. `dual_of` makes one.

    Attributes:
        problem: The dual, as a cvxpy problem. It has the primal's own Parameters.
        multipliers: One for each row of the primal, by the row's label, or else `constraints[k]`.
            It has the row's shape, and the sign of the row's `dual_value`. That of a row x ≥ 0 is
            an expression: the slack in the dual's row for x. A variable's attributes count as
            rows, named `bounds of x`, unless your rows imply them.
        rows: One row of the dual for each variable of the primal, by the variable's name. After
            a solve, its `dual_value` is that variable.
        helpers: The dual's other variables, which the convex atoms bring.
        primal: The problem that this is the dual of.
        primal_rows, variables: Its rows and its variables, under the same keys as `multipliers`
            and `rows`.
    """

    def __init__(self, primal: cp.Problem, rows: dict[str, cp.Constraint]) -> None:
        lagrangian = Lagrangian(primal, rows)
        coefficients = {
            key: Terms.collected(x.shape, lagrangian.coefficients[key])
            for key, x in lagrangian.variables.items()
        }
        row_of = {
            key: coefficient_row(coefficient, lagrangian.signs.get(key))
            for key, coefficient in coefficients.items()
        }

        self.primal = ScaledProblem(primal.objective, primal.constraints)
        self.primal_rows = lagrangian.rows
        self.variables = distinct((x.name(), x) for x in primal.variables())
        self.rows = {name: row_of.pop(x.id).set_label(name) for name, x in self.variables.items()}
        self.helpers = lagrangian.helpers
        self.multipliers: dict[str, Any] = {}
        for name, row in self.primal_rows.items():
            parts = lagrangian.multipliers[name]
            if not parts and (x := signed_by(row)) is not None:
                self.multipliers[name] = slack(coefficients[x.id], row)
            else:
                self.multipliers[name] = parts[0] if len(parts) == 1 else ConeMultiplier(parts)

        # cvxpy maximises f by minimising −f, whose dual is to maximise g. So f's minimises −g.
        if isinstance(primal.objective, cp.Minimize):
            objective = cp.Maximize(dual_function(lagrangian, 1.0))
        else:
            objective = cp.Minimize(dual_function(lagrangian, -1.0))
        constraints = [*self.rows.values(), *row_of.values(), *lagrangian.restrictions]
        self.problem = ScaledProblem(objective, constraints)

    def solve(self, solver: str | None = None, **options: Any) -> float:
        """Solve at today's values of the Parameters, with scaling, so that units do not matter.

        Args:
            solver: cvxpy's name for one. By default HiGHS or Clarabel, whichever fits.
            **options: They go to the solver.

        Returns:
            The optimum. As in cvxpy it is infinite if there is none, and `problem.status` says
            why: the dual of an infeasible problem is unbounded, or infeasible too.

        Raises:
            InputError: A Parameter has no value.
        """
        for parameter in self.primal.parameters():
            if parameter.value is None:
                raise InputError(f"The Parameter {parameter.name()} has no value.")
        return float(self.problem.solve(solver=solver, **options))


def dual_of(problem: cp.Problem) -> Dual:
    """Derive the Lagrange dual of a convex cvxpy problem, in vectors and in its own names.

    Args:
        problem: A problem that is convex by cvxpy's rules, minimised or maximised.

    Returns:
        A `Dual`, with the cvxpy `problem`, the `multipliers` by the labels of your rows, and
        `solve()`. It shares your Parameters, and is DPP where your problem is.

    Raises:
        InputError: A variable is integer or complex, or a row is not convex. It is named.

    Example:
        >>> x = cp.Variable(2, "x", nonneg=True)
        >>> need = (cp.sum(x) >= 3).set_label("need")
        >>> dual = dual_of(cp.Problem(cp.Minimize(x[0] + 2 * x[1]), [need]))
        >>> dual.solve(), float(dual.multipliers["need"].value), dual.rows["x"].dual_value.tolist()
        (3.0, 1.0, [3.0, 0.0])
    """
    if not isinstance(problem, cp.Problem):
        raise InputError(f"dual_of needs a cvxpy Problem, not {type(problem).__name__}.")
    align([problem])
    rows = name_rows(problem.constraints)
    _require_convex(problem, rows)
    return Dual(problem, rows)


def _require_convex(problem: cp.Problem, rows: dict[str, cp.Constraint]) -> None:
    whole = [x for x in problem.variables() if x.attributes["integer"] or x.attributes["boolean"]]
    if whole:
        names = some(x.name() for x in whole)
        raise InputError(f"A problem with integer variables has no exact dual. These are: {names}.")
    for leaf in (*problem.variables(), *problem.parameters(), *problem.constants()):
        if leaf.is_complex():
            name = "a constant" if isinstance(leaf, cp.Constant) else leaf.name()
            raise InputError(f"The dual is derived for real numbers only, and {name} is complex.")
    for name, row in [("the objective", problem.objective), *rows.items()]:
        if isinstance(row, cp.FiniteSet):
            raise InputError(f"A problem with a finite set has no exact dual, and {name} is one.")
        if not row.is_dcp():
            raise InputError(f"This is not convex by cvxpy's rules, at {name}: {written(row)}")
