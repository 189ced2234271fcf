"""Keep the labels of the pandas tables that users put into cvxpy expressions, and align by them.

cvxpy reads a Series or a DataFrame by position, and keeps no trace of its labels. So importing
this module has cvxpy's constants and variables note the labels of what they are made from. That
changes no value. `align` later puts each such table into the order of the names that it meets.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.atoms.affine.index import special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, Inequality

from robustnet.errors import InputError, closest, notice, some
from robustnet.solvers.expressions.meetings import Meetings, named_axes
from robustnet.solvers.expressions.trees import nodes, parts, written

_TABLES_OF, _IS_PLACED = "_axes_of_its_tables", "_is_placed"
_UNCLEAR = "it is not clear which order it should follow"
_TABLES = pd.Series, pd.DataFrame
_Claims = dict[tuple[int, frozenset[Any]], Any]  # By a group of places, and a set of labels.
_SPREADING = Promote, Elementwise, Inequality, Equality  # They repeat a number for each entry.


def flat(labels: pd.Index) -> pd.Index:
    """Links, which a MultiIndex labels by debtor and creditor, as plain pairs."""
    return labels.to_flat_index().rename("link") if isinstance(labels, pd.MultiIndex) else labels


def _noting_labels(constructor: Callable[..., None]) -> Callable[..., None]:
    """A Constant may be made from a table, and a Variable may have tables as its bounds."""

    @wraps(constructor)
    def construct(leaf: Any, *args: Any, **options: Any) -> None:
        constructor(leaf, *args, **options)
        given = [*args[:1], options.get("value")] if isinstance(leaf, cp.Constant) else []
        if isinstance(bounds := options.get("bounds"), list | tuple):
            given += bounds
        if tables := [each for each in given if isinstance(each, _TABLES)]:
            setattr(leaf, _TABLES_OF, [list(map(flat, table.axes)) for table in tables])

    return construct


def _deferring_to_cvxpy(dot: Callable[..., Any]) -> Callable[..., Any]:
    """pandas answers `table @ expression` itself, and fails."""

    @wraps(dot)
    def product(table: Any, other: Any) -> Any:
        return other.__rmatmul__(table) if isinstance(other, cp.Expression) else dot(table, other)

    return product


cp.Constant.__init__ = _noting_labels(cp.Constant.__init__)
cp.Variable.__init__ = _noting_labels(cp.Variable.__init__)
pd.Series.dot = _deferring_to_cvxpy(pd.Series.dot)
pd.DataFrame.dot = _deferring_to_cvxpy(pd.DataFrame.dot)
# Otherwise pandas answers `series + variable` itself, with a Series of expressions.
cp.Expression.__pandas_priority__ = 5000


def align(items: Iterable[Any], known: Iterable[pd.Index] = ()) -> None:
    """Reorder, in place, each table within these rows to the names that its entries meet.

    Our names are the `known` ones, and those of the named vectors within the rows. A table that
    has them in another order is refused if it is not clear what it meets.
    """
    rows = [row for item in items for row in _rows_of(item)]
    every_node = nodes(rows)
    if not any(map(_tables, every_node)):
        return
    named = [node.names for node in every_node if hasattr(node, "names")]
    families = [flat(names) for names in {id(each): each for each in (*known, *named)}.values()]
    if not families and not any(map(named_axes, every_node)):
        return
    meetings, done = Meetings(rows), set()
    label_of_group: _Claims = {}
    for row in rows:
        for node in nodes([row]):
            if isinstance(node, _SPREADING):
                _refuse_one_name_for_all(node, families, row)
            elif _tables(node) and id(node) not in done:
                done.add(id(node))
                _Table(node, row, families, meetings, label_of_group).place()


def _rows_of(item: Any) -> list[Any]:
    if isinstance(item, cp.Problem):
        return parts(item)
    return [] if isinstance(item, bool) else [item]


def _tables(node: Any) -> list[list[pd.Index]]:
    """The axes of each table that a node was made from, or those of a mask that it picks by."""
    if not isinstance(node, special_index):
        return vars(node).get(_TABLES_OF, [])
    keys = node.key if isinstance(node.key, tuple) else (node.key,)
    is_mask = [isinstance(key, pd.Series) and key.dtype == bool for key in keys]
    if not any(is_mask):
        return []
    axes = [pd.RangeIndex(length) for length in node.args[0].shape]
    for axis in np.flatnonzero(is_mask[: len(axes)]):
        axes[axis] = flat(keys[axis].index)
    return [axes]


@dataclass(frozen=True)
class _Table:
    """A node that was made from a table, in the first row that holds it."""

    node: cp.Expression
    row: Any
    families: list[pd.Index]
    meetings: Meetings
    label_of_group: _Claims

    def place(self) -> None:
        for axes in _tables(self.node):
            wanted = [self._wanted(labels, axis) for axis, labels in enumerate(axes, -len(axes))]
            if not all(map(pd.Index.equals, axes, wanted)):
                self._reorder(axes, wanted)
        setattr(self.node, _IS_PLACED, True)

    @property
    def _labelled(self) -> cp.Expression:
        """What the labels are about."""
        return self.node.args[0] if isinstance(self.node, special_index) else self.node

    def _wanted(self, labels: pd.Index, axis: int) -> pd.Index:
        """The order that one axis must be in. Only the very names that it meets can change that."""
        is_numbered = are_row_numbers(labels)
        if is_numbered and not _are_our_names(labels, self.families):
            return labels
        met = self.meetings.names_met(self._labelled, axis)
        names = pd.Index([name for each in met for name in each], tupleize_cols=False)
        is_clear = all(len(each) == 1 for each in met) and names.is_unique
        if is_clear and len(names) == len(labels) and names.isin(labels).all():
            wanted = labels[labels.get_indexer(names)]
            if not wanted.equals(labels):
                self._require_one_reading(labels, wanted, axis)
            return wanted
        # It is checked in the rows as they were written. A copy or a dual of those may lack names.
        if hasattr(self.node, _IS_PLACED) or (is_clear and is_numbered):
            return labels
        if is_clear:
            self._tell_of_other_names(labels, names)
        elif not self._is_in_our_order(labels) and self._order_matters(labels, met, axis):
            raise _refusal(labels, self.row, _UNCLEAR)
        elif not is_numbered:
            self._require_other_tables_alike(labels, axis)
        return labels

    def _require_one_reading(self, labels: pd.Index, wanted: pd.Index, axis: int) -> None:
        if are_row_numbers(labels):
            raise _refusal(labels, self.row, "they may be names, or only row numbers")
        # In `means + x[[1, 0, 2]]`, x[0] may be what the second bank gets, or the first one gives.
        is_permuted = not self._is_in_our_order(wanted)
        if is_permuted and self.meetings.meets_a_variable(self._labelled, axis):
            raise _refusal(labels, self.row, _UNCLEAR)

    def _require_other_tables_alike(self, labels: pd.Index, axis: int) -> None:
        """Names that are not known here, as banks are not to a shock set, must at least agree."""
        groups, as_set = self.meetings.groups(self._labelled, axis), frozenset(labels)
        if len(set(groups)) == len(groups):
            for group, label in zip(groups, labels, strict=False):
                if self.label_of_group.setdefault((group, as_set), label) != label:
                    raise _refusal(labels, self.row, "it meets a table with them in another order")

    def _is_in_our_order(self, labels: pd.Index) -> bool:
        """As are labels that have nothing to do with our names."""
        if not labels.is_unique:  # They are no names then, as those of links by debtor.
            return True
        for names in self.families:
            ours = labels[labels.isin(names)]
            if len(ours) == len(labels):
                return names[names.isin(ours)].equals(ours)
            if len(labels) == len(names) and 2 * len(ours) > len(labels):
                self._tell_of_other_names(labels, names)
        return True

    def _order_matters(self, labels: pd.Index, met: list[set[Any]], axis: int) -> bool:
        """It does not along an axis that only ends in a norm, or where entries meet their names."""
        is_bound_or_mask = not isinstance(self.node, cp.Constant)
        meets_others = self.meetings.meets_others(self._labelled, axis) | is_bound_or_mask
        return any(
            names != {label} if names else is_exposed
            for label, names, is_exposed in zip(labels, met, meets_others, strict=False)
        )

    def _tell_of_other_names(self, labels: pd.Index, names: pd.Index) -> None:
        stranger = labels[~labels.isin(names) | labels.duplicated()][0]
        words = (
            f"A table in {written(self.row)} has the label {stranger!r}, where the row has "
            f"{some(names, 3)}.{closest(stranger, names)}"
        )
        has_ours = any(labels.isin(family).any() for family in self.families)
        if has_ours and (labels.is_unique or labels.isin(names).all()):
            raise InputError(f"{words} To read it by position, pass `table.to_numpy()`.")
        notice(f"{words} It is read by position. If that is meant, pass `table.to_numpy()`.")

    def _reorder(self, axes: list[pd.Index], wanted: list[pd.Index]) -> None:
        leaf, pairs = self.node, list(zip(axes, wanted, strict=True))
        misplaced = next(labels for labels, order in pairs if not labels.equals(order))
        if isinstance(leaf, special_index):
            raise _refusal(misplaced, self.row, "it is a mask")
        if isinstance(leaf, cp.Variable):
            raise _refusal(misplaced, self.row, f"it is a bound of {leaf.name()}")
        if hasattr(leaf, _IS_PLACED):
            raise _refusal(misplaced, self.row, "its cp.Constant is in use in this order")
        value = leaf.value[np.ix_(*(labels.get_indexer(order) for labels, order in pairs))]
        name, label = leaf._name, leaf.label
        vars(leaf).clear()  # cvxpy keeps what it has worked out from the old value.
        cp.Constant.__init__(leaf, value, name)
        leaf.label = label
        setattr(leaf, _TABLES_OF, [wanted])


def are_row_numbers(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


def _are_our_names(labels: pd.Index, families: list[pd.Index]) -> bool:
    """Whether they are all from one family. Row numbers count only if they are the whole of it."""
    is_numbered = are_row_numbers(labels)
    return any(
        labels.isin(names).all() and (len(labels) == len(names) or not is_numbered)
        for names in families
    )


def _refuse_one_name_for_all(node: Any, families: list[pd.Index], row: Any) -> None:
    spread = [each for each in node.args if each.size == 1 < node.size]
    for *_, labels in (axes for each in spread for axes in _tables(each)):
        if _are_our_names(labels, families):
            raise InputError(
                f"A table in {written(row)} has the one label {labels[0]!r}, and cvxpy would use "
                f"its number for all {node.size} entries. Give each one, or pass a plain number."
            )


def _refusal(labels: pd.Index, row: Any, reason: str) -> InputError:
    return InputError(
        f"A table in {written(row)} has the labels {some(labels, 3)}, and cannot be aligned by "
        f"them: {reason}. Put it in the order that you mean, with `table.loc[names]`, "
        "and pass `table.to_numpy()`, which is read by position."
    )
