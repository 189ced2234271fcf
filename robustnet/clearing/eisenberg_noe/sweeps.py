"""Two fast ways to propose shortfalls for many scenarios, each of which is a column.

Nothing here is a proof. An extrapolation may overshoot and a guess may be wrong, so `batch.py`
checks every proposal against the clearing equation.
"""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats, Indices, Mask
from robustnet.clearing.eisenberg_noe.flows import Flows
from robustnet.clearing.eisenberg_noe.single import PAYS_NOTHING, PAYS_PART, payment_states
from robustnet.clearing.extrapolation import remaining_steps
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import solve
from robustnet.errors import SolverError
from robustnet.progress import check_time

_ROUNDS = 20  # Of sweeps and an extrapolation, before the slow scenarios are given up.
_QUICK_ROUNDS = 2  # Most scenarios need no more.
_QUICK_SWEEPS = 5  # In each of those rounds.
_LATER_SWEEPS = 4  # In each later round.
_MOST_RATIO = 0.95  # Steps that shrink more slowly are extrapolated as if by this ratio.
_CELLS_IN_PART = 6000  # Banks times scenarios. With fewer, a call costs more than its arithmetic.
_MOST_SPARSE_PARTS = 6
_MOST_DENSE_PARTS = 3  # A dense product loses more by being cut up.
_GUESSES = 3  # At how the banks pay in a slow scenario.


class Proposal(NamedTuple):
    """A column of shortfalls for each scenario, and whether the method ran to its end there."""

    shortfall: Floats
    is_finished: Mask


def sweep(flows: Flows, owed: Floats, tolerance: Floats, worths: Floats, start: Floats) -> Proposal:
    """Iterate x ← Φ(x) with extrapolation, until the step is rounding. It overwrites `start`.

    Each argument has a row for each of the banks among which `flows` runs.
    """
    parts = _parts(flows, *start.shape)
    proposal = Proposal(start, np.zeros(start.shape[1], dtype=bool))
    # These three keep only the scenarios that are still swept.
    columns = np.arange(start.shape[1])
    state = start
    drains = np.negative(worths, order="C")
    least_step = tolerance / 2

    for round_ in range(_ROUNDS):
        check_time()
        is_quick = round_ < _QUICK_ROUNDS
        if not is_quick:  # The slower the steps shrink, the more of them is yet to come.
            least_step = least_step / 2
        sweeps = _QUICK_SWEEPS if is_quick else _LATER_SWEEPS
        # Most often nobody is insolvent, and the cap at p̄ would be a pass for nothing.
        cap = owed if round_ == 0 or (state >= owed).any() else None
        step = _extrapolated_round(flows, parts, drains, cap, state, sweeps)
        is_moving = np.any(np.abs(step) > least_step, axis=0)
        if _is_worth_dropping(is_moving, state.size):
            if state is not proposal.shortfall:
                proposal.shortfall[:, columns] = state
            proposal.is_finished[columns[~is_moving]] = True
            if not is_moving.any():
                break
            columns = columns[is_moving]
            state = state.compress(is_moving, axis=1)
            drains = drains.compress(is_moving, axis=1)
    return proposal


def solve_alike(ledger: Ledger, worths: Floats, near: Floats) -> Proposal:
    """For slow scenarios: one factorisation for all in which each bank pays in the same way.

    Who pays all, a part or nothing is guessed from the shortfalls `near`, and then from each
    solution, until a guess repeats itself.
    """
    proposal = Proposal(near.copy(), np.zeros(near.shape[1], dtype=bool))
    guesses = payment_states(ledger, ledger.deficit(near, worths))
    for _ in range(_GUESSES):
        for columns in _alike(guesses, np.flatnonzero(~proposal.is_finished)):
            guess = guesses[:, columns[0]]
            found = _solved_for(ledger, worths[:, columns], guess)
            if found is not None:
                states = payment_states(ledger, ledger.deficit(found, worths[:, columns]))
                proposal.is_finished[columns] = (states == guess[:, None]).all(axis=0)
                proposal.shortfall[:, columns] = np.clip(found, 0.0, ledger.owed[:, None])
        guesses = payment_states(ledger, ledger.deficit(proposal.shortfall, worths))
    return proposal


def _parts(flows: Flows, banks: int, scenarios: int) -> list[slice]:
    """Gauss-Seidel by blocks: each part of the banks sees the new shortfalls of those before it."""
    most = _MOST_DENSE_PARTS if flows.is_dense else _MOST_SPARSE_PARTS
    count = min(banks * scenarios // _CELLS_IN_PART + 1, most)
    return [slice(*ends) for ends in pairwise(banks * part // count for part in range(count + 1))]


def _extrapolated_round(
    flows: Flows, parts: list[slice], drains: Floats, cap: Floats | None, state: Floats, sweeps: int
) -> Floats:
    """Sweep `state` in place and extrapolate it. Returns the step of the last sweep."""
    floor = np.zeros_like(state[parts[-1]])  # Faster than a plain 0. The last part is the largest.

    def sweep_once() -> None:
        for rows in parts:
            deficit = flows.plus(drains[rows], state, rows.start)
            if cap is not None:
                np.minimum(deficit, cap[rows], out=deficit)
            np.maximum(deficit, floor[: len(deficit)], out=state[rows])

    for _ in range(sweeps - 2):
        sweep_once()
    earlier = state.copy()
    sweep_once()
    previous = state.copy()
    sweep_once()
    last_step = np.subtract(previous, earlier, out=earlier)
    step = np.subtract(state, previous, out=previous)
    state += remaining_steps(step, last_step, _MOST_RATIO)
    return step


def _is_worth_dropping(is_moving: Mask, cells: int) -> bool:
    """To drop the finished scenarios copies the others. That pays if it halves a large array."""
    moving = np.count_nonzero(is_moving)
    return bool(moving == 0 or (2 * moving <= len(is_moving) and cells > _CELLS_IN_PART))


def _alike(guesses: Indices, columns: Indices) -> list[list[int]]:
    """The sets of two or more of these columns that have the same guess."""
    by_guess = defaultdict(list)
    for column, guess in zip(columns.tolist(), guesses.T[columns], strict=True):
        by_guess[guess.tobytes()].append(column)
    return [same for same in by_guess.values() if len(same) > 1]


def _solved_for(ledger: Ledger, worths: Floats, guess: Indices) -> Floats | None:
    """The shortfalls if each bank pays as guessed, or None if that linear system is singular."""
    if ledger.groups_within(guess == PAYS_PART):
        return None
    partial = np.flatnonzero(guess == PAYS_PART)
    unpaid = np.where(guess == PAYS_NOTHING, ledger.owed, 0.0)[:, None]
    shortfall = np.repeat(unpaid, worths.shape[1], axis=1)
    try:
        shortfall[partial] = solve(ledger.block(partial).T, ledger.deficit(unpaid, worths)[partial])
    except SolverError:  # A wrong guess may hold a cycle that is all but closed.
        return None
    return shortfall
