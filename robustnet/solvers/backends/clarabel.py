"""Clarabel, for cones and quadratic objectives."""

from dataclasses import replace
from functools import partial
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.solvers.backends import clarabel_call
from robustnet.solvers.backends.base import ITERATION_LIMIT, Claim
from robustnet.solvers.backends.uninterruptible import Uninterruptible
from robustnet.solvers.programs.conic import INFEASIBLE, OPTIMAL, STOPPED, UNBOUNDED, Cones

# Tighter than it can often reach. Wherever it stops, its point is checked like any other.
_TOLERANCE = 1e-13
# The gap is a sum over the rows. Asked for less than its rounding, Clarabel idles for 200 steps.
_GAP_PER_ROW = 1e-16
_OPTIONS: dict[str, Any] = {"tol_feas": _TOLERANCE}
_OPTIONS["equilibrate_enable"] = False  # The program is scaled already, and does better so.
_STATUSES = {
    "PrimalInfeasible": INFEASIBLE,
    "AlmostPrimalInfeasible": INFEASIBLE,
    "DualInfeasible": UNBOUNDED,
    "AlmostDualInfeasible": UNBOUNDED,
}


class Clarabel(Uninterruptible):
    def solve(self, limits: Array, lower: Array, upper: Array, deadline: Deadline) -> Claim:
        program, cones = self.program, self.program.cones
        # It measures its gap against the objective without the offset. So each variable is
        # counted from the bound that its cost favours, and a fixed one is left out.
        origin = np.where((program.cost < 0) | (lower == upper), upper, lower)
        origin = np.where((np.abs(origin) <= 4) & (program.cost != 0) | (lower == upper), origin, 0)
        free = np.flatnonzero(lower < upper)
        if not free.size:
            free = np.arange(len(lower))
        ends = np.append(origin - lower, upper - origin)[np.append(free, free + len(lower))]
        bounded = np.flatnonzero(np.isfinite(ends))
        weight = 1 / np.maximum(np.abs(ends[bounded]), 1.0)
        entries = np.where(bounded < len(free), -weight, weight)
        places = np.arange(len(bounded)), bounded % len(free)
        bounds = sparse.csr_array((entries, places), shape=(len(bounded), len(free)))
        shifted = replace(
            program, rows=program.rows[:, free], limits=limits - program.rows @ origin
        )
        whole = shifted.with_inequalities(bounds, ends[bounded] * weight)

        rows, sides = whole.rows, whole.limits
        if any(cones.rotated):
            rotation = whole.cones.rotation()
            rows, sides = rotation @ rows, rotation @ sides
        curvature = sparse.csc_array((len(free), len(free)))
        if program.quadratic is not None:
            curvature = sparse.triu(program.quadratic[free][:, free], format="csc")
        gap = max(_TOLERANCE, _GAP_PER_ROW * len(sides))
        options = _OPTIONS | {"tol_gap_abs": gap, "tol_gap_rel": gap}
        options |= {"verbose": self.settings.verbose} | self.settings.options
        for name in self.settings.options:
            if not hasattr(clarabel.DefaultSettings(), name):
                raise InputError(f"Clarabel has no option {name}.")
        data = curvature, program.gradient(origin)[free], rows.tocsc(), sides
        call = partial(clarabel_call.call, data, _listed(whole.cones), options)
        answer = self.stoppably(call, deadline)
        if answer is None:
            return Claim(STOPPED)

        ended, *vectors = answer
        if status := _STATUSES.get(ended):
            return Claim(status)
        move, slack, multipliers = map(np.array, vectors)
        residual = _distance_to_cones(sides - rows @ move, slack, whole.cones)
        if any(cones.rotated):
            multipliers = rotation @ multipliers
        origin[free] += move
        own = np.delete(multipliers, slice(cones.linear, whole.cones.linear))
        status = ITERATION_LIMIT if ended == "MaxIterations" else OPTIMAL
        return Claim(status, origin, own, residual)


def _distance_to_cones(slack: Array, claimed: Array, cones: Cones) -> float:
    """How far a curved row must move, at most. `claimed` is Clarabel's slack, which lies in them.

    In the last steps that can drift from the true slack, so a second-order cone is also measured.
    """
    if cones.are_linear:
        return 0.0
    starts, count = cones.edges[:-1], len(cones.soc)
    distances = np.maximum.reduceat(np.abs(slack - claimed), starts)
    squares = slack**2
    squares[starts] = 0.0
    outside = (np.sqrt(np.add.reduceat(squares, starts)) - slack[starts])[:count]
    distances[:count] = np.minimum(distances[:count], np.maximum(outside, 0.0))
    return float(distances.max())


def _listed(cones: Cones) -> list[tuple[Any, ...]]:
    linear = ("ZeroConeT", cones.zero), ("NonnegativeConeT", cones.nonneg)
    return [
        *(each for each in linear if each[1]),
        *(("SecondOrderConeT", size) for size in cones.soc),
        *(("PSDTriangleConeT", side) for side in cones.psd),
        *[("ExponentialConeT",)] * cones.exp,
        *(("PowerConeT", power) for power in cones.p3d),
    ]
