"""The engine's arithmetic: y = b + By for a block B of the relative liabilities, and ratios."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.sparse.linalg import gmres, splu

from robustnet.errors import SolverError
from robustnet.inputs import Array
from robustnet.progress import check_time

_ROUNDS, _SWEEPS = 50, 8  # Cheap iterations, before a dearer method takes over.
_RESIDUAL = 4e-15  # As small as double precision can reliably reach.


def solve(block: Array | sparse.sparray, right: Array, guess: Array | None = None) -> Array:
    """(I − B)⁻¹b, for B ≥ 0 with spectral radius below 1. `right` may have several columns."""
    if not right.size:
        return right.copy()
    if isinstance(block, np.ndarray):
        matrix = np.negative(block, order="F")
        np.fill_diagonal(matrix, 1.0)  # No bank owes itself.
        *_, solution, failed = dgesv(matrix, right, overwrite_a=True)
        if failed:
            raise SolverError(
                "A group of banks owes outsiders too little, beside its debts within, to be "
                "cleared in double precision. Set those tiny liabilities to zero."
            )
        return solution
    # A large random block fills in under elimination, so iterate first.
    solution, last_length = right if guess is None else guess, np.inf
    for _ in range(_ROUNDS):
        check_time()
        previous = solution
        for _ in range(_SWEEPS):
            earlier, previous, solution = previous, solution, right + block @ solution
        if _is_small(solution - previous, block, solution, right):
            return solution
        step, last_step = (
            each.reshape(len(right), -1) for each in (solution - previous, previous - earlier)
        )
        if (length := np.abs(step).sum()) > 0.6 * last_length:
            break
        solution, last_length = solution + leap(step, last_step, 0.99).reshape(right.shape), length
    matrix = sparse.eye_array(len(right), format="csr") - block
    if block.nnz > 3 * len(right):
        columns = right.reshape(len(right), -1).T
        solution = np.column_stack([_krylov(matrix, column) for column in columns]).reshape(
            right.shape
        )
        if _is_small(right - matrix @ solution, block, solution, right):
            return solution
    return splu(matrix.tocsc()).solve(right)


def ratio(top: Array | float, bottom: Array) -> Array:
    """top / bottom, and 0 where bottom is 0."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def leap(step: Array, last_step: Array, steepest: float) -> Array:
    """Steps soon shrink by a steady ratio. This is the sum of all further ones, for each column."""
    shrink = np.einsum("ij,ij->j", step, last_step)
    shrink /= np.einsum("ij,ij->j", last_step, last_step) + np.finfo(float).tiny
    shrink = np.minimum(np.maximum(shrink, 0.0), steepest)
    return step * (shrink / (1 - shrink))


def _is_small(residual: Array, block: sparse.sparray, solution: Array, right: Array) -> bool:
    """Is each row's residual down to the rounding of that row's own terms?"""
    terms = np.abs(right) + np.abs(solution) + block @ np.abs(solution)
    return bool((np.abs(residual) <= _RESIDUAL * terms).all())


def _krylov(matrix: sparse.sparray, right: Array) -> Array:
    solution = np.zeros_like(right)
    for _ in range(3):  # Refinement brings small banks to the accuracy of large ones.
        check_time()
        step, _ = gmres(matrix, right - matrix @ solution, rtol=1e-8, restart=60, maxiter=5)
        solution += step
    return solution
