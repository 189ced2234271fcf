"""What must hold of any dual. The truth is cvxpy's own solve of the primal."""

import cvxpy as cp
import numpy as np
from pytest import approx

from robustnet.duality import dual_of


def optimum(problem):
    for x in problem.variables():
        x.value = None  # cvxpy would derive a start from it, and fails at that for some atoms.
    problem.solve(cp.CLARABEL, canon_backend="SCIPY")
    return problem.solution.opt_val


def assert_strong_duality(problem, twice=True):
    value, dual = optimum(problem), dual_of(problem)
    truth = approx(value, rel=1e-5, abs=1e-5)
    assert dual.solve() == truth
    assert dual.problem.is_dpp() or not problem.is_dpp()
    assert type(dual.problem.objective) is not type(problem.objective)
    assert not {x.id for x in problem.variables()} & {y.id for y in dual.problem.variables()}

    # The dual_values of the dual's rows are an optimal point of the primal.
    for name, x in dual.variables.items():
        x.save_value(np.reshape(dual.rows[name].dual_value, x.shape))
    assert dual.primal.objective.value == approx(value, rel=1e-4, abs=1e-4)
    assert all(np.max(row.violation()) < 1e-4 for row in dual.primal_rows.values())
    if twice:
        assert dual_of(dual.problem).solve() == truth
    return dual
