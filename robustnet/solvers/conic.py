"""The conic form that cvxpy compiles a problem to."""

from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.inputs import Array


def conic_form(constraints: list[Any], variable: cp.Variable) -> tuple[Any, Array, Any, slice]:
    """A, b and the cones K of b − Az ∈ K, and where `variable` stands in z."""
    problem = cp.Problem(cp.Minimize(cp.sum(variable)), constraints)
    with np.errstate(invalid="ignore"):
        data = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True)[0]
    return data["A"].tocsr(), data["b"], data["dims"], place_of(data, variable)


def place_of(data: dict[str, Any], variable: cp.Variable) -> slice:
    first = data["param_prob"].var_id_to_col[variable.id]
    return slice(first, first + variable.size)
