"""Follow the optimum of a linear program while its limits move along a line, kink by kink.

This is the parametric dual simplex method on a dense tableau. A basis stays optimal until one of
its variables meets a bound, and one pivot then gives the next. Nothing is taken on trust: the
points and the multipliers that it leaves are checked against the program itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dger

from robustnet.inputs import Array
from robustnet.progress import Deadline

MOST_ENTRIES = 3_000_000  # Of the tableau. Beyond that, one pivot costs as much as a whole solve.
_TOLERANCE = 1e-9  # Of a violation, in a scaled program. A smaller pivot is taken for 0.


class Path(NamedTuple):
    """The optimum and a solution at each knot. If it `is_blocked`, none lies past the last."""

    knots: Array
    values: Array
    points: Array
    is_blocked: bool


@dataclass(frozen=True, eq=False)
class BasicSolution:
    """An optimal basis of: minimise cost @ x + offset, subject to rows @ x + slack = sides.

    `lower`, `upper`, `is_basic` and `values` are for x and then the slacks.
    """

    cost: Array
    offset: float
    rows: Array
    sides: Array
    lower: Array
    upper: Array
    is_basic: Array
    values: Array

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        """The inverse of the basis, and the tableau."""
        whole = np.hstack([self.rows, np.eye(len(self.rows))])
        cost = np.pad(self.cost, (0, len(self.rows)))
        basic, idle = np.flatnonzero(self.is_basic), np.flatnonzero(~self.is_basic)
        inverse = np.linalg.inv(whole[:, basic])
        table = inverse @ whole[:, idle]
        # The last row holds the reduced costs. Raising an idle variable lowers each by its entry.
        table = np.vstack([table, cost[basic] @ table - cost[idle]])
        return inverse, np.asfortranarray(table)

    def follow(self, rate: Array, end: float, deadline: Deadline) -> Path | None:
        """Move the sides by t·rate, for t up to `end`. None if the result cannot be proven."""
        table, values = self._first[1].copy(order="F"), self.values.copy()
        basic, idle = np.flatnonzero(self.is_basic), np.flatnonzero(~self.is_basic)
        speeds, width = self._first[0] @ rate, len(self.cost)
        still = 1e-13 * np.abs(speeds).max(initial=0.0)
        now, knots, points, prices, is_blocked = 0.0, [0.0], [values[:width].copy()], [], False
        for _ in range(20 * len(values)):
            room = np.where(speeds > 0, self.upper[basic], self.lower[basic]) - values[basic]
            times = np.divide(
                room, speeds, out=np.full(len(room), np.inf), where=np.abs(speeds) > still
            )
            row = int(np.maximum(times, 0.0, out=times).argmin())
            is_last = times[row] >= end - now
            # A line without an end is shown by one more stretch of it.
            step = min(times[row], end - now) if min(times[row], end) < np.inf else max(now, 1.0)
            values[basic] += step * speeds
            now += step
            if step > 1e-13 * now:
                reduced = np.zeros(len(values))
                reduced[idle] = -table[-1]
                knots.append(now)
                points.append(values[:width].copy())
                prices.append(reduced[width:])
            if is_last:
                break
            column = self._entering(table, row, np.sign(speeds[row]), values[idle], idle)
            if is_blocked := column is None:
                break
            if deadline.passed():
                return None
            values[basic[row]] = (self.upper if speeds[row] > 0 else self.lower)[basic[row]]
            pivot, down, across = table[row, column], table[:, column].copy(), table[row].copy()
            table = dger(-1 / pivot, down, across, a=table, overwrite_a=True)
            table[row], table[:, column] = across / pivot, -down / pivot
            table[row, column] = 1 / pivot
            entering_speed = speeds[row] / pivot
            speeds -= down[:-1] * entering_speed
            speeds[row], (basic[row], idle[column]) = entering_speed, (idle[column], basic[row])
        else:
            return None
        path = Path(
            np.array(knots),
            np.array(points) @ self.cost + self.offset,
            np.array(points),
            is_blocked,
        )
        return path if self._proves(path, np.reshape(prices, (-1, len(rate))), rate) else None

    def _entering(self, table: Array, row: int, way: float, at: Array, idle: Array) -> int | None:
        """The idle variable that can hold this row's at its bound, at the least cost."""
        pull = way * table[row]
        able = np.where(pull > 0, at < self.upper[idle], at > self.lower[idle])
        able = np.flatnonzero(able & (np.abs(pull) > _TOLERANCE))
        if not able.size:
            return None
        size, price = np.abs(pull[able]), np.maximum(-table[-1, able] * np.sign(pull[able]), 0.0)
        # Among those that nearly tie, the largest pivot keeps most digits.
        return int(able[np.argmax(size * (price / size <= ((price + 1e-13) / size).min()))])

    def _proves(self, path: Path, prices: Array, rate: Array) -> bool:
        """Are the points feasible, and do the multipliers meet the value at each piece's ends?"""
        sides = self.sides + np.outer(path.knots, rate)
        terms = 1 + np.abs(path.points) @ np.abs(self.rows.T) + np.abs(sides)
        values = np.hstack([path.points, sides - path.points @ self.rows.T])
        allowed = _TOLERANCE / 10 * np.hstack([1 + np.abs(path.points), terms])
        if ((values < self.lower - allowed) | (values > self.upper + allowed)).any():
            return False
        reduced = np.hstack([self.cost + prices @ self.rows, prices])
        weight = np.hstack([np.abs(self.cost) + np.abs(prices) @ np.abs(self.rows), np.abs(prices)])
        reduced[np.abs(reduced) <= 1e-12 * (weight + weight.mean(axis=1, keepdims=True))] = 0.0
        ends = np.where(reduced > 0, self.lower, np.where(reduced < 0, self.upper, 0.0))
        floor = self.offset + (reduced * ends).sum(axis=1)
        cancelled = (np.abs(prices) * terms[1:]).sum(axis=1) + abs(self.offset)
        for at in (slice(None, -1), slice(1, None)):
            gap = path.values[at] - floor + (prices * sides[at]).sum(axis=1)
            if (gap > _TOLERANCE * np.abs(path.values[at]) + 1e-12 * cancelled).any():
                return False
        return True
