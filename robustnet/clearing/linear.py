"""The engine's arithmetic: y = b + By for a block B of the relative liabilities, and ratios.

A dense block is solved by elimination. A large random block fills in under elimination, so a sparse
one is first iterated, then given to GMRES, and only then factorised. The result of either iteration
counts only if the residual of every row is down to rounding.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import gmres, splu

from robustnet.array_types import Floats, Indices
from robustnet.clearing.extrapolation import remaining_steps
from robustnet.errors import SolverError
from robustnet.matrices import Matrix
from robustnet.progress import OutOfTime, check_time, time_in_hand
from robustnet.progress.apart import call_apart

_RESIDUAL = 4e-15  # Of a row's own terms: as small as double precision can reliably reach.
_ROUNDS = 50  # Of sweeps and an extrapolation, before a dearer method takes over.
_SWEEPS = 8  # In a round.
_MOST_RATIO = 0.99  # Steps that shrink more slowly are extrapolated as if by this ratio.
_SLOW_ROUND = 0.6  # Iteration is given up once a round leaves more than this part of the step.
_FEW_LINKS_A_BANK = 3  # Such a block is much like a chain or a ring, on which GMRES is slow.
_GMRES_RTOL = 1e-8  # Of the residual that a run begins with. Two runs reach rounding.
_GMRES_RUNS = 3  # The third brings small banks to the accuracy of large ones.
_GMRES_STEPS = 60  # Between restarts. Each keeps a vector in memory.
_GMRES_RESTARTS = 5
_QUICK_WORK = 2e9  # Operations of a factorisation: about a quarter of a second.


def solve(block: Matrix, right: Floats, guess: Floats | None = None) -> Floats:
    """(I − B)⁻¹b, for B ≥ 0 with spectral radius below 1. `right` may have several columns.

    A dense B must have a zero diagonal, as it does where no bank owes itself.
    """
    if not right.size:
        return right.copy()
    if isinstance(block, np.ndarray):
        return _by_elimination(block, right)
    solution = solve_if_quick(block, right, guess)
    if solution is not None:
        return solution
    # Neither a time limit nor Ctrl-C can break off a factorisation in this process.
    answer = call_apart(partial(_by_factors, block, right), time_in_hand())
    if answer is None:
        raise OutOfTime
    return answer.result


def solve_if_quick(
    block: sparse.sparray, right: Floats, guess: Floats | None = None
) -> Floats | None:
    """The same, or None if iteration fails and a factorisation may take long."""
    solution = _by_sweeps(block, right, right if guess is None else guess)
    if solution is not None:
        return solution
    is_quick = _factorises_quickly(block)
    if block.nnz > _FEW_LINKS_A_BANK * len(right) or not is_quick:
        solution = _by_gmres(block, right)
    if solution is None and is_quick:
        return _by_factors(block, right)
    return solution


def ratio(top: Floats | float, bottom: Floats) -> Floats:
    """top / bottom, and 0 where bottom is 0."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def links_away(links: Matrix, sources: Indices, *, directed: bool) -> Floats:
    """For each bank, over how few links it is reached from any of the sources, or infinity."""
    rows = sparse.csr_array(links)
    narrow = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)  # As SciPy 1.14 needs.
    graph = sparse.csr_array((np.ones(rows.nnz), *narrow), shape=rows.shape)
    return dijkstra(graph, directed, indices=sources, min_only=True)


def _by_elimination(block: Floats, right: Floats) -> Floats:
    matrix = np.negative(block, order="F")
    np.fill_diagonal(matrix, 1.0)
    *_, solution, is_singular = dgesv(matrix, right, overwrite_a=True)
    if is_singular:
        raise SolverError(
            "A group of banks owes outsiders too little, beside its debts within, to be "
            "cleared in double precision. Set those tiny liabilities to zero."
        )
    return solution


def _by_sweeps(block: sparse.sparray, right: Floats, solution: Floats) -> Floats | None:
    """Iterate y ← b + By. None if that converges slowly."""
    last_length = np.inf
    for _ in range(_ROUNDS):
        check_time()
        for _ in range(_SWEEPS - 2):
            solution = right + block @ solution
        earlier = solution
        previous = right + block @ earlier
        solution = right + block @ previous
        step = solution - previous
        if _is_rounding(step, block, solution, right):
            return solution
        length = np.abs(step).sum()
        if length > _SLOW_ROUND * last_length:
            return None
        last_length = length
        solution += remaining_steps(step, previous - earlier, _MOST_RATIO)
    return None


def _by_gmres(block: sparse.sparray, right: Floats) -> Floats | None:
    """None unless the residual comes down to rounding."""
    matrix = sparse.eye_array(len(right), format="csr") - block
    columns = [_refined_gmres(matrix, column) for column in right.reshape(len(right), -1).T]
    solution = np.column_stack(columns).reshape(right.shape)
    return solution if _is_rounding(right - matrix @ solution, block, solution, right) else None


def _refined_gmres(matrix: sparse.sparray, right: Floats) -> Floats:
    solution = np.zeros_like(right)
    for _ in range(_GMRES_RUNS):
        correction, _ = gmres(
            matrix,
            right - matrix @ solution,
            rtol=_GMRES_RTOL,
            restart=_GMRES_STEPS,
            maxiter=_GMRES_RESTARTS,
            callback=lambda _: check_time(),
            callback_type="pr_norm",
        )
        solution += correction
    return solution


def _is_rounding(residual: Floats, block: sparse.sparray, solution: Floats, right: Floats) -> bool:
    """Is each row's residual down to the rounding of that row's own terms?"""
    terms = np.abs(right) + np.abs(solution) + block @ np.abs(solution)
    return bool((np.abs(residual) <= _RESIDUAL * terms).all())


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


def _by_factors(block: sparse.sparray, right: Floats) -> Floats:
    return splu(sparse.eye_array(len(right), format="csc") - block.tocsc()).solve(right)
