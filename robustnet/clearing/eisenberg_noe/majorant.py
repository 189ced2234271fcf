"""Shortfalls that lie above the clearing, and that can be interpolated between shocks.

For any θ in [0, 1], clip(z, 0, p̄) ≤ max(0, θz + (1 − θ)p̄). The right side is the majorant M(x),
and it is convex. A supersolution is an x ≥ M(x). Any mix of supersolutions at some shocks bounds
the clearing of the mixed shock.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats, Indices, Mask
from robustnet.clearing.extrapolation import remaining_steps
from robustnet.clearing.ledger import Ledger
from robustnet.progress import check_time

_ROUNDS = 14  # Steps that have not settled by then are taken to grow without end.
_SWEEPS = 4  # In a round, before an extrapolation.
_MOST_RATIO = 0.99  # Steps that shrink more slowly are extrapolated as if by this ratio.
# Slow steps amplify the slack, and near a collapse it would never drain. So in the second half of
# the rounds, each keeps only this part of it.
_SLACK_KEPT = 0.2
_PLAIN_ROUNDS = 6  # After these, it pays to invert the block of the banks that fail.
_SWEEPS_AFTER_BLOCK = 2  # The test needs a plain sweep, from a state that is ≥ 0.
_MOST_RATIO_BY_BLOCK = 0.999  # What the block leaves slow is a group near its collapse.
_MOST_GAIN = 1e6  # In an entry of that inverse. A nearly closed cycle would overflow.

# For some columns and their shortfalls: how much may be added, as a part ≥ 0 of each bank's debts.
Slack = Callable[[Indices, Floats], Floats]


class Supersolutions(NamedTuple):
    """A column of shortfalls for each scenario, and whether it is proven to be a supersolution."""

    shortfalls: Floats
    is_proven: Mask


class _Block(NamedTuple):
    """Some banks, and (I − θAᵀ)⁻¹ among them."""

    banks: Indices
    inverse: Floats


def above(
    ledger: Ledger, worths: Floats, theta: Floats, start: Floats, slack: Slack
) -> Supersolutions:
    """A supersolution for each column of `worths`, where sweeps from `start` find one.

    Any mix of them bounds the clearing at that mix of the net worths
    (docs/proofs.md#a-convex-majorant-bounds-mixed-shocks). Each sweep adds a slack e. Once a sweep
    raises no bank by more than e, its result less e is a supersolution, however the state was
    reached (docs/proofs.md#sweeps-with-slack-end-on-a-supersolution).
    """
    owed = ledger.owed[:, None]
    theta = theta[:, None]
    found = Supersolutions(np.empty(worths.shape), np.zeros(worths.shape[1], dtype=bool))
    # These three keep only the scenarios that are still swept. M(x) = max(0, θAᵀx + constant).
    columns = np.arange(worths.shape[1])
    state = np.broadcast_to(start, worths.shape)
    constant = (1 - theta) * owed - theta * worths
    block = None

    for round_ in range(_ROUNDS):
        check_time()
        extra = owed * (slack(columns, state) * _SLACK_KEPT ** max(round_ - _ROUNDS // 2, 0))
        sweep = partial(_sweep, ledger, theta, constant + extra)
        if round_ == _PLAIN_ROUNDS and ledger.is_dense:
            block = _failing_block(ledger, theta, state)
        *_, earlier, previous, state = _round(sweep, block, state)
        step = state - previous
        is_proven = np.all(step <= extra, axis=0)
        is_tight = np.all(step >= -extra, axis=0)
        is_done = (is_proven & is_tight) | (round_ == _ROUNDS - 1)

        found.shortfalls[:, columns[is_done]] = np.maximum(
            state[:, is_done] - extra[:, is_done], 0.0
        )
        found.is_proven[columns[is_done]] = is_proven[is_done]
        if is_done.all():
            break
        if block is None:
            state = np.maximum(state + remaining_steps(step, previous - earlier, _MOST_RATIO), 0.0)
        if is_done.any():
            columns = columns[~is_done]
            state = state[:, ~is_done]
            constant = constant[:, ~is_done]
    return found


def _round(sweep: Callable[[Floats], Floats], block: _Block | None, state: Floats) -> list[Floats]:
    """The last iterates of a round. Each comes from the one before by a plain sweep."""
    if block is None:
        return _iterates(sweep, state, _SWEEPS)
    return _iterates(sweep, _by_block(sweep, block, state), _SWEEPS_AFTER_BLOCK)


def _sweep(ledger: Ledger, theta: Floats, constant: Floats, state: Floats) -> Floats:
    """max(0, θAᵀx + constant)."""
    state = ledger.transpose @ state
    state *= theta
    state += constant
    return np.maximum(state, 0.0, out=state)


def _iterates(step: Callable[[Floats], Floats], state: Floats, count: int) -> list[Floats]:
    """`state`, and so many steps from it."""
    iterates = [state]
    for _ in range(count):
        iterates.append(step(iterates[-1]))
    return iterates


# The rest only guides: it moves the state on where sweeps converge slowly.


def _failing_block(ledger: Ledger, theta: Floats, state: Floats) -> _Block | None:
    """The banks that fail in every column, less one of each closed group. None if near singular."""
    least = state.min(axis=1)
    failing = least > 0
    for group in ledger.groups_within(failing):
        failing[group[least[group].argmin()]] = False
    banks = np.flatnonzero(failing)
    try:
        inverse = np.linalg.inv(np.eye(len(banks)) - theta[banks] * ledger.block(banks).T)
    except np.linalg.LinAlgError:
        return None
    return _Block(banks, inverse) if np.abs(inverse).max(initial=0.0) < _MOST_GAIN else None


def _by_block(sweep: Callable[[Floats], Floats], block: _Block, state: Floats) -> Floats:
    """A few sweeps, in each of which the block is cleared at once, and an extrapolation."""

    def step(previous: Floats) -> Floats:
        state = sweep(previous)
        state[block.banks] = previous[block.banks] + block.inverse @ (state - previous)[block.banks]
        return state

    *_, earlier, previous, state = _iterates(step, state, _SWEEPS)
    further = remaining_steps(state - previous, previous - earlier, _MOST_RATIO_BY_BLOCK)
    return np.maximum(state + further, 0.0)
