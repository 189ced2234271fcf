"""What a variable's attributes say, as rows. And which row gives a variable its sign."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from robustnet.solvers.expressions.forms import dense, unwrapped


def attribute_rows(x: cp.Variable, written: Iterable[cp.Constraint]) -> list[cp.Constraint]:
    """The rows that the attributes of x stand for, but for those that the `written` rows imply."""
    written = list(written)
    has = x.attributes
    lower, upper = x.bounds or (-np.inf, np.inf)
    rows: list[cp.Constraint] = []

    def add_bound(end: object, side: int) -> None:
        if (row := _bound(x, end, side, written + rows)) is not None:
            rows.append(row)

    if has["nonneg"] or has["pos"]:
        add_bound(0.0, -1)
    if has["nonpos"] or has["neg"]:
        add_bound(0.0, 1)
    add_bound(lower, -1)
    add_bound(upper, 1)
    if has["PSD"] and not any(isinstance(r, cp.PSD) and signed_by(r) is x for r in written):
        rows.append(cp.PSD(x))
    if has["NSD"]:
        rows.append(cp.PSD(-x))
    if has["diag"] or has["sparsity"]:
        is_zero = np.ones(x.shape, dtype=bool)
        is_zero[x.sparse_idx if has["sparsity"] else np.diag_indices(x.shape[0])] = False
        rows += [x[is_zero] == 0] if is_zero.any() else []
    is_semidefinite = any(isinstance(r, cp.PSD) and signed_by(r) is x for r in written + rows)
    if _is_symmetric(x) and not is_semidefinite:
        rows.append(x == (x.T if x.ndim == 2 else cp.swapaxes(x, -1, -2)))
    return rows


def limited_variable(row: cp.Constraint) -> cp.Variable | None:
    """x, if the row is one that an attribute of x could stand for."""
    bound = bound_in(row)
    return bound[0] if bound else signed_by(row)


def signed_by(row: cp.Constraint) -> cp.Variable | None:
    """x, if the row is x ≥ 0, or X ⪰ 0 for a symmetric X."""
    if isinstance(row, cp.PSD):
        x = unwrapped(row.expr)
        return x if isinstance(x, cp.Variable) and _is_symmetric(x) else _above_zero(x)
    bound = bound_in(row)
    if bound is None:
        return None
    x, end, side = bound
    return x if side < 0 and not end.any() and not _is_symmetric(x) else None


def bound_in(row: cp.Constraint) -> tuple[cp.Variable, np.ndarray, int] | None:
    """x, the numbers b and the side, if the row is x ≤ b (side 1) or x ≥ b (side −1)."""
    if isinstance(row, cp.NonNeg):
        sides = [(row.expr, cp.Constant(0.0), -1)]
    elif isinstance(row, Inequality):
        sides = [(row.args[0], row.args[1], 1), (row.args[1], row.args[0], -1)]
    else:
        return None
    for bounded, end, side in sides:
        x = unwrapped(bounded)
        is_whole = isinstance(x, cp.Variable) and x.shape == row.shape
        if is_whole and end.is_constant() and end.is_real() and not end.parameters():
            return x, dense(end.value), side
    return None


def _bound(x: cp.Variable, end: object, side: int, known: list[cp.Constraint]) -> cp.Constraint:
    """x ≤ end for side 1 and x ≥ end for side −1, or None if that says nothing new."""
    bounded = x
    if not isinstance(end, cp.Expression):
        numbers = dense(end)
        tightest = np.full(x.shape, np.inf)
        for other, limit, its_side in filter(None, map(bound_in, known)):
            if other is x and its_side == side:
                tightest = np.minimum(tightest, side * limit)
        if (tightest <= side * numbers).all():
            return None
        if not (is_finite := np.isfinite(numbers)).all():
            bounded, numbers = x[is_finite], numbers[is_finite]
        end = numbers.flat[0] if (numbers == numbers.flat[0]).all() else numbers
    return bounded <= end if side > 0 else bounded >= end


def _is_symmetric(x: cp.Variable) -> bool:
    return any(x.attributes[each] for each in ("symmetric", "PSD", "NSD"))


def _above_zero(difference: cp.Expression) -> cp.Variable | None:
    """X, for the X − 0 that cvxpy makes of `X >> 0`."""
    if not isinstance(difference, cp.atoms.affine.add_expr.AddExpression):
        return None
    x, *rest = map(unwrapped, difference.args)
    is_variable = isinstance(x, cp.Variable) and _is_symmetric(x)
    return x if is_variable and all(each.is_zero() for each in rest) else None
