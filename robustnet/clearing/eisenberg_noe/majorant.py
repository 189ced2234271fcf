"""Shortfalls that lie above the clearing, and that can be interpolated between shocks.

For any θ in [0, 1], clip(z, 0, p̄) ≤ max(0, θz + (1 − θ)p̄). The right side is the majorant M(x),
and it is convex. A supersolution is an x ≥ M(x). Any mix of supersolutions at some shocks bounds
the clearing of the mixed shock.
"""

from collections.abc import Callable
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

# For some columns and their shortfalls: how much may be added, as a part ≥ 0 of each bank's debts.
Slack = Callable[[Indices, Floats], Floats]


class Supersolutions(NamedTuple):
    """A column of shortfalls for each scenario, and whether it is proven to be a supersolution."""

    shortfalls: Floats
    is_proven: Mask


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

    for round_ in range(_ROUNDS):
        check_time()
        extra = owed * (slack(columns, state) * _SLACK_KEPT ** max(round_ - _ROUNDS // 2, 0))
        *_, earlier, previous, state = _sweeps(ledger, theta, constant + extra, state)
        step = state - previous
        is_proven = np.all(step <= extra, axis=0)
        is_tight = np.all(step >= -extra, axis=0)
        is_done = (is_proven & is_tight) | (round_ == _ROUNDS - 1)

        done = columns[is_done]
        found.shortfalls[:, done] = np.maximum(state[:, is_done] - extra[:, is_done], 0.0)
        found.is_proven[done] = is_proven[is_done]
        if is_done.all():
            break
        state = np.maximum(state + remaining_steps(step, previous - earlier, _MOST_RATIO), 0.0)
        if is_done.any():
            columns = columns[~is_done]
            state = state[:, ~is_done]
            constant = constant[:, ~is_done]
    return found


def _sweeps(ledger: Ledger, theta: Floats, constant: Floats, state: Floats) -> list[Floats]:
    """The next iterates of x ← max(0, θAᵀx + constant)."""
    iterates = []
    for _ in range(_SWEEPS):
        state = ledger.transpose @ state
        state *= theta
        state += constant
        iterates.append(np.maximum(state, 0.0, out=state))
    return iterates
