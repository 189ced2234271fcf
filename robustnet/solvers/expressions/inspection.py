"""Look inside the constraints that users write: check them and compare them."""

from collections.abc import Callable, Iterable
from hashlib import sha256
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs
from robustnet.errors import InputError, RobustnetError
from robustnet.solvers.expressions.labels import align


def listed_constraints(
    call: Callable[[], Any], what: str, names: Iterable[pd.Index] = ()
) -> list[cp.Constraint]:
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
    align(constraints, names)
    return constraints


def convex_constraints(
    call: Callable[[], Any], what: str, integers: bool = False, names: Iterable[pd.Index] = ()
) -> list[cp.Constraint]:
    """The same, each of them convex."""
    constraints = listed_constraints(call, what, names)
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
