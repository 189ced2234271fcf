"""Among the optima of a program, one in which some variables are as high as they go."""

from dataclasses import replace

import numpy as np

from robustnet.inputs import Array
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.programs.conic import ConicProgram, Solution
from robustnet.solvers.programs.prepared import Prepared
from robustnet.solvers.programs.warm_starts import WarmStarts


def solve_greatest(
    prepared: Prepared,
    limits: Array,
    raised: Array,
    held: Array,
    starts: WarmStarts,
) -> Solution:
    """An optimum whose `raised` columns cannot go higher for free while the `held` ones stay."""
    program, leaning = prepared.program, np.empty(0)
    if program.is_linear and (program.cost[raised] < 0).all():
        return prepared.solve(limits)
    if program.is_linear and prepared.solver == "HIGHS" and not len(program.integer):
        leaning = prepared.lean(raised, limits)
    optimum = prepared.solve(limits)
    if not optimum.found:
        return optimum
    # What is optimal both with and without a reward for them has them at their highest.
    if len(leaning) and (np.abs(leaning - optimum.point) <= 1e-12 * prepared.sizes).all():
        return optimum
    return _raised(replace(program, limits=limits), prepared.sizes, optimum, raised, held, starts)


def _raised(
    program: ConicProgram,
    sizes: Array,
    optimum: Solution,
    raised: Array,
    held: Array,
    starts: WarmStarts,
) -> Solution:
    point = optimum.point
    cost = np.zeros(len(point))
    cost[raised] = -1 / sizes[raised]
    # What the optimum overshot by rounding is allowed again.
    slack = np.minimum(program.limits - program.rows @ point, 0.0)
    slack[: program.cones.zero] = slack[program.cones.linear :] = 0.0
    stay = replace(program, limits=program.limits - slack).with_bounds(
        held, point[held], point[held]
    )
    higher = replace(stay, cost=cost, quadratic=None, offset=0.0)
    found = starts.prepared("raise", higher, Settings(), sizes).solve()
    if not found.found:
        return optimum
    allowed = optimum.value + optimum.gap + 1e-10 * abs(optimum.value)
    allowed += 1e-14 * float(np.abs(program.cost) @ np.abs(point))
    if program.value(found.point) > allowed:  # Helper variables may have drifted.
        at = found.point[raised]
        found = Prepared(stay.with_bounds(raised, at, at), sizes=sizes).solve()
    if not found.found or (value := program.value(found.point)) > allowed:
        return optimum
    return replace(optimum, point=found.point, value=value)
