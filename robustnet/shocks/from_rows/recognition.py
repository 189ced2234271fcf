"""Prove that a custom set is one of the plain regions, so that the fast methods apply."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.clearing.linear import ratio
from robustnet.errors import SolverError
from robustnet.inputs import Array
from robustnet.progress import stopping_at, time_in_hand
from robustnet.shocks.from_rows.oracle import Oracle
from robustnet.shocks.from_rows.region import CustomRegion
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.capped import Capped
from robustnet.shocks.regions.norms import NormRegion, Polytope, ball
from robustnet.solvers.problem import ScaledProblem
from robustnet.solvers.programs.compiled import conic_form
from robustnet.solvers.programs.scaling import Bounds, column_sizes, row_sizes

# The proofs are linear programs whose size is the square of the number of assets.
_MOST_FOR_A_BOX, _MOST_FOR_A_BUDGET = 150, 40
_WORST_CONDITION = 1e6  # Of a matrix that is inverted: it then costs at most six digits.


def region_of(oracle: Oracle) -> Region:
    """The checked set, in its plainest form."""
    if (plain := as_capped_ball(oracle)) is not None:
        return plain
    low, high = oracle.ends
    if np.count_nonzero(high > low) <= 1:
        return Polytope(low, high, np.inf)
    custom = _UnrecognisedRegion(oracle, 1.0, low, high)
    return _as_polytope(custom, low, high) or custom


@dataclass(frozen=True, eq=False)
class _UnrecognisedRegion(CustomRegion):
    """A set that is not plain as a whole. Its harmful side may be, as under a floor on prices."""

    _sides: dict[bytes, Polytope | None] = field(default_factory=dict, init=False)

    def adverse(self, exposure: Array) -> Region:
        harmful = Polytope(self.low, self.high, np.inf).adverse(exposure)
        if np.array_equal(harmful.high - harmful.low, self.high - self.low):
            return self
        if (key := np.append(harmful.low, harmful.high).tobytes()) not in self._sides:
            self._sides[key] = _as_polytope(self, harmful.low, harmful.high)
        return self if (plain := self._sides[key]) is None else plain.adverse(exposure)


def as_capped_ball(oracle: Oracle) -> Region | None:
    """The set without a solver, if it is limits on single prices and at most one plain norm."""
    delta, balls = cp.Variable(oracle.count), list[NormRegion]()
    low, high = np.full(oracle.count, -np.inf), np.full(oracle.count, np.inf)
    for row in oracle.constraints(delta):
        if (found := _as_ball(row, delta)) and np.array_equal(found[1], np.eye(oracle.count)):
            ends = found[0].low, found[0].high
            balls += [] if found[0].is_box else [found[0]]
        elif (limits := _as_limits(row, delta)) is not None:
            ends = limits
        else:
            return None
        low, high = np.maximum(low, ends[0]), np.minimum(high, ends[1])
    if len(balls) > 1 or not np.isfinite(high - low).all():
        return None
    return Capped.of(balls[0], low, high) if balls else Polytope(low, high, np.inf)


def _as_limits(row: cp.Constraint, delta: cp.Variable) -> tuple[Array, Array] | None:
    """For linear inequalities that each name one price and allow 0: the ends that they set."""
    if not isinstance(row, cp.constraints.Inequality) or (form := _affine(row.expr, delta)) is None:
        return None
    matrix, level = form
    if (np.count_nonzero(matrix, axis=1) > 1).any() or (level > 0).any():
        return None
    ends = ratio(-level[:, None], matrix) + 0.0
    low = np.where(matrix < 0, ends, -np.inf).max(axis=0)
    return low, np.where(matrix > 0, ends, np.inf).min(axis=0)


def _affine(expression: cp.Expression, delta: cp.Variable) -> tuple[Array, Array] | None:
    """M and b, if the expression is Mδ + b."""
    if not expression.is_affine() or [each.id for each in expression.variables()] != [delta.id]:
        return None
    delta.value = np.zeros(delta.size)
    # Differences would lose a small slope beside a large constant.
    (slopes,), level = expression.grad.values(), np.ravel(expression.value, order="F")
    matrix = (
        slopes.toarray() if sparse.issparse(slopes) else np.reshape(slopes, (delta.size, -1))
    ).T
    return (matrix, level) if np.isfinite(matrix).all() and np.isfinite(level).all() else None


def as_ball(oracle: Oracle) -> tuple[Region, Array] | None:
    """For the one constraint ‖Mδ‖ₚ ≤ r, or its square: a ball, and the matrix that maps it to δ."""
    rows = oracle.constraints(delta := cp.Variable(oracle.count))
    return _as_ball(rows[0], delta) if len(rows) == 1 else None


def _as_ball(row: cp.Constraint, delta: cp.Variable) -> tuple[NormRegion, Array] | None:
    if not isinstance(row, cp.constraints.Inequality) or row.size != 1:
        return None
    left, limit = row.args
    if not limit.is_constant() or not 0 < (level := np.ravel(limit.value)[0]) < np.inf:
        return None
    if (norm := _as_norm(left, level)) is None:
        return None
    inner, p, radius, factor = norm
    if (form := _affine(inner, delta)) is None or form[1].any():
        return None
    matrix = form[0] / radius if factor is None else factor @ form[0] / radius
    if not np.isfinite(matrix).all() or not matrix.any(axis=0).all():
        return None
    scale = np.linalg.norm(matrix, p, axis=0)
    if (np.count_nonzero(matrix, axis=1) <= 1).all():
        return ball(1 / scale, p), np.eye(delta.size)
    square = np.linalg.qr(matrix / scale).R if p == 2 else matrix / scale
    if square.shape[0] != delta.size or np.linalg.cond(square) > _WORST_CONDITION:
        return None
    return ball(np.ones(delta.size), p), np.linalg.inv(square) / scale[:, None]


def _as_norm(left: Any, level: float) -> tuple[cp.Expression, float, float, Array | None] | None:
    """Write left ≤ level as ‖factor @ inner‖ₚ ≤ radius. Gives inner, p, radius and factor."""
    inner, *rest = left.args or [None]
    if left.size != 1 or not all(each.is_constant() for each in rest):
        return None
    if isinstance(left, cp.Pnorm | cp.norm1 | cp.norm_inf):
        p = getattr(left, "p", 1.0 if isinstance(left, cp.norm1) else np.inf)
        return inner, float(p), level, None
    if isinstance(left, cp.quad_over_lin):
        return inner, 2.0, np.sqrt(level * np.ravel(rest[0].value)[0]), None
    if isinstance(left, cp.Sum) and isinstance(inner, cp.Power) and inner.p.value == 2:
        return inner.args[0], 2.0, np.sqrt(level), None
    if isinstance(left, cp.QuadForm):
        form = rest[0].value.toarray() if sparse.issparse(rest[0].value) else rest[0].value
        with suppress(np.linalg.LinAlgError):
            return inner, 2.0, np.sqrt(level), np.linalg.cholesky(form).T
    return None


def _as_polytope(region: CustomRegion, low: Array, high: Array) -> Polytope | None:
    """A shortcut that fails, or takes long, leaves the set to the general methods."""
    with suppress(SolverError), stopping_at(time_in_hand().share(0.3)):
        return _proven_polytope(region, low, high)
    return None


def _proven_polytope(region: CustomRegion, low: Array, high: Array) -> Polytope | None:
    """The polytope with these ends, if it lies in the set and holds every point of it, clipped."""
    if not region.is_polytope or len(low) > _MOST_FOR_A_BOX:
        return None
    ends = np.where(low < 0, low, high)
    budget = region.support(ratio(1.0, ends)[None])[0]
    guess = Polytope(
        low, high, max(round(budget) if abs(budget - round(budget)) < 1e-9 else budget, 1)
    )
    if not guess.is_box and len(low) > _MOST_FOR_A_BUDGET:
        return None
    # Most sets that differ show it in a direction or two, at far less cost than a proof.
    probes = ratio(
        1.0, np.array([np.where(high > 0, high, low), ends * np.linspace(1, 2, len(ends))])
    )
    if not np.allclose(guess.support(probes), region.support(probes), rtol=1e-7, atol=0.0):
        return None
    unit = np.where(region.high > region.low, region.high - region.low, 1.0)
    move = cp.Variable(len(unit))
    point = cp.multiply(unit, move)
    theirs = _inequalities(region.constraints(point), move)
    if not _contains(theirs, _inequalities(guess.constraints(point), move)):
        return None
    if guess.is_box:  # The set lies within its own ends.
        return guess
    per_fall, per_rise = ratio(unit, low), ratio(unit, high)
    parts = cp.maximum(cp.multiply(per_fall, move), cp.multiply(per_rise, move))
    return (
        guess if _contains(_inequalities([cp.sum(parts) <= guess.budget], move), theirs) else None
    )


def _inequalities(constraints: list[cp.Constraint], move: cp.Variable) -> tuple[Any, Array, Array]:
    """G and h of Gz ≤ h, in numbers near 1, and where `move` stands in z."""
    program, place = conic_form(constraints, move)
    rows, limits, cones = program.rows, program.limits, program.cones
    known = Bounds(program).sizes(limits)
    known[place] = 1.0
    sizes = column_sizes(program, known)
    binding = np.flatnonzero(np.isfinite(limits))
    twice = np.append(binding, np.arange(cones.zero))  # An equation is two inequalities.
    signs = np.where(np.arange(len(twice)) < len(binding), 1.0, -1.0)
    scale = signs / row_sizes(program, limits, sizes)[twice]
    return rows[twice].multiply(np.outer(scale, sizes)).tocsr(), limits[twice] * scale, place


def _contains(outer: tuple[Any, Array, Array], inner: tuple[Any, Array, Array]) -> bool:
    """Prove containment by Farkas' lemma, with the outer helper variables affine in the inner."""
    (rows, limits, place), (inner_rows, inner_limits, inner_place) = outer, inner
    lift = cp.Variable((rows.shape[1], inner_rows.shape[1]))
    shift = cp.Variable(rows.shape[1])
    multipliers = cp.Variable((len(limits), len(inner_limits)), nonneg=True)
    constraints = [
        lift[place] == np.eye(inner_rows.shape[1])[inner_place],
        shift[place] == 0,
        multipliers @ inner_rows == rows @ lift,
        multipliers @ inner_limits + rows @ shift <= limits,
    ]
    proof = ScaledProblem(cp.Minimize(0), constraints)
    return proof.optimise() and proof.status == cp.OPTIMAL
