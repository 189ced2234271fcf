"""The form that every problem is compiled to, and what solving it gives."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from robustnet.inputs import Array

OPTIMAL, INACCURATE = "optimal", "optimal_inaccurate"
INFEASIBLE, UNBOUNDED, STOPPED, FAILED = "infeasible", "unbounded", "user_limit", "solver_error"


@dataclass(frozen=True)
class Cones:
    """How many rows lie in each cone, in this order. The names are cvxpy's.

    A second-order cone (t, x) means ‖x‖ ≤ t. One that is `rotated` is (u, v, x), and means
    ‖x‖² ≤ 4uv. Squares compile to those, and in that form u and v can have units of their own.
    """

    zero: int = 0
    nonneg: int = 0
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()
    exp: int = 0
    p3d: tuple[float, ...] = ()
    rotated: tuple[bool, ...] = ()

    @property
    def linear(self) -> int:
        return self.zero + self.nonneg

    @cached_property
    def edges(self) -> Array:
        """The first row of each curved cone, and the end of the last."""
        sizes = [*self.soc, *(side * (side + 1) // 2 for side in self.psd)]
        sizes += [3] * (self.exp + len(self.p3d))
        return self.linear + np.cumsum([0, *sizes])

    @property
    def are_linear(self) -> bool:
        return len(self.edges) == 1

    @cached_property
    def means(self) -> tuple[Array, Array]:
        """The cones that bound x by a geometric mean of u and v, and the power of u in each."""
        rotated = np.flatnonzero(self.rotated)
        powers = len(self.soc) + len(self.psd) + self.exp + np.arange(len(self.p3d))
        return np.append(rotated, powers), np.append(np.full(len(rotated), 0.5), self.p3d)

    @cached_property
    def exponential(self) -> Array:
        """The first row of each exponential cone (x, y, z), which means y·exp(x/y) ≤ z."""
        return self.edges[len(self.soc) + len(self.psd) + np.arange(self.exp)]

    def rotation(self) -> sparse.csr_array:
        """The symmetric matrix that turns each (u, v) into (u + v, u − v)."""
        first = self.edges[np.flatnonzero(self.rotated)]
        diagonal = np.ones(self.edges[-1])
        diagonal[first + 1] = -1.0
        pairs = np.append(first, first + 1), np.append(first + 1, first)
        mixed = sparse.coo_array((np.ones(2 * len(first)), pairs), shape=(len(diagonal),) * 2)
        return (sparse.diags_array(diagonal) + mixed).tocsr()


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise ½zᵀPz + qᵀz + offset subject to b − Gz ∈ K.

    q is `cost`, P `quadratic`, G `rows`, b `limits` and K `cones`. `integer` lists columns.
    """

    cost: Array
    rows: sparse.csr_array
    limits: Array
    cones: Cones
    offset: float = 0.0
    quadratic: sparse.csr_array | None = None
    integer: Array = field(default_factory=lambda: np.empty(0, dtype=int))

    @property
    def is_linear(self) -> bool:
        return self.quadratic is None and self.cones.are_linear

    def gradient(self, point: Array) -> Array:
        return self.cost if self.quadratic is None else self.cost + self.quadratic @ point

    def value(self, point: Array) -> float:
        return float((self.cost + self.gradient(point)) @ point / 2 + self.offset)

    def meets_linear_rows(self, point: Array, rtol: float) -> bool:
        rows, limits = self.rows[: self.cones.linear], self.limits[: self.cones.linear]
        excess = rows @ point - limits
        excess[: self.cones.zero] = np.abs(excess[: self.cones.zero])
        return bool((excess <= rtol * (abs(rows) @ np.abs(point) + np.abs(limits))).all())

    def with_inequalities(self, rows: sparse.sparray, limits: Array) -> ConicProgram:
        """The same with `rows @ z <= limits`, which go last among the linear rows."""
        at, cones = self.cones.linear, self.cones
        return replace(
            self,
            rows=sparse.vstack([self.rows[:at], rows, self.rows[at:]], format="csr"),
            limits=np.concatenate([self.limits[:at], limits, self.limits[at:]]),
            cones=replace(cones, nonneg=cones.nonneg + len(limits)),
        )

    def with_bounds(self, columns: Array, lower: Array, upper: Array) -> ConicProgram:
        picked = sparse.eye_array(len(self.cost), format="csr")[columns]
        return self.with_inequalities(sparse.vstack([-picked, picked]), np.append(-lower, upper))


@dataclass(frozen=True, eq=False)
class Solution:
    """`point` is z and `multipliers` y. The optimum lies within `gap` of `value`.

    `error` is how far the checks are from full accuracy: up to 1, no refinement is needed.
    Values closer than `noise` cannot be told apart. For an infeasible program the multipliers
    are those of a proof.
    """

    status: str
    point: Array = field(default_factory=lambda: np.empty(0))
    multipliers: Array = field(default_factory=lambda: np.empty(0))
    value: float = np.nan
    gap: float = np.inf
    error: float = np.inf
    noise: float = 0.0
    is_feasible: bool = False

    @property
    def found(self) -> bool:
        return self.status in (OPTIMAL, INACCURATE)
