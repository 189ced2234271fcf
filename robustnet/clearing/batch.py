"""Clear many scenarios at once."""

from collections.abc import Iterator

import numpy as np

from robustnet.clearing.ledger import Ledger
from robustnet.clearing.single import outside_losses, shortfalls
from robustnet.inputs import Array
from robustnet.progress import check_time

_CELLS_AT_ONCE = 400_000  # Larger batches have less overhead, until they leave the cache.
_FEW_SCENARIOS, _MANY_BANKS = 3, 20_000  # Outside these, a batch is slower than one by one.
_SWEEPS_PER_ROUND, _ROUNDS = 6, 16  # Cheap steps together, before the slow ones go on alone.


def clear_many(ledger: Ledger, worths: Array) -> tuple[Array, Array, Array]:
    """The banks at risk, and for each row of `worths` their shortfalls and outside losses."""
    banks = np.arange(len(ledger))
    # In a large network each scenario is better cleared on its own few defaulters.
    if len(worths) <= _FEW_SCENARIOS or len(ledger) > _MANY_BANKS:
        shortfall = np.reshape([shortfalls(ledger, worth) for worth in worths], worths.shape)
    else:
        if len(at_risk := _at_risk(ledger, worths.min(axis=0))) < len(banks):
            banks, ledger, worths = at_risk, ledger.among(at_risk), worths.T[at_risk].T
        shortfall = _sweep(ledger, np.ascontiguousarray(worths.T)).T
    return banks, shortfall, outside_losses(ledger, ledger.passed_on(shortfall) - worths)


def shortfalls_of_many(ledger: Ledger, worths: Array) -> Array:
    """`shortfalls` for each row of `worths`."""
    banks, shortfall, _ = clear_many(ledger, worths)
    result = np.zeros(worths.shape)
    result[:, banks] = shortfall
    return result


def outcomes(ledger: Ledger, exposure: Array, weights: Array, points: Array) -> Array:
    """For each shock: the loss, the outside creditors' loss, defaults and insolvencies."""
    result = np.empty((len(points), 4))
    for rows in chunks(len(points), len(ledger)):
        worths = (exposure @ points[rows].T).T
        worths += ledger.worth
        banks, shortfall, outside = clear_many(ledger, worths)
        result[rows, 0] = shortfall @ weights[banks]
        result[rows, 1] = outside.sum(axis=1)
        result[rows, 2] = np.count_nonzero(shortfall + outside, axis=1)
        result[rows, 3] = np.count_nonzero(outside, axis=1)
    return result


def chunks(scenarios: int, banks: int) -> Iterator[slice]:
    """Slices of scenarios small enough to keep memory bounded."""
    step = max(_CELLS_AT_ONCE // max(banks, 1), 8)
    return (slice(first, first + step) for first in range(0, scenarios, step))


def _at_risk(ledger: Ledger, worst: Array) -> Array:
    """A bank that survives everyone's worst position at once survives every scenario."""
    deficit = -worst
    for _ in range(2):
        deficit = ledger.passed_on(np.clip(deficit, 0.0, ledger.owed)) - worst
    if np.count_nonzero(deficit > 0) > 0.6 * len(ledger):  # Too few would be left out to pay.
        return np.arange(len(ledger))
    return np.flatnonzero(ledger.passed_on(shortfalls(ledger, worst)) > worst)


def _sweep(ledger: Ledger, worths: Array) -> Array:
    """Iterate all scenarios, one in each column. Those that crawl are finished in finite steps."""
    owed, tolerance = ledger.owed[:, None], ledger.tolerance[:, None]
    result = np.zeros(worths.shape)
    open_ = np.flatnonzero((worths < -tolerance).any(axis=0))
    worth = worths.take(open_, axis=1)
    shortfall = np.maximum(-worth, 0.0)
    for _ in range(_ROUNDS):
        if not open_.size:
            break
        check_time()
        previous = shortfall
        for _ in range(_SWEEPS_PER_ROUND):
            earlier, previous, shortfall = previous, shortfall, ledger.passed_on(shortfall.T).T
            shortfall -= worth
            np.maximum(shortfall, 0.0, out=shortfall)
            np.minimum(shortfall, owed, out=shortfall)
        step, last_step = shortfall - previous, np.subtract(previous, earlier, out=earlier)
        moving = (np.abs(step) > tolerance / 20).any(axis=0)
        # The steps soon shrink by a steady ratio, so the rest of them can be taken at once.
        ratio = np.einsum("ij,ij->j", step, last_step)
        ratio /= np.einsum("ij,ij->j", last_step, last_step) + 1e-300
        ratio = np.clip(ratio, 0.0, 0.95)
        step *= ratio / (1 - ratio)
        shortfall += step
        if not moving.all():
            result[:, open_[~moving]] = np.minimum(shortfall[:, ~moving], owed)
            open_, worth = open_[moving], worth.compress(moving, axis=1)
            shortfall = shortfall.compress(moving, axis=1)
    result[result <= tolerance] = 0.0
    for group in ledger.closed_groups:
        # Only here can there be several solutions, and a leap may have passed the least.
        open_ = np.union1d(open_, _balanced(ledger, group, result, worths))
    for column in open_:
        along_a_path = column and (worths[:, column] <= worths[:, column - 1]).all()
        start = result[:, column - 1] if along_a_path else None
        result[:, column] = shortfalls(ledger, worths[:, column], start)
    return result


def _balanced(ledger: Ledger, group: Array, shortfall: Array, worths: Array) -> Array:
    """The scenarios in which a closed group fails as a whole, yet leaks next to nothing."""
    failed = np.flatnonzero(shortfall[group].all(axis=0))
    unpaid = shortfall[:, failed]
    leak = (ledger.passed_on(unpaid.T).T - worths[:, failed] - unpaid)[group].sum(axis=0)
    return failed[leak <= 10 * ledger.tolerance[group].sum()]
