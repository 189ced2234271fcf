"""Look inside the constraints that users write: check them, compare them and scale them."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from scipy import sparse

from robustnet.errors import InputError, RobustnetError

_NORMS = (cp.Pnorm, cp.abs, cp.norm1, cp.norm_inf, cp.sum_largest)
_HOMOGENEOUS = (AddExpression, NegExpression, Sum, cp.max, cp.maximum, cp.min, cp.minimum, *_NORMS)


def convex_constraints(
    call: Callable[[], Any], what: str, integers: bool = False
) -> list[cp.Constraint]:
    """What a user's function returns, as a list of DCP constraints."""
    try:
        result = call()
    except RobustnetError:
        raise
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
    constraints = list(result) if isinstance(result, list | tuple) else [result]
    for number, constraint in enumerate(constraints, 1):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"{what} must give a list of cvxpy constraints, not {constraint!r}.")
        if not constraint.is_dcp() or (not integers and _has_integers(constraint)):
            raise InputError(
                f"{what} is not convex by cvxpy's rules, at constraint {number}: {constraint}"
            )
        for parameter in constraint.parameters():
            if parameter.value is None:
                raise InputError(
                    f"{what} uses the Parameter {parameter.name()}, which has no value."
                )
    return constraints


def _has_integers(constraint: cp.Constraint) -> bool:
    kinds = (variable.attributes for variable in constraint.variables())
    return isinstance(constraint, cp.FiniteSet) or any(k["boolean"] or k["integer"] for k in kinds)


def contents(node: Any) -> Any:
    """The structure and numbers of a cvxpy expression, without the names of its variables."""
    if isinstance(node, cp.Variable):
        return node.shape
    if isinstance(node, cp.Constant | cp.Parameter):
        return np.asarray(
            node.value.toarray() if sparse.issparse(node.value) else node.value
        ).tobytes()
    options = None if isinstance(node, cp.Constraint) else repr(node.get_data())
    return type(node), options, list(map(contents, node.args))


def near_one(constraint: cp.Constraint, share: cp.Variable) -> cp.Constraint:
    """Divide a user's constraint by its own scale, whatever unit of money it is written in."""
    if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        return constraint
    values = []
    with np.errstate(all="ignore"):
        for trial in (np.ones(share.size), np.linspace(2, 3, share.size)):
            share.value = trial
            values.append(constraint.expr.value)
    share.value = None
    scale = np.nan if values[0] is None else np.abs(values[1] - values[0]).max()
    if not 0 < scale < np.inf:
        return constraint
    return type(constraint)(_divided(constraint.expr, scale), cp.Constant(0))


def _divided(expression: cp.Expression, scale: float) -> cp.Expression:
    """Divide inside norms and the like, since cvxpy gives each a helper variable of its size."""
    if isinstance(expression, _HOMOGENEOUS) and not expression.is_affine():
        return expression.copy([_divided(part, scale) for part in expression.args])
    return expression / scale
