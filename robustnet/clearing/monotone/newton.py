"""Extrapolate the iteration u ← T(u) where it converges slowly, without passing a solution.

Newton's method proposes a move. `by_slopes` and `by_checking` each take as much of it as they can
prove. Both rest on one fact about the least solution u*: if u ≤ u*, then T(u) ≤ T(u*) = u*.

That is for the `way` UP. For DOWN all inequalities turn round, and u* is the greatest solution.
A state is one column.
"""

from bisect import bisect_left
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustnet.array_types import Floats, Indices
from robustnet.clearing.ledger import DENSE_BANKS
from robustnet.clearing.linear import links_away, solve, solve_if_quick
from robustnet.clearing.monotone.system import System
from robustnet.matrices import Matrix, dense
from robustnet.progress import check_time
from robustnet.tolerances import TIE

UP = 1.0
DOWN = -1.0

_DAMPINGS = 1 + 4.0 ** np.arange(-22, 0)  # From next to none, to what any stable part can bear.
_MOST_HALVINGS = 60  # Of the range of exponents in which the best length of a move is sought.
_TOO_LONG = 0.5  # A move of which less than this part is proven has flattened the slopes.
_TOO_SHORT = 0.9  # One of which this part is proven could be longer.
_FEW_STEPS = 16  # Moves that differ by fewer plain steps are as good as each other.
_STRIDE = 0.7  # Of the step that the slopes predict. Shorter strides pass more often, and are more.
_SHORTEST_STRIDE = 0.01  # Of that again. Below it, plain iteration is quicker.
_FIRST_BATCH = 64  # Strides that are checked at once. It doubles up to the number below.
_NUMBERS_AT_ONCE = 16_000  # As many as stay in cache.
_SWEEP_OVERHEAD = 1500  # A sweep of any size costs as much as this many further numbers.


class Move(NamedTuple):
    """The d with damping·d = s + Md, for a step s and slopes M. It is 0 but where `reached`."""

    distance: Floats
    damping: float
    reached: Indices


class Advance(NamedTuple):
    """A state further on, and what it cost in sweeps."""

    state: Floats
    sweeps: float


def newton_move(system: System, state: Floats, hits: Floats, step: Floats) -> Move | None:
    """Where a step ≥ 0 and all that follow it would lead, if the slopes at `state` held.

    Steps that do not shrink lead nowhere, so they are damped just enough to add up. This proves
    nothing.
    """
    if not step.any():
        return None
    matrix = system.matrix(system.local_slopes(system.position(state, hits)))
    # Rounding must not stir banks that are at rest: the least push may make them collapse.
    reached = _reached(matrix, np.flatnonzero(step))
    block = matrix[reached][:, reached]

    @cache
    def total(damping: float) -> Floats | None:
        return sum_of_steps(block, step[reached, 0], damping)

    damping = 1.0
    if total(damping) is None:
        first = bisect_left(_DAMPINGS, True, key=lambda each: total(each) is not None)
        if first == len(_DAMPINGS):
            return None
        damping = _DAMPINGS[first]
    distance = np.zeros(step.shape)
    distance[reached, 0] = total(damping)
    return Move(distance, damping, reached)


def by_slopes(system: System, state: Floats, hits: Floats, step: Floats, way: float) -> Floats:
    """A state further on that passes no solution, from a subsolution and its `step`.

    Any part of Newton's move gives a proven distance. A longer part has flatter least slopes, so
    the best is about where they begin to prove less than all of it. That is found by bisection.
    """
    move = newton_move(system, state, hits, step)
    if move is None:
        return state
    steps_in_move = system.length(move.distance) / system.length(step)
    best = np.zeros(step.shape)
    too_short = 1 / steps_in_move
    too_long = 1.0
    part = 1.0
    for _ in range(_MOST_HALVINGS):
        tried = move._replace(distance=part * move.distance)
        proven = proven_distance(system, state, hits, step, way, tried)
        best = np.maximum(best, proven)
        proven_part = system.length(proven) / system.length(tried.distance)
        if proven_part < _TOO_LONG:
            too_long = part
        elif proven_part >= _TOO_SHORT:
            too_short = part
        else:
            break
        if (too_long - too_short) * steps_in_move < _FEW_STEPS:
            break
        part = np.sqrt(too_short * too_long)
    return state + way * best


def proven_distance(
    system: System, state: Floats, hits: Floats, step: Floats, way: float, move: Move
) -> Floats:
    """A distance d within the move D for which u + d ≤ u* is again a subsolution.

    With M the least slopes from u to u + D, it is the sum of the damped steps s, Ms, M²s, …, scaled
    down to lie within D (docs/proofs.md#extrapolation-by-least-slopes).
    """
    here = system.position(state, hits)
    there = system.position(state + way * move.distance, hits)
    slopes = system.least_slopes(here, there) if way == UP else system.least_slopes(there, here)
    reached = move.reached
    block = system.matrix(slopes)[reached][:, reached]
    total = sum_of_steps(block, step[reached, 0], move.damping)
    proven = np.zeros(step.shape)
    if total is not None:
        moves = total > 0
        scale = (move.distance[reached[moves], 0] / total[moves]).min(initial=1.0)
        proven[reached, 0] = scale * total
    return proven


def by_checking(
    system: System, state: Floats, hits: Floats, way: float, most_sweeps: float
) -> Advance:
    """A state further on that passes no solution, for a rule whose slopes are only estimates.

    Strides are laid out along Newton's move. If each ends no further than the response to its
    start, none passes u* (docs/proofs.md#extrapolation-by-checked-strides). That takes as many
    responses as plain iteration, but they can be worked out at once.
    """
    step = np.maximum(way * (system.respond(state, hits) - state), 0.0)
    move = newton_move(system, state, hits, np.where(step > system.resolution, step, 0.0))
    pace = 0.0 if move is None else _pace(system, step, move)
    if move is None or not pace:
        return Advance(state, 0.0)
    # Stride k starts at the part 1 − (1 − pace)ᵏ of the move. The last is down to rounding.
    moves = move.distance > 0
    log_ratio = np.log1p(-pace)
    first_step = system.length(np.where(moves, step, 0.0))
    strides = np.log(first_step / system.length(system.resolution)) / -log_ratio

    reached = state
    taken = 0
    batch = _FIRST_BATCH
    sweeps = 0.0
    while taken < strides and sweeps < most_sweeps:
        parts = -np.expm1(log_ratio * np.arange(taken, taken + batch + 1))
        path = np.clip(state + way * move.distance * parts, 0.0, system.worst_state)
        responses = system.respond(path[:, :-1], np.repeat(hits, batch, axis=1))
        holds = (way * (path[:, 1:] - responses) <= system.resolution)[moves[:, 0]].all(axis=0)
        sweeps += (_SWEEP_OVERHEAD + path.size) / (_SWEEP_OVERHEAD + len(path))
        if not holds.all():
            return Advance(path[:, [holds.argmin()]], sweeps)
        reached = path[:, -1:]
        if (reached == path[:, :1])[moves].any():  # A bank has come to the end of its range.
            break
        taken += batch
        batch = max(min(2 * batch, _NUMBERS_AT_ONCE // len(state)), 1)
    return Advance(reached, sweeps)


def sum_of_steps(
    matrix: Matrix, step: Floats, damping: float = 1.0, *, at_any_cost: bool = False
) -> Floats | None:
    """The limit of d ← (step + matrix @ d) / damping, where neither has a negative entry.

    It is finite, and solves the linear equation, if the solution of that has no negative entry
    either (docs/proofs.md#the-sum-of-all-steps). Otherwise the answer is None. A move can do with
    more damping, so it is also None where it would take long, unless it is wanted `at_any_cost`.
    """
    check_time()
    matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
    # An entry whose row is 0 has its step and no more. Only the others are solved for.
    responsive = np.flatnonzero(matrix.sum(axis=1))
    total = step / damping
    of_others = total.copy()
    of_others[responsive] = 0.0
    right = (total + matrix @ of_others / damping)[responsive]
    solution = _solved(matrix[responsive][:, responsive] / damping, right, at_any_cost)
    if solution is None:
        return None
    total[responsive] = solution
    if not np.isfinite(total).all() or total.min(initial=0.0) < -TIE * total.max(initial=0.0):
        return None
    return np.maximum(total, 0.0)


def _solved(block: Matrix, right: Floats, at_any_cost: bool) -> Floats | None:
    """(I − block)⁻¹ right, or None if that is singular or would take too long."""
    try:
        with np.errstate(all="ignore"):
            if sparse.issparse(block) and len(right) > DENSE_BANKS:
                return solve(block, right) if at_any_cost else solve_if_quick(block, right)
            return np.linalg.solve(np.eye(len(right)) - dense(block), right)
    except (np.linalg.LinAlgError, RuntimeError):  # LAPACK's and SuperLU's words for singular.
        return None


def _pace(system: System, step: Floats, move: Move) -> float:
    """The part of what is left of the move that one stride takes, or 0 if strides do not pay.

    At the part t of the move, the slopes predict at least 1 − t of the first step.
    """
    moves = move.distance > 0
    predicted = min(((step + system.resolution)[moves] / move.distance[moves]).min(), 1.0)
    if predicted * system.length(move.distance) < _SHORTEST_STRIDE * system.length(step):
        return 0.0  # Some bank that has yet to move would hold up all the others.
    return _STRIDE * predicted


def _reached(matrix: Matrix, sources: Indices) -> Indices:
    """The entries to which a change in these is passed on, and these themselves."""
    if len(sources) == matrix.shape[0]:
        return sources
    return np.flatnonzero(links_away(matrix.T > 0, sources, directed=True) < np.inf)
