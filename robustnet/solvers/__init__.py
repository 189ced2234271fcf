"""Solvers, and the only code that knows cvxpy's insides."""

import warnings
from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.errors import InputError, SolverError
from robustnet.solvers import highs

# The problems are scaled to numbers near 1, so these are relative to each bank's size.
_OPTIONS: dict[str, dict[str, Any]] = {
    cp.HIGHS: highs.OPTIONS,
    cp.CLARABEL: {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    cp.SCS: {"eps_abs": 1e-10, "eps_rel": 1e-10},
    cp.OSQP: {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 200_000},
}


def solver_name(solver: Any) -> str | None:
    """cvxpy's name for an installed solver. None stands for the default."""
    if solver is None:
        return None
    if isinstance(solver, str) and solver.upper() in (cp.HIGHS, cp.CLARABEL):
        return solver.upper()
    installed = cp.installed_solvers()
    if not isinstance(solver, str) or solver.upper() not in installed:
        raise InputError(f"Unknown solver {solver!r}. Installed: {', '.join(installed)}.")
    return solver.upper()


def default_solver(problem: cp.Problem) -> str:
    """HiGHS for linear and mixed-integer programs, Clarabel for cones."""
    return str(cp.HIGHS if problem.is_lp() or problem.is_mixed_integer() else cp.CLARABEL)


def solve(
    problem: cp.Problem, solver: str, warm_start_key: Hashable = None, is_dual: bool = False
) -> bool:
    """Solve, and say whether there is an optimum. The caller knows what it means if not.

    HiGHS starts from where it last ended on this problem with the same `warm_start_key`.
    For a problem that `is_dual` to a clearing, the primal simplex method is far faster.
    """
    if solver == cp.HIGHS and highs.solve_from_basis(problem, warm_start_key, is_dual):
        return True
    failure: object = None
    # A solver that cannot reach our tolerances may still reach its own.
    for options in (_OPTIONS.get(solver, {}), {}):
        try:
            with warnings.catch_warnings(), np.errstate(invalid="ignore"):
                warnings.filterwarnings("ignore", message=r"(?s).*(inaccurate|infeasible or unb)")
                problem.solve(solver=solver, warm_start=False, **options)
        except cp.DCPError as error:
            raise InputError(f"A constraint or the objective is not convex. {error}") from None
        except (cp.SolverError, ValueError) as error:
            failure = error
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return True
        if problem.status in cp.settings.INF_OR_UNB:
            return False
        failure = f"It stopped with the status {problem.status!r}."
    raise SolverError(f"{solver} could not solve the problem; try another `solver=`. {failure}")
