"""Look inside the constraints that users write: check them, compare them and copy them."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops.lin_utils import get_id
from scipy import sparse

from robustnet.errors import InputError, RobustnetError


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
        if not constraint.is_dcp() or (not integers and has_integers(constraint)):
            raise InputError(
                f"{what} is not convex by cvxpy's rules, at constraint {number}: {constraint}"
            )
        for parameter in constraint.parameters():
            if parameter.value is None:
                raise InputError(
                    f"{what} uses the Parameter {parameter.name()}, which has no value."
                )
    return constraints


def has_integers(constraint: cp.Constraint | cp.Expression) -> bool:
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
    options = (
        None if isinstance(node, cp.Constraint) else repr(list(map(_plain, node.get_data() or ())))
    )
    return type(node), options, list(map(contents, node.args))


def _plain(option: Any) -> Any:
    return option.tolist() if hasattr(option, "tolist") else getattr(option, "value", option)


class Copier:
    """Copies constraints and expressions with other leaves, and fresh variables for the rest.

    `bounds` gathers the rows that stand for bounds given as expressions, which are copied too.
    """

    def __init__(self, replacements: Iterable[tuple[Any, Any]], suffix: str = "") -> None:
        self._leaves = {id(old): new for old, new in replacements}
        self._suffix = suffix
        self.bounds: list[cp.Constraint] = []

    def __call__(self, item: Any) -> Any:
        for variable in item.variables():
            if id(variable) not in self._leaves:
                self._renew(variable)
        twin = item.tree_copy(self._leaves)
        if isinstance(twin, cp.Constraint):
            twin.id, twin.label = get_id(), item.label and item.label + self._suffix
        return twin

    def _renew(self, variable: cp.Variable) -> None:
        kinds = {kind: value for kind, value in variable.attributes.items() if value}
        varies = any(isinstance(end, cp.Expression) for end in variable.bounds or ())
        if varies:
            del kinds["bounds"]
        self._leaves[id(variable)] = cp.Variable(
            variable.shape, variable.name() + self._suffix, **kinds
        )
        if varies:
            rows: list[cp.Constraint] = []
            variable._bound_domain(variable, rows)
            self.bounds += [self(row.set_label(f"bounds of {variable.name()}")) for row in rows]


def written(item: Any) -> str:
    """A constraint or an expression on one line, with labels in place of what they stand for."""
    if isinstance(item, cp.constraints.Inequality | cp.constraints.Equality):
        sign = " <= " if isinstance(item, cp.constraints.Inequality) else " == "
        return sign.join(map(written, item.args))
    text = item.name() if isinstance(item, cp.Constraint) else item.format_labeled()
    return " ".join(tidy(text).split())


def tidy(text: str) -> str:
    """What cvxpy prints, closer to what was typed."""
    text = text.replace("+ -", "- ").replace(", None, False", "")
    text = re.sub(r"Promote\(([\w.\[\]+-]+), \([\d, ]+\)\)", r"\1", text)
    text = re.sub(r"reshape\(([^(),]+), \(1,\), F\)", r"\1", text)
    text = re.sub(r"PowerApprox\((\w+), 2\.0\)", r"square(\1)", text)
    return re.sub(r"quad_over_lin\((\w+), 1\.0\)", r"sum_squares(\1)", text).replace("Sum(", "sum(")
