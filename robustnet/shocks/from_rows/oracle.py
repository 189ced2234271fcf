"""A set that is given by cvxpy constraints, with the small convex problems that measure it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from robustnet.array_cache import ArrayCache
from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError, SolverError
from robustnet.progress import OutOfTime
from robustnet.shocks.regions.base import Box, Retreat
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.expressions.inspection import convex_constraints
from robustnet.solvers.problem import ScaledProblem
from robustnet.solvers.programs.compiled import conic_form
from robustnet.solvers.programs.conic import FAILED, INFEASIBLE, UNBOUNDED, ConicProgram, Solution
from robustnet.solvers.programs.prepared import Prepared
from robustnet.solvers.programs.warm_starts import WarmStarts
from robustnet.tolerances import ACCUMULATED_ROUNDING, SOLVER_ACCURACY, TIE

# From δ and ε to a list of constraints. ε is a number, or an expression that stands for any size.
SetRule: TypeAlias = Callable[[cp.Expression, cp.Expression | float], object]

# What an interior-point solver leaves of a gain that is 0, as a part of the set's extent.
CONIC_NOISE = 1e-10
# Memory, against solving for one direction twice.
_DIRECTIONS_REMEMBERED = 50_000
# Directions that agree to this many decimals, with their largest entry at 1, count as one.
_DECIMALS_OF_A_DIRECTION = 14
# Added to a gain of order 1, so that a solver's relative gap has a meaning where the most is 0.
_OFFSET = 1e-3


class Extreme(NamedTuple):
    """A point of the set, and a proven bound on the gain: infinite if the solver failed."""

    point: Floats
    bound: float


class _Form(NamedTuple):
    """The compiled set, δ's columns in it, and roughly how far each of those can move."""

    program: ConicProgram
    columns: Indices
    sizes: Floats


class _Ray(NamedTuple):
    """Maximise `length`, with length·direction in the set."""

    problem: ScaledProblem
    direction: cp.Parameter
    length: cp.Variable


class _Projection(NamedTuple):
    """Minimise 1 plus the distance from the set to `target`, in parts of `width`."""

    problem: ScaledProblem
    target: cp.Parameter
    width: Floats


class Oracle:
    """The set at one ε, over `count` prices."""

    def __init__(self, rule: SetRule, count: int, eps: float) -> None:
        self._rule = rule
        self.count = count
        self.eps = eps
        self._point = cp.Variable(count)
        self._rows = self.constraints(self._point)
        self._starts = WarmStarts()
        self._extremes = ArrayCache[Extreme](_DIRECTIONS_REMEMBERED)

    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        what = f"The custom shock set (on {self.count} prices)"
        return convex_constraints(lambda: self._rule(point, self.eps), what)

    @cached_property
    def _form(self) -> _Form:
        form = conic_form(self._rows, self._point)
        return _Form(form.program, form.columns, Prepared(form.program).sizes[form.columns])

    @property
    def sizes(self) -> Floats:
        """Roughly how far each price can move."""
        return self._form.sizes

    @property
    def is_linear(self) -> bool:
        return self._form.program.is_linear

    @cached_property
    def ends(self) -> Box:
        """A box around the set, by the supports along the axes. A bad set is refused here.

        (docs/proofs.md#a-solvers-support)
        """
        self._require_zero()
        axes = np.eye(self.count)
        falls = np.array([self.extreme(-axis).bound for axis in axes])
        rises = np.array([self.extreme(axis).bound for axis in axes])
        if np.isinf([falls, rises]).any():
            raise SolverError(
                f"The custom shock set at eps={self.eps:g} could not be measured. Writing its "
                "constraints another way may help."
            )
        noise = ACCUMULATED_ROUNDING * (falls + rises)
        if not self.is_linear:
            noise += CONIC_NOISE * self.sizes
        return Box(np.where(falls > noise, -falls, 0.0), np.where(rises > noise, rises, 0.0))

    def extreme(self, gain: Floats) -> Extreme:
        """The solver's best point. Its gain plus the duality gap bounds that of all others.

        (docs/proofs.md#a-solvers-support)
        """
        weighted = gain * self.sizes
        unit = np.abs(weighted).max()
        if not unit:
            return Extreme(np.zeros(self.count), 0.0)
        direction = (weighted / unit).round(_DECIMALS_OF_A_DIRECTION)
        found = self._extremes.get(direction, lambda: self._maximised(gain / unit))
        return Extreme(found.point, found.bound * unit)

    def _maximised(self, gain: Floats) -> Extreme:
        form = self._form
        cost = np.zeros(len(form.program.cost))
        cost[form.columns] = -gain
        program = replace(form.program, cost=cost, offset=-_OFFSET)
        found = self._starts.prepared(None, program, Settings()).solve()
        if found.status == UNBOUNDED:
            raise self._unbounded(gain * form.sizes)
        if not found.found:
            return Extreme(np.zeros(self.count), np.inf)
        bound = found.gap - float(cost @ found.point)
        return Extreme(found.point[form.columns], max(bound, 0.0))  # The set holds 0.

    def part_inside(self, point: Floats) -> float:
        """1 if the point is shown to lie in the set, and otherwise a part of it that does."""
        part = self.ray_length(point)
        if part >= 1 - SOLVER_ACCURACY:
            return 1.0
        # In a flat set, rounding alone takes a ray outside at once. So measure the distance too.
        self._by_largest_move.target.value = point
        found = _tried(self._by_largest_move.problem)
        is_close = found.is_feasible and found.value <= 1 + SOLVER_ACCURACY
        return 1.0 if is_close else part

    def ray_length(self, direction: Floats) -> float:
        """How many times `direction` fits into the set. 0 where that is not certain."""
        unit = np.abs(direction / self.sizes).max()
        if not unit:
            return 0.0
        ray = self._ray
        ray.direction.value = direction / unit
        return float(ray.length.value) / unit if _tried(ray.problem).is_feasible else 0.0

    def nearest(self, point: Floats) -> Retreat:
        """The nearest point of the set, in parts of its width, and the outward normal there."""
        projection = self._by_squares
        projection.target.value = point
        is_solved = _tried(projection.problem).found
        nearest = self._point.value.copy() if is_solved else np.zeros(self.count)
        away = (point - nearest) / projection.width
        is_outside = np.abs(away).max() > TIE
        return Retreat(nearest, away / projection.width if is_outside else np.zeros(self.count))

    @cached_property
    def _ray(self) -> _Ray:
        direction = cp.Parameter(self.count)
        length = cp.Variable(nonneg=True)
        along = [self._point == length * direction, *self._rows]
        return _Ray(ScaledProblem(cp.Maximize(length), along), direction, length)

    @cached_property
    def _by_squares(self) -> _Projection:
        return self._projection(2)

    @cached_property
    def _by_largest_move(self) -> _Projection:
        return self._projection(np.inf)

    def _projection(self, p: float) -> _Projection:
        width = self.sizes
        if "ends" in vars(self):  # They are better, but not worth two solves for each price.
            width = np.where(self.ends.high > self.ends.low, self.ends.high - self.ends.low, width)
        target = cp.Parameter(self.count)
        distance = cp.norm((self._point - target) / width, p)
        return _Projection(ScaledProblem(cp.Minimize(1 + distance), self._rows), target, width)

    def _require_zero(self) -> None:
        program = self._form.program
        zero = np.zeros(self.count)
        if _is_infeasible(program.with_bounds(self._form.columns, zero, zero)):
            raise self._fault(
                "is empty: its constraints contradict each other"
                if _is_infeasible(program)
                else "does not contain δ = 0: it must allow prices to stay as they are"
            )

    def _unbounded(self, gain: Floats) -> InputError:
        asset = np.abs(gain).argmax()
        way = "rise" if gain[asset] > 0 else "fall"
        return self._fault(f"is unbounded: delta[{asset}] can {way} without limit")

    def _fault(self, words: str) -> InputError:
        return InputError(f"The custom shock set at eps={self.eps:g} {words}.")


def _is_infeasible(program: ConicProgram) -> bool:
    without_cost = replace(program, cost=np.zeros(len(program.cost)))
    return Prepared(without_cost).solve().status == INFEASIBLE


def _tried(problem: ScaledProblem) -> Solution:
    """Its solution, which says so if the solver failed. Running out of time is no such failure."""
    try:
        problem.optimise()
    except OutOfTime:
        raise
    except SolverError:
        return Solution(FAILED)
    assert problem.last is not None
    return problem.last.solution
