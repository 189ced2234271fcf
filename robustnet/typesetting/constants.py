"""The numbers in a constant: whether they follow a pattern, equal another's, or fit in the key."""

from collections.abc import Hashable

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.solvers.expressions.forms import dense
from robustnet.typesetting.formula import COMMA, Formula, dimensions, enclosed, joined, number

MOST_ENTRIES_LISTED = 6


def uniform_value(constant: cp.Constant) -> float | None:
    """The number in every entry, if there is one."""
    value = constant.value
    if constant.size == 0 or constant.is_complex():
        return None if constant.size else 0.0
    if sparse.issparse(value) and value.nnz < constant.size:
        return None if value.count_nonzero() else 0.0
    entries = dense(value)
    return (
        float(entries.flat[0]) if constant.size == 1 or (entries == entries.flat[0]).all() else None
    )


def multiple_of_identity(constant: cp.Constant) -> float | None:
    """c, if it is cI."""
    if constant.ndim != 2 or constant.shape[0] != constant.shape[1] or constant.is_complex():
        return None
    matrix = sparse.csr_array(constant.value)
    diagonal = matrix.diagonal()
    is_diagonal = matrix.count_nonzero() == np.count_nonzero(diagonal)
    return float(diagonal[0]) if is_diagonal and (diagonal == diagonal[0]).all() else None


def is_patterned(constant: cp.Constant) -> bool:
    return uniform_value(constant) is not None or multiple_of_identity(constant) is not None


def fingerprint(constant: cp.Constant, transposed: bool = False) -> Hashable:
    """Equal just for equal numbers, whether they are held sparse or dense."""
    value = constant.value.T if transposed else constant.value
    if constant.ndim != 2:
        entries = value.toarray() if sparse.issparse(value) else np.asarray(value)
        return entries.shape, (entries + 0.0).tobytes()
    matrix = sparse.csr_array(value, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    places = (each.astype(np.int64).tobytes() for each in (matrix.indptr, matrix.indices))
    return matrix.shape, *places, (matrix.data + 0.0).tobytes()


def described(symbol: Formula, leaf: cp.Expression, has_one_value: bool) -> Formula:
    """The key's entry for data without a name: its numbers if they are few, or else its shape."""
    is_short = leaf.ndim <= 1 and leaf.size <= MOST_ENTRIES_LISTED and not leaf.is_complex()
    if has_one_value and is_short and leaf.value is not None:
        entries = joined(map(number, dense(leaf.value).ravel().tolist()), COMMA)
        return joined([symbol, enclosed(entries) if leaf.ndim else entries], Formula(" = ", " = "))
    field = Formula(r"\mathbb{C}", "ℂ") if leaf.is_complex() else Formula(r"\mathbb{R}", "ℝ")
    return joined([symbol, space(field, leaf.shape)], Formula(r" \in ", " ∈ "))


def space(field: Formula, shape: tuple[int, ...]) -> Formula:
    """ℝ³, or ℝ³ˣ⁴."""
    if not shape:
        return field
    raised = "ˣ".join(Formula("", "").sup(dimensions((length,))).text for length in shape)
    return Formula(field.sup(dimensions(shape)).latex, field.text + raised)
