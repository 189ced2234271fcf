"""The dual of a convex cvxpy problem, as a cvxpy problem in the same names."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.duality.arrangement import coefficient_row, dual_function, slack
from robustnet.duality.data import require_same_infinities
from robustnet.duality.lagrangian import Lagrangian
from robustnet.duality.notation import concise_rows
from robustnet.duality.real_form import real_form
from robustnet.duality.sizes import Sizing
from robustnet.errors import InputError, some
from robustnet.solvers.expressions.attributes import signed_by
from robustnet.solvers.expressions.labels import align
from robustnet.solvers.problem import ScaledProblem
from robustnet.solvers.programs.rows import distinct, name_rows, require_dcp
from robustnet.typesetting.composition import default_symbols, typeset
from robustnet.typesetting.sheet import Column, Row, Sheet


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
        primal: The problem that this is the dual of. Complex numbers are split into their parts.
        primal_rows, variables: Its rows and its variables, under the same keys as `multipliers`
            and `rows`.
    """

    def __init__(self, primal: cp.Problem, rows: dict[str, cp.Constraint]) -> None:
        lagrangian = Lagrangian(primal, rows)
        self.primal = ScaledProblem(primal.objective, primal.constraints)
        self.primal_rows = lagrangian.rows
        self.default_symbols: dict[str, str] = {}
        self.variables = distinct((x.name(), x) for x in primal.variables())
        self.sizing = Sizing(primal, lagrangian)
        self._infinities = lagrangian.infinities

        lagrangian.eliminate_helpers()
        self.helpers = lagrangian.helpers
        self._coefficients = {name: lagrangian.coefficient(x) for name, x in self.variables.items()}
        row_of = {
            x.id: coefficient_row(lagrangian.coefficient(x), lagrangian.signs.get(x.id))
            for x in lagrangian.variables.values()
        }
        self.rows = {name: row_of.pop(x.id).set_label(name) for name, x in self.variables.items()}
        self._parts = lagrangian.multipliers
        self.multipliers = {name: _multiplier(lagrangian, name) for name in self.primal_rows}

        # cvxpy maximises f by minimising −f, whose dual is to maximise g. So f's minimises −g.
        terms = lagrangian.pairings, lagrangian.gains
        if isinstance(primal.objective, cp.Minimize):
            objective = cp.Maximize(dual_function(*terms, sense=1.0))
        else:
            objective = cp.Minimize(dual_function(*terms, sense=-1.0))
        constraints = [*self.rows.values(), *row_of.values(), *lagrangian.restrictions]
        self.problem = ScaledProblem(objective, constraints)
        self.problem.before_solve = self._before_solve
        if not self.problem.variables():  # There is nothing to scale.
            self.problem = cp.Problem(objective, constraints)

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
        value = self.problem.solve(solver=solver, **options)
        if value is None:  # cvxpy's answer where a dual without variables is infeasible.
            return np.inf if isinstance(self.problem.objective, cp.Minimize) else -np.inf
        # At the edge of a logarithm's domain, rounding can leave the objective without a value.
        return float(value if np.isfinite(value) else self.problem.solution.opt_val)

    def __str__(self) -> str:
        return str(typeset(self))

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return typeset(self)._repr_latex_()

    def _sheet(self, edited: cp.Problem | None = None) -> Sheet:
        """What `typeset` shows. `edited` is the dual as it stands, if rows were added to it."""
        problem = self.problem if edited is None else edited
        primal_rows = [Row(row, tuple(self._parts[name])) for name, row in self.primal_rows.items()]
        partners = {id(row): self.variables[name] for name, row in self.rows.items()}
        coefficients = {id(row): self._coefficients[name] for name, row in self.rows.items()}
        dual_rows = concise_rows(problem, partners, coefficients, self.helpers)
        multipliers = [y for each in self._parts.values() for y in each]
        primal = Column(self.primal.objective, primal_rows, list(self.variables.values()))
        dual = Column.of(problem.objective, dual_rows, first=multipliers)
        return Sheet([primal, dual], multipliers, self.helpers, primal_rows)

    def _before_solve(self) -> None:
        """Check today's Parameters, and size the variables."""
        for parameter in self.primal.parameters():
            if parameter.value is None:
                raise InputError(f"The Parameter {parameter.name()} has no value.")
        for limit, was_infinite in self._infinities:
            require_same_infinities(limit, was_infinite)
        self.problem.guesses = self.sizing.guesses()


def _multiplier(lagrangian: Lagrangian, name: str) -> Any:
    parts = lagrangian.multipliers[name]
    row = lagrangian.rows[name]
    x = signed_by(row)
    if not parts and x is not None:
        return slack(lagrangian.coefficient(x), row)
    return parts[0] if len(parts) == 1 else ConeMultiplier(parts)


def dual_of(problem: cp.Problem) -> Dual:
    """Derive the Lagrange dual of a convex cvxpy problem, in vectors and in its own names.

    Args:
        problem: A problem that is convex by cvxpy's rules, minimised or maximised.

    Returns:
        A `Dual`, with the cvxpy `problem`, the `multipliers` by the labels of your rows, and
        `solve()`. It shares your Parameters, and is DPP where your problem is.

    Raises:
        InputError: A variable is integer, or a row is not convex. It is named.

    Examples:
        >>> x = cp.Variable(2, "x", nonneg=True)
        >>> need = (cp.sum(x) >= 3).set_label("need")
        >>> dual = rn.problems.dual_of(cp.Problem(cp.Minimize(x[0] + 2 * x[1]), [need]))
        >>> dual.solve(), float(dual.multipliers["need"].value), dual.rows["x"].dual_value.tolist()
        (3.0, 1.0, [3.0, 0.0])
    """
    if not isinstance(problem, cp.Problem):
        hint = " Pass its `problem`." if hasattr(problem, "problem") else ""
        raise InputError(f"dual_of needs a cvxpy Problem, not {type(problem).__name__}.{hint}")
    align([problem])
    rows = name_rows(problem.constraints)
    _require_convex(problem, rows)
    dual = Dual(*real_form(problem, rows))
    dual.default_symbols.update(default_symbols(problem))
    return dual


def _require_convex(problem: cp.Problem, rows: dict[str, cp.Constraint]) -> None:
    whole = [x for x in problem.variables() if x.attributes["integer"] or x.attributes["boolean"]]
    if whole:
        names = some(x.name() for x in whole)
        raise InputError(f"A problem with integer variables has no exact dual. These are: {names}.")
    for name, row in [("the objective", problem.objective), *rows.items()]:
        if isinstance(row, cp.FiniteSet):
            raise InputError(f"A problem with a finite set has no exact dual, and {name} is one.")
        require_dcp({name: row})
