"""HiGHS, driven directly: it keeps its simplex basis between solves, and Ctrl-C stops it."""

from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import highspy
import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.solvers.conic import place_of

OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: the default is slow to start from a basis.
}
_PRIMAL_SIMPLEX = 4
_LARGE = 25_000  # Nonzeros. A smaller program is over before anyone could interrupt it.

_bases: WeakKeyDictionary[cp.Problem, dict[Hashable, highspy.HighsBasis]] = WeakKeyDictionary()


def solve_from_basis(problem: cp.Problem, warm_start_key: Hashable, is_dual: bool) -> bool:
    """cvxpy compiles and unpacks, but keeps no simplex basis. Anything unusual is left to it."""
    try:
        with np.errstate(invalid="ignore"):
            data, chain, inverse = problem.get_problem_data(cp.HIGHS)
    except (cp.DCPError, cp.SolverError):
        return False
    if data.get("bool_vars_idx") or data.get("int_vars_idx") or "c" not in data or "P" in data:
        return False
    options = OPTIONS | ({"simplex_strategy": _PRIMAL_SIMPLEX} if is_dual else {})
    highs, bases = _loaded(data, 0.0, options), _bases.setdefault(problem, {})
    if bases:
        highs.setBasis(bases.get(warm_start_key, bases[next(reversed(bases))]))
    if data["A"].nnz > _LARGE:
        _run_interruptibly(highs, Deadline(np.inf))
    else:
        highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return False
    bases[warm_start_key] = highs.getBasis()
    results = {
        "solution": highs.getSolution(),
        "info": highs.getInfo(),
        "model_status": "kOptimal",
        "run_time": highs.getRunTime(),
    }
    problem.unpack_results(results, chain, inverse)
    return True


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


def _run_interruptibly(highs: highspy.Highs, deadline: Deadline) -> None:
    highs.HandleUserInterrupt = True
    # A future is waited on, since an interrupted Thread.join takes the thread for finished.
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(highs.run)
        try:
            while not running.done() and not deadline.passed():
                wait([running], timeout=0.05)
        finally:
            highs.cancelSolve()
    running.result()
