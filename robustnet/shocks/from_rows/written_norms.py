"""Read a ball, or a ball within a box, off the way a custom set is written. No solver is asked."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.matrices import dense
from robustnet.shocks.from_rows.oracle import Oracle
from robustnet.shocks.regions.base import Box, Region
from robustnet.shocks.regions.capped import Capped
from robustnet.shocks.regions.norms import NormRegion, Polytope, ball, p_norms

# Of a matrix that is inverted: it then costs at most six digits.
_WORST_CONDITION = 1e6


class MappedBall(NamedTuple):
    """The set of δ = root @ f, for f in `ball`."""

    ball: NormRegion
    root: Floats


class _Affine(NamedTuple):
    """matrix @ δ + constant."""

    matrix: Floats
    constant: Floats


class _NormLimit(NamedTuple):
    """‖factor @ inner‖ₚ ≤ radius, where no factor stands for the identity."""

    inner: cp.Expression
    p: float
    radius: float
    factor: Floats | None = None


def as_ball(oracle: Oracle) -> MappedBall | None:
    """The set, if it is the one constraint ‖Mδ‖ₚ ≤ r, or its square."""
    delta = cp.Variable(oracle.count)
    rows = oracle.constraints(delta)
    return _row_as_ball(rows[0], delta) if len(rows) == 1 else None


def as_capped_ball(oracle: Oracle) -> Region | None:
    """The set, if it is limits on single prices and at most one round ball or ℓ1 ball.

    Each row is rewritten as an equal set (docs/proofs.md#a-norm-as-it-is-written).
    """
    delta = cp.Variable(oracle.count)
    balls = []
    low = np.full(oracle.count, -np.inf)
    high = np.full(oracle.count, np.inf)
    for row in oracle.constraints(delta):
        found = _row_as_ball(row, delta)
        if found is not None and np.array_equal(found.root, np.eye(oracle.count)):
            ends: Box | None = Box(found.ball.low, found.ball.high)
            if not found.ball.is_box:
                balls.append(found.ball)
        else:
            ends = _row_as_limits(row, delta)
        if ends is None:
            return None
        low = np.maximum(low, ends.low)
        high = np.minimum(high, ends.high)
    if len(balls) > 1 or not np.isfinite(high - low).all():
        return None
    return Capped.of(balls[0], low, high) if balls else Polytope(low, high, np.inf)


def _row_as_limits(row: cp.Constraint, delta: cp.Variable) -> Box | None:
    """For linear inequalities that each name one price and allow 0: the ends that they set."""
    if not isinstance(row, cp.constraints.Inequality):
        return None
    form = _as_affine(row.expr, delta)  # The row says that this is at most 0.
    if form is None:
        return None
    if (np.count_nonzero(form.matrix, axis=1) > 1).any() or (form.constant > 0).any():
        return None
    ends = ratio(-form.constant[:, None], form.matrix) + 0.0  # The sum turns −0 into 0.
    return Box(
        low=np.where(form.matrix < 0, ends, -np.inf).max(axis=0),
        high=np.where(form.matrix > 0, ends, np.inf).min(axis=0),
    )


def _row_as_ball(row: cp.Constraint, delta: cp.Variable) -> MappedBall | None:
    """Bring the row to the form ‖Mδ‖ₚ ≤ 1."""
    if not isinstance(row, cp.constraints.Inequality) or row.size != 1:
        return None
    left, right = row.args
    if not right.is_constant():
        return None
    level = np.ravel(right.value)[0]
    limit = _as_norm_limit(left, level) if 0 < level < np.inf else None
    if limit is None:
        return None
    form = _as_affine(limit.inner, delta)
    if form is None or form.constant.any():
        return None
    matrix = form.matrix if limit.factor is None else limit.factor @ form.matrix
    return _ball_under(matrix / limit.radius, limit.p)


def _ball_under(matrix: Floats, p: float) -> MappedBall | None:
    """‖Mδ‖ₚ ≤ 1 is the image of a ball, if M is like a diagonal or can be inverted.

    (docs/proofs.md#a-norm-as-it-is-written)
    """
    if not np.isfinite(matrix).all() or not matrix.any(axis=0).all():
        return None
    count = matrix.shape[1]
    column_norms = p_norms(np.abs(matrix.T), p)
    if (np.count_nonzero(matrix, axis=1) <= 1).all():
        return MappedBall(ball(1 / column_norms, p), np.eye(count))
    balanced = matrix / column_norms
    square = np.linalg.qr(balanced).R if p == 2 else balanced
    if len(square) != count or np.linalg.cond(square) > _WORST_CONDITION:
        return None
    return MappedBall(ball(np.ones(count), p), np.linalg.inv(square) / column_norms[:, None])


def _as_norm_limit(left: cp.Expression, level: float) -> _NormLimit | None:
    """left ≤ level, if `left` is a norm or the square of one."""
    if left.size != 1 or not left.args:
        return None
    inner, *others = left.args
    if not all(each.is_constant() for each in others):
        return None
    if isinstance(left, cp.norm1):
        return _NormLimit(inner, 1.0, level)
    if isinstance(left, cp.norm_inf):
        return _NormLimit(inner, np.inf, level)
    if isinstance(left, cp.Pnorm):
        return _NormLimit(inner, float(left.p), level)
    if isinstance(left, cp.quad_over_lin):
        return _NormLimit(inner, 2.0, np.sqrt(level * np.ravel(others[0].value)[0]))
    if isinstance(left, cp.Sum) and isinstance(inner, cp.Power) and inner.p.value == 2:
        return _NormLimit(inner.args[0], 2.0, np.sqrt(level))
    if isinstance(left, cp.QuadForm):
        try:
            factor = np.linalg.cholesky(dense(others[0].value)).T
        except np.linalg.LinAlgError:  # The form is singular.
            return None
        return _NormLimit(inner, 2.0, np.sqrt(level), factor)
    return None


def _as_affine(expression: cp.Expression, delta: cp.Variable) -> _Affine | None:
    """None unless the expression is affine in δ alone, with finite numbers."""
    if not expression.is_affine() or [each.id for each in expression.variables()] != [delta.id]:
        return None
    delta.value = np.zeros(delta.size)
    constant = np.ravel(expression.value, order="F")
    # Differences of values would lose a small slope beside a large constant.
    (gradient,) = expression.grad.values()
    by_price = np.reshape(dense(gradient), (delta.size, -1))
    is_finite = np.isfinite(by_price).all() and np.isfinite(constant).all()
    return _Affine(by_price.T, constant) if is_finite else None
