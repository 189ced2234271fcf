"""The bound of a mixed-integer search."""

import cvxpy as cp
import numpy as np

from robustnet.inputs import Array
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.conic import INFEASIBLE
from robustnet.solvers.programs.prepared import Prepared


def bound_milp(
    problem: cp.Problem, variable: cp.Variable, gaps: tuple[float, float]
) -> tuple[float, Array | None]:
    """Maximise an objective, where only values above 0 are of interest.

    Returns an upper bound, and `variable` at the best solution. `gaps` are absolute and relative.
    """
    compiled = Compiled.quietly(problem)
    prepared = Prepared(program := compiled.program)
    if len(program.integer):
        options = {"mip_abs_gap": gaps[0] / prepared.unit, "mip_rel_gap": gaps[1]}
        prepared.settings = Settings(options=options | {"objective_bound": 0.0})
        claim, point = prepared.claim(program.limits)
        status, bound = claim.status, -claim.bound * prepared.unit
    else:
        found = prepared.solve()
        status, point = found.status, found.point
        bound = found.gap - found.value if found.found else np.inf
    best = point[compiled.columns(variable)] if len(point) else None
    return 0.0 if status == INFEASIBLE else max(bound, 0.0), best
