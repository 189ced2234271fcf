"""Shortfalls that lie above the clearing, and that can be interpolated between shocks.

For any θ in [0, 1], clip(z, 0, p̄) ≤ max(0, θz + (1 − θ)p̄), and the right side is convex. So where
x is at least that right side at some shocks, any mix of those x bounds the mixed shock's clearing.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import leap
from robustnet.inputs import Array
from robustnet.progress import check_time

_ROUNDS, _SWEEPS = 14, 4  # Steps that have not settled by then are taken to grow without end.
_PLAIN_ROUNDS = 6  # After these, a factorisation is worth its cost.

# For some columns and their shortfalls: how much may be added, as a part of each bank's debts.
Slack = Callable[[Array, Array], Array]


def above(
    ledger: Ledger, worths: Array, theta: Array, start: Array, slack: Slack
) -> tuple[Array, Array]:
    """For each column of `worths` such an x, and whether it is proven to be one.

    Sweeps that add a little slack end above the solution, however they got there. So they may leap.
    """
    owed, theta = ledger.owed[:, None], theta[:, None]
    base, is_plain = (1 - theta) * owed - theta * worths, (theta == 1).all()
    result, is_proven = np.empty(worths.shape), np.zeros(worths.shape[1], dtype=bool)
    open_, state = np.arange(worths.shape[1]), np.broadcast_to(start, worths.shape)
    shortcut = None

    def swept(state: Array, padded: Array) -> Array:
        state = ledger.passed_on(state.T).T
        if not is_plain:
            state *= theta
        state += padded
        return np.maximum(state, 0.0, out=state)

    for round_ in range(_ROUNDS):
        check_time()
        # Slow steps amplify the slack, and near a collapse it would never drain.
        extra = owed * (slack(open_, state) * 0.2 ** max(round_ - _ROUNDS // 2, 0))
        padded, previous = base + extra, state
        if round_ == _PLAIN_ROUNDS and ledger.is_dense:
            shortcut = _shortcut(ledger, theta, state)
        if shortcut is not None:
            banks, inverse = shortcut
            for _ in range(_SWEEPS):
                earlier, previous, state = previous, state, swept(state, padded)
                state[banks] = previous[banks] + inverse @ (state - previous)[banks]
            previous = state = np.maximum(
                state + leap(state - previous, previous - earlier, 0.999), 0.0
            )
        for _ in range(_SWEEPS if shortcut is None else 2):
            earlier, previous, state = previous, state, swept(state, padded)
        step = state - previous
        holds = (step <= extra).all(axis=0)
        done = holds & (step >= -extra).all(axis=0) | (round_ == _ROUNDS - 1)
        if done.any():
            # One sweep without the slack keeps the promise, and is lower.
            result[:, open_[done]] = np.maximum(state[:, done] - extra[:, done], 0.0)
            is_proven[open_[done]] = holds[done]
            if done.all():
                break
        if shortcut is None:
            state = np.maximum(state + leap(step, previous - earlier, 0.99), 0.0)
        if done.any():
            open_, state, base = open_[~done], state[:, ~done], base[:, ~done]
    return result, is_proven


def _shortcut(ledger: Ledger, theta: Array, state: Array) -> tuple[Array, Array] | None:
    """The banks that fail in every column, and the inverse that clears them in one step."""
    failing = state.min(axis=1) > 0
    for group in ledger.groups_within(failing):
        failing[group[state[group].min(axis=1).argmin()]] = False
    banks = np.flatnonzero(failing)
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(np.eye(len(banks)) - theta[banks] * ledger.block(banks).T)
        if np.abs(inverse).max(initial=0.0) < 1e6:  # A nearly closed cycle would overflow.
            return banks, inverse
    return None
