"""Clarabel, for cones and quadratic objectives."""

from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones
from scipy import sparse

from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.solvers.backend import Backend, Claim
from robustnet.solvers.conic import INFEASIBLE, OPTIMAL, STOPPED, UNBOUNDED

# Tighter than it can often reach. Wherever it stops, its point is checked like any other.
_OPTIONS: dict[str, Any] = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-13}
_OPTIONS["equilibrate_enable"] = False  # The program is scaled already, and does better so.
_STATUSES = {
    "PrimalInfeasible": INFEASIBLE,
    "AlmostPrimalInfeasible": INFEASIBLE,
    "DualInfeasible": UNBOUNDED,
    "AlmostDualInfeasible": UNBOUNDED,
    "MaxTime": STOPPED,
}


class Clarabel(Backend):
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
        options = _OPTIONS | {"time_limit": deadline.left()} | self.settings.options
        settings = CLARABEL.parse_solver_opts(self.settings.verbose, options)
        data = curvature, program.gradient(origin)[free], rows.tocsc(), sides
        found = clarabel.DefaultSolver(*data, dims_to_solver_cones(whole.cones), settings).solve()

        if status := _STATUSES.get(str(found.status)):
            return Claim(status)
        move, multipliers = np.array(found.x), np.array(found.z)
        residual = np.abs(sides - rows @ move - found.s)[whole.cones.linear :].max(initial=0.0)
        if any(cones.rotated):
            multipliers = rotation @ multipliers
        origin[free] += move
        own = np.delete(multipliers, slice(cones.linear, whole.cones.linear))
        return Claim(OPTIMAL, origin, own, residual)
