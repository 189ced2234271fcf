"""A conic program written in cvxpy again: as part of another problem, or for any other solver."""

from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.errors import InputError, SolverError
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.solvers.backend import Backend, Claim
from robustnet.solvers.conic import FAILED, OPTIMAL, STOPPED, Cones

_OPTIONS: dict[str, dict[str, Any]] = {
    cp.SCS: {"eps_abs": 1e-10, "eps_rel": 1e-10},
    cp.OSQP: {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 200_000},
}


def within_curved_cones(rows: cp.Expression, cones: Cones, dual: bool = False) -> list[Any]:
    """That these rows, those after the linear ones, lie in their cones or in the `dual` cones."""
    if cones.psd or cones.pnd:
        raise InputError("Semidefinite and many-sided power cones cannot be restated here.")
    starts, constraints = cones.edges[:-1] - cones.linear, []
    kinds = np.column_stack([cones.soc, cones.rotated]).astype(int)
    for size, rotated in np.unique(kinds, axis=0):
        first = starts[np.flatnonzero((kinds == (size, rotated)).all(axis=1))]
        block = cp.reshape(rows[np.add.outer(first, np.arange(size)).ravel()], (size, -1), "F")
        head, tail = block[0], block[1:]
        if rotated:
            head = block[0] + block[1]
            tail = cp.vstack([block[:1] - block[1:2], 2 * block[2:] if dual else block[2:]])
        constraints.append(cp.SOC(head, tail))
    if (first := starts[len(cones.soc) : len(cones.soc) + cones.exp]).size:
        x, y, z = (rows[first + place] for place in range(3))
        constraints.append(cp.ExpCone(-y, -x, np.e * z) if dual else cp.ExpCone(x, y, z))
    if (first := starts[len(cones.soc) + cones.exp :]).size:
        (x, y, z), power = (rows[first + place] for place in range(3)), np.array(cones.p3d)
        shares = (power, 1 - power) if dual else (1, 1)
        constraints.append(cp.PowCone3D(x / shares[0], y / shares[1], z, power))
    return constraints


def within_cones(rows: cp.Expression, cones: Cones) -> list[Any]:
    """That all rows lie in their cones."""
    constraints = [rows[: cones.zero] == 0] if cones.zero else []
    constraints += [rows[cones.zero : cones.linear] >= 0] if cones.nonneg else []
    curved = [] if cones.are_linear else within_curved_cones(rows[cones.linear :], cones)
    return constraints + curved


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
