"""The adjoint of each affine atom: ⟨y, L(u)⟩ = ⟨L*(y), u⟩.

A rule takes the atom, the place of its argument u, and y. It gives L*(y), with as many entries
as u.
"""

from functools import singledispatch
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from scipy import sparse

from robustnet.duality.data import Computed, Selection
from robustnet.duality.terms import (
    Shape,
    Term,
    Terms,
    number_in,
    ones,
    reshaped,
    scalar_in,
    spread,
    times,
    total,
)
from robustnet.solvers.expressions.forms import dense


@singledispatch
def adjoint(atom: Atom, place: int, y: Terms) -> Terms:
    """An atom without a rule of its own, such as `kron`, is vec(u) ↦ J·vec(u): Jᵀvec(y)."""
    argument = atom.args[place]
    args = list(atom.args)
    args[place] = cp.Variable(argument.shape)
    linear = atom.copy(args)
    if linear.parameters():
        matrix = Computed(linear, _dense_adjoint_matrix, (argument.size, atom.size))
    else:
        matrix = cp.Constant(_adjoint_matrix(linear))
    return y.mapped(lambda body: matrix @ reshaped(body, (atom.size,)), argument.shape)


@adjoint.register(Wrap)
@adjoint.register(cp.conj)
@adjoint.register(cp.real)
@adjoint.register(AddExpression)
@adjoint.register(Promote)
@adjoint.register(cp.broadcast_to)
def _copies(atom: Atom, place: int, y: Terms) -> Terms:
    """u, perhaps repeated to fill a larger shape: the sum of y over the repeats."""
    return summed_to(y, atom.args[place].shape)


@adjoint.register
def _negation(atom: NegExpression, place: int, y: Terms) -> Terms:
    """−u: −y."""
    return -y


@adjoint.register
def _entrywise_product(atom: cp.multiply, place: int, y: Terms) -> Terms:
    """a∘u: a∘y."""
    a = atom.args[1 - place]
    u = atom.args[place]
    number = number_in(a)
    if number is not None:
        return summed_to(y.scaled(number), u.shape)
    return summed_to(y.mapped(lambda body: times(a, body), y.shape), u.shape)


@adjoint.register
def _quotient(atom: DivExpression, place: int, y: Terms) -> Terms:
    """u/a: y/a."""
    u, a = atom.args
    number = number_in(a)
    if number:
        return summed_to(y.scaled(1 / number), u.shape)
    return summed_to(y.mapped(lambda body: body / a, y.shape), u.shape)


@adjoint.register
def _matrix_product(atom: MulExpression, place: int, y: Terms) -> Terms:
    """Mu: Mᵀy. And uM: yMᵀ. Where M is a vector, these are outer products."""
    matrix = atom.args[1 - place]
    u = atom.args[place]
    if max(matrix.ndim, u.ndim) > 2:
        return adjoint.dispatch(object)(atom, place, y)
    turned = transposed(matrix)

    def product(body: cp.Expression) -> cp.Expression:
        if min(matrix.ndim, u.ndim) == 0 or matrix.ndim == u.ndim == 1:
            return times(reshaped(body, ()), matrix)
        if matrix.ndim == 1:
            return cp.outer(matrix, body) if place == 1 else cp.outer(body, matrix)
        if place == 1:
            return turned @ body
        return matrix @ body if u.ndim == 1 else body @ turned

    return y.mapped(product, u.shape)


@adjoint.register
def _sum(atom: Sum, place: int, y: Terms) -> Terms:
    """1ᵀu: y1."""
    return repeated(y, atom.args[0].shape, atom.axis)


@adjoint.register
def _trace(atom: Trace, place: int, y: Terms) -> Terms:
    """tr U: yI."""
    shape = atom.args[0].shape
    if len(shape) > 2:
        return adjoint.dispatch(object)(atom, place, y)
    identity = cp.Constant(sparse.eye_array(shape[0], format="csc"))
    return y.mapped(lambda body: times(body, identity), shape)


@adjoint.register
def _cumulative_sum(atom: cp.cumsum, place: int, y: Terms) -> Terms:
    """The sums from the start: the sums from the end."""
    shape = atom.args[0].shape
    if atom.args[0].size == 1:
        return summed_to(y, shape)
    axis = atom.axis or 0
    backwards = (*[slice(None)] * axis, slice(None, None, -1))
    order = "C" if atom.axis is None else "F"  # Without an axis, it runs along the rows.
    return y.mapped(
        lambda body: reshaped(cp.cumsum(body[backwards], axis)[backwards], shape, order), shape
    )


@adjoint.register
def _reshape(atom: cp.reshape, place: int, y: Terms) -> Terms:
    """Another shape: the first shape again."""
    shape = atom.args[0].shape
    return y.mapped(lambda body: reshaped(body, shape, atom.order), shape)


@adjoint.register
def _transpose(atom: cp.transpose, place: int, y: Terms) -> Terms:
    """Uᵀ: Yᵀ."""
    shape = atom.args[0].shape
    if atom.axes is None:
        return y.mapped(transposed, shape)
    undo = np.argsort(np.mod(atom.axes, len(shape))).tolist()
    return y.mapped(lambda body: cp.transpose(body, undo), shape)


@adjoint.register
def _diagonal_matrix(atom: diag_vec, place: int, y: Terms) -> Terms:
    """The matrix with u on a diagonal: that diagonal of Y."""
    return y.mapped(lambda body: diag_mat(body, atom.k), atom.args[0].shape)


@adjoint.register
def _diagonal(atom: diag_mat, place: int, y: Terms) -> Terms:
    """A diagonal of U: the matrix with y on that diagonal."""
    flat = y.mapped(lambda body: body, (atom.size,))
    return flat.mapped(lambda body: diag_vec(body, atom.k), atom.args[0].shape)


@adjoint.register(Hstack)
@adjoint.register(Vstack)
@adjoint.register(Concatenate)
def _stack(atom: Atom, place: int, y: Terms) -> Terms:
    """(u₁, …, uₖ): the part of y that stands where u does."""
    u = atom.args[place]
    scalar = y.uniform()
    if scalar is not None:
        return scalar.mapped(lambda body: spread(body, u.shape), u.shape)
    if isinstance(atom, Concatenate):
        axis = atom.axis
    else:
        axis = int(isinstance(atom, Hstack) and atom.ndim > 1)

    def length(part: cp.Expression) -> int:
        if axis is None:
            return int(part.size)
        return int(part.shape[axis]) if part.ndim == atom.ndim else 1

    start = sum(map(length, atom.args[:place]))
    is_block = u.ndim == atom.ndim == 2
    span = start if length(u) == 1 and not is_block else slice(start, start + length(u))
    axes_before = axis or 0
    key = (*[slice(None)] * axes_before, span)
    return y.mapped(lambda body: reshaped(_part(body, key), u.shape, "C"), u.shape)


def _part(y: cp.Expression, key: tuple[Any, ...]) -> cp.Expression:
    """y[key]. Some columns of some rows of Y, as `bmat` takes them, are one block of Y."""
    if isinstance(y, index) and len(key) == y.ndim == y.args[0].ndim == 2:
        (whole,) = y.args
        rows, columns = y.key
        if rows.step == 1 and columns == slice(0, whole.shape[1], 1):
            return whole[rows, key[1]]
    return y[key]


@adjoint.register(index)
@adjoint.register(special_index)
@adjoint.register(cp.upper_tri)
def _selection(atom: Atom, place: int, y: Terms) -> Terms:
    """Some entries of u, Eᵀu: Ey, which is y in their places and 0 elsewhere."""
    u = atom.args[0]
    places = np.asarray(atom.numeric([np.arange(u.size).reshape(u.shape, order="F")]), dtype=int)
    if places.size == 0:
        return Terms(u.shape)
    if isinstance(atom, index) and u.ndim == 2:
        rows, columns = np.unravel_index(places.ravel(order="F"), u.shape, order="F")
        return _block_put_back(y, _once_each(rows), _once_each(columns), u.shape)
    flat = y.mapped(lambda body: body, (places.size,))
    selection = Selection(u.size, places, getattr(u, "names", None))
    return flat.mapped(lambda body: _put_back(selection, body), u.shape)


def _block_put_back(y: Terms, rows: np.ndarray, columns: np.ndarray, shape: Shape) -> Terms:
    """Some rows and columns, EᵀUF: EYFᵀ."""
    left = Selection(shape[0], rows)
    right = Selection(shape[1], columns)

    def put_back(body: cp.Expression) -> cp.Expression:
        block = _put_back(left, reshaped(body, (len(rows), len(columns))))
        return block if _is_whole(right) else block @ right.T

    return y.mapped(put_back, shape)


def _put_back(selection: Selection, y: cp.Expression) -> cp.Expression:
    return y if _is_whole(selection) else selection @ y


def _is_whole(selection: Selection) -> bool:
    return np.array_equal(selection.places, np.arange(selection.shape[0]))


def _once_each(places: np.ndarray) -> np.ndarray:
    return np.array(list(dict.fromkeys(places.tolist())))


def transposed(matrix: cp.Expression) -> cp.Expression:
    """Mᵀ, where M may be a transpose already, by its form or by its name."""
    if isinstance(matrix, cp.transpose) and matrix.axes is None:
        return matrix.args[0]
    if isinstance(matrix, Promote):
        return spread(matrix.args[0], matrix.shape[::-1])
    name = getattr(matrix, "_name", None) or ""
    if isinstance(matrix, cp.Constant) and matrix.ndim == 2 and name.endswith(".T"):
        return cp.Constant(matrix.value.T, name.removesuffix(".T"))
    return matrix.T


def repeated(y: Terms, shape: Shape, axis: Any) -> Terms:
    """y repeated along the axes that a sum over `axis` removes from this shape."""
    axes = range(len(shape)) if axis is None else np.mod(np.atleast_1d(axis), max(len(shape), 1))
    kept = tuple(1 if each in axes else length for each, length in enumerate(shape))

    def repeat(body: cp.Expression) -> cp.Expression:
        scalar = scalar_in(body)
        if scalar is not None:
            return spread(scalar, shape)
        if kept == shape:
            return body
        if len(shape) > 2:
            return cp.broadcast_to(reshaped(body, kept), shape)
        vector = reshaped(body, (body.size,))
        if kept[0] == 1:
            return cp.outer(ones(shape[:1]), vector)
        return cp.outer(vector, ones(shape[1:]))

    return y.mapped(repeat, shape)


def summed_to(y: Terms, shape: Shape) -> Terms:
    """y summed over the axes along which this shape was broadcast to y's."""
    if np.prod(shape) == np.prod(y.shape):
        return y.mapped(lambda body: body, shape)
    if np.prod(shape) == 1:
        totals = [(factor, total(body)) for factor, body in y.terms]
        terms = (Term(f * count, reshaped(body, shape)) for f, (count, body) in totals)
        return Terms.collected(shape, terms)
    padded = (1,) * (len(y.shape) - len(shape)) + shape
    axes = tuple(axis for axis, length in enumerate(padded) if length != y.shape[axis])
    return y.mapped(lambda body: cp.sum(body, axis=axes[0] if len(axes) == 1 else axes), shape)


def _adjoint_matrix(linear: Atom) -> sparse.csr_array:
    """Jᵀ, whose rows are the images of the unit vectors in place of the one variable."""
    (u,) = linear.variables()
    values = [None if each is u else dense(each.value) for each in linear.args]
    rows = []
    for entry in range(u.size):
        unit = np.eye(1, u.size, entry).reshape(u.shape, order="F")
        image = linear.numeric([unit if each is None else each for each in values])
        rows.append(sparse.csr_array(np.reshape(image, (1, -1), order="F")))
    return sparse.vstack(rows, format="csr")


def _dense_adjoint_matrix(linear: Atom) -> np.ndarray:
    return _adjoint_matrix(linear).toarray()
