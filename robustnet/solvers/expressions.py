"""Look inside the constraints that users write: check them, compare them and copy them."""

import re
from collections.abc import Callable, Iterable
from hashlib import sha256
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.lin_ops.lin_utils import get_id
from scipy import sparse

from robustnet import inputs
from robustnet.errors import InputError, RobustnetError


def listed_constraints(call: Callable[[], Any], what: str) -> list[cp.Constraint]:
    """What a user's function returns, as a list of constraints."""
    try:
        result = call()
    except RobustnetError:
        raise
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
    constraints = inputs.listed(result)
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"{what} must give a list of cvxpy constraints, not {constraint!r}.")
        for parameter in constraint.parameters():
            if parameter.value is None:
                raise InputError(
                    f"{what} uses the Parameter {parameter.name()}, which has no value."
                )
    return constraints


def convex_constraints(
    call: Callable[[], Any], what: str, integers: bool = False
) -> list[cp.Constraint]:
    """The same, each of them convex."""
    constraints = listed_constraints(call, what)
    for number, constraint in enumerate(constraints, 1):
        if not constraint.is_dcp() or (not integers and has_integers(constraint)):
            raise InputError(
                f"{what} is not convex by cvxpy's rules, at constraint {number}: {constraint}"
            )
    return constraints


def has_integers(constraint: cp.Constraint | cp.Expression) -> bool:
    kinds = (variable.attributes for variable in constraint.variables())
    return isinstance(constraint, cp.FiniteSet) or any(k["boolean"] or k["integer"] for k in kinds)


def fingerprint(constraints: list[cp.Constraint]) -> bytes:
    """Equal just for the same structure and numbers, whatever the variables are called."""
    digest, numbers = sha256(), dict[int, int]()

    def add(node: Any) -> None:
        if isinstance(node, cp.Variable):
            add([numbers.setdefault(node.id, len(numbers)), node.shape, *node.attributes.items()])
        elif isinstance(node, cp.Constant | cp.Parameter):
            add(node.value)
        elif isinstance(node, cp.Expression | cp.Constraint):
            options = node.get_data() or []  # A constraint's last is its id.
            is_row = isinstance(node, cp.Constraint)
            add([type(node).__name__, options[:-1] if is_row else options, node.args])
        elif isinstance(node, list | tuple):
            for each in (len(node), *node):
                add(each)
        elif isinstance(node, np.ndarray) or sparse.issparse(node):
            dense = node.toarray() if sparse.issparse(node) else node
            digest.update(repr(dense.shape).encode() + dense.tobytes())
        elif not isinstance(node, pd.Index):
            digest.update(f"{node!r},".encode())

    add(constraints)
    return digest.digest()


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


def renumber(items: Iterable[Any]) -> None:
    """Give copied cvxpy objects ids of their own. cvxpy takes two with one id to be the same."""
    waiting, seen = list(items), set()
    while waiting:
        if id(node := waiting.pop()) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, list | tuple):
            waiting += node
        elif isinstance(node, cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize):
            if hasattr(node, "id"):
                node.id = get_id()
            for cached in [name for name in vars(node) if name.endswith("canonical_form")]:
                delattr(node, cached)
            waiting += [node.args, *map(vars(node).get, ("dual_variables", "bounds", "p"))]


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
