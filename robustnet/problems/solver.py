"""The one place that calls a solver."""

import threading
import warnings
from typing import Any

import cvxpy as cp
import highspy
import numpy as np

from robustnet.errors import InputError, SolverError
from robustnet.inputs import Array
from robustnet.progress import Deadline

# The problems are scaled to numbers near 1, so these are relative to each bank's size.
_OPTIONS: dict[str, dict[str, Any]] = {
    cp.HIGHS: {
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
        "small_matrix_value": 1e-12,
        "warm_start": False,
    },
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


def solve(problem: cp.Problem, solver: str) -> bool:
    """Solve, and say whether there is an optimum. The caller knows what it means if not."""
    failure: object = None
    # A solver that cannot reach our tolerances may still reach its own.
    for options in (_OPTIONS.get(solver, {}), {"warm_start": False}):
        try:
            with warnings.catch_warnings(), np.errstate(invalid="ignore"):
                warnings.filterwarnings("ignore", message=r"(?s).*(inaccurate|infeasible or unb)")
                problem.solve(solver=solver, **options)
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


def conic_form(constraints: list[Any], variable: cp.Variable) -> tuple[Any, Array, Any, slice]:
    """A, b and the cones K of b − Az ∈ K, and where `variable` stands in z."""
    problem = cp.Problem(cp.Minimize(cp.sum(variable)), constraints)
    with np.errstate(invalid="ignore"):
        data = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True)[0]
    return data["A"].tocsr(), data["b"], data["dims"], _place(data, variable)


def beat_zero(
    problem: cp.Problem, variable: cp.Variable, gaps: tuple[float, float], deadline: Deadline
) -> tuple[float, Array | None]:
    """Maximise a mixed-integer objective, where only values above 0 are of interest.

    Returns an upper bound, and `variable` at the best solution. `gaps` are absolute and
    relative. HiGHS is driven directly, since through cvxpy it ignores Ctrl-C.
    """
    with np.errstate(invalid="ignore"):
        data, _, inverse = problem.get_problem_data(cp.HIGHS)
    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "time_limit": deadline.left(),
        "mip_abs_gap": gaps[0],
        "mip_rel_gap": gaps[1],
        "mip_feasibility_tolerance": 1e-9,
        "small_matrix_value": 1e-12,
        "objective_bound": 0.0,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(_highs_model(data, float(inverse[-1][cp.settings.OFFSET])))
    _run_interruptibly(highs, deadline)

    status, info, known = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    best = np.array(highs.getSolution().col_value)[_place(data, variable)] if found else None
    if status in (known.kInfeasible, known.kObjectiveBound):
        return 0.0, best
    if data["bool_vars_idx"] and status in (known.kOptimal, known.kTimeLimit, known.kInterrupt):
        return max(-info.mip_dual_bound, 0.0), best
    return max(-info.objective_function_value, 0.0) if status == known.kOptimal else np.inf, best


def _place(data: dict[str, Any], variable: cp.Variable) -> slice:
    first = data["param_prob"].var_id_to_col[variable.id]
    return slice(first, first + variable.size)


def _highs_model(data: dict[str, Any], offset: float) -> highspy.HighsLp:
    matrix, model = data["A"].tocsc(), highspy.HighsLp()
    model.num_row_, model.num_col_ = rows, columns = matrix.shape
    model.col_cost_, model.offset_ = data["c"], offset
    model.row_lower_ = np.where(np.arange(rows) < data["dims"].zero, data["b"], -np.inf)
    model.row_upper_ = data["b"]
    binary = np.isin(np.arange(columns), data["bool_vars_idx"])
    lower, upper = data["lower_bounds"], data["upper_bounds"]
    model.col_lower_ = np.where(binary, 0.0, -np.inf if lower is None else lower)
    model.col_upper_ = np.where(binary, 1.0, np.inf if upper is None else upper)
    model.integrality_ = [highspy.HighsVarType(int(each)) for each in binary]
    model.a_matrix_.format_ = highspy.MatrixFormat.kColwise
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    return model


def _run_interruptibly(highs: highspy.Highs, deadline: Deadline) -> None:
    highs.HandleUserInterrupt = True
    worker = threading.Thread(target=highs.run)
    worker.start()
    try:
        while worker.is_alive() and not deadline.passed():
            worker.join(0.05)
    except BaseException:
        highs.cancelSolve()
        raise
    worker.join()
