"""Ways to skip ahead where the iteration x ← Φ(x) of a monotone model is slow.

Let x* be the least solution of x = Φ(x). Everything here rests on one fact: if x ≤ x*, then
Φ(x) ≤ Φ(x*) = x*. So any state that is at most the response to a state below x* is itself below x*.
With `way` = −1 all inequalities turn round, and x* is the greatest solution.

Newton's method proposes a move. `by_slopes` and `by_checking` each take as much of it as they can
prove. A state is one column.
"""

from bisect import bisect_left
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustnet.clearing.ledger import DENSE_BANKS
from robustnet.clearing.linear import links_away, solve, solve_if_quick
from robustnet.clearing.monotone.system import System
from robustnet.inputs import Array
from robustnet.matrices import Matrix, dense
from robustnet.progress import check_time

_DAMPINGS = 1 + 4.0 ** np.arange(-22, 0)
_MOST_HALVINGS = 60  # Of the range of exponents in which the best length of a leap is sought.
_FEW_STEPS = 16  # Leaps that differ by less are as good as each other.
_STRIDE = 0.7  # Of the step that the slopes predict. Shorter strides pass more often, and are more.
_FIRST_BATCH = 64  # Strides that are checked at once. It doubles up to the number below.
_NUMBERS_AT_ONCE = 16_000
_SWEEP_OVERHEAD = 1500  # A sweep of any size costs as much as this many further numbers.
_NEGATIVE_BY_ROUNDING = 1e-9  # Of the largest entry of a solution that should have no sign.


class Move(NamedTuple):
    """The d with damping·d = step + Md, for the slopes M. Only the entries `reached` are not 0."""

    distance: Array
    damping: float
    reached: Array


def newton_move(system: System, state: Array, hits: Array, step: Array) -> Move | None:
    """Where a step ≥ 0 and all that follow it would lead, if the slopes at `state` held.

    Steps that do not shrink lead nowhere, so they are damped just enough to add up.
    """
    if not step.any():
        return None
    matrix = system.matrix(system.local_slopes(system.position(state, hits)))
    # Rounding must not stir banks that are at rest: they may rest on a knife's edge.
    reached = _reached(matrix, np.flatnonzero(step))
    block = matrix[reached][:, reached]

    @cache
    def total(damping: float) -> Array | None:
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


def by_slopes(system: System, state: Array, hits: Array, step: Array, way: float) -> Array:
    """A state further on that passes no solution, by the least slopes that the rule proves.

    Let s = Φ(x) − x ≥ 0, and let M hold the least slopes from x to x + D, so that
    Φ(x + d) ≥ x + s + Md for 0 ≤ d ≤ D. Take any a ≤ 1 and damping γ ≥ 1 for which
    d ← (as + Md)/γ converges from 0 to a limit within D. By the fact above x + d stays below x*
    all the way, and so does x plus that limit.

    A longer D has smaller slopes. The best is about where they begin to prove less than all of it.
    """
    move = newton_move(system, state, hits, step)
    if move is None:
        return state
    here, reached = system.position(state, hits), move.reached

    def proven_within(reach: Array) -> Array:
        there = system.position(state + way * reach, hits)
        good, bad = (here, there) if way > 0 else (there, here)
        slopes = system.matrix(system.slopes(good, bad))
        total = sum_of_steps(slopes[reached][:, reached], step[reached, 0], move.damping)
        proven = np.zeros(step.shape)
        if total is not None:
            moves = total > 0
            proven[reached, 0] = total * (reach[reached[moves], 0] / total[moves]).min(initial=1.0)
        return proven

    best = np.zeros(step.shape)
    steps_in_move = system.length(move.distance) / system.length(step)
    too_short, too_long, part = 1 / steps_in_move, 1.0, 1.0
    for _ in range(_MOST_HALVINGS):
        reach = part * move.distance
        proven = proven_within(reach)
        best = np.maximum(best, proven)
        share = system.length(proven) / system.length(reach)
        if 0.5 <= share < 0.9:
            break
        too_short, too_long = (too_short, part) if share < 0.5 else (part, too_long)
        if (too_long - too_short) * steps_in_move < _FEW_STEPS:
            break
        part = np.sqrt(too_short * too_long)
    return state + way * best


def by_checking(
    system: System, state: Array, hits: Array, way: float, most_sweeps: float
) -> tuple[Array, float]:
    """A state further on that passes no solution, for a rule whose slopes are only estimates.

    Strides are laid out along Newton's move, each a little shorter than the step that is predicted
    there. Each must end no further than the response to its start, which by the fact above is a
    proof. That takes as many responses as plain iteration, but they can be worked out at once.

    Also returns what this cost in sweeps, which is about `most_sweeps` at most.
    """
    step = np.maximum(way * (system.respond(state, hits) - state), 0.0)
    move = newton_move(system, state, hits, step * (step > system.resolution))
    if move is None:
        return state, 0.0
    # At the part t of the move, the slopes predict at least 1 − t of the first step.
    moves = move.distance > 0
    pace = _STRIDE * min(((step + system.resolution)[moves] / move.distance[moves]).min(), 1.0)
    if pace * system.length(move.distance) < _STRIDE * system.length(step) / 100:
        return state, 0.0  # Some bank that has yet to move would hold up all the others.
    shrink = np.log1p(-pace)
    to_the_end = np.log(system.length(step * moves) / system.length(system.resolution)) / -shrink

    reached, taken, batch, sweeps = state, 0, _FIRST_BATCH, 0.0
    while taken < to_the_end and sweeps < most_sweeps:
        parts = -np.expm1(shrink * np.arange(taken, taken + batch + 1))
        path = np.clip(state + way * move.distance * parts, 0.0, system.worst_state)
        responses = system.respond(path[:, :-1], np.repeat(hits, batch, axis=1))
        holds = (way * (path[:, 1:] - responses) <= system.resolution)[moves[:, 0]].all(axis=0)
        sweeps += (_SWEEP_OVERHEAD + path.size) / (_SWEEP_OVERHEAD + len(path))
        if not holds.all():
            return path[:, [holds.argmin()]], sweeps
        reached = path[:, -1:]
        if (reached == path[:, :1])[moves].any():  # A bank has come to the end of its range.
            break
        taken += batch
        batch = max(min(2 * batch, _NUMBERS_AT_ONCE // len(state)), 1)
    return reached, sweeps


def sum_of_steps(
    matrix: Matrix, step: Array, damping: float = 1.0, *, at_any_cost: bool = False
) -> Array | None:
    """The limit of d ← (step + matrix @ d) / damping, for a step ≥ 0. None unless it is finite.

    The matrix has no negative entry, so the limit is finite just if the linear equation has a
    solution that has none either. A leap can do with more damping, so the answer is also None
    where it would take long, unless it is wanted `at_any_cost`.
    """
    check_time()
    matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
    responsive = np.flatnonzero(matrix.sum(axis=1))
    block = matrix[responsive][:, responsive] / damping
    total = step / damping
    of_others = total.copy()
    of_others[responsive] = 0.0
    right = (total + matrix @ of_others / damping)[responsive]
    with suppress(np.linalg.LinAlgError, RuntimeError), np.errstate(all="ignore"):
        if sparse.issparse(block) and len(responsive) > DENSE_BANKS:
            solution = solve(block, right) if at_any_cost else solve_if_quick(block, right)
        else:
            solution = np.linalg.solve(np.eye(len(responsive)) - dense(block), right)
        if solution is None:
            return None
        total[responsive] = solution
        least = -_NEGATIVE_BY_ROUNDING * total.max(initial=0.0)
        if np.isfinite(total).all() and total.min(initial=0.0) >= least:
            return np.maximum(total, 0.0)
    return None


def _reached(matrix: Matrix, sources: Array) -> Array:
    """The entries to which a change in these is passed on, and these themselves."""
    if len(sources) == matrix.shape[0]:
        return sources
    return np.flatnonzero(links_away(matrix.T > 0, sources, directed=True) < np.inf)
