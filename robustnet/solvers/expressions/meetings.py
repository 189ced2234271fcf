"""Find which named entries each position of a vector or a matrix meets, in a set of rows.

In `payments <= means + aid` and `aid <= limits`, the first entry of `limits` meets that of `aid`,
and so the first bank. Each position along each axis of each expression is a *place*, and has a
number. Atoms *join* places. Those that are joined, in any number of steps, form a *group*, and a
name spreads to each group that it is joined to.
"""

from collections.abc import Hashable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self, TypeAlias

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from robustnet.array_types import Indices, Mask
from robustnet.solvers.expressions.trees import Node, nodes

Places: TypeAlias = list[Indices]  # For each axis. A number counts as a vector of one entry.
NamesMet: TypeAlias = list[set[Hashable]]  # For each position along one axis.

_ARITHMETIC = AddExpression, NegExpression, cp.multiply, DivExpression
_ENTRY_BY_ENTRY = *_ARITHMETIC, Elementwise, Wrap, Inequality, Equality, NonNeg, Zero
_STACKING = Hstack, Vstack, Concatenate
_REARRANGING = *_STACKING, index, special_index, cp.reshape, cp.transpose, broadcast_to
_REDUCING = AxisAtom, cp.quad_over_lin, cp.sum_largest
_NO_PLACE = -1
_AXES = "_named_axes"


def with_axes(matrix: cp.Expression, rows: pd.Index, columns: pd.Index) -> cp.Expression:
    """The same expression, which now says what its rows and its columns stand for."""
    setattr(matrix, _AXES, [rows, columns])
    return matrix


def named_axes(node: Node) -> list[pd.Index]:
    """The names along each axis of a named vector or matrix. Any other node has none."""
    return [node.names] if hasattr(node, "names") else vars(node).get(_AXES, [])


class _Groups(NamedTuple):
    """The group of each place, and the names that each group is joined to."""

    groups: Indices
    names: dict[int, set[Hashable]]

    @classmethod
    def of(cls, joins: Indices, name_of: dict[int, Hashable], count: int) -> Self:
        """From a pair of places in each column of `joins`, among `count` places.

        A named place passes on its name, but does not join its neighbours to each other.
        """
        unnamed = joins[:, ~np.isin(joins, list(name_of)).any(axis=0)]
        graph = sparse.coo_array((np.ones(unnamed.shape[1]), tuple(unnamed)), shape=(count, count))
        groups = connected_components(graph, directed=False)[1]
        names: dict[int, set[Hashable]] = {}
        for place, other in np.hstack([joins, joins[::-1]]).T.tolist():
            if other in name_of:
                names.setdefault(groups[place], set()).add(name_of[other])
        names |= {groups[place]: {name} for place, name in name_of.items()}
        return cls(groups, names)

    def names_at(self, places: Indices) -> NamesMet:
        return [self.names.get(group, set()) for group in self.groups[places]]


class Meetings:
    """The places of all that stands in these rows, and how they are joined."""

    def __init__(self, rows: list[Node]) -> None:
        self._places: dict[int, Places] = {}  # By the id of a node.
        self._joins: list[Indices] = [np.empty((2, 0), dtype=int)]
        self._names: dict[int, Hashable] = {}  # By place.
        # Whether a place has an order of its own, as in data or a variable, and not in a sum.
        self._is_ordered: list[bool] = []
        self._in_variables: list[int] = []
        for node in nodes(rows):
            if isinstance(node, cp.Expression | cp.Constraint):
                self._places_of(node)

    def names_met(self, leaf: cp.Expression, axis: int) -> NamesMet:
        """For each position along an axis, the names that it meets.

        Whole vectors say more than single entries do: `aid[0] + aid[1]` joins two banks' places.
        """
        places = self._places_of(leaf)[axis]
        by_vectors = self._by_vectors.names_at(places)
        return by_vectors if all(by_vectors) else self._by_all.names_at(places)

    def meets_others(self, leaf: cp.Expression, axis: int) -> Mask:
        """Which positions meet something that has an order of its own, but no names."""
        groups = self._by_all.groups
        ordered_in_group = np.bincount(groups, weights=self._is_ordered)
        return ordered_in_group[groups[self._places_of(leaf)[axis]]] > 1  # One is its own.

    def meets_a_variable(self, leaf: cp.Expression, axis: int) -> bool:
        """Whether names reach it by way of a plain Variable, which has none of its own."""
        groups = self._by_all.groups
        return bool(np.isin(groups[self._places_of(leaf)[axis]], groups[self._in_variables]).any())

    def groups(self, leaf: cp.Expression, axis: int) -> list[int]:
        """Positions of two vectors meet each other if they are in the same group."""
        return self._by_vectors.groups[self._places_of(leaf)[axis]].tolist()

    @cached_property
    def _by_vectors(self) -> _Groups:
        joins = [each for each in self._joins if each.shape[1] != 1]
        return _Groups.of(np.hstack(joins), self._names, len(self._is_ordered))

    @cached_property
    def _by_all(self) -> _Groups:
        return _Groups.of(np.hstack(self._joins), self._names, len(self._is_ordered))

    def _places_of(self, node: Node) -> Places:
        if id(node) not in self._places:
            places = self._by_its_kind(node)
            axes = named_axes(node)
            if axes:
                places = self._named(places, axes)
            self._places[id(node)] = places
        return self._places[id(node)]

    def _by_its_kind(self, node: Node) -> Places:
        if isinstance(node, cp.Variable):
            return self._variable(node)
        if isinstance(node, cp.Constant | Promote):
            return self._new(_shape(node), is_ordered=_entries_differ(node))
        if isinstance(node, _ENTRY_BY_ENTRY):
            return self._entry_by_entry(self._new(_shape(node)), node.args)
        if isinstance(node, MulExpression) and all(each.ndim <= 2 for each in node.args):
            return self._product(*map(self._places_of, node.args))
        if isinstance(node, QuadForm | MatrixFrac):
            return self._quadratic_form(*map(self._places_of, node.args))
        if isinstance(node, cp.SOC):
            return self._cones(node)
        if isinstance(node, _REARRANGING):
            return self._rearranged(node)
        if isinstance(node, cp.cumsum | cp.cummax) and node.axis is not None:
            return self._running(node)
        if isinstance(node, _REDUCING) and node.shape != node.args[0].shape:
            return self._reduced(node)
        return self._unknown(node)

    def _named(self, places: Places, axes: list[pd.Index]) -> Places:
        named = self._new(tuple(map(len, axes)))
        for new, old, names in zip(named, places, axes, strict=True):
            self._names.update(zip(new.tolist(), names, strict=True))
            self._join(new, old)
        return named

    def _variable(self, variable: cp.Variable) -> Places:
        places = self._new(_shape(variable), is_ordered=True)
        self._in_variables += np.concatenate(places).tolist()
        bounds = [each for each in variable.bounds or [] if isinstance(each, cp.Expression)]
        return self._entry_by_entry(places, bounds)

    def _entry_by_entry(self, places: Places, operands: list[cp.Expression]) -> Places:
        for operand in operands:
            # Shapes are matched from their last axes, as in NumPy.
            for own, theirs in zip(places[::-1], self._places_of(operand)[::-1], strict=False):
                self._join(own, theirs)
        return places

    def _product(self, left: Places, right: Places) -> Places:
        self._join(left[-1], right[0])
        return left[:-1] + right[1:] or self._new((1,))

    def _quadratic_form(self, vector: Places, matrix: Places) -> Places:
        for axis in matrix:
            self._join(axis, vector[0])
        return self._new((1,))

    def _cones(self, row: cp.SOC) -> Places:
        """Each head bounds the norm along one axis, and so meets a position along the other."""
        (heads,), tails = map(self._places_of, row.args)
        self._join(heads, tails[1 - row.axis] if len(tails) > 1 else heads)
        return [heads]

    def _reduced(self, node: Node) -> Places:
        """A sum, a norm or a maximum does not depend on the order along its axis."""
        places = self._places_of(node.args[0])
        axis = getattr(node, "axis", None)
        if axis is None or not node.shape:
            return self._new(_shape(node))
        gone = np.atleast_1d(axis) % len(places)
        if node.ndim < len(places):
            return [each for number, each in enumerate(places) if number not in gone]
        return [self._new((1,))[0] if k in gone else each for k, each in enumerate(places)]

    def _running(self, node: Node) -> Places:
        """A running sum depends on the order along its axis, and on no other."""
        places = list(self._places_of(node.args[0]))
        self._lose_track(places[node.axis])
        (places[node.axis],) = self._new(places[node.axis].shape, is_ordered=True)
        return places

    def _rearranged(self, node: Node) -> Places:
        """The atom is applied to the places themselves, one axis of its arguments at a time."""
        arguments = [self._places_of(each) for each in node.args]
        places = self._new(_shape(node), is_ordered=True)
        for from_the_end in range(max(map(len, arguments)), 0, -1):
            grids = [
                _grid(each, from_the_end).reshape(argument.shape)
                for each, argument in zip(arguments, node.args, strict=True)
            ]
            moved = np.reshape(node.numeric(grids), _shape(node)).astype(int)
            kept = _as_one_axis(moved)
            if kept is None:
                self._lose_track(np.unique(moved[moved != _NO_PLACE]))
            else:
                places[kept.axis] = kept.places
        return places

    def _unknown(self, node: Node) -> Places:
        """Any other atom may depend on the order of its arguments, in a way that is not known."""
        for argument in node.args:
            if isinstance(argument, cp.Expression):
                self._lose_track(np.concatenate(self._places_of(argument)))
        return self._new(_shape(node), is_ordered=True)

    def _lose_track(self, places: Indices) -> None:
        """Join them to places of an unknown order, so that their own order counts."""
        self._join(places, self._new(places.shape, is_ordered=True)[0])

    def _new(self, shape: tuple[int, ...], is_ordered: bool = False) -> Places:
        ends = len(self._is_ordered) + np.cumsum([0, *shape])
        self._is_ordered += [is_ordered] * sum(shape)
        return [np.arange(start, end) for start, end in pairwise(ends)]

    def _join(self, places: Indices, others: Indices) -> None:
        if len(places) == len(others):  # Otherwise one is a number, which is spread over the other.
            self._joins.append(np.array([places, others]))


def _shape(node: Node) -> tuple[int, ...]:
    return node.shape or (1,)


def _entries_differ(node: cp.Constant | Promote) -> bool:
    if isinstance(node, Promote):
        return False
    return sparse.issparse(node.value) or len(np.unique(node.value)) > 1


def _grid(places: Places, from_the_end: int) -> Indices:
    """For each entry, its place along one axis."""
    shape = tuple(map(len, places))
    if from_the_end > len(places):
        return np.full(shape, _NO_PLACE)
    return np.broadcast_to(places[-from_the_end].reshape(-1, *[1] * (from_the_end - 1)), shape)


class _Axis(NamedTuple):
    axis: int
    places: Indices


def _as_one_axis(grid: Indices) -> _Axis | None:
    """The axis along which a grid has distinct places, if it is constant along the others."""
    for axis in range(grid.ndim):
        lines = np.moveaxis(grid, axis, 0).reshape(grid.shape[axis], -1)
        places = lines[:, 0]
        are_distinct = len(np.unique(places)) == len(places) and _NO_PLACE not in places
        if are_distinct and (lines == places[:, None]).all():
            return _Axis(axis, places)
    return None
