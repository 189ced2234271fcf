"""How far a program stays feasible along a ray, as a convex function of the ray's direction."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from robustnet.inputs import Array
from robustnet.solvers.parametric.value_function import Tangent, ValueFunction
from robustnet.solvers.programs.conic import OPTIMAL, Solution
from robustnet.solvers.programs.prepared import Prepared
from robustnet.solvers.programs.variants import homogenised, longest_step

# Homogenised, every bound is a row and all rows meet at s = 0, where the simplex method stalls.
# With fewer rows than this, that costs less than to load the solver anew for each direction.
_MOST_ROWS_HOMOGENISED = 2_000


class Gauge(ValueFunction):
    """1/t, for the greatest t at which another function is finite at t·point. It is so at 0."""

    def __init__(self, function: ValueFunction) -> None:
        program = homogenised(function.program)
        super().__init__(program, function.rows, function.columns, function.loadings)
        self._domain = function.program
        self._sizes = np.append(function.prepared.sizes, 1.0)
        self._last_step: Prepared | None = None
        self.is_by_steps = program.is_linear and len(program.limits) > _MOST_ROWS_HOMOGENISED

    @cached_property
    def prepared(self) -> Prepared:
        return Prepared(self.program, sizes=self._sizes)

    def unit(self, point: Array) -> float:
        """It is solved at point / unit, where it is near 1."""
        return float(np.abs(self.loadings @ point / self._sizes[self.columns]).max(initial=0.0))

    def at(self, point: Array) -> Tangent:
        unit = self.unit(point) or 1.0
        value, gradient, doubt, noise = super().at(point / unit)
        return Tangent(value * unit * (value > 1e-12), gradient, doubt * unit, noise * unit)

    def bound(self, point: Array, drain: Array) -> float:
        rows = self._felt[0]
        by_rows = (drain[: len(rows)] / self.prepared.row_sizes[rows]).max(initial=0.0)
        unit = max(self.unit(point), by_rows) or 1.0
        return super().bound(point / unit, drain / unit) * unit

    def solve(self, limits: Array) -> Solution:
        if self.is_by_steps:
            step = self._longest_step(direction=limits[:-1])  # The last row is s ≥ 0.
            if step.status == OPTIMAL and -step.value > step.gap + step.noise:
                return _homogeneous(step)
        return super().solve(limits)

    def _longest_step(self, direction: Array) -> Solution:
        step = Prepared(longest_step(self._domain, direction), sizes=self._sizes)
        if self._last_step is not None:
            step.backend.start_from(self._last_step.backend)
        self._last_step = step
        return step.solve()


def _homogeneous(step: Solution) -> Solution:
    """Where (z, t) is the longest step, (z, 1) / t is the gauge's point, and y / t its proof."""
    length = -step.value
    return replace(
        step,
        point=np.append(step.point[:-1], 1.0) / length,
        multipliers=step.multipliers / length,
        value=1 / length,
        gap=1 / (length - step.gap) - 1 / length,
        noise=step.noise / length**2,
    )
