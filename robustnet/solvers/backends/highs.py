"""HiGHS, driven directly: it keeps its simplex basis between solves, and Ctrl-C stops it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from threading import Event
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.solvers.backends.base import ITERATION_LIMIT, Backend, Claim, Settings
from robustnet.solvers.programs.conic import (
    FAILED,
    INFEASIBLE,
    OPTIMAL,
    STOPPED,
    UNBOUNDED,
    ConicProgram,
)

_OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: the default is slow to start from a basis.
    "mip_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 1e-10,
    "qp_regularization_value": 1e-13,
}
_SECOND_WAY: dict[str, Any] = {
    "presolve": "off",
    "mip_feasibility_tolerance": 1e-8,
    "random_seed": 1,
}
_PRIMAL_SIMPLEX = 4
# The active-set method takes about one step for each row and column, unless it cycles.
_QP_STEPS_PER_ROW_OR_COLUMN = 100
_LARGE = 25_000  # Nonzeros. A smaller linear program is over before anyone could interrupt it.

_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: OPTIMAL,
    _Status.kInfeasible: INFEASIBLE,
    _Status.kObjectiveBound: INFEASIBLE,
    _Status.kUnbounded: UNBOUNDED,
    _Status.kTimeLimit: STOPPED,
    _Status.kInterrupt: STOPPED,
    _Status.kIterationLimit: ITERATION_LIMIT,
}


def own_options(settings: Settings) -> dict[str, Any]:
    """The user's options, which cvxpy takes both directly and in a dict."""
    own = dict(settings.options)
    return own.pop("highs_options", {}) | own


class Highs(Backend):
    """Linear, mixed-integer and quadratic programs."""

    def __init__(self, program: ConicProgram, settings: Settings) -> None:
        super().__init__(program, settings)
        self._highs = highs = highspy.Highs()
        options = {"output_flag": settings.verbose, **_OPTIONS}
        options["qp_iteration_limit"] = _QP_STEPS_PER_ROW_OR_COLUMN * sum(program.rows.shape)
        if settings.is_dual:
            options["simplex_strategy"] = _PRIMAL_SIMPLEX
        options |= own_options(settings)
        for name, value in options.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"HiGHS has no option {name} that takes {value!r}.")
        self._time_limit = options.get("time_limit", np.inf)

        matrix, (rows, columns) = program.rows, program.rows.shape
        integer = np.zeros(columns, dtype=np.int32)
        integer[program.integer] = 1
        layout = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        ranges = np.zeros(columns), np.ones(columns), np.zeros(rows), np.ones(rows)
        entries = matrix.indptr, matrix.indices, matrix.data
        sizes = columns, rows, matrix.nnz
        highs.passModel(*sizes, *layout, program.offset, program.cost, *ranges, *entries, integer)
        if program.quadratic is not None:
            half = sparse.tril(program.quadratic, format="csc")
            triangular = int(highspy.HessianFormat.kTriangular)
            highs.passHessian(columns, half.nnz, triangular, half.indptr, half.indices, half.data)
        self._rows, self._columns = (np.arange(count, dtype=np.int32) for count in (rows, columns))
        self._is_simplex = program.quadratic is None and not len(program.integer)

    def set_objective(self, cost: Array, offset: float) -> None:
        if not np.array_equal(cost, self.program.cost):
            self._highs.changeColsCost(len(cost), self._columns, cost)
        self._highs.changeObjectiveOffset(offset)
        super().set_objective(cost, offset)

    def start_from(self, other: Backend) -> None:
        is_alike = other.program.rows.shape == self.program.rows.shape
        if isinstance(other, Highs) and is_alike and self._is_simplex and other._is_simplex:
            self._highs.setBasis(other._highs.getBasis())

    def solve(self, limits: Array, lower: Array, upper: Array, deadline: Deadline) -> Claim:
        highs = self._highs
        floors = np.where(self._rows < self.program.cones.zero, limits, -np.inf)
        highs.changeRowsBounds(len(limits), self._rows, floors, limits)
        highs.changeColsBounds(len(lower), self._columns, lower, upper)
        status = self._run(deadline)
        # Presolve or an old basis may be to blame. At tight tolerances it has also called
        # feasible integer programs infeasible, so that needs a second verdict.
        if status == FAILED or (status == INFEASIBLE and len(self.program.integer)):
            highs.clearSolver()
            with _options_set(highs, _SECOND_WAY):
                status = self._run(deadline)
        if status == OPTIMAL or (status == STOPPED and len(self.program.integer)):
            return self._claim(status)
        return Claim(status)

    def basic(self) -> Array:
        """Which columns, and then which rows, are in the basis."""
        basis = self._highs.getBasis()
        statuses = [*basis.col_status, *basis.row_status]
        return np.array([each == highspy.HighsBasisStatus.kBasic for each in statuses])

    def _run(self, deadline: Deadline) -> str:
        highs = self._highs
        # Its clock runs on from one solve to the next.
        highs.setOptionValue("time_limit", highs.getRunTime() + self._seconds_allowed(deadline))
        is_quick = self._is_simplex and self.program.rows.nnz <= _LARGE
        if is_quick or self.program.quadratic is not None:  # `HighsQuadratic` stops the latter.
            highs.run()
        else:
            _run_interruptibly(highs, deadline)
        return _STATUSES.get(highs.getModelStatus(), FAILED)

    def _seconds_allowed(self, deadline: Deadline) -> float:
        return min(deadline.left(), self._time_limit)

    def _claim(self, status: str) -> Claim:
        solution = self._highs.getSolution()
        point = np.array(solution.col_value)
        if not len(self.program.integer):
            return Claim(status, point, -np.array(solution.row_dual))
        info = self._highs.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Claim(status, bound=info.mip_dual_bound)
        bound = min(info.mip_dual_bound, info.objective_function_value)
        return Claim(status, point, np.zeros(len(self._rows)), bound=bound)


@contextmanager
def _options_set(highs: highspy.Highs, options: dict[str, Any]) -> Iterator[None]:
    before = {name: highs.getOptionValue(name)[1] for name in options}
    try:
        for name, value in options.items():
            highs.setOptionValue(name, value)
        yield
    finally:
        for name, value in before.items():
            highs.setOptionValue(name, value)


def _run_interruptibly(highs: highspy.Highs, deadline: Deadline) -> None:
    stop = Event()

    def ask(event: Any) -> None:
        event.data_in.user_interrupt = stop.is_set()

    def run() -> None:
        try:
            highs.run()
        finally:  # As highspy does after a solve in a thread, which can else deadlock on Windows.
            highspy.Highs.resetGlobalScheduler(False)

    with ExitStack() as at_the_end:
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            callback.subscribe(ask)
            at_the_end.callback(callback.unsubscribe, ask)
        # A future is waited on, since an interrupted Thread.join takes the thread for finished.
        pool = at_the_end.enter_context(ThreadPoolExecutor(1))
        at_the_end.callback(stop.set)
        running = pool.submit(run)
        while not running.done() and not deadline.passed():
            wait([running], timeout=0.05)
    running.result()
