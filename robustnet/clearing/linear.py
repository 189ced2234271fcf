"""The engine's arithmetic: y = b + By for a block B of the relative liabilities, and ratios."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import gmres, splu

from robustnet.errors import SolverError
from robustnet.inputs import Array
from robustnet.progress import OutOfTime, check_time, time_in_hand
from robustnet.progress.apart import call_apart

_ROUNDS, _SWEEPS = 50, 8  # Cheap iterations, before a dearer method takes over.
_RESIDUAL = 4e-15  # As small as double precision can reliably reach.
_QUICK_WORK = 2e9  # Operations of a factorisation: about a quarter of a second.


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
    solution = solve_if_quick(block, right, guess)
    if solution is not None:
        return solution
    # Neither a time limit nor Ctrl-C can break off a factorisation in this process.
    answer = call_apart(partial(_by_factors, block, right), time_in_hand())
    if answer is None:
        raise OutOfTime
    return answer.result


def solve_if_quick(block: sparse.sparray, right: Array, guess: Array | None = None) -> Array | None:
    """The same, or None if iteration fails and a factorisation may take long."""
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
    is_quick = _factorises_quickly(block)
    if block.nnz > 3 * len(right) or not is_quick:
        matrix = sparse.eye_array(len(right), format="csr") - block
        columns = [_krylov(matrix, column) for column in right.reshape(len(right), -1).T]
        solution = np.column_stack(columns).reshape(right.shape)
        if _is_small(right - matrix @ solution, block, solution, right):
            return solution
    return _by_factors(block, right) if is_quick else None


def ratio(top: Array | float, bottom: Array) -> Array:
    """top / bottom, and 0 where bottom is 0."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def leap(step: Array, last_step: Array, steepest: float) -> Array:
    """Steps soon shrink by a steady ratio. This is the sum of all further ones, for each column."""
    shrink = np.einsum("ij,ij->j", step, last_step)
    shrink /= np.einsum("ij,ij->j", last_step, last_step) + np.finfo(float).tiny
    shrink = np.minimum(np.maximum(shrink, 0.0), steepest)
    return step * (shrink / (1 - shrink))


def links_away(links: Array | sparse.sparray, sources: Array, *, directed: bool) -> Array:
    """For each bank, over how few links it is reached from any of the sources."""
    rows = sparse.csr_array(links)
    narrow = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)  # As SciPy 1.14 needs.
    graph = sparse.csr_array((np.ones(rows.nnz), *narrow), shape=rows.shape)
    return dijkstra(graph, directed, indices=sources, min_only=True)


def _is_small(residual: Array, block: sparse.sparray, solution: Array, right: Array) -> bool:
    """Is each row's residual down to the rounding of that row's own terms?"""
    terms = np.abs(right) + np.abs(solution) + block @ np.abs(solution)
    return bool((np.abs(residual) <= _RESIDUAL * terms).all())


def _krylov(matrix: sparse.sparray, right: Array) -> Array:
    solution = np.zeros_like(right)
    for _ in range(3):  # Refinement brings small banks to the accuracy of large ones.
        step, _ = gmres(
            matrix,
            right - matrix @ solution,
            rtol=1e-8,
            restart=60,
            maxiter=5,
            callback=lambda _: check_time(),
            callback_type="pr_norm",
        )
        solution += step
    return solution


def _factorises_quickly(block: sparse.sparray) -> bool:
    """Sort each group of linked banks into levels, by their distance from its first.

    No link skips a level, so the levels can be eliminated in turn, each for the cube of its width.
    """
    count = block.shape[0]
    if count**3 <= _QUICK_WORK:
        return True
    _, group = connected_components(block, directed=False)
    firsts = np.unique(group, return_index=True)[1]
    level = links_away(block, firsts, directed=False)
    widths = np.unique(level * count + group, return_counts=True)[1]
    return (widths.astype(float) ** 3).sum() <= _QUICK_WORK


def _by_factors(block: sparse.sparray, right: Array) -> Array:
    return splu(sparse.eye_array(len(right), format="csc") - block.tocsc()).solve(right)
