"""Tell a statement's own Variables and Parameters from those of another.

Running a notebook's first cell again makes a new statement. Rows that were written for the old
one still solve, but say nothing about the new one's payments.
"""

from collections.abc import Iterator

import cvxpy as cp

from robustnet.errors import InputError, notice
from robustnet.solvers.expressions.named import Named
from robustnet.solvers.expressions.trees import Node, nodes, written

_ROLE = "_role_in_its_statement"
_USERS_ATTRIBUTES = "_users_attributes"
_INPUTS = ("shock", "eps", "budget")  # Other Parameters, such as weights, may well be shared.


def users_attributes(statement: object) -> set[str]:
    """The names of the attributes that the user has added. They are no part of the statement."""
    return vars(statement).get(_USERS_ATTRIBUTES, set())


def note_users_attribute(statement: object, name: str) -> None:
    vars(statement)[_USERS_ATTRIBUTES] = users_attributes(statement) | {name}


def mark_symbols(statement: object) -> None:
    """Note on each of its symbols the name by which the statement offers it."""
    for name, symbol in _symbols(statement):
        setattr(symbol, _ROLE, name)


def check_symbols(statement: object, items: dict[str, Node], *, may_be_joined: bool) -> None:
    """Refuse an objective and rows, in that order, that were written for another statement.

    Two statements may also be joined on purpose. If `may_be_joined`, and this one's symbols stand
    in the objective and in a row, that only draws a notice.
    """
    own = {id(symbol) for _, symbol in _symbols(statement)}
    marked = {
        name: [node for node in nodes([item]) if _ROLE in vars(node)]
        for name, item in items.items()
    }
    strangers = [(name, each) for name in items for each in marked[name] if id(each) not in own]
    if not strangers:
        return
    name, stranger = strangers[0]
    words = (
        f"The `{getattr(stranger, _ROLE)}` in {name} belongs to another problem: "
        f"{written(items[name])}. That happens when the cell that makes the problem is run again. "
        f"Write it anew, with the symbols of this {type(statement).__name__}."
    )
    own_in_objective, *own_in_rows = (own & set(map(id, each)) for each in marked.values())
    if not (may_be_joined and own_in_objective and any(own_in_rows)):
        raise InputError(words)
    notice(words)


def _symbols(statement: object) -> Iterator[tuple[str, cp.Expression]]:
    """The Variables and the inputs that it offers, each with the name of its attribute."""
    for name, value in vars(statement).items():
        if name.startswith("_") or name in users_attributes(statement):
            continue
        for each in value if isinstance(value, list) else [value]:
            leaf = each.args[0] if isinstance(each, Named) else each
            is_input = isinstance(leaf, cp.Parameter) and name in _INPUTS
            if is_input or isinstance(leaf, cp.Variable):
                yield name, leaf
