"""Follow the optimum of a linear program while its limits move along a line, kink by kink.

This is the parametric dual simplex method on a dense tableau. A basis stays optimal until one of
its variables meets a bound, and one pivot then gives the next. The tableau gathers rounding, so
nothing rests on it: `path.py` checks what it leaves against the program itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dger

from robustnet.array_types import Floats, Indices, Mask
from robustnet.progress import Deadline
from robustnet.solvers.parametric.path import LinearProgram, Path, PathCheck
from robustnet.tolerances import ROUNDING

MOST_ENTRIES = 3_000_000  # Of the tableau. Beyond that, one pivot costs as much as a whole solve.
_LEAST_PIVOT = 1e-9  # In a scaled program. A smaller entry is taken for 0.
_MOST_PIVOTS_PER_VARIABLE = 20  # Any more, and the method is taken to cycle.


class _Kink(NamedTuple):
    """The basic variable in this `row` meets a bound, once t has grown by `step`."""

    row: int
    step: float


@dataclass(eq=False)
class _Tableau:
    """The variables are x and then the slacks. Those that are not basic rest, most at a bound.

    Raising nonbasic[j] by 1 lowers basic[i] by table[i, j], and the objective by table[-1, j].
    Raising t by 1 raises basic[i] by speeds[i].
    """

    program: LinearProgram
    values: Floats
    basic: Indices
    nonbasic: Indices
    table: Floats
    speeds: Floats

    def next_kink(self, least_speed: float) -> _Kink:
        lower = self.program.lower[self.basic]
        upper = self.program.upper[self.basic]
        room = np.where(self.speeds > 0, upper, lower) - self.values[self.basic]
        steps = np.full(len(room), np.inf)
        np.divide(room, self.speeds, out=steps, where=np.abs(self.speeds) > least_speed)
        steps = np.maximum(steps, 0.0)
        row = int(steps.argmin())
        return _Kink(row, steps[row])

    def advance(self, step: float) -> None:
        self.values[self.basic] += step * self.speeds

    def entering(self, row: int) -> int | None:
        """The column whose variable can hold this row's at its bound, at the least cost."""
        pull = np.sign(self.speeds[row]) * self.table[row]  # Positive where a rise would hold it.
        values = self.values[self.nonbasic]
        can_rise = values < self.program.upper[self.nonbasic]
        can_fall = values > self.program.lower[self.nonbasic]
        is_able = np.where(pull > 0, can_rise, can_fall) & (np.abs(pull) > _LEAST_PIVOT)
        able = np.flatnonzero(is_able)
        if not able.size:
            return None
        pivots = np.abs(pull[able])
        costs = np.maximum(-self.table[-1, able] * np.sign(pull[able]), 0.0)
        # Among those that nearly tie, the largest pivot keeps most digits.
        nearly_ties = costs / pivots <= ((costs + ROUNDING) / pivots).min()
        return int(able[np.argmax(np.where(nearly_ties, pivots, 0.0))])

    def pivot(self, row: int, column: int) -> None:
        """The row's variable stays at the bound that it has met, and the column's takes over."""
        leaving = self.basic[row]
        bounds = self.program.upper if self.speeds[row] > 0 else self.program.lower
        self.values[leaving] = bounds[leaving]
        self.basic[row] = self.nonbasic[column]
        self.nonbasic[column] = leaving

        pivot = self.table[row, column]
        old_row = self.table[row].copy()
        old_column = self.table[:, column].copy()
        self.table = dger(-1 / pivot, old_column, old_row, a=self.table, overwrite_a=True)
        self.table[row] = old_row / pivot
        self.table[:, column] = -old_column / pivot
        self.table[row, column] = 1 / pivot

        entering_speed = self.speeds[row] / pivot
        self.speeds -= old_column[:-1] * entering_speed
        self.speeds[row] = entering_speed

    def point(self) -> Floats:
        return self.values[: len(self.program.cost)].copy()

    def multipliers(self) -> Floats:
        """The reduced costs of the slacks."""
        reduced = np.zeros(len(self.values))
        reduced[self.nonbasic] = -self.table[-1]
        return reduced[len(self.program.cost) :]

    def blocking_multipliers(self, row: int) -> Floats:
        """The combination of the program's rows that this row of the tableau stands for."""
        entries = np.zeros(len(self.values))
        entries[self.nonbasic] = self.table[row]
        entries[self.basic[row]] = 1.0
        return -np.sign(self.speeds[row]) * entries[len(self.program.cost) :]


class OptimalBasis:
    """A basis that is optimal at t = 0. `is_basic` and `values` are for x and then the slacks."""

    def __init__(self, program: LinearProgram, is_basic: Mask, values: Floats) -> None:
        self._program = program
        self._is_basic = is_basic
        self._values = values

    def _columns(self, chosen: Mask) -> Floats:
        rows = self._program.rows
        return np.hstack([rows, np.eye(len(rows))])[:, chosen]

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self._columns(self._is_basic))

    @cached_property
    def _table(self) -> Floats:
        table = self._inverse @ self._columns(~self._is_basic)
        cost = np.pad(self._program.cost, (0, len(table)))
        savings = cost[self._is_basic] @ table - cost[~self._is_basic]
        return np.asfortranarray(np.vstack([table, savings]))

    def _tableau(self, rate: Floats) -> _Tableau:
        return _Tableau(
            self._program,
            self._values.copy(),
            np.flatnonzero(self._is_basic),
            np.flatnonzero(~self._is_basic),
            self._table.copy(order="F"),
            self._inverse @ rate,
        )

    def follow(self, rate: Floats, end: float, deadline: Deadline) -> Path | None:
        """Move the limits by t·rate, for t up to `end`. None unless the path passes its check.

        If `end` is infinite and nothing blocks the path, its last piece goes on for ever.
        (docs/proofs.md#the-check-of-a-path)
        """
        walk = _walk(self._tableau(rate), end, deadline)
        if walk is None:
            return None
        values = walk.points @ self._program.cost + self._program.offset
        path = Path(walk.knots, values, walk.points, is_blocked=walk.blocking is not None)
        check = PathCheck(self._program, rate, path)
        if not (check.is_feasible() and check.is_optimal(walk.multipliers)):
            return None
        if walk.blocking is not None:
            return path if check.is_blocked_by(walk.blocking) else None
        return path if end < np.inf or check.goes_on_for_ever() else None


class _Walk(NamedTuple):
    """A point at each knot, multipliers for each piece, and those that block the way, if any."""

    knots: Floats
    points: Floats
    multipliers: Floats
    blocking: Floats | None


def _walk(tableau: _Tableau, end: float, deadline: Deadline) -> _Walk | None:
    """Pivot from kink to kink. None if the time or the pivots run out.

    In exact arithmetic each basis is optimal along its piece. (docs/proofs.md#parametric-pivoting)
    """
    least_speed = ROUNDING * np.abs(tableau.speeds).max(initial=0.0)
    t = 0.0
    knots = [t]
    points = [tableau.point()]
    multipliers: list[Floats] = []

    def walked(blocking: Floats | None) -> _Walk:
        by_piece = np.reshape(multipliers, (-1, len(tableau.basic)))
        return _Walk(np.array(knots), np.array(points), by_piece, blocking)

    for _ in range(_MOST_PIVOTS_PER_VARIABLE * len(tableau.values)):
        kink = tableau.next_kink(least_speed)
        is_last = kink.step >= end - t
        step = min(kink.step, end - t)
        if step == np.inf:  # A piece without an end is shown by one stretch of it.
            step = max(t, 1.0)
        tableau.advance(step)
        t += step
        if step > ROUNDING * t:
            knots.append(t)
            points.append(tableau.point())
            multipliers.append(tableau.multipliers())
        if is_last:
            return walked(None)
        column = tableau.entering(kink.row)
        if column is None:
            return walked(tableau.blocking_multipliers(kink.row))
        if deadline.passed():
            return None
        tableau.pivot(kink.row, column)
    return None
