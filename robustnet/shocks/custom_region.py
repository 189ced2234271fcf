"""Regions that users describe in cvxpy: check them, and measure them with a solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.errors import InputError, SolverError
from robustnet.inputs import Array
from robustnet.shocks.regions import Region
from robustnet.solvers.expressions import convex_constraints
from robustnet.solvers.problem import ScaledProblem

Rule = Callable[[Any, Any], Any]

_DIRECTIONS_REMEMBERED = 50_000  # Memory, against solving for one direction twice.


def constraints_of(rule: Rule, delta: cp.Expression, eps: Any) -> list[cp.Constraint]:
    """Call the user's function, and check that what it returns is convex."""
    return convex_constraints(
        lambda: rule(delta, eps), f"The custom shock set (on {delta.size} prices)"
    )


class Oracle:
    """The user's set at one ε, with the small convex problems that measure it."""

    def __init__(self, rule: Rule, count: int, eps: float) -> None:
        self.count, self.eps = count, eps
        self.constraints = lambda point: constraints_of(rule, point, eps)
        self._point, self._gain = cp.Variable(count), cp.Parameter(count)
        self._farthest = ScaledProblem(
            cp.Maximize(self._gain @ self._point), self.constraints(self._point)
        )
        self.is_linear = bool(self._farthest.is_lp())
        self._known: dict[bytes, Array] = {}
        self._cells: dict[int, tuple[ScaledProblem, cp.Parameter, cp.Parameter, cp.Variable]] = {}

    def fail(self, fault: str) -> InputError:
        return InputError(f"The custom shock set at eps={self.eps:g} {fault}.")

    def check(self) -> None:
        """Refuse a set that is empty or lacks δ = 0. Measuring it finds whether it is bounded."""
        constraints = self.constraints(self._point)
        if ScaledProblem(cp.Minimize(0), [*constraints, self._point == 0]).optimise():
            return
        if ScaledProblem(cp.Minimize(0), constraints).optimise():
            raise self.fail("does not contain δ = 0: it must allow prices to stay as they are")
        raise self.fail("is empty: its constraints contradict each other")

    def extreme(self, gain: Array) -> Array:
        if not gain.any():
            return np.zeros(self.count)
        gain = gain / np.abs(gain).max()
        if (key := gain.tobytes()) not in self._known:
            if len(self._known) > _DIRECTIONS_REMEMBERED:
                self._known.clear()
            self._gain.value = gain
            if not self._farthest.optimise():
                self.check()
                way = "rise" if gain[np.abs(gain).argmax()] > 0 else "fall"
                raise self.fail(
                    f"is unbounded: delta[{np.abs(gain).argmax()}] can {way} without limit"
                )
            self._known[key] = self._point.value.copy()
        return self._known[key]

    @cached_property
    def _ray(self) -> tuple[ScaledProblem, cp.Parameter, cp.Variable]:
        direction, length = cp.Parameter(self.count), cp.Variable(nonneg=True)
        along = [self._point == length * direction, *self.constraints(self._point)]
        return ScaledProblem(cp.Maximize(length), along), direction, length

    def ray_length(self, direction: Array) -> float:
        problem, parameter, length = self._ray
        parameter.value = direction
        return float(length.value) if direction.any() and problem.optimise() else 0.0

    @cached_property
    def _projection(self) -> tuple[ScaledProblem, cp.Parameter]:
        target = cp.Parameter(self.count)
        return ScaledProblem(
            cp.Minimize(cp.norm(self._point - target)), self.constraints(self._point)
        ), target

    def nearest(self, point: Array) -> Array:
        problem, target = self._projection
        target.value = point
        return self._point.value.copy() if problem.optimise() else 0 * point

    def best_mix(self, corners: Array, values: Array) -> Array | None:
        """The weights on the corners with the greatest value inside the set, if any are."""
        if len(corners) not in self._cells:
            where, worth = cp.Parameter(corners.shape), cp.Parameter(len(corners))
            mix = cp.Variable(len(corners), nonneg=True)
            inside = [cp.sum(mix) == 1, self._point == mix @ where, *self.constraints(self._point)]
            problem = ScaledProblem(cp.Maximize(worth @ mix), inside)
            self._cells[len(corners)] = problem, where, worth, mix
        problem, where, worth, mix = self._cells[len(corners)]
        where.value, worth.value = corners, (values - values.max()) / (np.ptp(values) or 1.0)
        return mix.value if problem.optimise() else None


@dataclass(frozen=True, eq=False)
class CustomRegion(Region):
    """A user's set, times `factor`. Each question about it is a solver call."""

    oracle: Oracle
    factor: float
    low: Array
    high: Array

    @property
    def is_polytope(self) -> bool:
        return self.oracle.is_linear

    def scaled(self, factor: float) -> CustomRegion:
        return replace(
            self, factor=self.factor * factor, low=self.low * factor, high=self.high * factor
        )

    def constraints(self, point: cp.Expression) -> list[cp.Constraint]:
        return self.oracle.constraints(point / self.factor)

    def extreme(self, gains: Array) -> Array:
        points = [self.oracle.extreme(gain) for gain in gains]
        return self.pull_inside(self.factor * np.reshape(points, gains.shape))

    def boundary(self, directions: Array) -> Array:
        allowed = np.where(np.where(directions > 0, self.high, self.low) != 0, directions, 0.0)
        points = np.array([self.factor * self.oracle.ray_length(row) * row for row in allowed])
        # A flat set blocks almost every ray: take its farthest point that way instead.
        blocked = np.abs(points).max(axis=1) <= 1e-7 * (self.high - self.low).max()
        points[blocked] = self.extreme(allowed[blocked])
        return self.pull_inside(points)

    def retreat(self, point: Array) -> tuple[Array, Array]:
        nearest = self.pull_inside(self.factor * self.oracle.nearest(point / self.factor))
        return nearest, (point - nearest) * (
            np.abs(point - nearest).max() > 1e-9 * (self.high - self.low).max()
        )

    def bound_on_cells(self, corners: Array, values: Array) -> tuple[Array, Array]:
        bounds, points = np.full(len(corners), -np.inf), np.zeros(corners[:, 0].shape)
        for cell, (where, worth) in enumerate(zip(corners, values, strict=True)):
            try:
                mix = self.oracle.best_mix(where / self.factor, worth)
            except SolverError:  # A cell that barely touches the set keeps its plain bound.
                bounds[cell] = worth.max()
                continue
            if mix is not None:
                bounds[cell], points[cell] = mix @ worth, mix @ where
        return bounds, self.pull_inside(points)
