"""Put each pandas table within a set of rows into the order of the names that it meets.

`tables` keeps a table's labels, and `meetings` finds the names, such as banks, that its entries
are added to or compared with. Along each axis, one of three things then holds.

1. The entries meet just the names that they are labelled with. The table is put in that order.
2. They meet other names, one each. The table is refused, or read by position with a notice.
3. It is not clear what they meet. The table stays as it is, unless its order may be wrong.

A *family* is one of our lists of names: the banks, the assets or the links.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.atoms.affine.index import special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, Inequality

from robustnet.array_types import Floats
from robustnet.errors import InputError, closest, notice, some
from robustnet.solvers.expressions.meetings import Meetings, NamesMet, named_axes
from robustnet.solvers.expressions.tables import Axes, are_row_numbers, flat, note_tables, tables_of
from robustnet.solvers.expressions.trees import Node, children, nodes, written

# The label that earlier tables have in a group of places, among those with one set of labels.
_LabelsSeen: TypeAlias = dict[tuple[int, frozenset[Hashable]], Hashable]

_IS_ALIGNED = "_is_aligned"
_UNCLEAR = "it is not clear which order it should follow"
_SPREADING = Promote, Elementwise, Inequality, Equality  # They repeat a number for each entry.


def align(items: Iterable[Node | bool], known: Iterable[pd.Index] = ()) -> None:
    """Reorder, in place, each table within these rows to the names that its entries meet.

    Our names are the `known` ones, and those of the named vectors within the rows. A table that
    has them in another order is refused if it is not clear what it meets.
    """
    rows = [row for item in items for row in _rows_of(item)]
    every_node = nodes(rows)
    if not any(map(tables_of, every_node)):
        return
    named = [node.names for node in every_node if hasattr(node, "names")]
    families = [flat(names) for names in {id(each): each for each in (*known, *named)}.values()]
    if not families and not any(map(named_axes, every_node)):
        return

    meetings = Meetings(rows)
    labels_seen: _LabelsSeen = {}
    done: set[int] = set()
    for row in rows:
        for node in nodes([row]):
            if isinstance(node, _SPREADING):
                _refuse_one_name_for_all(node, families, row)
            elif tables_of(node) and id(node) not in done:
                done.add(id(node))
                _Table(node, row, families, meetings, labels_seen).align()


def _rows_of(item: Node | bool) -> list[Node]:
    if isinstance(item, cp.Problem):
        return children(item)
    return [] if isinstance(item, bool) else [item]


@dataclass(frozen=True)
class _Table:
    """A node that was made from a table, in the first row that holds it."""

    node: cp.Expression
    row: Node
    families: list[pd.Index]
    meetings: Meetings
    labels_seen: _LabelsSeen

    def align(self) -> None:
        for axes in tables_of(self.node):
            # Axes count from the last, since a bound may have fewer than its Variable.
            orders = [self._order(labels, axis) for axis, labels in enumerate(axes, -len(axes))]
            if not all(map(pd.Index.equals, axes, orders)):
                self._reorder(axes, orders)
        setattr(self.node, _IS_ALIGNED, True)

    @property
    def _labelled(self) -> cp.Expression:
        """What the labels are about. Those of a mask are about the vector that it picks from."""
        return self.node.args[0] if isinstance(self.node, special_index) else self.node

    def _order(self, labels: pd.Index, axis: int) -> pd.Index:
        """The labels of one axis, in the order that they must be in."""
        if are_row_numbers(labels) and not _are_our_names(labels, self.families):
            return labels
        met = self.meetings.names_met(self._labelled, axis)
        names = _one_name_each(met)

        if names is not None and len(names) == len(labels) and names.isin(labels).all():
            order = labels[labels.get_indexer(names)]
            if not order.equals(labels):
                self._require_one_reading(labels, order, axis)
            return order

        # It is checked in the rows as they were written. A copy or a dual of those may lack names.
        if hasattr(self.node, _IS_ALIGNED):
            return labels
        if names is None:
            self._require_harmless_order(labels, met, axis)
        elif not are_row_numbers(labels):
            self._tell_of_other_names(labels, names)
        return labels

    def _require_one_reading(self, labels: pd.Index, order: pd.Index, axis: int) -> None:
        """Refuse to reorder a table that may well be meant as it stands."""
        if are_row_numbers(labels):
            raise self._refusal(labels, "they may be names, or only row numbers")
        # In `means + x[[1, 0, 2]]`, x[0] may be what the second bank gets, or the first one gives.
        is_permuted = not self._is_in_our_order(order)
        if is_permuted and self.meetings.meets_a_variable(self._labelled, axis):
            raise self._refusal(labels, _UNCLEAR)

    def _require_harmless_order(self, labels: pd.Index, met: NamesMet, axis: int) -> None:
        """Refuse to read a table by position if that may pair its entries with the wrong ones."""
        if not self._is_in_our_order(labels) and self._order_matters(labels, met, axis):
            raise self._refusal(labels, _UNCLEAR)
        if not are_row_numbers(labels):
            self._require_other_tables_alike(labels, axis)

    def _require_other_tables_alike(self, labels: pd.Index, axis: int) -> None:
        """Names that are not known here, as banks are not to a shock set, must at least agree."""
        groups = self.meetings.groups(self._labelled, axis)
        if len(set(groups)) < len(groups):  # Its own entries meet each other.
            return
        as_set = frozenset(labels)
        for group, label in zip(groups, labels, strict=False):
            if self.labels_seen.setdefault((group, as_set), label) != label:
                raise self._refusal(labels, "it meets a table with them in another order")

    def _is_in_our_order(self, labels: pd.Index) -> bool:
        """Labels from no family count as in order. If most are from one, the rest are told of."""
        if not labels.is_unique:  # They are no names then, as those of links by debtor.
            return True
        for family in self.families:
            ours = labels[labels.isin(family)]
            if len(ours) == len(labels):
                return family[family.isin(ours)].equals(ours)
            if len(labels) == len(family) and 2 * len(ours) > len(labels):
                self._tell_of_other_names(labels, family)
        return True

    def _order_matters(self, labels: pd.Index, met: NamesMet, axis: int) -> bool:
        """It does not along an axis that only ends in a norm, or where entries meet their names."""
        is_bound_or_mask = not isinstance(self.node, cp.Constant)
        meets_others = self.meetings.meets_others(self._labelled, axis) | is_bound_or_mask
        return any(
            names != {label} if names else meets_another
            for label, names, meets_another in zip(labels, met, meets_others, strict=False)
        )

    def _tell_of_other_names(self, labels: pd.Index, names: pd.Index) -> None:
        """Refuse labels among which are some of ours. For any others, give a notice."""
        stranger = labels[~labels.isin(names) | labels.duplicated()][0]
        words = (
            f"A table in {written(self.row)} has the label {stranger!r}, where the row has "
            f"{some(names, 3)}.{closest(stranger, names)}"
        )
        has_ours = any(labels.isin(family).any() for family in self.families)
        if has_ours and (labels.is_unique or labels.isin(names).all()):
            raise InputError(f"{words} To read it by position, pass `table.to_numpy()`.")
        notice(f"{words} It is read by position. If that is meant, pass `table.to_numpy()`.")

    def _reorder(self, axes: Axes, orders: Axes) -> None:
        """Only a Constant can be reordered, and only before its first use."""
        leaf = self.node
        pairs = list(zip(axes, orders, strict=True))
        misplaced = next(labels for labels, order in pairs if not labels.equals(order))
        if isinstance(leaf, special_index):
            raise self._refusal(misplaced, "it is a mask")
        if isinstance(leaf, cp.Variable):
            raise self._refusal(misplaced, f"it is a bound of {leaf.name()}")
        if hasattr(leaf, _IS_ALIGNED):
            raise self._refusal(misplaced, "its cp.Constant is in use in this order")
        positions = [labels.get_indexer(order) for labels, order in pairs]
        _give_another_value(leaf, leaf.value[np.ix_(*positions)])
        note_tables(leaf, [orders])

    def _refusal(self, labels: pd.Index, reason: str) -> InputError:
        return InputError(
            f"A table in {written(self.row)} has the labels {some(labels, 3)}, and cannot be "
            f"aligned by them: {reason}. Put it in the order that you mean, with "
            "`table.loc[names]`, and pass `table.to_numpy()`, which is read by position."
        )


def _one_name_each(met: NamesMet) -> pd.Index | None:
    """The name that each position meets. None unless each meets just one, and no two the same."""
    if any(len(each) != 1 for each in met):
        return None
    names = pd.Index([name for (name,) in met], tupleize_cols=False)
    return names if names.is_unique else None


def _give_another_value(constant: cp.Constant, value: Floats) -> None:
    """It is built anew in place, since cvxpy keeps what it has worked out from the old value."""
    name = constant._name
    label = constant.label
    vars(constant).clear()
    cp.Constant.__init__(constant, value, name)
    constant.label = label


def _are_our_names(labels: pd.Index, families: list[pd.Index]) -> bool:
    """Whether they are all from one family. Row numbers count only if they are the whole of it."""
    is_numbered = are_row_numbers(labels)
    return any(
        labels.isin(family).all() and (len(labels) == len(family) or not is_numbered)
        for family in families
    )


def _refuse_one_name_for_all(node: Node, families: list[pd.Index], row: Node) -> None:
    spread = [each for each in node.args if each.size == 1 < node.size]
    for labels in (axes[-1] for each in spread for axes in tables_of(each)):
        if _are_our_names(labels, families):
            raise InputError(
                f"A table in {written(row)} has the one label {labels[0]!r}, and cvxpy would use "
                f"its number for all {node.size} entries. Give each one, or pass a plain number."
            )
