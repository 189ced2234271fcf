"""Keep the labels of the pandas tables that users put into cvxpy expressions, and align by them.

cvxpy reads a Series or a DataFrame by position, and keeps no trace of its labels. So importing
this module has cvxpy's constants and variables note the labels of what they are made from. That
changes no value. `align` later puts each such table into the order of the names that it meets.
"""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.atoms.affine.index import index, special_index

from robustnet.errors import InputError, closest, some
from robustnet.solvers.trees import nodes, parts, written

_TABLE_AXES, _BOUND_AXES, _IS_PLACED = "_table_axes", "_bound_axes", "_is_placed"
_TABLES = pd.Series, pd.DataFrame


def flat(labels: pd.Index) -> pd.Index:
    """Links, which a MultiIndex labels by debtor and creditor, as plain pairs."""
    return labels.to_flat_index().rename("link") if isinstance(labels, pd.MultiIndex) else labels


def _noting_labels(constructor: Callable[..., None]) -> Callable[..., None]:
    @wraps(constructor)
    def construct(leaf: Any, *args: Any, **options: Any) -> None:
        constructor(leaf, *args, **options)
        given = args[0] if args else options.get("value")
        if isinstance(leaf, cp.Constant) and isinstance(given, _TABLES):
            setattr(leaf, _TABLE_AXES, [flat(axis) for axis in given.axes])
        if isinstance(bounds := options.get("bounds"), list | tuple):
            tables = [end for end in bounds if isinstance(end, _TABLES)]
            setattr(leaf, _BOUND_AXES, [flat(axis) for table in tables for axis in table.axes])

    return construct


cp.Constant.__init__ = _noting_labels(cp.Constant.__init__)
cp.Variable.__init__ = _noting_labels(cp.Variable.__init__)
# Otherwise pandas answers `series + variable` itself, with a Series of expressions.
cp.Expression.__pandas_priority__ = 5000


def align(items: Iterable[Any], known: Iterable[pd.Index] = ()) -> None:
    """Reorder, in place, each table within these rows that is labelled by our names.

    Our names are the `known` ones, and those of the named vectors within the rows. A plain vector
    with an entry for each name is taken to be in their order. Where the rows also take the same
    names in another order, it is not clear which a table should follow, and it is refused.
    """
    rows = [row for item in items for row in _rows_of(item)]
    every_node = nodes(rows)
    if not any(_axes(node) for node in every_node):
        return
    named = [node.names for node in every_node if hasattr(node, "names")]
    families = list({id(names): names for names in (*known, *named)}.values())
    families = list(map(flat, families))
    orders_by_row = [_orders(row, families) for row in rows]
    all_orders = [order for orders in orders_by_row for order in orders]
    for row, orders in zip(rows, orders_by_row, strict=True):
        for leaf in filter(_axes, nodes([row])):
            wanted = [_wanted(axis, families, orders, all_orders, row) for axis in _axes(leaf)]
            _reorder(leaf, wanted, row)


def _rows_of(item: Any) -> list[Any]:
    if isinstance(item, cp.Problem):
        return parts(item)
    return [] if isinstance(item, bool) else [item]


def _axes(node: Any) -> list[pd.Index]:
    return vars(node).get(_TABLE_AXES) or vars(node).get(_BOUND_AXES) or []


def _orders(row: Any, families: list[pd.Index]) -> list[pd.Index]:
    """The names of each vector in a row, in its order. A selection hides what it is taken from."""

    def visible_parts(node: Any) -> list[Any]:
        hides = _is_selection(node) and not any(map(_axes, nodes([node])))
        return [] if hides else parts(node)

    return [names for node in nodes([row], visible_parts) for names in _names(node, families)]


def _is_selection(node: Any) -> bool:
    return isinstance(node, index | special_index) and node.ndim == node.args[0].ndim == 1


def _names(node: Any, families: list[pd.Index]) -> list[pd.Index]:
    """What the entries of a vector stand for. As many banks as assets leave two readings."""
    if hasattr(node, "names"):
        return [node.names]
    if isinstance(node, cp.Variable | cp.Parameter):
        return [names for names in families if node.shape == (len(names),)]
    if _is_selection(node):
        (whole,) = node.args
        places = node.numeric([np.arange(whole.size)]).astype(int)
        return [names[places] for names in families if len(names) == whole.size]
    return []


def _wanted(
    labels: pd.Index,
    families: list[pd.Index],
    in_row: list[pd.Index],
    in_all_rows: list[pd.Index],
    row: Any,
) -> pd.Index:
    """The order that one axis of a table must be in."""
    family = _family(labels, families, row)
    if family is None:
        return labels
    met = [order for order in in_row if _has_same_names(order, labels)]
    if met and all(order.equals(labels) for order in met):
        return labels
    ours = family[family.isin(labels)]
    candidates = [order for order in in_all_rows if _has_same_names(order, labels)]
    if len(ours) == len(family):
        candidates.append(ours)
    if not candidates and ours.equals(labels):
        return labels
    if not candidates or not all(order.equals(candidates[0]) for order in candidates):
        raise _refusal(labels, row, "it is not clear which order it should follow")
    return candidates[0]


def _family(labels: pd.Index, families: list[pd.Index], row: Any) -> pd.Index | None:
    """The names that the labels are taken from. Row numbers and repeated labels are no names."""
    if not labels.is_unique:
        return None
    are_row_numbers = labels.equals(pd.RangeIndex(len(labels)))
    for names in families:
        if labels.isin(names).all() and (len(labels) == len(names) or not are_row_numbers):
            return names
    for names in [] if are_row_numbers else families:
        strangers = labels[~labels.isin(names)]
        if len(labels) == len(names) and 2 * len(strangers) < len(labels):
            raise InputError(
                f"A table in {written(row)} names an unknown {names.name}, {strangers[0]!r}."
                f"{closest(strangers[0], names)}"
            )
    return None


def _has_same_names(order: pd.Index, labels: pd.Index) -> bool:
    return len(order) == len(labels) and bool(labels.isin(order).all())


def _reorder(leaf: cp.Expression, wanted: list[pd.Index], row: Any) -> None:
    pairs = list(zip(_axes(leaf), wanted, strict=True))
    if misplaced := [labels for labels, order in pairs if not labels.equals(order)]:
        if isinstance(leaf, cp.Variable):
            raise _refusal(misplaced[0], row, f"it is a bound of {leaf.name()}")
        if hasattr(leaf, _IS_PLACED):
            raise _refusal(misplaced[0], row, "its cp.Constant is in use in this order")
        value = leaf.value[np.ix_(*(labels.get_indexer(order) for labels, order in pairs))]
        name, label = leaf._name, leaf.label
        vars(leaf).clear()  # cvxpy keeps what it has worked out from the old value.
        cp.Constant.__init__(leaf, value, name)
        leaf.label = label
        setattr(leaf, _TABLE_AXES, wanted)
    setattr(leaf, _IS_PLACED, True)


def _refusal(labels: pd.Index, row: Any, reason: str) -> InputError:
    return InputError(
        f"A table in {written(row)} has the labels {some(labels, 3)}, and cannot be aligned by "
        f"them: {reason}. Put it in the order that you mean, as with `table.loc[list(net.banks)]`, "
        "and pass `table.to_numpy()`, which is read by position."
    )
