"""Clear many scenarios at once, at a cost that follows the banks that really default.

Like scenarios go together, and are swept over only the banks that fail in one of them.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from robustnet.clearing.eisenberg_noe.single import shortfalls
from robustnet.clearing.eisenberg_noe.sweeps import Cleared, solve_alike, sweep
from robustnet.clearing.ledger import Ledger
from robustnet.inputs import Array
from robustnet.matrices import Matrix, dense, is_sparse
from robustnet.progress import check_time

_CELLS_AT_ONCE = 400_000  # Larger batches have less overhead, and take more memory.
_CELLS_IN_GROUP = 45_000  # Of banks that may fail. Smaller groups have fewer, and more overhead.
_WORK_OF_SCREENING = 50_000  # A sweep with fewer products is cheaper than leaving banks out.
_FEW_SCENARIOS = 3  # These are cleared faster one by one.
_LOOK_AHEAD, _WIDENINGS = 2, 6  # Steps of contagion in the first guess, and further guesses.


def outcomes(ledger: Ledger, exposure: Matrix, weights: Array, points: Matrix) -> Array:
    """For each shock: the loss, the outside creditors' loss, defaults and insolvencies."""
    result, order = np.zeros((points.shape[0], 4)), _like_by_like(points, exposure, ledger)
    for chunk in chunks(len(order), len(ledger)):
        check_time()
        worths = np.ascontiguousarray(dense(exposure @ points[order[chunk]].T))
        worths += ledger.worth[:, None]
        result[order[chunk]] = outcomes_at(ledger, weights, worths)
    return result


def outcomes_at(ledger: Ledger, weights: Array, worths: Array) -> Array:
    """The same, for each column of `worths`."""
    result = np.zeros((worths.shape[1], 4))
    for rows, (banks, shortfall, deficit) in cleared_groups(ledger, worths):
        tolerance = ledger.tolerance[banks, None]
        result[rows, 0] = weights[banks] @ shortfall
        result[rows, 2] = (deficit > tolerance).sum(axis=0)
        deficit -= ledger.owed[banks, None]
        if (is_insolvent := deficit > tolerance).any():
            result[rows, 1] = (deficit * is_insolvent).sum(axis=0)
            result[rows, 3] = is_insolvent.sum(axis=0)
    return result


def shortfalls_of_many(ledger: Ledger, worths: Array) -> Array:
    """`shortfalls` for each row of `worths`."""
    result = np.zeros(worths.shape, order="F")
    for rows, (banks, shortfall, _) in cleared_groups(ledger, np.ascontiguousarray(worths.T)):
        result[rows, banks] = shortfall.T
    return result


def cleared_groups(ledger: Ledger, worths: Array) -> Iterator[tuple[slice, Cleared]]:
    """Clear the columns of `worths`, a group at a time. A group without defaults is left out."""
    count = worths.shape[1]
    if count <= _FEW_SCENARIOS:
        none = Cleared(np.empty(0, dtype=int), worths[:0], worths[:0])
        yield slice(0, count), _finished(ledger, worths, none, np.ones(count, dtype=bool))
        return
    if count * ledger.work <= _WORK_OF_SCREENING:
        everyone = np.arange(len(ledger))
        cleared, is_open = sweep(ledger, everyone, worths, np.maximum(-worths, 0.0))
        yield slice(0, count), _finished(ledger, worths, cleared, is_open)
        return
    likely, _ = whole = _likely_to_fail(ledger, worths)
    groups = 2 ** int(np.log2(max(1.5 * len(likely) * count / _CELLS_IN_GROUP, 1)))
    step = max(-(-count // groups), 8)
    for first in range(0, count, step):
        own = worths[:, first : first + step]
        banks, lowest = whole if step >= count else _likely_to_fail(ledger, own)
        if banks.size:
            yield slice(first, first + step), _cleared(ledger, own, banks, lowest)


def chunks(scenarios: int, banks: int) -> Iterator[slice]:
    """Slices of scenarios small enough to keep memory bounded."""
    step = max(_CELLS_AT_ONCE // max(banks, 1), 8)
    return (slice(first, first + step) for first in range(0, scenarios, step))


def _like_by_like(points: Array, exposure: Array, ledger: Ledger) -> Array:
    """An order in which each half, and each half of that, has like shocks."""
    count, assets = points.shape
    if count * len(ledger) <= _CELLS_IN_GROUP or not 0 < assets < count or is_sparse(points):
        return np.arange(count)
    strain = (1 / (ledger.size + 1e-100)) @ abs(exposure)
    return KDTree(points * strain, leafsize=16).indices


def _likely_to_fail(ledger: Ledger, worths: Array) -> tuple[Array, Array]:
    """Who would within a few steps if each were at its lowest, and those lowest worths."""
    lowest = worths.min(axis=1)
    if not ((deficit := -lowest) > ledger.tolerance).any():
        return np.empty(0, dtype=int), lowest
    for _ in range(_LOOK_AHEAD):
        deficit = ledger.passed_on(np.minimum(np.maximum(deficit, 0.0), ledger.owed)) - lowest
    return np.flatnonzero(deficit > 0), lowest


def _cleared(ledger: Ledger, worths: Array, banks: Array, lowest: Array) -> Cleared:
    """Sweep these banks, and then more, until no other fails."""
    start = np.zeros((len(banks), worths.shape[1]))
    for _ in range(_WIDENINGS):
        cleared, is_open = sweep(ledger, banks, worths[banks], start)
        unpaid = np.zeros(len(ledger))
        unpaid[banks] = cleared.shortfall.max(axis=1)
        is_within_reach = ledger.passed_on(unpaid) > lowest
        is_within_reach[banks] = False
        if not (others := np.flatnonzero(is_within_reach)).size:
            break
        deficit = ledger.flows(banks, others).plus(-worths[others], cleared.shortfall)
        fails = deficit > ledger.tolerance[others, None]
        if not fails.any():
            break
        is_open |= fails.any(axis=0)
        # Those who are about to fail come along, which most often spares a further round.
        is_near = (fails | (deficit > -0.2 * worths[others])).any(axis=1)
        banks = np.union1d(banks, others[is_near])
        start = np.zeros((len(banks), worths.shape[1]))
        start[np.searchsorted(banks, cleared.banks)] = cleared.shortfall
    return _finished(ledger, worths, cleared, is_open)


def _may_be_too_high(ledger: Ledger, cleared: Cleared) -> Array:
    """Where a closed group fails as a whole yet leaks next to nothing, there are more solutions."""
    banks, shortfall, deficit = cleared
    is_doubtful, inside = np.zeros(shortfall.shape[1], dtype=bool), np.zeros(len(ledger), bool)
    inside[banks] = shortfall.any(axis=1) if ledger.closed_groups else False
    for group in ledger.groups_within(inside):
        rows = np.searchsorted(banks, group)
        failed = np.flatnonzero(shortfall[rows].all(axis=0))
        leak = (deficit[:, failed] - shortfall[:, failed])[rows].sum(axis=0)
        is_doubtful[failed[leak <= 10 * ledger.tolerance[group].sum()]] = True
    return is_doubtful


def _finished(ledger: Ledger, worths: Array, cleared: Cleared, is_open: Array) -> Cleared:
    """Clear the open scenarios: like ones together, and the rest one by one."""
    if not (is_open := is_open | _may_be_too_high(ledger, cleared)).any():
        return cleared
    shortfall = np.zeros(worths.shape, order="F")
    shortfall[cleared.banks] = cleared.shortfall
    if ledger.is_dense and len(slow := np.flatnonzero(is_open)) > _FEW_SCENARIOS:
        solved, is_open[slow] = solve_alike(ledger, worths[:, slow], shortfall[:, slow])
        is_open[slow] |= _may_be_too_high(ledger, solved)
        shortfall[:, slow] = solved.shortfall
    for column in np.flatnonzero(is_open):
        along_a_path = column and (worths[:, column] <= worths[:, column - 1]).all()
        start = shortfall[:, column - 1] if along_a_path else None
        shortfall[:, column] = shortfalls(ledger, worths[:, column], start)
    return Cleared(np.arange(len(ledger)), shortfall, ledger.passed_on(shortfall.T).T - worths)
