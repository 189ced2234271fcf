"""Look inside the constraints that users write: check them and compare them."""

from collections.abc import Callable, Iterable
from hashlib import sha256

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs
from robustnet.errors import InputError, RobustnetError
from robustnet.solvers.expressions.labels import align
from robustnet.solvers.expressions.trees import Node, children, nodes


def listed_constraints(
    call: Callable[[], object], what: str, names: Iterable[pd.Index] = ()
) -> list[cp.Constraint]:
    """What a user's function returns, as a list of constraints whose tables follow `names`.

    `what` is how a message speaks of the function.
    """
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
    call: Callable[[], object],
    what: str,
    *,
    allow_integers: bool = False,
    names: Iterable[pd.Index] = (),
) -> list[cp.Constraint]:
    """The same, each of them convex."""
    constraints = listed_constraints(call, what, names)
    for number, constraint in enumerate(constraints, 1):
        if not constraint.is_dcp() or (has_integers(constraint) and not allow_integers):
            raise InputError(
                f"{what} is not convex by cvxpy's rules, at constraint {number}: {constraint}"
            )
    return constraints


def has_integers(item: Node) -> bool:
    """Is anything in it held to separate values? That may be deep within, as in an `indicator`."""
    return any(map(_is_discrete, nodes([item])))


def _is_discrete(node: Node) -> bool:
    if isinstance(node, cp.Variable):
        return bool(node.attributes["boolean"] or node.attributes["integer"])
    return isinstance(node, cp.FiniteSet)


def fingerprint(constraints: list[cp.Constraint]) -> bytes:
    """A hash of their structure and numbers, whatever the variables are called."""
    digest = sha256()
    number_of: dict[int, int] = {}  # Variables are numbered as they first appear.

    def add(node: object) -> None:
        if isinstance(node, cp.Variable):
            number = number_of.setdefault(node.id, len(number_of))
            add([number, node.shape, *node.attributes.items()])
        elif isinstance(node, cp.Constant | cp.Parameter):
            add(node.value)
        elif isinstance(node, cp.Expression):
            add([type(node).__name__, node.get_data() or [], children(node)])
        elif isinstance(node, cp.Constraint):
            add([type(node).__name__, node.get_data()[:-1], children(node)])  # The last is its id.
        elif isinstance(node, list | tuple):
            for each in (len(node), *node):
                add(each)
        elif isinstance(node, sparse.sparray | sparse.spmatrix):
            add(node.toarray())
        elif isinstance(node, np.ndarray):
            digest.update(repr(node.shape).encode() + node.tobytes())
        elif not isinstance(node, pd.Index):
            digest.update(f"{node!r},".encode())

    add(constraints)
    return digest.digest()
