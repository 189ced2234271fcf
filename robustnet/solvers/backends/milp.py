"""The bound of a mixed-integer search."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from robustnet.array_types import Floats
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.conic import INFEASIBLE
from robustnet.solvers.programs.prepared import Prepared


class MilpBound(NamedTuple):
    """An upper bound, never below 0, and the variable at the best solution, if one was found."""

    bound: float
    best: Floats | None


def bound_milp(problem: cp.Problem, variable: cp.Variable, gaps: tuple[float, float]) -> MilpBound:
    """Maximise an objective, where only values above 0 are of interest.

    HiGHS stops at the absolute or the relative gap in `gaps`, and prunes what cannot exceed 0. So
    the larger of 0 and its bound bounds the optimum. With integers that is HiGHS's word, and `best`
    is not checked either. (docs/proofs.md#the-bound-of-an-integer-program)
    """
    compiled = Compiled.quietly(problem)
    program = compiled.program  # It minimises minus the objective.
    prepared = Prepared(program)
    if program.has_integers:
        absolute_gap, relative_gap = gaps
        options = {
            "mip_abs_gap": absolute_gap / prepared.unit,
            "mip_rel_gap": relative_gap,
            "objective_bound": 0.0,
        }
        prepared.settings = Settings(options=options)
        candidate = prepared.candidate(program.limits)
        least = np.inf if candidate.status == INFEASIBLE else candidate.bound
        point = candidate.point
    else:
        solution = prepared.solve()
        least = np.inf if solution.status == INFEASIBLE else -np.inf
        if solution.found:
            least = solution.value - solution.gap
        point = solution.point
    best = point[compiled.columns(variable)] if len(point) else None
    return MilpBound(max(0.0 - least, 0.0), best)
