"""Any solver that cvxpy has, other than HiGHS and Clarabel."""

from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.errors import SolverError
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.solvers.backend import Backend, Claim
from robustnet.solvers.conic import FAILED, OPTIMAL, STOPPED
from robustnet.solvers.restated import within_cones

_OPTIONS: dict[str, dict[str, Any]] = {
    cp.SCS: {"eps_abs": 1e-10, "eps_rel": 1e-10},
    cp.OSQP: {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 200_000},
}
_TIME_OPTION = {"SCS": "time_limit_secs", "OSQP": "time_limit", "GUROBI": "TimeLimit"}
_TIME_OPTION |= {"COPT": "TimeLimit", "CBC": "maximumSeconds", "GLOP": "time_limit_sec"}


class AnySolver(Backend):
    """Whatever else cvxpy has. The scaled numbers make a new problem at each solve."""

    def solve(self, limits: Array, lower: Array, upper: Array, deadline: Deadline) -> Claim:
        program, solver = self.program, self.settings.solver
        integer = [tuple(program.integer)] if len(program.integer) else False
        point = cp.Variable(len(lower), bounds=[lower, upper], integer=integer)
        objective = program.cost @ point
        if program.quadratic is not None:
            objective += cp.quad_form(point, program.quadratic, assume_PSD=True) / 2
        constraints, binding = [], np.isfinite(limits)
        if len(limits):
            slack = cp.Variable(len(limits))
            # A row without a limit binds nothing.
            reached = cp.multiply(binding, program.rows @ point + slack)
            constraints = [reached == np.where(binding, limits, 0.0)]
            constraints += within_cones(slack, program.cones)
        problem = cp.Problem(cp.Minimize(objective), constraints)
        options = dict(_OPTIONS.get(str(solver), {}))
        if solver in _TIME_OPTION and deadline.left() < np.inf:
            options[_TIME_OPTION[solver]] = deadline.left() + 1e-3  # To some, 0 means no limit.
        options |= self.settings.options
        try:
            data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
            raw = chain.solve_via_data(problem, data, False, self.settings.verbose, options)
        except cp.SolverError as error:
            raise SolverError(f"{solver} failed; try another `solver=`. {error}") from None
        solution = chain.invert(raw, inverse)
        if solution.status == cp.USER_LIMIT:
            return Claim(STOPPED)
        if solution.status not in cp.settings.SOLUTION_PRESENT:
            known = solution.status.removesuffix("_inaccurate")
            return Claim(known if known in (cp.INFEASIBLE, cp.UNBOUNDED) else FAILED)
        problem.unpack(solution)
        duals = constraints[0].dual_value if constraints else None
        residual = max((np.max(each.violation()) for each in constraints), default=0.0)
        # cvxpy passes on no bound. "Optimal" stands for the usual gap of such solvers.
        value = program.value(point.value)
        bound = value - 1e-4 * abs(value) if solution.status == cp.OPTIMAL else -np.inf
        return Claim(OPTIMAL, point.value, 0 * binding if duals is None else duals, residual, bound)
