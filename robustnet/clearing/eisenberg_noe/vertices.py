"""The worst of a few vertices at one size after another, each begun from the sizes before.

Only the worst vertex needs an exact clearing. For the others a bound will do, and near an earlier
answer a few sweeps give one.
"""

import numpy as np

from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import solve
from robustnet.inputs import Array

_SLACK = 4e-3  # Of each bank's debts, times the part of all debts that is lost.
_MOST_TO_SOLVE = 70  # With more banks in default, sweeps are faster than elimination.
_LOOKS, _GUESSES = 12, 8  # Before the general methods take over.


class VertexSweeps:
    """`drains` has a column for each vertex: what it takes from each bank at size 1."""

    def __init__(self, ledger: Ledger, weights: Array, drains: Array) -> None:
        self._ledger, self._weights, self._drains = ledger, weights, np.ascontiguousarray(drains)
        self._flows = ledger.flows(everyone := np.arange(len(ledger)), everyone)
        # In full, since NumPy is slow to broadcast along a short axis.
        self._owed, self._worth = (
            np.repeat(each[:, None], drains.shape[1], 1) for each in (ledger.owed, ledger.worth)
        )
        self._per_debt = 1 / (ledger.owed.sum() or 1.0)
        self._last, self._trend = (0.0, 0 * self._drains), 0 * self._drains

    def losses(self, eps: float, tie: float) -> Array | None:
        """Exact for those within the part `tie` of the worst, and bounds below that for the rest.

        None unless all banks are shown to be solvent at every vertex.
        """
        own = eps * self._drains - self._worth
        if (shortfalls := self._above(eps, own)) is None:
            return None
        losses, worst = self._weights @ shortfalls, 0.0
        for vertex in np.argsort(-losses).tolist():
            if losses[vertex] < worst * (1 - tie) or not losses[vertex]:
                break
            if (loss := self._exact(own[:, vertex].copy(), shortfalls[:, vertex].copy())) is None:
                return None
            losses[vertex], worst = loss, max(worst, loss)
        return losses

    def _above(self, eps: float, own: Array) -> Array | None:
        """Sweeps that add a little slack end above the clearing, wherever they begin."""
        (before, known), flows = self._last, self._flows
        state = np.maximum(known + (eps - before) * self._trend, 0.0)
        state = np.maximum(flows.plus(own, state), 0.0)
        slack = self._owed * (_SLACK * min(float(state.sum()) * self._per_debt, 1.0))
        padded, floor = own + slack, 0 * own
        for _ in range(_LOOKS):
            previous = np.maximum(flows.plus(padded, state), floor)
            deficit = flows.plus(own, previous)
            if (deficit <= previous).all():
                break
            state = np.maximum(deficit + slack, floor)
        else:
            return None
        state = np.maximum(deficit, floor)
        if (state > self._owed).any():
            return None
        if eps != before:
            self._last, self._trend = (eps, state), (state - known) / (eps - before)
        return state

    def _exact(self, own: Array, near: Array) -> float | None:
        """Solve for those who fail in a guess, until the guess confirms itself."""
        ledger, flows = self._ledger, self._flows
        for _ in range(2):
            near = np.maximum(flows.plus(own, near), 0.0)
        failing = near > ledger.tolerance
        if (
            np.count_nonzero(failing) > _MOST_TO_SOLVE
            and (swept := self._swept(own, near)) is not None
        ):
            return float(self._weights @ swept)
        for _ in range(_GUESSES):
            if ledger.groups_within(failing):
                return None
            banks, shortfall = np.flatnonzero(failing), np.zeros(len(own))
            shortfall[banks] = solve(ledger.block(banks).T, own[banks])
            guess, failing = failing, flows.plus(own, shortfall) > ledger.tolerance
            if (guess == failing).all():
                return float(self._weights @ shortfall)
        return None

    def _swept(self, own: Array, state: Array) -> Array | None:
        """None where the steps are slow, and so may hide a large error."""
        ledger, flows, previous, floor = self._ledger, self._flows, state, 0 * own
        for _ in range(_LOOKS // 2 + 1):
            for _ in range(5):
                earlier, previous, state = previous, state, flows.plus(own, state)
                np.maximum(state, floor, out=state)
            step, last = state - previous, previous - earlier
            shrink = min(max(float(step @ last) / (float(last @ last) or 1.0), 0.0), 0.95)
            state += step * (shrink / (1 - shrink))
            if (np.abs(step) <= ledger.tolerance).all():
                is_failing = state > ledger.tolerance
                return None if ledger.groups_within(is_failing) else state * is_failing
        return None
