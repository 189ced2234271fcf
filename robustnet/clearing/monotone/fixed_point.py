"""The solutions of a monotone model's equations, x = Φ(x), by iteration.

The states form a lattice, so there is a least solution x*, which has the greatest payments. By
Tarski's theorem (Pacific Journal of Mathematics 5, 1955) it has two sides:

- The iterates from 0 stay below x*, and so do the leaps of `clearing/monotone/leaps.py`.
- Any state u with Φ(u) ≤ u lies above x*, however it was found.

The iteration ends when its step is down to rounding, so that one state is both. It is given a fixed
amount of work, and not a time, so that a clearing always comes out the same. Where that is not
enough, the two sides are returned.
"""

from typing import NamedTuple

import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.clearing.monotone import leaps
from robustnet.clearing.monotone.rules import Position
from robustnet.clearing.monotone.system import System
from robustnet.errors import SolverError
from robustnet.inputs import Array

_SWEEPS_TOGETHER = 400  # Before each scenario goes on alone,
_SWEEPS_FOR_EACH = 64  # or sooner, where few are left.
_SWEEPS_ALONE = 24  # Between leaps. It doubles after each leap that gains less than they did.
_MOST_SWEEPS, _MORE_FOR_EACH_BANK = 5000, 10  # A default may travel only one link in a sweep.
_SLOW = 0.1  # A leap pays if the sweeps since the last leave more than this of the step.
_EXTRAPOLATIONS, _SWEEPS_PER_EXTRAPOLATION = 60, 5
_STEEPEST = 0.98  # Steps that shrink more slowly are extrapolated as if by this ratio.
_NEWTON_STEPS = 20
_NEAR_ENOUGH = 20  # Times the resolution: where an iteration that comes from either side may end.


class Cleared(NamedTuple):
    """A state for each scenario, and the banks' position in it."""

    state: Array
    at: Position


class Sides(NamedTuple):
    """A solution lies from where the iteration has `reached` to a state `beyond` it.

    They are the same in each scenario in which it ran to its end. Elsewhere `beyond` is most often
    a solution too, but may not be the one that was asked for.
    """

    reached: Cleared
    beyond: Cleared


def settle(system: System, hits: Array) -> Sides:
    """The least solution, for each column of hits."""
    reached, unfinished = _together(system, hits, system.resolution, _SWEEPS_FOR_EACH)
    if not unfinished.size:
        return Sides(reached, reached)
    state = reached.state
    beyond = state.copy()
    _, first, which = np.unique(hits[:, unfinished], axis=1, return_index=True, return_inverse=True)
    for number, column in enumerate(unfinished[first]):
        alike = unfinished[which.ravel() == number]
        sides = _alone(system, state[:, [column]], hits[:, [column]], 1.0)
        state[:, alike], beyond[:, alike] = sides
    return Sides(_cleared(system, state, hits), _cleared(system, beyond, hits))


def settle_worst(system: System, hits: Array) -> Sides:
    """The greatest solution, which has the least payments, for one column of hits."""
    reached, beyond = _alone(system, system.worst_state, hits, -1.0)
    return Sides(_cleared(system, reached, hits), _cleared(system, beyond, hits))


def settle_below(system: System, hits: Array, enough: float) -> Cleared:
    """For each column, a state below the least solution, in a limited number of sweeps.

    They end sooner once a step is only the part `enough` of a balance sheet.
    """
    least_step = np.maximum(enough * system.sizes, system.resolution)
    return _together(system, hits, least_step, _SWEEPS_TOGETHER)[0]


def settle_above(system: System, hits: Array, start: Array) -> Cleared:
    """For each column, a state above the least solution: most often that solution itself.

    Steps soon shrink by a steady ratio, so the rest of them can be taken at once. That needs no
    proof: it may overshoot, but whatever solution it ends on lies above the least.
    """
    result = np.empty(start.shape)
    unfinished = np.arange(hits.shape[1])
    state, own_hits = start, hits
    unit = (_NEAR_ENOUGH * system.resolution).clip(1e-300)
    for _ in range(_EXTRAPOLATIONS):
        previous = state
        for _ in range(_SWEEPS_PER_EXTRAPOLATION):
            earlier, previous = previous, state
            state = system.respond(state, own_hits)
        step = (state - previous) / unit
        moving = (np.abs(step) > 1).any(axis=0)
        result[:, unfinished] = state
        if not moving.any():
            return _cleared(system, result, hits)
        shrink = _steady_ratio(step, (previous - earlier) / unit)
        further = (state - previous) * (_STEEPEST * shrink / (1 - shrink))
        state = np.clip(state + further, 0.0, system.worst_state).compress(moving, 1)
        own_hits = own_hits.compress(moving, 1)
        unfinished = unfinished[moving]
    result[:, unfinished] = settle(system, own_hits).beyond.state
    return _cleared(system, result, hits)


def _cleared(system: System, state: Array, hits: Array) -> Cleared:
    return Cleared(state, system.position(state, hits))


def _steady_ratio(step: Array, last_step: Array) -> Array:
    """For each column, the ratio by which the step has shrunk. 0 unless all entries share it."""
    shrink = ratio(
        np.einsum("ij,ij->j", step, last_step), np.einsum("ij,ij->j", last_step, last_step)
    )
    misfit = np.abs(step - shrink * last_step).sum(axis=0)
    is_steady = misfit < 0.2 * (1 - shrink) * np.abs(step).sum(axis=0)
    return np.clip(shrink, 0.0, _STEEPEST) * is_steady


def _together(
    system: System, hits: Array, least_step: Array, for_each: int
) -> tuple[Cleared, Array]:
    """Plain iteration from 0 for all columns, and those whose step stayed above `least_step`.

    It gives up once it has made that many sweeps `for_each` of those.
    """
    state = np.zeros((len(system.sizes), hits.shape[1]))
    result = np.empty(state.shape)
    missing = np.zeros((len(system.ledger), hits.shape[1]))
    unfinished, own_hits = np.arange(hits.shape[1]), hits
    at = system.position(state, hits, missing.copy())
    next_look = 0
    for sweep in range(_SWEEPS_TOGETHER):
        previous, state = state, system.response(at)
        if sweep == next_look:
            step = state - previous
            moving = (step > least_step).any(axis=0)
            still_moving = np.count_nonzero(moving)
            # Looking costs as much as a sweep, so it waits while the end is far.
            next_look += 1 if still_moving < len(unfinished) or sweep < 2 else 2 + sweep // 8
            if still_moving <= len(unfinished) / 2:
                _require_onward(system, step.min(axis=1, keepdims=True, initial=0.0))
                done = np.flatnonzero(~moving)
                result[:, unfinished[done]] = previous[:, done]
                missing[:, unfinished[done]] = at.missing[:, done]
                unfinished = unfinished[moving]
                if not still_moving:
                    return Cleared(result, system.position(result, hits, missing)), unfinished
                state = state.compress(moving, 1)
                own_hits = own_hits.compress(moving, 1)
            if sweep >= for_each * len(unfinished):
                break
        at = system.position(state, own_hits)
    result[:, unfinished] = state
    return _cleared(system, result, hits), unfinished


def _alone(system: System, state: Array, hits: Array, way: float) -> tuple[Array, Array]:
    """Both sides for one scenario. The state goes up for `way` = 1, and down for −1."""
    further = np.maximum if way > 0 else np.minimum
    sweeps_left: float = _MOST_SWEEPS + _MORE_FOR_EACH_BANK * len(state)
    sweeps, last_length = _SWEEPS_ALONE, np.inf
    while sweeps_left > 0:
        start, mean = state, np.zeros(state.shape)
        for _ in range(sweeps):
            previous, response = state, system.respond(state, hits)
            state = further(state, response)  # Or else rounding could send it to and fro for ever.
            mean += (previous - start) / sweeps
        sweeps_left -= sweeps
        step = way * (response - previous)
        _require_onward(system, step)
        step *= step > system.resolution
        if not step.any():
            return state, state
        length = system.length(step)
        if length > _SLOW * last_length:
            if system.rule.has_proven_slopes:
                leap = leaps.by_slopes(system, previous, hits, step, way)
            else:
                # A step may go round a cycle bank by bank. At the mean of the states all move.
                leap, cost = leaps.by_checking(system, start + mean, hits, way, sweeps_left)
                sweeps_left -= cost
            has_paid = system.length(way * (leap - state)) > system.length(way * (state - start))
            sweeps = _SWEEPS_ALONE if has_paid else 2 * sweeps
            state = further(state, leap)
        last_length = length
        sweeps = min(sweeps, int(sweeps_left) + 1)
    return state, further(state, _beyond(system, state, hits, way))


def _beyond(system: System, state: Array, hits: Array, way: float) -> Array:
    """A state from which the response does not go on: a solution, if Newton's method finds one."""
    nearer = np.minimum if way > 0 else np.maximum
    near_enough = _NEAR_ENOUGH * system.resolution
    best = system.worst_state if way > 0 else np.zeros(state.shape)
    for _ in range(_NEWTON_STEPS):
        for _ in range(_SWEEPS_ALONE):
            previous, state = state, system.respond(state, hits)
        step = state - previous
        if (way * step <= near_enough).all():
            best = nearer(best, state)
        if (np.abs(step) <= near_enough).all():
            break
        state = previous
        for sign in (1, -1):
            part = np.where(sign * step > system.resolution, sign * step, 0.0)
            move = leaps.newton_move(system, previous, hits, part)
            state = state + sign * (part if move is None else move.distance)
        state = np.clip(state, 0.0, system.worst_state)
    for _ in range(_SWEEPS_ALONE):
        best = system.respond(best, hits)
    return best


def _require_onward(system: System, step: Array) -> None:
    if np.isnan(step).any():
        raise SolverError("The model's equations give a value that is not a number.")
    system.rule.require_no_fall(step[: len(system.ledger)])
