"""Clear many scenarios at once."""

from collections.abc import Iterator

import numpy as np

from robustnet.engine.clearing import outside_losses, shortfalls
from robustnet.engine.system import System
from robustnet.inputs import Array

_CELLS_AT_ONCE = 400_000
_FEW_SCENARIOS = 4
_SWEEPS_PER_CHECK = 4
_CHECKS = 30


def shortfalls_of_many(system: System, worths: Array) -> Array:
    """`shortfalls` for each row of `worths`."""
    result = np.zeros(worths.shape)
    if len(worths) <= _FEW_SCENARIOS:
        for row, worth in enumerate(worths):
            result[row] = shortfalls(system, worth)
        return result
    # A bank that survives everyone's worst position at once survives every scenario.
    at_risk = np.flatnonzero(shortfalls(system, worths.min(axis=0)))
    result[:, at_risk] = _sweep(system.among(at_risk), worths[:, at_risk])
    return result


def outcomes(system: System, exposure: Array | None, weights: Array, points: Array) -> Array:
    """For each shock: the loss, the outside creditors' loss, defaults and insolvencies.

    Without an `exposure`, the points are the changes in worth themselves.
    """
    result = np.empty((len(points), 4))
    for rows in chunks(len(points), len(system)):
        worths = system.worth + (points[rows] if exposure is None else points[rows] @ exposure.T)
        shortfall = shortfalls_of_many(system, worths)
        deficit = system.passed_on(shortfall) - worths
        outside = outside_losses(system, deficit)
        result[rows, 0] = shortfall @ weights
        result[rows, 1] = outside.sum(axis=1)
        result[rows, 2] = np.count_nonzero((shortfall > 0) | (outside > 0), axis=1)
        result[rows, 3] = np.count_nonzero(outside, axis=1)
    return result


def chunks(scenarios: int, banks: int) -> Iterator[slice]:
    """Slices of scenarios small enough to keep memory bounded."""
    step = max(_CELLS_AT_ONCE // max(banks, 1), 1)
    return (slice(first, first + step) for first in range(0, scenarios, step))


def _sweep(system: System, worths: Array) -> Array:
    """Iterate all rows together. Rows that crawl are finished in finitely many steps."""
    result = np.zeros(worths.shape)
    rows = np.flatnonzero((worths < -system.tolerance).any(axis=1))
    worth = np.asfortranarray(worths[rows])
    shortfall = np.clip(-worth, 0.0, system.owed)
    for _ in range(_CHECKS):
        if not rows.size:
            break
        for _ in range(_SWEEPS_PER_CHECK):
            previous, shortfall = shortfall, system.passed_on(shortfall)
            shortfall -= worth
            np.maximum(shortfall, 0.0, out=shortfall)
            np.minimum(shortfall, system.owed, out=shortfall)
        moving = (shortfall - previous > system.tolerance / 100).any(axis=1)
        if not moving.all():
            result[rows[~moving]] = shortfall[~moving]
            rows, worth, shortfall = (
                rows[moving],
                worth.T.compress(moving, axis=1).T,
                shortfall.T.compress(moving, axis=1).T,
            )
    result[result <= system.tolerance] = 0.0
    for row, start in zip(rows, shortfall, strict=True):
        if row and (worths[row] <= worths[row - 1]).all():  # Along a path, go on from the last.
            start = np.maximum(start, result[row - 1])
        result[row] = shortfalls(system, worths[row], start)
    return result
