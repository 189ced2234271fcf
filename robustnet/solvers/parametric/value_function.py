"""The optimum of a convex program, as a function of an input that some of its rows fix."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustnet.errors import InputError, SolverError
from robustnet.inputs import Array
from robustnet.solvers.programs.conic import INFEASIBLE, OPTIMAL, UNBOUNDED, ConicProgram, Solution
from robustnet.solvers.programs.prepared import Prepared
from robustnet.solvers.programs.scaling import Bounds

UNBOUNDED_LOSS = "The loss has no least value: nothing in the model keeps it bounded."
_POINTS_REMEMBERED = 50_000  # Memory, against solving at one point twice.


class Tangent(NamedTuple):
    """Where the program is infeasible, `value` is infinite and `gradient` points out of its domain.

    The value may be off by `doubt`, which is 0 at full accuracy, and by its `noise`.
    """

    value: float
    gradient: Array
    doubt: float = 0.0
    noise: float = 0.0


class ValueFunction:
    """The equations `rows` set the variables at `columns` to their limits plus loadings @ point.

    So the optimum is convex in the point.
    """

    def __init__(self, program: ConicProgram, rows: Array, columns: Array, loadings: Array) -> None:
        self.program, self.rows, self.columns, self.loadings = program, rows, columns, loadings
        self._known: dict[bytes, Tangent] = {}

    @cached_property
    def prepared(self) -> Prepared:
        sizes = Bounds(self.program).sizes(self.program.limits)
        sizes[self.columns] = 0.0  # Today's input says nothing of the next one's size.
        return Prepared(self.program, sizes=sizes)

    @cached_property
    def _felt(self) -> tuple[Array, Array, bool]:
        """The rows that the input enters, what it adds to them, and if all are inequalities."""
        program, cones = self.program, self.program.cones
        entries = program.rows[:, self.columns]
        rows = np.setdiff1d(np.flatnonzero(np.diff(entries.indptr)), self.rows)
        is_priced = np.abs(program.cost[self.columns]).sum() > 0
        if program.quadratic is not None:
            is_priced |= program.quadratic[self.columns].nnz > 0
        only_limit = ((cones.zero <= rows) & (rows < cones.linear)).all() and not is_priced
        return rows, -(entries[rows] @ self.loadings), bool(only_limit)

    @cached_property
    def exposure(self) -> Array:
        """A matrix such that the optimum does not rise when an entry of `exposure @ point` does."""
        _, slack, only_limit = self._felt
        either_way = np.outer([1.0, -1.0], np.abs(self.loadings).sum(axis=0)) * (not only_limit)
        return slack if only_limit and len(slack) else np.vstack([slack, either_way])

    @property
    def is_monotone(self) -> bool:
        """Whether `bound` can do better than infinity."""
        return self._felt[2]

    def of_another(self, program: ConicProgram) -> ValueFunction:
        """That of a variant of the program, in which the input has the same rows and columns."""
        return ValueFunction(program, self.rows, self.columns, self.loadings)

    def apart(self) -> ValueFunction:
        """The same function with a solver of its own, for another thread."""
        twin = copy.copy(self)
        twin.prepared = copy.copy(self.prepared)
        return twin

    def limits(self, move: Array) -> Array:
        limits = self.program.limits.copy()
        limits[self.rows] += move
        return limits

    def solve(self, limits: Array) -> Solution:
        return self.prepared.solve(limits)

    def at(self, point: Array) -> Tangent:
        if (key := point.tobytes()) not in self._known:
            if len(self._known) > _POINTS_REMEMBERED:
                self._known.clear()
            self._known[key] = self.tangent(self.solve(self.limits(self.loadings @ point)))
        return self._known[key]

    def bound(self, point: Array, drain: Array) -> float:
        """The optimum if each entry of `exposure @ point` is lower by its own `drain`."""
        rows, _, only_limit = self._felt
        if not only_limit:
            return np.inf
        limits = self.limits(self.loadings @ point)
        limits[rows] -= drain[: len(rows)]
        solution = self.solve(limits)
        if not solution.found:
            return np.inf
        found = self.tangent(solution)
        return found.value + found.doubt

    def tangent(self, solution: Solution) -> Tangent:
        if solution.status == UNBOUNDED:
            raise InputError(UNBOUNDED_LOSS)
        if not solution.found and solution.status != INFEASIBLE:
            raise SolverError(
                f"{self.prepared.solver} could not solve the model at one of the shocks "
                f"({solution.status}). Writing its loss or its cones another way may help."
            )
        gradient = -solution.multipliers[self.rows] @ self.loadings
        if solution.status == INFEASIBLE:
            return Tangent(np.inf, gradient)
        is_sure, noise = solution.status == OPTIMAL, solution.noise + 2 * solution.gap
        value = 0.0 if is_sure and abs(solution.value) <= noise else solution.value
        doubt = 0.0 if is_sure else solution.gap + 1e-4 * abs(value) * (solution.error > 1e5)
        return Tangent(value, gradient, doubt, noise)
