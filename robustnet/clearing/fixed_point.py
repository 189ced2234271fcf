"""The best or the worst solution of a monotone model, by iteration that leaps where it crawls."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from robustnet.clearing.ledger import DENSE_BANKS
from robustnet.clearing.linear import ratio, solve
from robustnet.clearing.rules import Position
from robustnet.clearing.system import System, Worths
from robustnet.errors import InputError, SolverError
from robustnet.inputs import Array
from robustnet.progress import check_time

_STILL = 1e-15  # Of a balance sheet: a step that is only rounding.
_SWEEPS_TOGETHER, _SWEEPS_ALONE = 400, 24  # Before each scenario goes on alone, and between leaps.
_LEAPS, _SWEEPS_PER_LEAP = 60, 5
_SLOW = 0.1  # A leap pays if that many sweeps leave more than this of the step.


def settle(
    system: System, hits: Array, start: Array | None = None, enough: float = 0.0
) -> tuple[Array, Position]:
    """The least state that solves the equations, for each column. `start` must lie below it.

    Where a state below it will do, steps end once they are the part `enough` of a balance sheet.
    """
    count, all_hits = len(system.ledger), hits
    state = np.zeros((len(system.sizes), hits.shape[1])) if start is None else start
    result, missing = np.empty(state.shape), np.empty((count, hits.shape[1]))
    open_, still = np.arange(hits.shape[1]), max(_STILL, enough) * system.sizes
    at, look = system.position(state, hits, np.zeros(missing.shape) if start is None else None), 0
    for sweep in range(_SWEEPS_TOGETHER):
        previous, state = state, system.response(at)
        if sweep == look:
            check_time()
            step = state - previous
            moving = (step > still).any(axis=0)
            # Looking costs as much as a sweep, so it waits while the end is far.
            left = np.count_nonzero(moving)
            look += 1 if left < len(open_) or sweep < 2 else 2 + sweep // 8
            if left <= 0.5 * len(open_):
                _require_monotone(system, step.min(axis=1, keepdims=True))
                done = np.flatnonzero(~moving)
                result[:, open_[done]] = previous[:, done]
                missing[:, open_[done]] = at.missing[:, done]
                open_ = open_[moving]
                state = state.compress(moving, 1)
                hits = hits.compress(moving, 1)
                if not left:
                    return result, system.position(result, all_hits, missing)
        at = system.position(state, hits)
    for place, column in enumerate(open_):
        own = state[:, [place]]
        result[:, [column]] = own if enough else _alone(system, own, hits[:, [place]], 1.0)
    return result, system.position(result, all_hits)


def settle_above(system: System, hits: Array, start: Array) -> tuple[Array, Position]:
    """For each column, a state that is barely above the least solution. `start` must lie below it.

    Steps soon shrink by a steady ratio, so the rest of them can be taken at once. That may
    overshoot, but whatever solution it ends on lies above the least.
    """
    state, result, open_, own_hits = start, np.empty(start.shape), np.arange(hits.shape[1]), hits
    still, worst = 10 * _STILL * system.sizes, system.worst_state
    for _ in range(_LEAPS):
        check_time()
        previous = state
        for _ in range(_SWEEPS_PER_LEAP):
            earlier, previous = previous, state
            state = system.response(system.position(state, own_hits))
        step = (state - previous) / still.clip(1e-300)
        last = (previous - earlier) / still.clip(1e-300)
        moving = (np.abs(step) > 1).any(axis=0)
        result[:, open_] = state
        if not moving.any():
            return result, system.position(result, hits)
        shrink = ratio(np.einsum("ij,ij->j", step, last), np.einsum("ij,ij->j", last, last))
        is_steady = np.abs(step - shrink * last).sum(axis=0) < 0.2 * (1 - shrink) * np.abs(
            step
        ).sum(axis=0)
        shrink = np.clip(shrink, 0.0, 0.98) * is_steady
        state = np.clip(state + (state - previous) * (0.98 * shrink / (1 - shrink)), 0.0, worst)
        open_ = open_[moving]
        state = state.compress(moving, 1)
        own_hits = own_hits.compress(moving, 1)
    result[:, open_] = settle(system, own_hits)[0]
    return result, system.position(result, hits)


def settle_worst(system: System, hits: Array) -> Array:
    """The greatest such state, for one column."""
    return _alone(system, system.worst_state, hits, -1.0)


def worths_of_hits(system: System, at: Position, direct: Worths) -> Array:
    """For one scenario, what one more unit of each hit adds to a loss. NaN where unstable."""
    slopes = system.slopes(at, at)
    first = system.back(slopes, direct, 0 * system.sizes)[0]
    worths = _carried_on(system.matrix(slopes).T.tocsr(), first[:, 0], 1.0)
    return system.back(slopes, direct, np.nan * first if worths is None else worths[:, None])[1][
        :, 0
    ]


def _alone(system: System, state: Array, hits: Array, way: float) -> Array:
    last = np.inf
    while True:
        check_time()
        for _ in range(_SWEEPS_ALONE):
            previous, state = state, system.response(system.position(state, hits))
        _require_monotone(system, step := way * (state - previous))
        if (size := (step / (system.sizes + 1e-300)).max()) <= _STILL / 2:
            return state
        if size > _SLOW * last:
            leap = _leap(system, previous, hits, np.maximum(step, 0.0), way)
            state = previous + way * np.maximum(leap, step)
        last = size


def _leap(system: System, state: Array, hits: Array, step: Array, way: float) -> Array:
    """Where the steps would lead if the slopes held, cut back to where they do.

    It is taken with the least slopes along the way, so it passes no solution.
    """
    here = system.position(state, hits)

    def matrix_over(move: Array) -> sparse.csr_array:
        there = system.position(state + way * move, hits)
        good, bad = (here, there) if way > 0 else (there, here)
        return system.matrix(system.slopes(good, bad))

    local = matrix_over(0 * step)
    # Steps that grow lead nowhere, so they are damped just enough to add up.
    for damping in (1.0, *(1 + 4.0 ** np.arange(-22, 0))):
        if (move := _carried_on(local, step[:, 0], damping)) is not None:
            break
    else:
        return step
    move, low, high = move[:, None], -80.0, 0.0
    if not _keeps_half(matrix_over(move), local):
        for _ in range(16):
            middle = (low + high) / 2
            holds = _keeps_half(matrix_over(move * 2**middle), local)
            low, high = (middle, high) if holds else (low, middle)
        move = move * 2**low
    safe = _carried_on(matrix_over(move), step[:, 0], damping)
    if safe is None:
        return step
    return safe[:, None] * min((move[safe > 0, 0] / safe[safe > 0]).min(initial=1.0), 1.0)


def _keeps_half(slopes: sparse.csr_array, local: sparse.csr_array) -> bool:
    return bool((2 * slopes - local).data.min(initial=0.0) >= 0)


def _carried_on(matrix: sparse.csr_array, step: Array, damping: float) -> Array | None:
    """d with damping·d = step + matrix @ d. None unless the sum of all further steps is finite."""
    moving = np.flatnonzero(np.diff(matrix.indptr))
    total = step / damping
    block, start = matrix[moving][:, moving] / damping, total.copy()
    start[moving] = 0.0
    right = (total + matrix @ start / damping)[moving]
    with suppress(np.linalg.LinAlgError, RuntimeError), np.errstate(all="ignore"):
        if len(moving) <= DENSE_BANKS:
            total[moving] = np.linalg.solve(np.eye(len(moving)) - block.toarray(), right)
        else:
            total[moving] = solve(block, right)
        if np.isfinite(total).all() and total.min(initial=0.0) >= -1e-9 * total.max(initial=0.0):
            return np.maximum(total, 0.0)
    return None


def _require_monotone(system: System, step: Array) -> None:
    if not (step >= -1e-9 * system.sizes).all():
        if np.isnan(step).any():
            raise SolverError("The model's equations give a value that is not a number.")
        raise InputError("The valuation is not monotone: a bank paid more when it had less.")
