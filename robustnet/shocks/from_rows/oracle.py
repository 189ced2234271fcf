"""A set that is given by cvxpy constraints, with the small convex problems that measure it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from robustnet.errors import InputError, SolverError
from robustnet.inputs import Array
from robustnet.progress import OutOfTime
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.expressions.inspection import convex_constraints
from robustnet.solvers.problem import ScaledProblem
from robustnet.solvers.programs.compiled import conic_form
from robustnet.solvers.programs.conic import FAILED, INFEASIBLE, UNBOUNDED, ConicProgram, Solution
from robustnet.solvers.programs.prepared import Prepared
from robustnet.solvers.programs.warm_starts import WarmStarts

SetRule = Callable[[Any, Any], Any]

_DIRECTIONS_REMEMBERED = 50_000  # Memory, against solving for one direction twice.
_INSIDE = 1e-7  # A point is in the set if it is this close, as a part of the set's width.


class Extreme(NamedTuple):
    """A point of the set, and a proven bound on the gain: infinite if the solver failed."""

    point: Array
    bound: float


class Oracle:
    """The set at one ε."""

    def __init__(self, rule: SetRule, count: int, eps: float) -> None:
        self._rule, self.count, self.eps = rule, count, eps
        self._point = cp.Variable(count)
        self._rows = self.constraints(self._point)
        self._starts = WarmStarts()
        self._known: dict[bytes, Extreme] = {}

    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        what = f"The custom shock set (on {self.count} prices)"
        return convex_constraints(lambda: self._rule(point, self.eps), what)

    @cached_property
    def _form(self) -> tuple[ConicProgram, Array, Array]:
        """The compiled set, δ's columns in it, and their sizes."""
        program, columns = conic_form(self._rows, self._point)
        return program, columns, Prepared(program).sizes[columns]

    @property
    def sizes(self) -> Array:
        """Roughly how far each price can move."""
        return self._form[2]

    @property
    def is_linear(self) -> bool:
        return self._form[0].is_linear

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """How far each price can fall and rise. A set that is not allowed is refused here."""
        self._require_zero()
        axes = np.eye(self.count)
        ends = np.array([[self.extreme(sign * axis).bound for axis in axes] for sign in (-1, 1)])
        if np.isinf(ends).any():
            raise SolverError(
                f"The custom shock set at eps={self.eps:g} could not be measured. Writing its "
                "constraints another way may help."
            )
        dust = 1e-12 * ends.sum(axis=0) + 1e-10 * self.sizes * (not self.is_linear)
        fall, rise = np.where(ends > dust, ends, 0.0)
        return 0.0 - fall, rise

    def extreme(self, gain: Array) -> Extreme:
        program, columns, sizes = self._form
        if not (unit := np.abs(gain * sizes).max()):
            return Extreme(np.zeros(self.count), 0.0)
        if (key := ((gain * sizes / unit).round(14) + 0.0).tobytes()) not in self._known:
            if len(self._known) > _DIRECTIONS_REMEMBERED:
                self._known.clear()
            cost = np.zeros(len(program.cost))
            cost[columns] = -gain / unit
            # The offset gives a gain of 0 something to be accurate against.
            farthest = replace(program, cost=cost, offset=-1e-3)
            found = self._starts.prepared(None, farthest, Settings()).solve()
            if found.status == UNBOUNDED:
                raise self._unbounded(gain * sizes)
            self._known[key] = Extreme(np.zeros(self.count), np.inf)
            if found.found:
                bound = max(found.gap - float(cost @ found.point), 0.0)
                self._known[key] = Extreme(found.point[columns], bound)
        point, bound = self._known[key]
        return Extreme(point, bound * unit)

    def part_inside(self, point: Array) -> float:
        """1 if the point is shown to lie in the set, and otherwise a part of it that does."""
        if (part := self.ray_length(point)) >= 1 - _INSIDE:
            return 1.0
        # In a flat set, rounding alone takes a ray outside at once.
        problem, target, _ = self._distance
        target.value = point
        found = _tried(problem)
        return 1.0 if found.is_feasible and found.value <= 1 + _INSIDE else part

    def ray_length(self, direction: Array) -> float:
        """How many times `direction` fits into the set. 0 where that is not certain."""
        problem, parameter, length = self._ray
        if not (unit := np.abs(direction / self.sizes).max()):
            return 0.0
        parameter.value = direction / unit
        return float(length.value) / unit if _tried(problem).is_feasible else 0.0

    def nearest(self, point: Array) -> tuple[Array, Array]:
        """The nearest point of the set, in parts of its width, and the outward normal there."""
        problem, target, width = self._projection
        target.value = point
        nearest = self._point.value.copy() if _tried(problem).found else 0 * point
        away = (point - nearest) / width
        return nearest, away / width * (np.abs(away).max() > 1e-9)

    @cached_property
    def _ray(self) -> tuple[ScaledProblem, cp.Parameter, cp.Variable]:
        direction, length = cp.Parameter(self.count), cp.Variable(nonneg=True)
        along = [self._point == length * direction, *self._rows]
        return ScaledProblem(cp.Maximize(length), along), direction, length

    @cached_property
    def _projection(self) -> tuple[ScaledProblem, cp.Parameter, Array]:
        return self._closest(2)

    @cached_property
    def _distance(self) -> tuple[ScaledProblem, cp.Parameter, Array]:
        return self._closest(np.inf)

    def _closest(self, p: float) -> tuple[ScaledProblem, cp.Parameter, Array]:
        target, width = cp.Parameter(self.count), self.sizes
        if "ends" in vars(self):
            width = np.where(self.ends[1] > self.ends[0], self.ends[1] - self.ends[0], width)
        distance = cp.norm((self._point - target) / width, p)
        problem = ScaledProblem(cp.Minimize(1 + distance), self._rows)
        return problem, target, width

    def _require_zero(self) -> None:
        program, columns, _ = self._form
        still = program.with_bounds(columns, np.zeros(self.count), np.zeros(self.count))
        if _is_infeasible(still):
            raise self._fault(
                "is empty: its constraints contradict each other"
                if _is_infeasible(program)
                else "does not contain δ = 0: it must allow prices to stay as they are"
            )

    def _unbounded(self, gain: Array) -> InputError:
        asset = np.abs(gain).argmax()
        way = "rise" if gain[asset] > 0 else "fall"
        return self._fault(f"is unbounded: delta[{asset}] can {way} without limit")

    def _fault(self, words: str) -> InputError:
        return InputError(f"The custom shock set at eps={self.eps:g} {words}.")


def _is_infeasible(program: ConicProgram) -> bool:
    return Prepared(replace(program, cost=0 * program.cost)).solve().status == INFEASIBLE


def _tried(problem: ScaledProblem) -> Solution:
    try:
        problem.optimise()
    except OutOfTime:
        raise
    except SolverError:
        return Solution(FAILED)
    assert problem.last is not None
    return problem.last[1]
