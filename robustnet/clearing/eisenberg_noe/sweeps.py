"""Iterate many scenarios together, over only some of the banks."""

from collections import defaultdict
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import leap, solve
from robustnet.errors import SolverError
from robustnet.inputs import Array
from robustnet.progress import check_time

_SWEEPS, _LEAPS = 5, 20  # Cheap steps together, before the slow scenarios go on alone.
_GUESSES = 3  # At who fails in a slow scenario.
# Each part of the banks sees the newest shortfalls of those before it, but adds overhead.
_MOST_PARTS, _CELLS_IN_PART = 6, 6000


class Cleared(NamedTuple):
    """Only these `banks` fail. The arrays have a row for each, and a column for each scenario."""

    banks: Array
    shortfall: Array
    deficit: Array


def sweep(ledger: Ledger, banks: Array, worths: Array, state: Array) -> tuple[Cleared, Array]:
    """Clear these banks as if all others paid in full, and say which columns have not settled."""
    flows, owed = ledger.flows(banks, banks), ledger.owed[banks, None]
    count = min(state.size // _CELLS_IN_PART + 1, _MOST_PARTS // (2 if flows.is_dense else 1))
    parts = list(pairwise(len(banks) * part // count for part in range(count + 1)))
    still = ledger.tolerance[banks, None] / 2
    state = np.ascontiguousarray(state)
    drains = np.ascontiguousarray(-worths)
    result, open_, own, is_capped = state, np.arange(state.shape[1]), drains, False
    # Twice as fast as a plain 0, and only as large as a part, since more costs what it gains.
    zeros = np.zeros(state.size // count + state.shape[1])

    def once() -> None:
        for first, last in parts:
            deficit = flows.plus(own[first:last], state, first)
            if is_capped:
                np.minimum(deficit, owed[first:last], out=deficit)
            np.maximum(deficit, zeros[: deficit.size].reshape(deficit.shape), out=state[first:last])

    for leaps in range(_LEAPS):
        check_time()
        still = still / 2 if leaps > 1 else still  # The slower the steps, the more is yet to come.
        for _ in range(_SWEEPS - 2 - (leaps > 1)):
            once()
        # Most often nobody is insolvent, and the cap would be one more pass for nothing.
        is_capped = is_capped or bool((state > owed).any())
        last_step = state.copy()
        once()
        step = state.copy()
        np.subtract(step, last_step, out=last_step)
        once()
        np.subtract(state, step, out=step)
        moving = _any_in_column(np.abs(step) > still)
        state += leap(step, last_step, 0.95)
        if np.count_nonzero(moving) <= 0.5 * len(open_) * (state.size > _CELLS_IN_PART):
            if state is not result:
                result[:, open_] = state
            if not (open_ := open_[moving]).size:
                break
            own, state = own.compress(moving, axis=1), state.compress(moving, axis=1)
    deficit = flows.plus(drains, result)
    is_open = _any_in_column(deficit > owed) & (not is_capped)
    is_open[open_] = True
    shortfall = np.multiply(deficit, deficit > ledger.tolerance[banks, None], out=result)
    np.minimum(np.abs(shortfall, out=shortfall), owed, out=shortfall)
    return Cleared(banks, shortfall, deficit), is_open


def solve_alike(ledger: Ledger, worths: Array, near: Array) -> tuple[Cleared, Array]:
    """For when sweeps crawl: one factorisation for all columns in which the same banks fail.

    That is first guessed from the shortfalls `near`. A column stays open unless its guess holds.
    """
    owed, tolerance = ledger.owed[:, None], ledger.tolerance[:, None]
    shortfall, is_open = near.copy(), np.ones(near.shape[1], dtype=bool)

    def states(shortfall: Array, worths: Array) -> Array:
        """0 for a bank that pays all, 1 for a part, and 2 for nothing."""
        deficit = ledger.passed_on(shortfall.T).T - worths
        return ((deficit > tolerance) & (owed > 0)) * (1 + (deficit >= owed))

    for _ in range(_GUESSES):
        alike = defaultdict(list)
        guesses = states(shortfall, worths).T
        for column in np.flatnonzero(is_open):
            alike[guesses[column].tobytes()].append(column)
        for columns in alike.values():
            guess = guesses[columns[0]]
            if len(columns) == 1 or ledger.groups_within(guess == 1):
                continue
            banks, unpaid = np.flatnonzero(guess == 1), ledger.owed * (guess == 2)
            own, found = worths[:, columns], np.repeat(unpaid[:, None], len(columns), axis=1)
            right = (ledger.passed_on(unpaid)[:, None] - own)[banks]
            with suppress(SolverError):  # A wrong guess may hold a cycle that is all but closed.
                found[banks] = solve(ledger.block(banks).T, right)
                is_open[columns] = (states(found, own) != guess[:, None]).any(axis=0)
                shortfall[:, columns] = np.clip(found, 0.0, owed)
    deficit = ledger.passed_on(shortfall.T).T - worths
    return Cleared(np.arange(len(ledger)), shortfall, deficit), is_open


def _any_in_column(mask: Array) -> Array:
    """NumPy is slow to reduce a tall and narrow array along its height."""
    return np.asarray((np.asfortranarray(mask) if mask.shape[1] < 32 else mask).any(axis=0))
