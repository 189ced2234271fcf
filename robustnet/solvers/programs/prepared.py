"""Scale a program, solve it, check the answer, and refine it where the check asks for that."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from robustnet.errors import SolverError
from robustnet.inputs import Array
from robustnet.progress import Deadline, OutOfTime, check_time, time_in_hand
from robustnet.solvers.backends.any_solver import AnySolver
from robustnet.solvers.backends.base import ITERATION_LIMIT, Backend, Claim, Settings
from robustnet.solvers.backends.clarabel import Clarabel
from robustnet.solvers.backends.highs import Highs
from robustnet.solvers.backends.highs_quadratic import HighsQuadratic
from robustnet.solvers.parametric import pivoting
from robustnet.solvers.programs import scaling
from robustnet.solvers.programs.conic import (
    FAILED,
    INACCURATE,
    INFEASIBLE,
    OPTIMAL,
    STOPPED,
    UNBOUNDED,
    ConicProgram,
    Solution,
)
from robustnet.solvers.programs.unbounded import steepest_ray
from robustnet.solvers.programs.variants import loosened

Follow = Callable[[Array, float, Deadline], pivoting.Path | None]

# A row's violation as a part of its terms, and the duality gap as a part of the value: refinement
# aims at the first, "optimal" needs the second, and beyond the third there is no answer.
_AIM, _ACCEPTED, _USELESS = 1e-9, 1e-7, 1e-4
_NOISE = 1e-13  # Of the terms that cancel in a sum.
_RESOLUTION = 1e-18  # Of the objective's whole range. It lets a true optimum of 0 be settled.
_LEAN = 1e-3  # Enough to break ties, and seldom enough to move the optimum.
_DRIFT = 256  # Sizes may be off by this much, to save loading the solver anew.
_SECONDS_PER_ENTRY = 5e-7  # To scale and load a program, which cannot be broken off.
_REFINEMENTS = 3  # Each is a whole solve, and gains up to ten digits.


def clearings_at(program: ConicProgram, asked: str | None) -> str:
    """HiGHS for linear and mixed-integer programs and Clarabel for the rest, unless asked."""
    is_integer = len(program.integer) > 0
    solver = asked or ("HIGHS" if program.is_linear or is_integer else "CLARABEL")
    fits = {
        "HIGHS": program.is_linear or (program.cones.are_linear and not is_integer),
        "CLARABEL": not is_integer,
    }
    if not fits.get(solver, True):
        kind = "integer variables" if is_integer else "cones: leave `solver=` out"
        kind += " in a problem that is not linear" * (is_integer and solver == "HIGHS")
        raise SolverError(f"{solver} cannot take {kind}.")
    return solver


def _backend_for(program: ConicProgram, settings: Settings) -> Backend:
    solver = clearings_at(program, settings.solver)
    settings = replace(settings, solver=solver)
    if solver == "HIGHS" and program.quadratic is not None:
        return HighsQuadratic(program, settings)
    if solver == "HIGHS":
        return Highs(program, settings)
    if solver == "CLARABEL":
        return Clarabel(program, settings)
    return AnySolver(program, settings)


class Prepared:
    """A program in numbers near 1, held by a solver for any number of solves with other limits.

    The solver sees x, where z = origin + sizes ∘ x, and the objective in parts of `unit`. It gets
    the time that is in hand.
    """

    _held: Backend | None = None
    _doubts = True  # Whether a claim that there is no solution is checked a second way.

    def __init__(
        self,
        program: ConicProgram,
        settings: Settings | None = None,
        *,
        sizes: Array | None = None,
        guesses: Array | None = None,
        origin: Array | None = None,
    ) -> None:
        check_time(needed=_SECONDS_PER_ENTRY * program.rows.nnz)
        self.program, self.settings = program, settings or Settings()
        self.solver = clearings_at(program, self.settings.solver)
        self._bounds = bounds = scaling.Bounds(program)
        known = bounds.sizes(program.limits) if sizes is None else sizes
        self.sizes = scaling.column_sizes(program, known, guesses)
        self._origin = np.zeros(len(self.sizes)) if origin is None else origin
        self._at_origin = program.rows @ self._origin
        self.row_sizes = scaling.row_sizes(program, program.limits - self._at_origin, self.sizes)
        self._general = np.delete(np.arange(len(program.limits)), bounds.rows)
        shift = scaling.exponential_shift(program.cones, self.row_sizes)
        self._shift = None if shift is None else shift[self._general][:, self._general]
        self._measure_objective()

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: each for name, each in vars(self).items() if name not in ("_held", "_elastic")
        }

    def _measure_objective(self) -> None:
        lower, upper = self._bounds.tightest(self.program.limits)
        terms = scaling.objective_terms(self.program, self.sizes, self._origin)
        terms = terms[(terms > 0) & (lower < upper)]
        self.objective_range, least = float(terms.sum()), terms.min(initial=np.inf)
        self._resolution = min(_RESOLUTION * self.objective_range, 1e-12 * least)
        # Midway, so that the costs of small banks and of large ones are both resolved.
        unit = np.sqrt(terms.max() * max(terms.min(), 1e-12 * terms.max())) if terms.size else 1.0
        if terms.size and self.solver != "HIGHS":  # Large costs mislead an interior-point method.
            unit = max(unit, terms.max() / 100)
        self.unit = float(scaling.power_of_two(unit))

    def adopt(self, program: ConicProgram, settings: Settings) -> bool:
        """Go on with a program whose limits and costs alone are new, if these sizes still fit."""
        old = self.program
        if settings != self.settings or program.cones != old.cones:
            return False
        if program.quadratic is not None or old.quadratic is not None:
            return False
        parts = ("indptr", "indices", "data")
        if not all(np.array_equal(getattr(program.rows, k), getattr(old.rows, k)) for k in parts):
            return False
        if not np.array_equal(program.limits, old.limits):
            change = scaling.column_sizes(program, self._bounds.sizes(program.limits)) / self.sizes
            if not 1 / _DRIFT <= change.min() <= change.max() <= _DRIFT:
                return False
        self.program = program
        vars(self).pop("_elastic", None)
        self._measure_objective()
        self.backend.set_objective(*self._scaled_objective())
        return True

    def solve(self, limits: Array | None = None) -> Solution:
        """The best of a first solve and its refinements."""
        program = self.program if limits is None else replace(self.program, limits=limits)
        best, last = self._attempt(program.limits, self), self
        if best.status in (INFEASIBLE, UNBOUNDED, FAILED, ITERATION_LIMIT) and not len(best.point):
            program, best, last = self._second_opinion(program)
        with suppress(OutOfTime):
            for _ in range(_REFINEMENTS):
                if best.error <= 1 or not len(best.point):
                    break
                if len(program.integer):
                    return _polished(program, best)
                last = last._around(program, best)
                finer = last._attempt(program.limits, self)
                if not finer.error < best.error:
                    break
                best = finer
        return best

    def lean(self, columns: Array, limits: Array) -> Array:
        """The point of a solve that also rewards these columns a little. The next starts there."""
        cost, offset = self._scaled_objective()
        self.backend.set_objective(cost - _LEAN * np.isin(np.arange(len(cost)), columns), offset)
        try:
            return self.claim(limits)[1]
        finally:
            self.backend.set_objective(cost, offset)

    def follower(self, columns: Array) -> Follow | None:
        """For a linear program, a way to follow its optimum as these fixed variables move."""
        program, general = self.program, self._general
        if not (program.is_linear and 0 < len(general) * len(self.sizes) <= pivoting.MOST_ENTRIES):
            return None
        backend, (_, point) = self.backend, self.claim(program.limits)
        if not (isinstance(backend, Highs) and len(point) and np.isfinite(program.limits).all()):
            return None
        scaled, (lower, upper) = backend.program, self._bounds.tightest(program.limits)
        rows, sides = scaled.rows.toarray(), (program.limits / self.row_sizes)[general]
        most_slack = np.where(np.arange(len(rows)) < scaled.cones.zero, 0.0, np.inf)
        lower = np.append(lower / self.sizes, np.zeros(len(rows)))
        upper = np.append(upper / self.sizes, most_slack)
        is_basic, values = backend.basic(), point / self.sizes
        values = np.append(values, np.where(is_basic[len(point) :], sides - rows @ values, 0.0))
        start = pivoting.BasicSolution(
            scaled.cost, scaled.offset, rows, sides, lower, upper, is_basic, values
        )

        def follow(move: Array, end: float, deadline: Deadline) -> pivoting.Path | None:
            step = move / self.sizes[columns]
            path = start.follow(-rows[:, columns] @ step, end, deadline)
            if path is None:
                return None
            values = (path.values + path.knots * (scaled.cost[columns] @ step)) * self.unit
            return path._replace(values=values, points=path.points * self.sizes)

        return follow

    def _second_opinion(self, program: ConicProgram) -> tuple[ConicProgram, Solution, Prepared]:
        """A program is infeasible only if its rows must give way by more than rounding.

        Then the multipliers show which rows conflict. Otherwise it is solved from that point,
        and is unbounded only if the solver says so again and a ray confirms it.
        """
        if np.isneginf(program.limits).any():
            return (
                program,
                Solution(INFEASIBLE, multipliers=np.isneginf(program.limits) * 1.0),
                self,
            )
        if not self._doubts:
            return program, Solution(FAILED), self
        elastic, spread = self._elastic
        least = elastic.solve(spread @ program.limits)
        if not least.found:
            return program, Solution(FAILED), self
        if least.value > _AIM:
            conflict = spread.T @ least.multipliers
            weight = np.abs(conflict) * self.row_sizes
            status = INFEASIBLE if least.value > least.gap else FAILED
            return (
                program,
                Solution(status, multipliers=conflict * (weight > 1e-7 * weight.max())),
                self,
            )
        point, cones = least.point[:-1], program.cones
        slack = program.limits - program.rows @ point
        slack[cones.zero : cones.linear] = np.minimum(slack[cones.zero : cones.linear], 0.0)
        slack[cones.linear :] = 0.0
        program = replace(program, limits=program.limits - slack)
        sizes = np.maximum(self.sizes, np.abs(point))
        again = Prepared(program, self.settings, sizes=sizes)
        solution = again._attempt(program.limits, self)
        is_unfounded = solution.status == UNBOUNDED and not self._has_a_falling_ray(program)
        if solution.status == INFEASIBLE or is_unfounded:
            solution = Solution(FAILED)
        return program, solution, again

    def _has_a_falling_ray(self, program: ConicProgram) -> bool:
        rays = Prepared(steepest_ray(program, self.sizes), sizes=self.sizes)
        rays._doubts = False
        steepest = rays.solve()
        if not steepest.found:
            return False
        rounding = _AIM * np.abs(program.cost) @ np.abs(steepest.point)
        return bool(steepest.value < -(rounding + steepest.gap + steepest.noise))

    @cached_property
    def _elastic(self) -> tuple[Prepared, sparse.csr_array]:
        program, spread = loosened(self.program, self.row_sizes)
        elastic = Prepared(program, sizes=np.append(self.sizes, 1.0))
        elastic._doubts = False
        return elastic, spread

    def _around(self, program: ConicProgram, rough: Solution) -> Prepared:
        """Sizes from a rough solution: no variable moves further than changes the value much."""
        sizes = np.maximum(self.sizes, np.abs(rough.point - self._origin))
        prices = (
            np.abs(program.gradient(rough.point)) + np.abs(rough.multipliers) @ self._magnitudes
        )
        if (stake := max(abs(rough.value), rough.gap)) and np.isfinite(stake):
            sizes = np.minimum(sizes, stake / np.maximum(prices, stake / sizes))
            if program.quadratic is not None:
                curvature = np.maximum(program.quadratic.diagonal(), stake / sizes**2)
                sizes = np.sqrt(stake / curvature)
        return Prepared(program, self.settings, sizes=sizes, origin=rough.point)

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.program.rows)

    @property
    def backend(self) -> Backend:
        if self._held is None:
            program, general, sizes = self.program, self._general, self.sizes
            rows, quadratic = program.rows[general], program.quadratic
            rows.data *= sizes[rows.indices] / np.repeat(
                self.row_sizes[general], np.diff(rows.indptr)
            )
            if self._shift is not None:
                rows = (self._shift @ rows).tocsr()
            if quadratic is not None:
                diagonal = sparse.diags_array(sizes)
                quadratic = (diagonal @ quadratic @ diagonal).tocsr() / self.unit
            zero, linear = np.searchsorted(general, [program.cones.zero, program.cones.linear])
            cones = replace(program.cones, zero=int(zero), nonneg=int(linear - zero))
            cost, offset = self._scaled_objective()
            scaled = ConicProgram(
                cost, rows, 0 * general, cones, offset, quadratic, program.integer
            )
            self._held = _backend_for(scaled, self.settings)
        return self._held

    def _scaled_objective(self) -> tuple[Array, float]:
        cost = self.program.gradient(self._origin) * self.sizes
        return cost / self.unit, self.program.value(self._origin) / self.unit

    def claim(self, limits: Array, backend: Backend | None = None) -> tuple[Claim, Array]:
        """What the solver says, and its point in the program's units: empty if there is none."""
        lower, upper = self._bounds.tightest(limits)
        if (lower - upper > _AIM / 10 * self.sizes).any() or np.isneginf(limits).any():
            return Claim(INFEASIBLE), np.empty(0)
        upper = np.maximum(lower, upper)
        ends = ((end - self._origin) / self.sizes for end in (lower, upper))
        sides = ((limits - self._at_origin) / self.row_sizes)[self._general]
        sides = sides if self._shift is None else self._shift @ sides
        check_time()
        claim = (backend or self.backend).solve(sides, next(ends), next(ends), time_in_hand())
        if self._shift is not None and len(claim.multipliers):
            claim = claim._replace(multipliers=self._shift.T @ claim.multipliers)
        if not len(claim.point) or not np.isfinite(claim.point.sum() + claim.multipliers.sum()):
            return claim._replace(status=claim.status.replace(OPTIMAL, FAILED)), np.empty(0)
        point = np.clip(self._origin + self.sizes * claim.point, lower, upper)
        point[self.program.integer] = point[self.program.integer].round()
        return claim, point + 0.0

    def _attempt(self, limits: Array, first: Prepared) -> Solution:
        claim, point = self.claim(limits)
        if not len(point):
            if claim.status == STOPPED and time_in_hand().left() < np.inf:
                raise OutOfTime
            return Solution(claim.status)
        solution = self._checked(claim, point, limits, first)
        lacks_a_proof = solution.is_feasible and solution.error > 1
        if lacks_a_proof and isinstance(self.backend, AnySolver) and not len(self.program.integer):
            # Some solvers give no multipliers, or wrong ones. Any optimal ones prove the point.
            other, other_point = self.claim(limits, _backend_for(self.backend.program, Settings()))
            if len(other_point):
                claim = claim._replace(multipliers=other.multipliers)
                proven = self._checked(claim, point, limits, first)
                return proven if proven.error < solution.error else solution
        return solution

    def _checked(self, claim: Claim, point: Array, limits: Array, first: Prepared) -> Solution:
        """Work out the violations and the duality gap afresh, in the program's own units.

        `first` is the program before any refinement, whose sizes say what is negligible.
        """
        program, cones, binding = self.program, self.program.cones, np.isfinite(limits)
        slack = np.where(binding, limits - program.rows @ point, 0.0)
        terms = self._magnitudes @ np.abs(point) + np.where(binding, np.abs(limits), 0.0)
        excess = np.append(np.abs(slack[: cones.zero]), -slack[cones.zero : cones.linear])
        excess[self._bounds.rows] = 0.0  # They are met, up to rounding.
        if program.is_linear:  # HiGHS drops a coefficient that is only rounding beside its row.
            excess -= _NOISE / 10 * first.row_sizes
        yardstick = (terms + self._least_terms / 100)[: cones.linear]
        violation = max((excess / yardstick).max(initial=0.0), claim.cone_residual)

        multipliers, value = np.zeros(len(limits)), program.value(point)
        gap, cancelled = 0.0, abs(program.offset)
        if len(program.integer):
            gap = abs(value - claim.bound * self.unit)
        if first.objective_range and not len(program.integer):
            multipliers[self._general] = claim.multipliers * self.unit
            multipliers *= binding / self.row_sizes
            signed = multipliers[cones.zero : cones.linear]
            np.maximum(signed, 0.0, out=signed)
            gradient = program.gradient(point)
            residual = gradient + self._transposed @ multipliers
            weight = np.abs(gradient) + self._transposed_magnitudes @ np.abs(multipliers)
            residual[np.abs(residual) <= _NOISE * weight] = 0.0
            self._bounds.absorb(residual, limits, multipliers)
            products = multipliers * slack
            # Cone by cone, so that a point outside of one is not hidden by slack in another.
            starts = np.append(np.arange(cones.linear), cones.edges[:-1]).astype(int)
            gap = np.abs(np.add.reduceat(products, starts)).sum() if starts.size else 0.0
            gap += np.abs(residual) @ np.maximum(np.abs(point), self.sizes)
            cancelled += np.abs(multipliers) @ terms
        elif not len(program.integer):
            # Every variable with a cost is fixed, so the rows that fix them bear all of it.
            self._bounds.absorb(np.array(program.gradient(point)), limits, multipliers)
        floor = _NOISE * cancelled + first._resolution + 1e-300
        coarse = _NOISE * cancelled + _RESOLUTION * first.objective_range + 1e-300

        def passes(tolerance: float, floors: float) -> bool:
            return bool(violation <= tolerance and gap <= tolerance * abs(value) + floors * coarse)

        status = OPTIMAL if passes(_ACCEPTED, 100) else FAILED
        if status == FAILED and (passes(_USELESS, 1e10) or (claim.status == STOPPED)):
            status = INACCURATE if violation <= _USELESS else STOPPED
        if status == FAILED and claim.status == ITERATION_LIMIT:
            status = ITERATION_LIMIT
        error = max(violation / _AIM, gap / (_AIM * abs(value) + floor))
        checks = float(gap), float(error), float(floor), bool(violation <= _ACCEPTED)
        return Solution(status, point, multipliers + 0.0, value, *checks)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.program.rows.T

    @cached_property
    def _transposed_magnitudes(self) -> sparse.csc_array:
        return self._magnitudes.T

    @cached_property
    def _least_terms(self) -> Array:
        """What a row is measured against when all of its terms are near 0."""
        rows, least = self._magnitudes, self.row_sizes.copy()
        filled = np.flatnonzero(np.diff(rows.indptr))
        terms = np.minimum.reduceat(rows.data * self.sizes[rows.indices], rows.indptr[filled])
        least[filled] = terms if not self._origin.any() else least[filled]
        return least


def _polished(program: ConicProgram, rough: Solution) -> Solution:
    """A solver's integers are only nearly whole. Make them so, and solve for the rest again."""
    whole = rough.point[program.integer]
    fixed = replace(program.with_bounds(program.integer, whole, whole), integer=program.integer[:0])
    if (finer := Prepared(fixed).solve()).status != OPTIMAL:
        return rough
    gap = max(finer.value - (rough.value - rough.gap), 0.0)
    status = OPTIMAL if gap <= _ACCEPTED * abs(finer.value) + 100 * finer.noise else INACCURATE
    return replace(finer, status=status, multipliers=rough.multipliers, gap=gap)
