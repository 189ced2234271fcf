"""The bound of a mixed-integer search."""

from typing import Any

import cvxpy as cp
import highspy
import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.solvers.highs import _run_interruptibly


def bound_milp(
    problem: cp.Problem, variable: cp.Variable, gaps: tuple[float, float], deadline: Deadline
) -> tuple[float, Array | None]:
    """Maximise a mixed-integer objective, where only values above 0 are of interest.

    Returns an upper bound, and `variable` at the best solution. `gaps` are absolute and
    relative.
    """
    with np.errstate(invalid="ignore"):
        data, _, inverse = problem.get_problem_data(cp.HIGHS)
    options = {
        "time_limit": deadline.left(),
        "mip_abs_gap": gaps[0],
        "mip_rel_gap": gaps[1],
        "mip_feasibility_tolerance": 1e-9,
        "small_matrix_value": 1e-12,
        "objective_bound": 0.0,
    }
    highs = _loaded(data, float(inverse[-1][cp.settings.OFFSET]), options)
    _run_interruptibly(highs, deadline)

    status, info, known = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    best = np.array(highs.getSolution().col_value)[place_of(data, variable)] if found else None
    if status in (known.kInfeasible, known.kObjectiveBound):
        return 0.0, best
    if data["bool_vars_idx"] and status in (known.kOptimal, known.kTimeLimit, known.kInterrupt):
        return max(
            -info.mip_dual_bound, -info.objective_function_value if found else 0.0, 0.0
        ), best
    return max(-info.objective_function_value, 0.0) if status == known.kOptimal else np.inf, best


def _loaded(data: dict[str, Any], offset: float, options: dict[str, Any]) -> highspy.Highs:
    """HiGHS with cvxpy's compiled problem in it."""
    highs, matrix = highspy.Highs(), data["A"].tocsc()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    rows, columns = matrix.shape
    binary = np.zeros(columns, dtype=np.int32)
    binary[data["bool_vars_idx"]] = 1
    lower, upper = data["lower_bounds"], data["upper_bounds"]
    layout = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
    lower = np.where(binary, 0.0, -np.inf if lower is None else lower)
    upper = np.where(binary, 1.0, np.inf if upper is None else upper)
    sides = np.where(np.arange(rows) < data["dims"].zero, data["b"], -np.inf), data["b"]
    entries = matrix.indptr, matrix.indices, matrix.data
    sizes = columns, rows, matrix.nnz
    highs.passModel(*sizes, *layout, offset, data["c"], lower, upper, *sides, *entries, binary)
    return highs


def place_of(data: dict[str, Any], variable: cp.Variable) -> slice:
    first = data["param_prob"].var_id_to_col[variable.id]
    return slice(first, first + variable.size)
