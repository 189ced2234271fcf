"""Tell a statement's own Variables and Parameters from those of another.

Running a notebook's first cell again makes a new statement. Rows that were written for the old
one still solve, but say nothing about the new one's payments.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp

from robustnet.errors import InputError, notice
from robustnet.solvers.expressions.named import Named
from robustnet.solvers.expressions.trees import nodes, written

_ROLE = "_role_in_its_statement"
_INPUTS = ("shock", "eps", "budget")  # Other Parameters, such as weights, may well be shared.


def mark_symbols(statement: Any) -> None:
    """Note on each of its symbols the name by which the statement offers it."""
    for name, symbol in _symbols(statement):
        setattr(symbol, _ROLE, name)


def check_symbols(statement: Any, rows: dict[str, Any], allow_others: bool) -> None:
    """Refuse an objective and rows that were written for another statement.

    Two statements may also be joined on purpose. With `allow_others`, that only draws a notice.
    """
    own = {id(symbol) for _, symbol in _symbols(statement)}
    marked = {
        name: [node for node in nodes([row]) if _ROLE in vars(node)] for name, row in rows.items()
    }
    strangers = [
        (name, symbol) for name in rows for symbol in marked[name] if id(symbol) not in own
    ]
    if not strangers:
        return
    name, stranger = strangers[0]
    words = (
        f"The `{getattr(stranger, _ROLE)}` in {name} belongs to another problem: "
        f"{written(rows[name])}. That happens when the cell that makes the problem is run again. "
        f"Write it anew, with the symbols of this {type(statement).__name__}."
    )
    in_objective, *in_rows = (own & set(map(id, symbols)) for symbols in marked.values())
    are_joined = bool(in_objective) and any(in_rows)
    if not (allow_others and are_joined):
        raise InputError(words)
    notice(words)


def _symbols(statement: Any) -> Iterator[tuple[str, cp.Expression]]:
    for name, value in vars(statement).items():
        if name.startswith("_") or name in vars(statement).get("_theirs", ()):
            continue
        for each in value if isinstance(value, list) else [value]:
            leaf = each.args[0] if isinstance(each, Named) else each
            if isinstance(leaf, cp.Variable) or (
                isinstance(leaf, cp.Parameter) and name in _INPUTS
            ):
                yield name, leaf
