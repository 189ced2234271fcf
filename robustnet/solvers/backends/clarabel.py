"""Clarabel, for cones and quadratic objectives."""

from dataclasses import replace
from functools import partial

import clarabel
import numpy as np
from scipy import sparse

from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError
from robustnet.progress import Deadline
from robustnet.solvers.backends import clarabel_call
from robustnet.solvers.backends.base import Claim, Options
from robustnet.solvers.backends.clarabel_call import Cone
from robustnet.solvers.backends.uninterruptible import Uninterruptible
from robustnet.solvers.programs.conic import (
    INFEASIBLE,
    ITERATION_LIMIT,
    OPTIMAL,
    STOPPED,
    UNBOUNDED,
    Cones,
    ConicProgram,
)
from robustnet.tolerances import ROUNDING

# The gap is a sum over the rows. Asked for less than its rounding, Clarabel idles for 200 steps.
_GAP_PER_ROW = 1e-16
_FARTHEST_ORIGIN = 4  # In sizes. To count a variable from a bound beyond that would cost digits.
_VERDICTS = {
    "PrimalInfeasible": INFEASIBLE,
    "AlmostPrimalInfeasible": INFEASIBLE,
    "DualInfeasible": UNBOUNDED,
    "AlmostDualInfeasible": UNBOUNDED,
}


class Clarabel(Uninterruptible):
    """It knows neither bounds nor rotated cones, so both are written as rows that it does know."""

    def solve(self, limits: Floats, lower: Floats, upper: Floats, deadline: Deadline) -> Claim:
        origin = _origin(self.program.cost, lower, upper)
        free = np.flatnonzero(lower < upper)
        if not free.size:  # It needs a variable.
            free = np.arange(len(lower))
        moves = _in_moves(replace(self.program, limits=limits), origin, free)
        moves = _with_bounds(moves, (lower - origin)[free], (upper - origin)[free])

        rows = moves.rows
        sides = moves.limits
        rotation = moves.cones.rotation() if any(moves.cones.rotated) else None
        if rotation is not None:
            rows = rotation @ rows
            sides = rotation @ sides
        data = _upper_triangle(moves), moves.cost, rows.tocsc(), sides
        call = partial(clarabel_call.call, data, _listed(moves.cones), self._options(len(sides)))
        answer = self.stoppably(call, deadline)
        if answer is None:
            return Claim(STOPPED)
        if answer.status in _VERDICTS:
            return Claim(_VERDICTS[answer.status])

        point = origin.copy()
        point[free] += answer.point
        multipliers = np.array(answer.multipliers)
        if rotation is not None:
            multipliers = rotation @ multipliers
        of_bounds = slice(self.program.cones.linear, moves.cones.linear)
        status = ITERATION_LIMIT if answer.status == "MaxIterations" else OPTIMAL
        return Claim(status, point, np.delete(multipliers, of_bounds))

    def _options(self, rows: int) -> Options:
        """Tighter than it can often reach. Wherever it stops, its point is checked like any."""
        for name in self.settings.options:
            if not hasattr(clarabel.DefaultSettings(), name):
                raise InputError(f"Clarabel has no option {name}.")
        gap = max(ROUNDING, _GAP_PER_ROW * rows)
        ours = {
            "tol_feas": ROUNDING,
            "tol_gap_abs": gap,
            "tol_gap_rel": gap,
            "equilibrate_enable": False,  # The program is scaled already, and does better so.
            "verbose": self.settings.verbose,
        }
        return ours | self.settings.options


def _origin(cost: Floats, lower: Floats, upper: Floats) -> Floats:
    """Where each variable is counted from: the bound that its cost favours, or that fixes it.

    Clarabel measures its gap against the objective without the offset. From here that is the loss
    itself, and not the far larger sum of the payments.
    """
    favoured = np.where(cost < 0, upper, lower)
    is_of_use = (cost != 0) & (np.abs(favoured) <= _FARTHEST_ORIGIN)
    return np.where(is_of_use | (lower == upper), favoured, 0.0)


def _in_moves(program: ConicProgram, origin: Floats, free: Indices) -> ConicProgram:
    """The program in the moves of the free variables from the origin, but for its offset."""
    return ConicProgram(
        program.gradient(origin)[free],
        program.rows[:, free],
        program.limits - program.rows @ origin,
        program.cones,
        quadratic=None if program.quadratic is None else program.quadratic[free][:, free],
    )


def _with_bounds(program: ConicProgram, lower: Floats, upper: Floats) -> ConicProgram:
    """A row for each finite bound. That of a far bound is divided by it, to stay near 1."""
    count = len(lower)
    limits = np.append(-lower, upper)
    finite = np.flatnonzero(np.isfinite(limits))
    weights = 1 / np.maximum(np.abs(limits[finite]), 1.0)
    entries = np.where(finite < count, -weights, weights)
    places = np.arange(len(finite)), finite % count
    rows = sparse.csr_array((entries, places), shape=(len(finite), count))
    return program.with_inequalities(rows, limits[finite] * weights)


def _upper_triangle(program: ConicProgram) -> sparse.csc_array:
    if program.quadratic is None:
        return sparse.csc_array((len(program.cost),) * 2)
    return sparse.triu(program.quadratic, format="csc")


def _listed(cones: Cones) -> list[Cone]:
    linear = {"ZeroConeT": cones.zero, "NonnegativeConeT": cones.nonneg}
    return [
        *(Cone(name, (count,)) for name, count in linear.items() if count),
        *(Cone("SecondOrderConeT", (length,)) for length in cones.soc),
        *(Cone("PSDTriangleConeT", (side,)) for side in cones.psd),
        *[Cone("ExponentialConeT")] * cones.exp,
        *(Cone("PowerConeT", (power,)) for power in cones.p3d),
    ]
