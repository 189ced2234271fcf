"""How the affine atoms are written: as sums and products of matrices and vectors."""

from dataclasses import replace
from functools import reduce
from operator import mul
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
from cvxpy.atoms.affine.sum import Sum as SumAtom
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap

from robustnet.typesetting.algebra import (
    Product,
    Sum,
    as_factor,
    as_scalar,
    bare,
    collected,
    divided,
    factored,
    ones,
    row_vector,
    scaled,
    side_by_side,
    single,
    times,
    transposed,
    written,
)
from robustnet.typesetting.formula import (
    COMMA,
    ONES,
    Binding,
    Formula,
    call,
    dimensions,
    enclosed,
    joined,
    number,
    operator,
    plain,
)
from robustnet.typesetting.indices import subscript
from robustnet.typesetting.names import words
from robustnet.typesetting.writer import Writer, abridged, as_called, terms_of


@terms_of.register
def _wrapped(atom: Wrap, writer: Writer) -> Sum:
    return writer.terms(atom.args[0])


@terms_of.register
def _conjugate(atom: cp.conj, writer: Writer) -> Sum:
    if atom.is_real():
        return writer.terms(atom.args[0])
    return single(as_called(atom, writer), atom.size == 1)


@terms_of.register
def _addition(atom: AddExpression, writer: Writer) -> Sum:
    terms = collected([term for each in abridged(atom.args) for term in writer.terms(each)])
    if atom.size == 1 or atom.ndim > 2:
        return terms
    return factored(terms, writer.symbols.identity, is_matrix=atom.ndim == 2 and atom.shape[1] > 1)


@terms_of.register
def _negation(atom: NegExpression, writer: Writer) -> Sum:
    return scaled(writer.terms(atom.args[0]), -1.0)


@terms_of.register(Promote)
@terms_of.register(cp.broadcast_to)
def _repetition(atom: cp.Expression, writer: Writer) -> Sum:
    """s1, 1vᵀ or v1ᵀ."""
    (u,) = atom.args
    terms = writer.terms(u)
    if u.size == 1:
        return [as_scalar(terms) * ones(atom.shape)]
    if atom.ndim > 2:
        return terms
    if u.ndim == 1 and atom.ndim == 2:
        terms = transposed(terms)
    if u.size == atom.size:
        return terms
    product = as_factor(terms)
    if u.ndim == 1 or u.shape[0] == 1:
        return [Product(chain=(ONES,)) * product]
    return [product * Product(chain=(ONES.T,))]


@terms_of.register
def _matrix_product(atom: MulExpression, writer: Writer) -> Sum:
    left, right = atom.args
    left_terms = writer.terms(left)
    right_terms = writer.terms(right)
    if left.ndim == 1 and right.ndim == 2:  # cvxpy's xᵀM is a vector, so it is Mᵀx.
        left, right = right, left
        left_terms, right_terms = right_terms, left_terms
        left_terms = transposed(left_terms)
    if left.size == 1:
        return [as_scalar(left_terms) * as_factor(right_terms, right.size == 1)]
    if right.size == 1 and left.ndim == 2 and not right.args:  # Sδ with one asset.
        entry = as_scalar(right_terms)
        return [as_factor(left_terms) * Product(entry.number, chain=entry.scalars)]
    if right.size == 1:
        return [as_scalar(right_terms) * as_factor(left_terms)]
    if left.ndim > 1:
        first = as_factor(left_terms)
    elif type(left) is MulExpression and left.args[0].ndim == 1:  # xᵀMy, as it was written.
        (first,) = transposed(left_terms)
    else:
        first = row_vector(left_terms)
    product = first * as_factor(right_terms)
    kept = tuple(each for each in product.chain if each != writer.symbols.identity)
    return [replace(product, chain=kept or product.chain[:1])]


@terms_of.register
def _entrywise_product(atom: cp.multiply, writer: Writer) -> Sum:
    left, right = map(writer.terms, atom.args)
    return times(left, right, is_scalar=atom.size == 1)


@terms_of.register
def _division(atom: DivExpression, writer: Writer) -> Sum:
    above, below = map(writer.terms, atom.args)
    return divided(above, below, is_scalar=atom.size == 1)


@terms_of.register
def _sum(atom: SumAtom, writer: Writer) -> Sum:
    """1ᵀx, X1, Xᵀ1 or 1ᵀX1. The sum of a∘b is aᵀb, or ⟨A, B⟩."""
    (u,) = atom.args
    terms = writer.terms(u)
    if u.size == 1:
        return terms
    if u.ndim > 2:
        return single(as_called(atom, writer, "sum"), atom.size == 1)
    product = as_factor(terms)
    if atom.size > 1:
        if atom.axis == 1:
            return [product * ones(u.shape[1:])]
        if atom.keepdims:
            return [ones((1, u.shape[0])) * product]
        return [transposed(terms)[0] * ones(u.shape[:1])]
    if product.is_uniform:
        return [replace(product, number=product.number * u.size, chain=())]
    halves = bare(product).halves
    if halves is None:
        rows, columns = (*u.shape, 1)[:2]
        return [reduce(mul, (ones((1, rows)), product, ones((columns,))))]
    if u.ndim == 1:
        return [replace(product, chain=(halves[0].T, halves[1]))]
    return [replace(product, chain=(_matrix_inner_product(*halves, writer),))]


def _matrix_inner_product(left: Formula, right: Formula, writer: Writer) -> Formula:
    """⟨A, B⟩. But ⟨I, B⟩ is tr(B), and ⟨A, Bᵀ⟩ is tr(AB), which cvxpy keeps in that form."""
    if right.is_transposed or left.is_transposed:
        factors = (left, right.T) if right.is_transposed else (left.T, right)
        return call("tr", side_by_side(factors))
    left = left.inside or left
    right = right.inside or right
    if writer.symbols.identity in (left, right):
        return call("tr", right if left == writer.symbols.identity else left)
    return enclosed(joined([left, right], COMMA), "⟨⟩")


@terms_of.register
def _cumulative_sum(atom: cp.cumsum, writer: Writer) -> Sum:
    """Lx, and along the rows of a matrix XLᵀ."""
    return _running_sums(atom, atom.args[0], writer, from_the_end=False)


def _running_sums(atom: cp.cumsum, u: cp.Expression, writer: Writer, from_the_end: bool) -> Sum:
    if u.ndim > 2 or (u.ndim == 2 and atom.axis is None):
        return single(as_called(atom, writer), atom.size == 1)
    axis = (atom.axis or 0) % max(u.ndim, 1)
    if u.size == 1 or u.shape[axis] == 1:
        return writer.terms(u)
    letter = writer.symbols.spare("running sums", "LT")
    meaning = words("ones on and below the diagonal, for running sums")
    writer.symbols.key.explain("running sums", letter, meaning)
    sums = Product(chain=(letter.T if from_the_end != (axis == 1) else letter,))
    product = as_factor(writer.terms(u))
    return [product * sums if axis == 1 else sums * product]


@terms_of.register
def _transpose(atom: cp.transpose, writer: Writer) -> Sum:
    (u,) = atom.args
    if u.ndim > 2:
        order = [plain(str(axis)) for axis in atom.axes or reversed(range(u.ndim))]
        return single(call("transpose", writer.formula(u), *order), atom.size == 1)
    is_same = u.size == 1 or u.ndim < 2 or (atom.axes is not None and atom.axes[0] % 2 == 0)
    return writer.terms(u) if is_same else transposed(writer.terms(u))


@terms_of.register
def _reshape(atom: cp.reshape, writer: Writer) -> Sum:
    """A vector stays what it is, or is transposed. A matrix is stacked by its columns, vec(X)."""
    (u,) = atom.args
    terms = writer.terms(u)
    if u.size == 1 or u.shape == atom.shape:
        return terms
    if _is_vector(u) and _is_vector(atom):
        return terms if _is_row(u) == _is_row(atom) else transposed(terms)
    if _is_vector(atom) and (atom.order == "F" or u.ndim == 2):
        stacked = call("vec", written(terms if atom.order == "F" else transposed(terms)))
        return single(stacked.T if _is_row(atom) else stacked, is_scalar=False)
    name = operator("reshape").sub(dimensions(atom.shape))
    by_rows = [operator("C")] if atom.order == "C" else []
    return single(call(name, written(terms), *by_rows), is_scalar=False)


@terms_of.register(index)
@terms_of.register(special_index)
def _entries(atom: cp.Expression, writer: Writer) -> Sum:
    (u,) = atom.args
    if u.size == 1 == atom.size:
        return writer.terms(u)
    if isinstance(u, cp.cumsum) and _reverses(atom, u.axis) and _reverses(u.args[0], u.axis):
        return _running_sums(u, u.args[0].args[0], writer, from_the_end=True)
    key = atom._orig_key if isinstance(atom, index) else atom.key
    product = as_factor(writer.terms(u), u.size == 1)
    if product.is_uniform and product.chain:
        return [replace(product, chain=()) * ones(atom.shape)]
    whole = written([replace(product, number=1.0)])
    place = subscript(key, u.shape, getattr(u, "names", None), writer.symbols)
    entry = whole.sub(place)
    if writer.symbols.is_taken(entry):  # Something else is called x₁.
        entry = enclosed(whole).sub(place)
    return scaled(single(entry, atom.size == 1), product.number)


@terms_of.register(Hstack)
@terms_of.register(Vstack)
@terms_of.register(Concatenate)
def _stack(atom: cp.Expression, writer: Writer) -> Sum:
    """(a, b) is one column. [A, B] has blocks side by side, and [A; B] one above the other."""
    if len(atom.args) == 1 and atom.args[0].shape == atom.shape:
        return writer.terms(atom.args[0])
    if atom.ndim > 2:
        return single(as_called(atom, writer, type(atom).__name__.lower()), is_scalar=False)
    is_beside = isinstance(atom, Hstack) or getattr(atom, "axis", 0) == 1

    def block(part: Any) -> Formula:
        is_laid_flat = part is not None and atom.ndim > part.ndim and part.size > 1
        return written(transposed(writer.terms(part))) if is_laid_flat else writer.formula(part)

    blocks = [block(part) for part in abridged(atom.args)]
    if atom.ndim == 1:
        return single(enclosed(joined(blocks, COMMA)), atom.size == 1)
    inside = joined(blocks, COMMA if is_beside else Formula(r";\ ", "; "))
    return single(Formula(f"{{[{inside.latex}]}}", f"[{inside.text}]"), atom.size == 1)


@terms_of.register(diag_vec)
@terms_of.register(diag_mat)
def _diagonal(atom: cp.Expression, writer: Writer) -> Sum:
    """Diag(x) is a matrix, and diag(X) a vector."""
    name = operator("Diag" if isinstance(atom, diag_vec) else "diag")
    head = name.sub(number(atom.k)) if atom.k else name
    product = as_factor(writer.terms(atom.args[0]), atom.args[0].size == 1)
    if isinstance(atom, diag_vec) and product.chain == (ONES,) and not atom.k:
        return [replace(product, chain=(writer.symbols.identity,))]
    return single(call(head, writer.formula(atom.args[0])), atom.size == 1)


@terms_of.register
def _kronecker(atom: cp.kron, writer: Writer) -> Sum:
    factors = (writer.formula(each).at_least(Binding.SUPERSCRIPTED) for each in atom.args)
    whole = joined(factors, Formula(r" \otimes ", " ⊗ "), Binding.ENTRYWISE)
    return single(whole, atom.size == 1)


def _reverses(atom: cp.Expression, axis: int | None) -> bool:
    """Whether it is a vector or a matrix, read backwards along this axis."""
    if not isinstance(atom, index) or axis is None or atom.ndim > 2:
        return False
    if atom.shape != atom.args[0].shape:
        return False
    places = np.arange(atom.size).reshape(atom.shape)
    return np.array_equal(atom.numeric([places]), np.flip(places, axis))


def _is_vector(expression: cp.Expression) -> bool:
    return expression.ndim <= 2 and expression.size == np.max(expression.shape)


def _is_row(vector: cp.Expression) -> bool:
    return bool(vector.ndim == 2 and vector.shape[0] == 1)
