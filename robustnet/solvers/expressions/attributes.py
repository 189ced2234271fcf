"""What a variable's attributes say, as rows. And which row gives a variable its sign."""

from collections.abc import Iterable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from robustnet.array_types import Floats
from robustnet.solvers.expressions.forms import dense, unwrapped

_AT_MOST = 1
_AT_LEAST = -1


class Bound(NamedTuple):
    """x ≤ end for the side 1, and x ≥ end for the side −1."""

    x: cp.Variable
    end: Floats
    side: int


def attribute_rows(x: cp.Variable, written: Iterable[cp.Constraint]) -> list[cp.Constraint]:
    """The rows that the attributes of x stand for, but for those that the `written` rows imply."""
    written = list(written)
    has = x.attributes
    rows: list[cp.Constraint] = []
    if has["nonneg"] or has["pos"]:
        rows += _new_bound(x, 0.0, _AT_LEAST, written + rows)
    if has["nonpos"] or has["neg"]:
        rows += _new_bound(x, 0.0, _AT_MOST, written + rows)
    if x.bounds:
        lower, upper = x.bounds
        rows += _new_bound(x, lower, _AT_LEAST, written + rows)
        rows += _new_bound(x, upper, _AT_MOST, written + rows)
    if has["PSD"] and not _is_held_semidefinite(x, written):
        rows.append(cp.PSD(x))
    if has["NSD"]:
        rows.append(cp.PSD(-x))
    if has["diag"] or has["sparsity"]:
        is_zero = np.ones(x.shape, dtype=bool)
        is_zero[x.sparse_idx if has["sparsity"] else np.diag_indices(x.shape[0])] = False
        if is_zero.any():
            rows.append(x[is_zero] == 0)
    if _is_symmetric(x) and not _is_held_semidefinite(x, written + rows):
        rows.append(x == (x.T if x.ndim == 2 else cp.swapaxes(x, -1, -2)))
    return rows


def limited_variable(row: cp.Constraint) -> cp.Variable | None:
    """x, if the row is one that an attribute of x could stand for."""
    bound = bound_in(row)
    return signed_by(row) if bound is None else bound.x


def signed_by(row: cp.Constraint) -> cp.Variable | None:
    """x, if the row is x ≥ 0, or X ⪰ 0 for a symmetric X."""
    if isinstance(row, cp.PSD):
        x = unwrapped(row.expr)
        return x if isinstance(x, cp.Variable) and _is_symmetric(x) else _above_zero(x)
    bound = bound_in(row)
    if bound is None or bound.side != _AT_LEAST or bound.end.any() or _is_symmetric(bound.x):
        return None
    return bound.x


def bound_in(row: cp.Constraint) -> Bound | None:
    """The row as a bound, if it compares a whole variable with plain numbers."""
    if isinstance(row, cp.NonNeg):
        readings = [(row.expr, cp.Constant(0.0), _AT_LEAST)]
    elif isinstance(row, Inequality):
        left, right = row.args
        readings = [(left, right, _AT_MOST), (right, left, _AT_LEAST)]
    else:
        return None
    for bounded, end, side in readings:
        x = unwrapped(bounded)
        is_whole = isinstance(x, cp.Variable) and x.shape == row.shape
        if is_whole and end.is_constant() and end.is_real() and not end.parameters():
            return Bound(x, dense(end.value), side)
    return None


def _new_bound(
    x: cp.Variable, end: cp.Expression | Floats | float, side: int, known: list[cp.Constraint]
) -> list[cp.Constraint]:
    """The row that bounds x by `end`, or no row if the `known` ones imply it."""
    bounded = x
    if not isinstance(end, cp.Expression):
        numbers = dense(end)
        if _is_implied(Bound(x, numbers, side), known):
            return []
        is_finite = np.isfinite(numbers)
        if not is_finite.all():
            bounded = x[is_finite]
            numbers = numbers[is_finite]
        end = numbers.flat[0] if (numbers == numbers.flat[0]).all() else numbers
    return [bounded <= end if side == _AT_MOST else bounded >= end]


def _is_implied(bound: Bound, known: list[cp.Constraint]) -> bool:
    """Times its side, each bound is an upper one, and the least of those is the tightest."""
    tightest = np.full(bound.x.shape, np.inf)
    for other in filter(None, map(bound_in, known)):
        if other.x is bound.x and other.side == bound.side:
            tightest = np.minimum(tightest, other.side * other.end)
    return bool((tightest <= bound.side * bound.end).all())


def _is_held_semidefinite(x: cp.Variable, rows: list[cp.Constraint]) -> bool:
    return any(isinstance(row, cp.PSD) and signed_by(row) is x for row in rows)


def _is_symmetric(x: cp.Variable) -> bool:
    return any(x.attributes[each] for each in ("symmetric", "PSD", "NSD"))


def _above_zero(difference: cp.Expression) -> cp.Variable | None:
    """X, for the X − 0 that cvxpy makes of `X >> 0`."""
    if not isinstance(difference, cp.atoms.affine.add_expr.AddExpression):
        return None
    x, *rest = map(unwrapped, difference.args)
    is_variable = isinstance(x, cp.Variable) and _is_symmetric(x)
    return x if is_variable and all(each.is_zero() for each in rest) else None
